//! The driver's pages, reached by the QR code on a connector.
//!
//! Anybody can scan that code, so it only leads to the `scan` page. A session belongs to the
//! `phone` that has proved to be its driver's, and to no other.

mod audit;
mod booking;
mod charge;
mod choice;
mod connector;
mod departures;
mod home;
mod layout;
mod phone;
mod resident;
mod scan;
mod start;
mod week;

use axum::{
    Router,
    middleware::from_fn,
    routing::{get, post},
};

use crate::gateway::Gateway;

pub use connector::link as connector_link;
pub use phone::pass_link;
pub use week::summary as week_summary;

pub fn router() -> Router<Gateway> {
    Router::new()
        .route("/bay/{charger}/{connector}/{code}", get(scan::page).post(scan::claim))
        .route("/bay/{charger}/{connector}/{code}/book", get(booking::offer).post(booking::book))
        .route("/bay/{charger}/{connector}/{code}/start", post(start::start))
        .route("/charge/{site}/{id}", get(charge::page))
        .route("/charge/{site}/{id}/choose", get(charge::choose).post(charge::accept))
        .route("/charge/{site}/{id}/stop", post(charge::stop))
        .route("/charge/{site}/{id}/pass/{code}", get(phone::take_pass))
        .route("/booking/{site}/{id}", get(booking::page))
        .route("/booking/{site}/{id}/cancel", post(booking::cancel))
        .route("/me/{site}", get(home::page))
        .route("/me/{site}/link/{secret}", get(home::follow_link))
        .route("/me/{site}/week", post(week::save))
        .route("/me/{site}/untie", post(home::untie))
        .route("/me/{site}/untied", get(home::untied))
        .route("/me/{site}/statement", get(home::statement))
        .route("/me/{site}/statement.csv", get(home::export))
        .route_layer(from_fn(layout::explain))
}
