//! Routes for a site's status, its grid signals and its saving.

pub mod dimming;
mod handlers;
pub mod saving;
pub mod signals;

pub use handlers::*;
