//! Plays a script in virtual time: chargers on one side of a wire, and a hub on the other.
//!
//! Within one instant the order is fixed: messages first, then the store, then plans, then the hub's
//! timers. So a replay repeats exactly, whatever the wire.

mod faults;
mod operator;
mod routing;
mod run;
mod state;
mod verdict;

pub use state::{Engine, Observer};
