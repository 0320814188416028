//! The driver's pages, reached by the QR code on a connector.
//!
//! Anybody can scan that code, so it only leads to the `scan` page. A session belongs to the
//! `phone` that has proved to be its driver's, and to no other.

mod booking;
mod charge;
mod choice;
mod connector;
mod departures;
mod layout;
mod phone;
mod resident;
mod scan;

use axum::{
    Router,
    middleware::from_fn,
    routing::{get, post},
};

use crate::gateway::Gateway;

pub use connector::link as connector_link;
pub use phone::pass_link;

pub fn router() -> Router<Gateway> {
    Router::new()
        .route("/bay/{charger}/{connector}/{code}", get(scan::page).post(scan::claim))
        .route("/bay/{charger}/{connector}/{code}/book", get(booking::offer).post(booking::book))
        .route("/charge/{site}/{id}", get(charge::page))
        .route("/charge/{site}/{id}/choose", get(charge::choose).post(charge::accept))
        .route("/charge/{site}/{id}/stop", post(charge::stop))
        .route("/charge/{site}/{id}/pass/{code}", get(phone::take_pass))
        .route("/booking/{site}/{id}", get(booking::page))
        .route("/booking/{site}/{id}/cancel", post(booking::cancel))
        .route("/me/{site}", get(resident::home))
        .route("/me/{site}/link/{secret}", get(resident::follow_link))
        .route("/me/{site}/untie", post(resident::untie))
        .route("/me/{site}/untied", get(resident::untied))
        .route("/me/{site}/statement", get(resident::statement))
        .route("/me/{site}/statement.csv", get(resident::export))
        .route_layer(from_fn(layout::explain))
}
