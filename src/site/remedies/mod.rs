//! Gets a car that may charge to charge. Remedies are tried in order, the one that worked is
//! remembered, and within two minutes the car charges or an alert names the cause.

mod alerts;
mod stalls;
mod starts;
mod state;
mod stops;
mod waiting;

pub use state::Remedies;

use crate::units::Span;

/// When a car that should be charging and is not raises an alert.
const ALERT_AFTER: Span = Span::seconds(90);
