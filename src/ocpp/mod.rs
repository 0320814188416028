//! OCPP 1.6J and 2.0.1, to and from a site's events.
//!
//! `frame`, `json` and `read` parse what chargers send, tolerantly; `write` builds what they are
//! sent, strictly. A `link` is one charger's protocol state, and the `hub` joins the links to a site.
//! A link reaches the site only through a `context`, and is stored in the form of `records`.

mod authorizations;
mod benchmark;
mod bid;
mod context;
mod frame;
mod hub;
mod io;
mod json;
mod link;
mod quirks;
mod read;
mod records;
mod settings;
mod spec;
#[cfg(test)]
mod tests;
mod version;
mod write;

pub use benchmark::read_and_answer;
pub use bid::*;
pub use hub::Hub;
pub use io::*;
pub use link::{LinkView, PROBE_TIME, ProbeReport};
pub use quirks::*;
pub use spec::*;
pub use version::Version;
