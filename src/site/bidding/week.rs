//! A driver's weekly plan: an amount and a ready-by time for each weekday, bid at every plug-in.

use chrono::{Datelike, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::{
    site::{
        BidInput, Refusal,
        records::{Stored, v1},
    },
    units::{Span, Timestamp, WattHours},
};

/// A driver who plugs in this shortly before their usual time is not about to leave at it.
const LEAD: Span = Span::minutes(30);
const DAY_MINUTES: u32 = 24 * 60;

/// Monday first. A day is that on which the car is to be ready.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Week(pub [Option<DayPlan>; 7]);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct DayPlan {
    pub energy: WattHours,
    /// Minutes after local midnight.
    pub ready_by: u32,
}

impl Week {
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }

    pub(super) fn check(&self, now: Timestamp) -> Result<(), Refusal> {
        for day in self.0.iter().flatten() {
            BidInput { energy: Some(day.energy), ..BidInput::default() }.check(now)?;
            if day.ready_by >= DAY_MINUTES {
                return Err(Refusal::invalid("ready_by", "must be a time of day before 24:00"));
            }
        }
        Ok(())
    }

    /// The bid of a car that is plugged in `now`, for the next ready-by time. That is never later
    /// than tomorrow: a driver with no plan for Saturday may still want the car then.
    pub(super) fn bid(&self, now: Timestamp, zone: Tz) -> Option<BidInput> {
        let from = now + LEAD;
        from.local(zone).date_naive().iter_days().take(2).find_map(|day| {
            let plan = self.0[day.weekday().num_days_from_monday() as usize]?;
            let local = day.and_time(NaiveTime::MIN) + TimeDelta::minutes(plan.ready_by.into());
            // A time that the clocks skip is an hour later.
            let zoned = |local| zone.from_local_datetime(&local).earliest();
            let by = Timestamp::from(zoned(local).or_else(|| zoned(local + TimeDelta::hours(1)))?);
            let (energy, departure) = (Some(plan.energy), Some(by));
            let next = by >= from
                && by.local(zone).naive_local()
                    < from.local(zone).naive_local() + TimeDelta::days(1);
            next.then(|| BidInput { energy, departure, ..BidInput::default() })
        })
    }
}

impl Stored for Week {
    type Record = v1::Week;

    fn to_record(&self) -> v1::Week {
        let day = |DayPlan { energy, ready_by }| v1::DayPlan { energy, ready_by };
        v1::Week { days: self.0.map(|plan| plan.map(day)) }
    }

    fn from_record(record: v1::Week) -> Self {
        let day = |v1::DayPlan { energy, ready_by }| DayPlan { energy, ready_by };
        Self(record.days.map(|plan| plan.map(day)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plug_in_bids_for_the_next_time_within_a_day() {
        let plan = |kwh, ready_by| Some(DayPlan { energy: WattHours::from_kwh(kwh), ready_by });
        let (work, sunday) = (plan(20.0, 7 * 60), plan(5.0, 150));
        let week = Week([work, work, work, work, plan(40.0, 7 * 60), None, sunday]);
        for (plugged_in, expected) in [
            // Thursday evening takes Friday's amount, and so does Friday night.
            ("2026-03-26T18:00:00+01:00", Some((40.0, "2026-03-27T07:00:00+01:00"))),
            ("2026-03-27T01:00:00+01:00", Some((40.0, "2026-03-27T07:00:00+01:00"))),
            ("2026-03-26T06:50:00+01:00", Some((40.0, "2026-03-27T07:00:00+01:00"))),
            ("2026-03-27T18:00:00+01:00", None),
            ("2026-03-28T01:00:00+01:00", None),
            // This Sunday has no 02:30.
            ("2026-03-28T18:00:00+01:00", Some((5.0, "2026-03-29T03:30:00+02:00"))),
            ("2026-03-29T12:00:00+02:00", Some((20.0, "2026-03-30T07:00:00+02:00"))),
        ] {
            let bid = week.bid(plugged_in.parse().unwrap(), chrono_tz::Europe::Berlin);
            let bid = bid.map(|bid| (bid.energy.unwrap().kwh(), bid.departure.unwrap()));
            assert_eq!(bid, expected.map(|(kwh, by)| (kwh, by.parse().unwrap())), "{plugged_in}");
        }
    }

    #[test]
    fn the_stored_form_is_fixed() {
        let json = r#"{"days":[{"energy":20000.0,"ready_by":420},null,null,null,null,null,null]}"#;
        let week = Week::from_json(json).unwrap();
        assert_eq!(week.0[0], Some(DayPlan { energy: WattHours(20e3), ready_by: 420 }));
        assert_eq!(week.to_json().unwrap(), json);
    }
}
