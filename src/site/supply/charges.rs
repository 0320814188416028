//! The site's peaks under each demand charge of its tariff.
//!
//! A tariff with only `demand_charge` needs none of this: the month's peak tells all about it.

use std::sync::Arc;

use super::windows::Windows;
use crate::{
    grid::{DemandCharge, DemandMeter, DemandStatus, Supply},
    site::records::{Stored, v1},
    units::{Span, Timestamp, WattHours, Watts},
};

/// Corrections to windows this young go into the meter. For an older one it is built again.
const OPEN_FOR: Span = Span::minutes(120);
/// The meter is built from the windows of so many days, and from stored peaks before them.
const FROM_WINDOWS: Span = Span::days(62);
/// No ratchet looks further back.
const REMEMBERED: Span = Span::days(10 * 366);

#[derive(Debug, Clone, Default)]
pub struct Charges {
    /// The charges that the meter was built for. None if it has to be built again.
    built_for: Option<Arc<[DemandCharge]>>,
    meter: DemandMeter,
    /// The stored peaks, until there is a meter for them: a charge's name, a window's start, and its power.
    restored: Vec<(String, Timestamp, Watts)>,
}

impl Charges {
    /// Takes the changes of `windows`. The meter is built again if the tariff has changed, or an old window.
    pub fn keep_up(&mut self, supply: &Supply, now: Timestamp, windows: &mut Windows) {
        for (start, import) in windows.take_changes() {
            if start + OPEN_FOR < now {
                self.built_for = None;
            } else if self.built_for.is_some() {
                self.meter.add(start, start + supply.demand_window, import);
            }
        }
        let (charges, windows) = (&supply.tariff.demand, &*windows);
        if charges.is_empty() {
            *self = Self::default();
            return;
        }
        if !self.built_for.as_ref().is_some_and(|built| Arc::ptr_eq(built, charges)) {
            let recent = || windows.between(now - FROM_WINDOWS, now);
            let first = recent().next().map_or(now, |window| window.start);
            let peaks = std::mem::take(self).peaks();
            self.meter = DemandMeter::new(supply.demand_charges());
            for (name, start, power) in peaks {
                if (now - REMEMBERED..first).contains(&start) {
                    self.meter.restore(&name, start, power);
                }
            }
            for window in recent() {
                self.meter.add(window.start, window.start + supply.demand_window, window.import);
            }
            self.built_for = Some(charges.clone());
        }
        self.meter.close(now - OPEN_FOR - Span::minutes(60));
    }

    /// `under_way` has been imported in the site's own window that is not finished.
    pub fn status(
        &self,
        supply: &Supply,
        now: Timestamp,
        under_way: WattHours,
    ) -> Option<Vec<DemandStatus>> {
        self.built_for.as_ref().filter(|built| Arc::ptr_eq(built, &supply.tariff.demand))?;
        let mut charges = self.meter.status(now);
        charges.iter_mut().for_each(|charge| charge.imported += under_way);
        Some(charges)
    }

    fn peaks(&self) -> Vec<(String, Timestamp, Watts)> {
        self.restored.iter().cloned().chain(self.meter.peaks()).collect()
    }
}

impl Stored for Charges {
    type Record = Vec<v1::DemandPeak>;

    fn to_record(&self) -> Self::Record {
        let record = |(charge, start, power)| v1::DemandPeak { charge, start, power };
        self.peaks().into_iter().map(record).collect()
    }

    fn from_record(record: Self::Record) -> Self {
        let restored = record.into_iter().map(|peak| (peak.charge, peak.start, peak.power));
        Self { restored: restored.collect(), ..Self::default() }
    }
}

#[cfg(test)]
mod tests {
    use chrono_tz::Tz;

    use super::*;
    use crate::{
        grid::{DemandPrice, Hours, Ratchet, Tariff},
        site::Usage,
        units::{Money, Price, Slots},
    };

    /// An evening charge with a ratchet of a half.
    fn supply() -> Supply {
        let charge = DemandCharge {
            hours: vec![(Hours { minutes: [16 * 60, 21 * 60], ..Hours::ALL }, 1.0)],
            ratchet: Some(Ratchet { share: 0.5, lookback: 11, months: [true; 12] }),
            ..DemandCharge::monthly("evening", DemandPrice::per_kw(Money::from_units(9.0)))
        };
        let tariff = Tariff { demand: [charge].into(), ..Tariff::flat(Price(0.1)) };
        Supply::new(Slots::QUARTER_HOURS, Tz::UTC, tariff)
    }

    fn at(time: &str) -> Timestamp {
        format!("2025-{time}:00Z").parse().unwrap()
    }

    fn free_kw(charges: &mut Charges, supply: &Supply, time: &str, windows: &mut Windows) -> f64 {
        charges.keep_up(supply, at(time), windows);
        charges.status(supply, at(time), WattHours::ZERO).unwrap()[0].free.kw()
    }

    #[test]
    fn peaks_follow_corrections_and_outlast_a_reload_a_restart_and_their_windows() {
        let (mut charges, mut windows, first) = (Charges::default(), Windows::default(), supply());
        charges.keep_up(&first, at("01-10T00:00"), &mut windows);
        let correct = |charges: &mut Charges, windows: &mut Windows, now, start, kw: f64| {
            let window = windows.get(at(start)).unwrap();
            windows.put(Usage { import: window.import + Watts::from_kw(kw), ..window });
            free_kw(charges, &first, now, windows)
        };
        assert_eq!(correct(&mut charges, &mut windows, "01-10T12:15", "01-10T12:00", 90.0), 0.0);
        assert_eq!(correct(&mut charges, &mut windows, "01-10T17:15", "01-10T17:00", 50.0), 50.0);
        assert_eq!(correct(&mut charges, &mut windows, "01-10T17:40", "01-10T17:00", 10.0), 60.0);
        assert_eq!(correct(&mut charges, &mut windows, "01-14T09:00", "01-10T17:00", -20.0), 40.0);

        let reloaded = supply();
        assert_eq!(free_kw(&mut charges, &reloaded, "01-20T00:00", &mut windows), 40.0);
        let mut restarted = Charges::from_json(&charges.to_json().unwrap()).unwrap();
        assert_eq!(
            free_kw(&mut restarted, &reloaded, "08-01T00:00", &mut Windows::default()),
            20.0
        );
    }
}
