//! A limit on the chargers' draw from the grid that is switched on and off, as under section 14a
//! of Germany's Energy Industry Act.

use super::signal::{Signal, SignalKind};
use crate::units::{Timestamp, Watts};

/// The id and the origin of its signal, whoever sets the switch.
pub const DIMMING: &str = "dimming";

/// What section 14a leaves to so many controllable devices under one energy manager.
pub fn section_14a(devices: usize) -> Watts {
    const EACH: Watts = Watts(4200.0);
    let further = devices.saturating_sub(1) as f64;
    let simultaneity = (0.85 - 0.05 * further).max(0.45);
    Watts((EACH.0 * (1.0 + further * simultaneity)).round())
}

/// Holds the chargers to `limit` from `now` until it is taken back.
pub fn dimming(limit: Watts, now: Timestamp) -> Signal {
    let (id, origin) = (DIMMING.to_owned(), DIMMING.to_owned());
    Signal { id, origin, start: now, end: Timestamp::MAX, kind: SignalKind::ChargerLimit(limit) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn further_devices_add_less_and_less() {
        assert_eq!(
            [1, 2, 3, 8, 9, 20].map(|n| section_14a(n).kw()),
            [4.2, 7.56, 10.5, 18.9, 19.32, 40.11]
        );
    }
}
