//! A simulated charge point for OCPP 1.6 and 2.0.1, with no clock or socket of its own.
//!
//! It knows only what OCPP told it, and shares no code with the gateway's profiles or meters.
//! `station` is its electrical side, `commands` answers the gateway's calls, and `connection`
//! sends its own.

mod battery;
mod behaviour;
mod calls;
mod car;
mod commands;
mod connection;
mod connector;
mod current;
mod effects;
mod encode;
mod outbox;
mod profiles;
mod schedules;
mod settings;
mod station;

pub use battery::Battery;
pub use behaviour::{Behaviour, Behaviours, Model};
pub use car::Car;
pub use current::ConnectorState;
pub use effects::{Control, Effects, Flow, MeterPoint, Receipt, Up};
pub use station::ChargePoint;
