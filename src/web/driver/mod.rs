//! The driver's pages, reached by the QR code on a connector.
//!
//! Anybody can scan that code, so it only leads to the `bay`. A session belongs to the `phone`
//! that proves to be its driver's, and to no other.

mod bay;
mod booking;
mod charge;
mod choice;
mod phone;

use std::time::Duration;

use axum::{
    Router,
    routing::{get, post},
};
pub use bay::link as bay_link;
use maud::{Markup, html};
pub use phone::pass_link;

use super::{
    allowance::Allowance,
    parts::logo,
    shell::{Page, document},
};
use crate::gateway::Gateway;

pub struct Allowances {
    /// Tries at a card's number, for one session.
    guesses: Allowance,
    /// For one address.
    bookings: Allowance,
    /// Each takes the planner's time. For one session, or for one address before there is any.
    quotes: Allowance,
}

pub fn router() -> Router<Gateway> {
    Router::new()
        .route("/bay/{charger}/{connector}/{code}", get(bay::page).post(bay::claim))
        .route("/bay/{charger}/{connector}/{code}/book", get(booking::offer).post(booking::book))
        .route("/charge/{site}/{id}", get(charge::page))
        .route("/charge/{site}/{id}/choose", get(charge::choose).post(charge::accept))
        .route("/charge/{site}/{id}/stop", post(charge::stop))
        .route("/charge/{site}/{id}/pass/{code}", get(phone::take_pass))
        .route("/booking/{site}/{id}", get(booking::page))
        .route("/booking/{site}/{id}/cancel", post(booking::cancel))
}

impl Default for Allowances {
    fn default() -> Self {
        Self {
            guesses: Allowance::new(5, Duration::from_secs(120)),
            bookings: Allowance::new(20, Duration::from_secs(30)),
            quotes: Allowance::new(40, Duration::from_secs(2)),
        }
    }
}

/// `place` is the bay or the site.
fn screen(place: &str, title: &str, live: bool, body: Markup) -> Page {
    let body = html! {
        main.narrow data-live[live] {
            header.top { (logo()) span.place { (place) } }
            h1 { (title) }
            (body)
        }
    };
    document(title, "driver", body)
}
