//! Currents, powers, energies, money and time, as types that cannot be mixed up.

mod money;
mod quantities;
mod time;

pub(crate) use money::decimals_of;
pub use money::{Money, Price};
pub use quantities::{Amps, WattHours, Watts};
pub(crate) use time::Weekday;
pub use time::{Slot, Slots, Span, Timestamp};

/// Without the noise that binary fractions leave in the last places.
pub(crate) fn tidy(number: f64) -> f64 {
    (number * 1e6).round() / 1e6 + 0.0
}
