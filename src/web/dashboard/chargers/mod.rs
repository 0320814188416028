//! The pages of a site's chargers: the list, adding and changing them, and operating one.

mod badges;
mod detail;
mod edit;
mod keys;
mod list;
mod operate;
mod own;
mod password;
mod settings;
mod setup;

use axum::{
    Router,
    routing::{get, post},
};

use crate::gateway::Gateway;

pub use setup::next_step;

/// Within a site's path.
pub fn router() -> Router<Gateway> {
    Router::new()
        .route("/chargers", get(list::page))
        .route("/add-charger", get(edit::new).post(edit::add))
        .route("/chargers/{id}", get(detail::page))
        .route("/chargers/{id}/edit", get(edit::page).post(edit::save))
        .route("/chargers/{id}/remove", post(edit::remove))
        .route("/chargers/{id}/release", post(edit::release))
        .route("/chargers/{id}/start", post(operate::start))
        .route("/chargers/{id}/stop", post(operate::stop))
        .route("/chargers/{id}/unlock", post(operate::unlock))
        .route("/chargers/{id}/reset", post(operate::reset))
        .route("/chargers/{id}/availability", post(operate::set_availability))
        .route("/chargers/{id}/forget-quirks", post(operate::forget_quirks))
        .route("/chargers/{id}/trust", post(operate::trust))
        .route("/chargers/{id}/probe", get(operate::probe_page).post(operate::probe))
        .route("/chargers/{id}/settings", get(settings::page).post(settings::change))
        .route("/chargers/{id}/password", get(password::page).post(password::renew))
        .route("/chargers/{id}/password/forget", post(password::forget))
}
