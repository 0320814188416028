//! The live gateway: listeners, logins, and a task for each charger and each site.
//!
//! The `port` lets chargers in and puts their frames in their site's `inbox`. A `host` serves each
//! inbox with a hub and the store. Everything else reaches a site through the [`Gateway`] handle.

mod bare;
mod clock;
mod cluster;
mod directory;
mod door;
mod handle;
mod host;
mod http;
mod impatient;
mod inbox;
mod metrics;
mod operators;
mod port;
mod roster;
mod secret;
mod server;
mod settings;
mod throttle;
pub mod tls;

pub use bare::BarePort;
pub use clock::Clock;
pub use handle::{Event, Gateway};
pub use operators::{Denied, Operator};
pub use secret::{Secret, random_bytes};
pub use server::Server;
pub use settings::*;
