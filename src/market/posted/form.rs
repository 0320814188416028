//! Whether an auction runs as its paper describes it, or adapted to a real tariff and real drivers.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::curve::Values;
use crate::{
    market::{
        Car, View, Visit,
        peak_cap::{Cap, PeakCap},
        tuning::TUNING,
    },
    units::{Money, Price},
};

/// The form of a paper's auction.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "AuctionForm")]
#[non_exhaustive]
pub enum Form {
    /// It sells the capacity under the site's expected peak, has the demand charge in its price
    /// floor, and gives unsold capacity to cars that may leave early.
    #[default]
    Adapted,
    /// It sells all capacity, and its price floor is the cost of energy.
    Paper,
}

/// What an auction learns from finished stays.
#[derive(Debug)]
pub(crate) struct Experience {
    pub values: Values,
    /// `None` in the paper's form.
    peak: Option<PeakCap>,
}

/// The stored form of [`Experience`]. Its names are the database's format, and must not change.
#[derive(Serialize, Deserialize)]
struct ExperienceV1 {
    seen: Vec<(Price, Money)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    history: Option<Box<RawValue>>,
}

impl Experience {
    pub fn new(form: Form) -> Self {
        let peak = (form == Form::Adapted).then(|| PeakCap::new(TUNING.auction_shortfall));
        Self { values: Values::default(), peak }
    }

    /// Brings what is learned up to date. Call it before [`cap`](Self::cap).
    pub fn observe(&mut self, view: &View) {
        self.peak.iter_mut().for_each(|peak| peak.observe(view));
    }

    /// The power that may be sold, if `bidder` is to be served too.
    pub(in crate::market) fn cap(&self, view: &View, bidder: Option<&Car>) -> Cap<'_> {
        self.peak.as_ref().map(|peak| peak.cap(view, bidder)).unwrap_or_default()
    }

    pub fn learn(&mut self, visit: &Visit) {
        self.values.learn(visit);
        self.peak.iter_mut().for_each(|peak| peak.learn(visit));
    }

    pub fn memory(&self) -> Option<String> {
        let history =
            self.peak.as_ref().and_then(|peak| RawValue::from_string(peak.memory()?).ok());
        serde_json::to_string(&ExperienceV1 { seen: self.values.seen().collect(), history }).ok()
    }

    pub fn remember(&mut self, memory: &str) {
        match serde_json::from_str(memory) {
            Ok(ExperienceV1 { seen, history }) => {
                self.values = Values::new(seen);
                if let Some((peak, history)) = self.peak.as_mut().zip(history) {
                    peak.remember(history.get());
                }
            }
            Err(error) => tracing::warn!("what the auction had learned cannot be read: {error}"),
        }
    }
}
