//! Settles, for a whole file, what its single times leave open: the order of dates, and the zone.

use chrono::{Datelike, NaiveDate, NaiveDateTime, TimeDelta, TimeZone};
use chrono_tz::Tz;

use super::{DateOrder, Dialect, Error, Written, Zone, date::Date};
use crate::units::{Span, Timestamp};

/// With day and month swapped, one night lasts a month.
pub const LEAP: Span = Span::days(20);
const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

/// Turns a file's times into instants.
#[derive(Debug, Clone, Copy)]
pub struct Clock {
    /// None if every date shows its own.
    order: Option<DateOrder>,
    /// Day and month change places wherever both are 12 or less.
    swapped: bool,
    /// The zone of times that name none.
    pub zone: Tz,
}

/// What a file's pairs of times say about its dates. The times of a pair lie close together.
#[derive(Debug, Default)]
pub struct Evidence {
    /// Whether the first date that does not show its order has dots.
    dotted: Option<bool>,
    /// For each of `ORDERS`, the pairs that it does not fit.
    misfits: [usize; 3],
    /// The first line whose date differs between day first and month first, with both readings.
    doubt: Option<(u64, NaiveDate, NaiveDate)>,
    /// Of the dates that show their order, the pairs that are far apart: as they are, and swapped.
    leaps: [usize; 2],
    first_leap: Option<(u64, NaiveDate, NaiveDate)>,
}

impl Evidence {
    pub fn add(&mut self, line: u64, a: &Written, b: &Written) {
        let far = |a: Option<NaiveDateTime>, b: Option<NaiveDateTime>| {
            Some((b? - a?).abs() >= TimeDelta::milliseconds(LEAP.0))
        };
        let dotted = [a, b].into_iter().find_map(|time| match time.date? {
            Date::Numbers { dotted, .. } => Some(dotted),
            _ => None,
        });
        let Some(dotted) = dotted else {
            let [a, b] = [a, b].map(|time| time.local(DateOrder::Ymd));
            if far(a, b) == Some(true) {
                self.leaps[0] += 1;
                self.first_leap =
                    self.first_leap.or(a.zip(b).map(|(a, b)| (line, a.date(), b.date())));
            }
            self.leaps[1] += usize::from(far(a.map(swap), b.map(swap)) == Some(true));
            return;
        };
        self.dotted.get_or_insert(dotted);
        let readings = ORDERS.map(|order| a.local(order));
        for (index, order) in ORDERS.into_iter().enumerate() {
            self.misfits[index] += usize::from(far(readings[index], b.local(order)) != Some(false));
        }
        let differing = readings[0].zip(readings[1]).filter(|(one, other)| one != other);
        self.doubt = self.doubt.or(differing.map(|(one, other)| (line, one.date(), other.date())));
    }

    /// The refusal of a file whose dates were rewritten by a program that took them in the wrong order.
    pub fn swap(&self, dialect: &Dialect) -> Option<Error> {
        let ([leaps, left], (line, from, to)) = (self.leaps, self.first_leap?);
        (dialect.swapped_dates.is_none() && leaps >= 2 && left * 4 <= leaps).then(|| {
            let (mend, keep) = (dialect.remedy("swapped_dates", "true"), dialect.remedy("swapped_dates", "false"));
            Error::at(
                line,
                format!(
                    "{from} is followed by {to}, and {} more rows leap by weeks. Day and month seem to be swapped wherever both are 12 or less: mend that with {mend}, or keep the dates with {keep}",
                    leaps - 1
                ),
            )
        })
    }

    /// The clock that fits. Times that name no zone are those of the dialect, or else of `zone`.
    pub fn clock(&self, dialect: &Dialect, zone: Tz) -> Result<Clock, Error> {
        let (zone, swapped) =
            (dialect.timezone.unwrap_or(zone), dialect.swapped_dates == Some(true));
        let clock = |order| Clock { order, swapped, zone };
        let Some(dotted) = self.dotted.filter(|_| dialect.date_order.is_none()) else {
            return Ok(clock(dialect.date_order.filter(|_| self.dotted.is_some())));
        };
        let best = (0..3).min_by_key(|&index| self.misfits[index]).unwrap_or_default();
        // Dots mean day first. Hardly anyone puts a two-digit year first, so that has to fit better.
        let rival = best == 0 && !dotted && self.misfits[1] == self.misfits[0];
        match self.doubt.filter(|_| rival) {
            None => Ok(clock(Some(ORDERS[best]))),
            Some((line, one, another)) => Err(Error::at(
                line,
                format!(
                    "the date may be {one} (day first) or {another} (month first), and no other row shows which: say it with {} or {}",
                    dialect.remedy("date_order", "dmy"),
                    dialect.remedy("date_order", "mdy"),
                ),
            )),
        }
    }
}

impl Clock {
    /// The wall-clock time.
    pub fn local(&self, time: &Written) -> Option<NaiveDateTime> {
        let midnight =
            Written { time: None, ..*time }.local(self.order.unwrap_or(DateOrder::Dmy))?;
        let swapped = self.swapped && matches!(time.date, Some(Date::Known(_)));
        if swapped { swap(midnight) } else { midnight }
            .checked_add_signed(time.time.unwrap_or_default())
    }

    /// In the hour that autumn repeats, the first reading that is later than `after`.
    pub fn instant(&self, time: &Written, after: Timestamp) -> Option<Timestamp> {
        let local = self.local(time)?;
        let ours = |name| {
            let here = self.zone.offset_from_local_datetime(&local);
            [here.earliest(), here.latest()]
                .iter()
                .flatten()
                .any(|offset| offset.to_string() == name)
        };
        let zone = match time.zone {
            // CST is also China's, and Cuba's.
            Some(Zone::Abbreviation(name @ "CST", ..)) if ours(name) => Zone::Region(self.zone),
            named => named.unwrap_or(Zone::Region(self.zone)),
        };
        let [first, second] = zone.instants(local);
        Some(if first > after { first } else { second })
    }

    /// How it reads `time`, for a note.
    pub fn describe(&self, time: &Written) -> String {
        let zone = match time.zone {
            None => format!("times taken as {}", self.zone),
            Some(Zone::Offset(0)) => "times in UTC".to_owned(),
            Some(Zone::Region(region)) => format!("times in {region}"),
            Some(_) => "times with their own offsets".to_owned(),
        };
        let order = match self.order {
            _ if self.swapped => ", day and month swapped back",
            None => "",
            Some(DateOrder::Dmy) => ", day first",
            Some(DateOrder::Mdy) => ", month first",
            Some(DateOrder::Ymd) => ", year first",
        };
        zone + order
    }
}

fn swap(time: NaiveDateTime) -> NaiveDateTime {
    NaiveDate::from_ymd_opt(time.year(), time.day(), time.month())
        .map_or(time, |date| date.and_time(time.time()))
}
