//! OCPP 1.6J and 2.0.1, to and from a site's events.

mod hub;

pub use hub::*;
