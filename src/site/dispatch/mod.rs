//! What each connector may draw. Mechanisms propose, and dispatch decides.
//!
//! A connector's *worst case* is the most that it may draw at each moment from now on, given every
//! profile that it has accepted or might have, or what its meter or status shows if that is more.
//! Dispatch increases none unless all of them together still fit every limit, and none shrinks
//! until the charger has confirmed it.

mod benchmark;
mod bounds;
mod chargers;
mod compliance;
mod connector;
mod fallbacks;
mod fitting;
mod installed;
mod non_compliant;
mod outcomes;
mod pass;
mod pauses;
mod periods;
mod phases;
mod reconcile;
mod removal;
mod sending;
mod shortfall;
mod state;
mod steps;
mod targets;
mod timeline;
mod transactions;
mod updates;
mod worst_case;

pub use benchmark::Dispatcher;
pub use compliance::RESPONSE_TIME;
pub use connector::Connector;
pub use periods::periods;
pub use phases::PhaseDemand;
pub use sending::{Transaction, Transactions};
pub use state::Dispatch;
pub use targets::Target;

use crate::units::Amps;

/// Below this a car is only keeping its electronics awake.
pub const STANDBY: Amps = Amps(0.5);
