//! Routes for cars that are yet to come: quotes, reservations and recommended connectors.

pub mod assignments;
pub mod quotes;
pub mod reservations;
