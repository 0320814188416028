//! A demand charge as a planner needs it.

use std::sync::Arc;

use super::charge::DemandCharge;
use crate::units::{Money, Span, Timestamp, WattHours, Watts};

/// One demand charge, and what it has measured so far.
///
/// A plan adds about `price` to the month's bill for each kW by which the mean import of its highest
/// window, times [`weight_at`](Self::weight_at), is above `free`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct DemandStatus {
    pub(crate) charge: Arc<DemandCharge>,
    /// The peak that costs nothing more: the one so far, a floor, a ratchet, or the top of a step.
    pub free: Watts,
    /// What each kW above `free` costs.
    pub price: Money,
    /// The peak of the month before, if it was measured.
    pub last_month: Option<Watts>,
    /// The span over which it averages power.
    pub window: Span,
    /// What has been imported in its window that is under way.
    pub imported: WattHours,
}

impl DemandStatus {
    /// What the bill calls it.
    pub fn name(&self) -> &str {
        &self.charge.name
    }

    /// The share of the import at `time` that counts: 0 outside its hours, and usually 1 within them.
    pub fn weight_at(&self, time: Timestamp) -> f64 {
        self.charge.weight_at(time)
    }

    /// The start of its window that holds `time`.
    pub fn window_start(&self, time: Timestamp) -> Timestamp {
        self.charge.window_start(time)
    }
}
