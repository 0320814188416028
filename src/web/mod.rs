//! What people see: the operator's dashboard, the driver's page, and the reports of replays.

mod allowance;
mod browser;
mod chart;
mod dashboard;
mod driver;
mod format;
mod keys;
mod language;
mod parts;
mod report;
mod savings;
mod session;
mod shell;
mod state;
mod statement;

use std::sync::Arc;

use axum::{
    Extension, Router,
    middleware::{from_fn_with_state, map_response},
    routing::get,
};

use self::state::Shared;
use crate::gateway::Gateway;

pub use report::{compare_report, replay_report};

/// All that the HTTP listener serves: the pages, and the API.
pub fn router(gateway: Gateway) -> Router {
    let pages = dashboard::router(&gateway)
        .merge(driver::router())
        .route("/assets/{name}", get(shell::asset))
        .route_layer(from_fn_with_state(gateway.clone(), browser::same_origin))
        .route_layer(map_response(shell::explain))
        .route_layer(Extension(Arc::new(Shared::default())));
    crate::api::router(gateway, pages)
}
