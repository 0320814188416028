//! Routes for charging sessions.

pub mod bid;
mod detail;
pub mod export;
mod handlers;

pub use handlers::*;
