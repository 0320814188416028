//! What the circuits can carry, and what energy is available at what price.

mod bill;
mod calendar;
mod demand;
mod dimming;
mod network;
mod pricing;
mod rates;
mod room;
mod schedule;
mod signal;
mod solar;
mod supply;
mod tariff;

pub(crate) use bill::{MonthBill, bill};
pub(crate) use calendar::{BillingMonth, DAY, Holiday, HolidayShift, Holidays, Hours};
pub use demand::DemandStatus;
pub(crate) use demand::{
    BillingPeriod, DemandCharge, DemandLine, DemandMeter, DemandPrice, Ratchet,
};
pub(crate) use dimming::{DIMMING, dimming, section_14a};
pub use network::{Circuit, Limit, Line, Network, Outlet, OutletId, Phasor, Primary, Wiring};
pub(crate) use pricing::{Dynamic, Pricing};
pub use rates::Rates;
pub use room::{Capacity, Room};
pub use schedule::Schedule;
pub(crate) use signal::{Signal, SignalKind};
pub use solar::SolarOutput;
pub(crate) use solar::{Array, Solar, SolarModel};
pub use supply::{Building, SlotSupply, Source, Supply};
pub use tariff::Tariff;
pub(crate) use tariff::{Band, FixedCharges, Season};
