//! A charger that leaves the configuration in mid-session keeps its profile, so its current stays reserved.

use crate::{
    site::records::stored,
    units::{Amps, Span, Timestamp, Watts},
};

/// The gateway no longer hears from the charger. Its car is taken to have finished after this long.
pub const RESERVED_FOR: Span = Span::days(1);

/// The most that a charger's cars may draw.
#[derive(Debug, Clone, PartialEq)]
pub struct Load {
    /// The id of its circuit.
    pub circuit: String,
    /// On any one line.
    pub current: Amps,
    pub power: Watts,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Removed {
    pub load: Load,
    pub until: Timestamp,
}

stored!(Load { circuit, current, power });
stored!(Removed { load, until });
