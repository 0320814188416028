//! What a car was seen to take at the highest current that it has been offered.
//!
//! Many cars take one phase of three, or 16 A of 32. A promise that is deferred on the connector's
//! rating would then come too late.

use crate::{
    site::records::stored,
    units::{Amps, Watts},
};

/// A car that takes less than this share of its limit has a lower limit of its own.
const FULL_SHARE: f64 = 0.9;
/// Below this current a car is asleep, starting or nearly full, and shows nothing of its limit.
const CHARGING: Amps = Amps(5.0);

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct DrawTest {
    /// The highest limit under which the car has been watched.
    pub limit: Amps,
    /// The most that it takes, if that is less than the connector gives. Until the car has been
    /// watched, it is what the same id tag showed in an earlier session.
    pub power: Option<Watts>,
}

stored!(DrawTest { limit, power });

impl DrawTest {
    /// Takes in that the car drew `taken` under `limit`, at `watts_per_amp`. `rating` is the
    /// connector's highest current and its power.
    #[must_use]
    pub fn after(
        self,
        limit: Amps,
        taken: Amps,
        watts_per_amp: f64,
        rating: (Amps, Watts),
    ) -> Self {
        let drawn = Watts(taken.0 * watts_per_amp);
        let outgrown = self.power.is_some_and(|power| drawn * FULL_SHARE > power);
        if limit <= self.limit && !outgrown {
            return self;
        }
        let power = match self.power {
            known if taken < CHARGING => known,
            _ if taken < limit * FULL_SHARE => Some(drawn),
            Some(known) if !outgrown && limit < rating.0 => Some(known),
            _ => Some(Watts(rating.0.0 * watts_per_amp)),
        };
        Self {
            limit: limit.max(self.limit),
            power: power.filter(|&power| power < rating.1 * FULL_SHARE),
        }
    }
}
