//! Routes for chargers.

mod handlers;

pub use handlers::*;
