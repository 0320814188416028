//! The site's finished demand windows, from which the month's peak follows.

use std::collections::BTreeMap;

use chrono::Datelike;
use chrono_tz::Tz;

use crate::{
    site::{USAGE_WINDOWS, Usage},
    units::{Span, Timestamp, Watts},
};

#[derive(Debug, Clone, Default)]
pub struct Windows {
    /// The latest ones in which anything was used, by their start.
    all: BTreeMap<Timestamp, Usage>,
    /// What was added to the import of windows since the last `take_changes`, by their start.
    changes: Vec<(Timestamp, Watts)>,
}

/// The month of a time, counted from the year 0.
pub fn month_of(time: Timestamp, zone: Tz) -> i32 {
    let local = time.local(zone);
    local.year() * 12 + local.month0() as i32
}

impl Windows {
    pub fn put(&mut self, window: Usage) {
        let before = self.all.insert(window.start, window).map_or(Watts::ZERO, |old| old.import);
        self.changes.push((window.start, window.import - before));
        if self.all.len() > USAGE_WINDOWS {
            self.all.pop_first();
        }
    }

    /// The window that starts then. `None` if it may be stored, but is too old to be in memory.
    pub fn get(&self, start: Timestamp) -> Option<Usage> {
        let oldest = self.all.keys().next().filter(|_| self.all.len() >= USAGE_WINDOWS);
        let known = oldest.is_none_or(|&oldest| oldest <= start);
        known.then(|| self.all.get(&start).copied().unwrap_or(Usage { start, ..Usage::default() }))
    }

    pub fn take_changes(&mut self) -> Vec<(Timestamp, Watts)> {
        std::mem::take(&mut self.changes)
    }

    /// Those that start from `from` up to `until`, in order.
    pub fn between(&self, from: Timestamp, until: Timestamp) -> impl Iterator<Item = &Usage> {
        self.all.range(from..until).map(|(_, window)| window)
    }

    /// The highest import in `month`, of the windows of the 62 days before `until`.
    pub fn peak(&self, month: i32, until: Timestamp, zone: Tz) -> Option<Watts> {
        let recent = self.all.range(until - Span::days(62)..until).map(|(_, window)| window);
        let of_month = recent.filter(|window| month_of(window.start, zone) == month);
        of_month.map(|window| window.import).reduce(Watts::max)
    }
}
