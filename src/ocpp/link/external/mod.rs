//! Calls that the CPMS or the operator makes to a charger, and the charging profiles in them.

mod bounds;
pub mod caller;
mod composite;
pub mod handover;
mod profile;
mod router;

pub use router::{ExternalCalls, Route};
