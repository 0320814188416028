//! Routes for the gateway as a whole.

pub mod service;
pub mod tokens;
