//! The REST API. The pages of `web` are served beside it, and act through the same handlers.

pub mod billing;
pub mod bookings;
pub mod chargers;
pub mod drivers;
pub mod request;
pub mod residents;
mod routes;
#[cfg(test)]
mod schemas;
pub mod sessions;
pub mod sites;
mod system;

pub use request::{
    context::SiteContext,
    problem::{Problem, Result, require},
};
pub use routes::router;
