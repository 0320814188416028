//! A permit, and what is left of it each day.

use chrono::{Datelike, Days, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::{
    market::{CarId, Offer, PriceParts, Promise},
    site::{BidInput, Refusal, records::stored},
    units::{Money, Timestamp, WattHours},
};

const DAY_MINUTES: u32 = 24 * 60;

/// The right to an amount of energy within the same hours of each day, at a fixed price.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Permit {
    pub id_tag: String,
    /// Minutes after local midnight. If `until` is not after `from`, it is on the next day.
    pub from: u32,
    pub until: u32,
    /// Whether it holds on each weekday, Monday first.
    pub days: [bool; 7],
    pub energy: WattHours,
    /// For one day's energy.
    pub price: Money,
    pub expires: Option<Timestamp>,
}

/// A permit, with what was taken of it in the window that ends then.
#[derive(Debug, Clone)]
pub struct PermitUse {
    pub permit: Permit,
    pub used: Option<(Timestamp, WattHours)>,
    /// What each session that has ended counts for in `used`. An open one counts for all that it was promised.
    pub ended: Vec<(CarId, WattHours)>,
}

stored!(Permit { id_tag, from, until, days, energy, price, expires });
stored!(PermitUse { permit, used, ended });

impl Permit {
    pub(super) fn check(&self, now: Timestamp) -> Result<(), Refusal> {
        BidInput { energy: Some(self.energy), ..BidInput::default() }.check(now)?;
        for (field, wrong, problem) in [
            ("from", self.from >= DAY_MINUTES, "must be a time of day"),
            ("until", self.until > DAY_MINUTES, "must be a time of day"),
            ("days", !self.days.contains(&true), "must name at least one day"),
            ("price", self.price < Money::ZERO, "must be at least 0"),
        ] {
            if wrong {
                return Err(Refusal::invalid(field, problem));
            }
        }
        Ok(())
    }
}

impl PermitUse {
    /// The start of the permit's present or next window, if it begins by `latest`, and what is left of it as a promise.
    pub fn promise(
        &self,
        now: Timestamp,
        latest: Timestamp,
        zone: Tz,
    ) -> Option<(Timestamp, Promise)> {
        let permit = &self.permit;
        let yesterday = now.local(zone).date_naive().checked_sub_days(Days::new(1))?;
        let mut windows = yesterday.iter_days().take(3).filter_map(|day| {
            let at = |minutes: u32| {
                let local = day.and_time(NaiveTime::MIN) + TimeDelta::minutes(minutes.into());
                // A time that the clocks skip is an hour later.
                let zoned = |local| zone.from_local_datetime(&local).earliest();
                zoned(local).or_else(|| zoned(local + TimeDelta::hours(1))).map(Timestamp::from)
            };
            let until = permit.until + if permit.until <= permit.from { DAY_MINUTES } else { 0 };
            permit.days[day.weekday().num_days_from_monday() as usize]
                .then_some((at(permit.from)?, at(until)?))
        });
        let (start, by) = windows.find(|&(start, end)| now < end && start <= latest)?;
        let used =
            self.used.filter(|&(end, _)| end == by).map_or(WattHours::ZERO, |(_, used)| used);
        let energy = permit.energy - used;
        let price =
            PriceParts { energy: permit.price * (energy / permit.energy), ..PriceParts::default() };
        let offer = Offer { energy, by, price, schedule: None };
        let valid = energy.0 > 1.0 && permit.expires.is_none_or(|at| start.max(now) < at);
        valid.then_some((
            start,
            Promise { offer, made: start, after: WattHours::ZERO, permit: true },
        ))
    }
}
