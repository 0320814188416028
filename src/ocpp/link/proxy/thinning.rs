//! Sends the CPMS less than the charger says: only the latest status, and only the samples that it wants.

use std::collections::{BTreeMap, VecDeque};

use crate::{
    ocpp::{context::Context, json::Json, write::Request},
    site::MAX_CONNECTORS,
    units::{Span, Timestamp},
};

const MAX_NOTIFICATIONS: usize = 128;

/// Calls whose answer nobody waits for, each with the key of those that it replaces.
#[derive(Default)]
pub struct Notifications(VecDeque<(Option<String>, Request)>);

impl Notifications {
    pub fn push(&mut self, key: Option<String>, request: Request) {
        key.iter().for_each(|key| self.remove(key));
        if self.0.len() < MAX_NOTIFICATIONS {
            self.0.push_back((key, request));
        }
    }

    pub fn remove(&mut self, key: &str) {
        self.0.retain(|(old, _)| old.as_deref() != Some(key));
    }

    pub fn pop(&mut self) -> Option<Request> {
        self.0.pop_front().map(|(_, request)| request)
    }
}

/// Thins the periodic samples of 1.6 to the interval that the CPMS asked for. By connector, it has
/// the time of the last sample that was passed on.
#[derive(Default)]
pub struct SampleFilter(BTreeMap<u32, Timestamp>);

impl SampleFilter {
    /// Whether a `MeterValues` goes on to a CPMS that wants one every so many `seconds`.
    pub fn passes(
        &mut self,
        cx: &Context,
        seconds: u32,
        connector: u32,
        at: Timestamp,
        payload: Json,
    ) -> bool {
        let entries = payload.get("meterValue").items();
        let samples = entries.into_iter().flat_map(|entry| entry.get("sampledValue").items());
        let mut contexts = samples.map(|sample| sample.get("context"));
        if !contexts.all(|context| context.is_missing() || context.is("Sample.Periodic")) {
            return true;
        }
        let spacing = Span::seconds(i64::from(seconds) - i64::from(cx.meter_seconds() / 2));
        let last = self.0.entry(connector.min(MAX_CONNECTORS)).or_insert(Timestamp::MIN);
        let passes = seconds > 0 && !(*last..*last + spacing).contains(&at);
        if passes {
            *last = at;
        }
        passes
    }
}
