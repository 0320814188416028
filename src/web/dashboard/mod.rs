//! The operator's dashboard.

mod billing;
mod chargers;
mod codes;
mod drivers;
mod frame;
mod limits;
mod load;
mod log;
mod login;
mod month;
mod overview;
mod resident;
mod session;
mod sessions;
mod timeline;

use axum::{
    Router,
    middleware::from_fn_with_state,
    routing::{get, post},
};

use crate::{api, gateway::Gateway};

pub fn router(gateway: &Gateway) -> Router<Gateway> {
    let site = Router::new()
        .route("/limits", post(limits::add))
        .route("/limits/{id}/cancel", post(limits::cancel))
        .route("/sessions", get(sessions::page))
        .route("/sessions/{id}", get(session::page))
        .route("/sessions/{id}/boost", post(session::boost))
        .route("/sessions/{id}/end-boost", post(session::end_boost))
        .route("/sessions/{id}/stop", post(session::stop))
        .merge(chargers::router())
        .route("/codes", get(codes::page))
        .route("/drivers", get(drivers::page))
        .route("/tags", post(drivers::put_tag))
        .route("/tags/{id_tag}/block", post(drivers::block))
        .route("/tags/{id_tag}/unblock", post(drivers::unblock))
        .route("/tags/{id_tag}/remove", post(drivers::remove_tag))
        .route("/permits", post(drivers::put_permit))
        .route("/permits/{id_tag}/remove", post(drivers::remove_permit))
        .route("/reservations/{id}/cancel", post(drivers::cancel_booking))
        .route("/cards/{id_tag}", get(resident::page).post(resident::renew_link))
        .route("/cards/{id_tag}/unlink", post(resident::remove_link))
        .route("/cards/{id_tag}/erase", post(resident::erase))
        .route("/billing", get(billing::page))
        .route("/seller", post(billing::put_seller))
        .route("/statements", get(billing::print))
        .route("/statements.csv", get(api::billing::csv::export))
        .route("/log", get(log::page));
    Router::new()
        .route("/", get(overview::home))
        .route("/sessions.csv", get(api::sessions::export::sessions))
        .route("/sites/{site}", get(overview::page))
        .nest("/sites/{site}", site)
        .route_layer(from_fn_with_state(gateway.clone(), login::guard))
        .route("/login", get(login::page).post(login::sign_in))
        .route("/logout", post(login::sign_out))
}
