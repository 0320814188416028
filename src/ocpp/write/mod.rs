//! What the gateway sends, strictly by the official schemas.
//!
//! rust-ocpp builds the messages that it gets right. It writes the times of 2.0.1 with milliseconds,
//! which some chargers refuse, so those messages are built here.

mod calls;
mod profile;
mod replies;
mod request;

pub use calls::*;
pub use profile::*;
pub use replies::*;
pub use request::{Request, whole_seconds};
