//! What the circuits can carry, and what energy is available at what price.

mod network;
mod rates;
mod room;
mod schedule;
mod signal;
mod solar;
mod supply;
mod tariff;

pub use network::{Circuit, Limit, Line, Network, Outlet, OutletId, Phasor, Primary, Wiring};
pub use rates::Rates;
pub use room::{Capacity, Room};
pub use schedule::Schedule;
pub(crate) use signal::{Signal, SignalKind};
pub use solar::SolarOutput;
pub(crate) use solar::{Array, Solar, SolarModel};
pub use supply::{Building, SlotSupply, Source, Supply};
pub use tariff::Tariff;
pub(crate) use tariff::{Band, Season};
