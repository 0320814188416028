//! Routes for chargers: their state, adding them, and operating them.

pub mod added;
mod handlers;
pub mod operate;
pub mod password;
pub mod refused;
mod remote;
pub mod settings;

pub use handlers::*;
