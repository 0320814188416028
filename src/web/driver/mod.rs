//! The driver's pages, reached by the QR code on a connector.
//!
//! Anybody can scan that code, so it only leads to the `scan` page. A session belongs to the
//! `phone` that has proved to be its driver's, and to no other.

mod booking;
mod charge;
mod choice;
mod connector;
mod layout;
mod phone;
mod scan;

use axum::{
    Router,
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
}
