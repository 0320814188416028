//! The site's log, and the alerts that still hold.

use super::{Action, ChargerId, LogEntry, Notice, Site, Topic, Urgency, journal::Key};

const MOST_ALERTS: usize = 50_000;

/// The stable words for what the site itself reports.
pub(super) mod kind {
    pub const ASLEEP: &str = "car_asleep";
    pub const FAULTED: &str = "charger_faulted";
    pub const METER_SCALE: &str = "meter_scale";
    pub const METER_STALE: &str = "site_meter_stale";
    pub const OFFLINE: &str = "charger_offline";
    pub const OVERLOAD: &str = "limit_at_risk";
    pub const PLAN_FALLBACK: &str = "plan_fallback";
    pub const PROMISE_BROKEN: &str = "promise_broken";
    pub const UNCONTROLLED: &str = "charger_uncontrolled";
}

impl Site {
    pub fn holds_alert(&self, kind: &str, subject: &str) -> bool {
        !self.alerts.is_empty() && self.alerts.contains_key(&(kind.to_owned(), subject.to_owned()))
    }

    /// Raises an alert, unless it holds already.
    pub(super) fn alert(&mut self, kind: &str, subject: &str, message: &str) {
        let key = (kind.to_owned(), subject.to_owned());
        if self.alerts.len() < MOST_ALERTS && !self.alerts.contains_key(&key) {
            let entry = self.log(Topic::Alert, kind, subject, message);
            self.journal.touch(Key::Alert(key.0.clone(), key.1.clone()), Urgency::Now);
            self.alerts.insert(key, entry);
        }
    }

    pub(super) fn clear_alert(&mut self, kind: &str, subject: &str) {
        if self.alerts.is_empty() {
            return;
        }
        if let Some(entry) = self.alerts.remove(&(kind.to_owned(), subject.to_owned())) {
            self.log(Topic::Cleared, kind, subject, &entry.message);
            self.journal.touch(Key::Alert(entry.kind, entry.subject), Urgency::Now);
        }
    }

    /// Clears the alerts about a charger and its connectors.
    pub(super) fn clear_alerts_of(&mut self, charger: &ChargerId) {
        let about = |subject: &str| {
            subject
                .strip_prefix(&*charger.0)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        let keys: Vec<_> =
            self.alerts.keys().filter(|(_, subject)| about(subject)).cloned().collect();
        for (kind, subject) in keys {
            self.clear_alert(&kind, &subject);
        }
    }

    pub(super) fn log(
        &mut self,
        topic: Topic,
        kind: &str,
        subject: &str,
        message: &str,
    ) -> LogEntry {
        let entry = LogEntry {
            at: self.now,
            topic,
            kind: kind.to_owned(),
            subject: subject.to_owned(),
            message: message.to_owned(),
        };
        self.record(entry.clone());
        entry
    }

    pub(super) fn record(&mut self, entry: LogEntry) {
        self.journal.log(entry.clone());
        self.journal.hold(Action::Notice(Notice::Logged(entry)));
    }
}
