//! The alerts that still hold.

use std::collections::BTreeMap;

use super::{
    LogEntry, Urgency,
    records::{Journal, Key},
};

const MOST_ALERTS: usize = 50_000;

/// The stable words for what the site itself reports.
pub mod kind {
    pub const ASLEEP: &str = "car_asleep";
    pub const FAULTED: &str = "charger_faulted";
    pub const METER_JUMP: &str = "meter_jump";
    pub const METER_SCALE: &str = "meter_scale";
    pub const METER_STALE: &str = "site_meter_stale";
    pub const NOT_CHARGING: &str = "car_not_charging";
    pub const NO_SCHEDULE: &str = "charger_without_schedule";
    pub const OFFLINE: &str = "charger_offline";
    pub const OVERLOAD: &str = "limit_at_risk";
    pub const PLAN_FALLBACK: &str = "plan_fallback";
    pub const PROMISE_BROKEN: &str = "promise_broken";
    pub const REFUSES: &str = "profile_refused";
    pub const REMOVED: &str = "charger_removed";
    pub const RESERVATION: &str = "reservation_refused";
    pub const UNCONTROLLED: &str = "charger_uncontrolled";
}

#[derive(Debug, Default)]
pub struct Alerts {
    /// By kind and subject.
    open: BTreeMap<(String, String), LogEntry>,
}

impl Alerts {
    pub fn get(&self, kind: &str, subject: &str) -> Option<&LogEntry> {
        if self.open.is_empty() {
            None
        } else {
            self.open.get(&(kind.to_owned(), subject.to_owned()))
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &LogEntry> {
        self.open.values()
    }

    /// Whether such an alert would be new, and has room.
    pub fn admits(&self, kind: &str, subject: &str) -> bool {
        self.open.len() < MOST_ALERTS && self.get(kind, subject).is_none()
    }

    pub fn add(&mut self, journal: &mut Journal, entry: LogEntry) {
        journal.touch(Key::Alert(entry.kind.clone(), entry.subject.clone()), Urgency::Now);
        self.restore(entry);
    }

    pub fn restore(&mut self, entry: LogEntry) {
        self.open.insert((entry.kind.clone(), entry.subject.clone()), entry);
    }

    pub fn remove(&mut self, journal: &mut Journal, kind: &str, subject: &str) -> Option<LogEntry> {
        self.get(kind, subject)?;
        journal.touch(Key::Alert(kind.to_owned(), subject.to_owned()), Urgency::Now);
        self.open.remove(&(kind.to_owned(), subject.to_owned()))
    }
}
