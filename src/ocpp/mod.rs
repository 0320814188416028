//! OCPP 1.6J and 2.0.1, to and from a site's events.

mod hub;
mod quirks;
mod spec;
mod version;

pub use hub::*;
pub use quirks::*;
pub use spec::*;
pub use version::Version;
