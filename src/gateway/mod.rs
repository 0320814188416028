//! The live gateway: listeners, logins, and a task for each charger and each site.
//!
//! `chargers` authenticates chargers and puts their frames in their site's inbox. `sites` runs a task
//! for each inbox, here or, with `cluster`, on another node. The API, the pages and the feeds reach
//! a site through the [`Gateway`] handle.

mod auth;
mod calls;
mod chargers;
mod clock;
mod cluster;
mod handle;
mod metrics;
mod net;
mod refused;
mod retry;
mod server;
mod settings;
mod sites;
mod spans;
mod supervisor;

pub use auth::{
    operators::{Denied, Operator},
    secret::{Secret, random_bytes},
};
pub use chargers::loopback::LoopbackServer;
pub use clock::Clock;
pub use handle::{ChargerChange, Event, Gateway};
pub use net::tls;
pub use refused::{UNKNOWN_CHARGER, UNKNOWN_TAG};
pub use retry::Retry;
pub use server::Server;
pub use settings::*;
pub use spans::site_span;
pub use supervisor::Supervisor;
