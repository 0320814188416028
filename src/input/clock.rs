//! Settles, for a whole file, what its single times leave open: the order of dates, and the zone.

use chrono::{TimeDelta, TimeZone};
use chrono_tz::Tz;

use super::{DateOrder, Dialect, Error, Written, Zone, date::Date};
use crate::units::Timestamp;

/// With day and month swapped, one night lasts a month.
const LEAP: TimeDelta = TimeDelta::days(20);

/// Turns a file's times into instants.
#[derive(Debug, Clone, Copy)]
pub struct Clock {
    pub order: DateOrder,
    /// The zone of times that name none.
    pub zone: Tz,
}

impl Clock {
    /// Finds the order of dates from `pairs`: each a line, and two times that lie close together.
    pub fn settle(
        pairs: impl Iterator<Item = (u64, Written, Written)>,
        dialect: &Dialect,
        zone: Tz,
    ) -> Result<Self, Error> {
        let zone = dialect.timezone.unwrap_or(zone);
        let open = |time: &Written| matches!(time.date, Some(Date::Numbers { .. }));
        let pairs: Vec<_> = pairs.filter(|(_, a, b)| open(a) || open(b)).collect();
        let Some((_, first, _)) = pairs.first().filter(|_| dialect.date_order.is_none()) else {
            return Ok(Self { order: dialect.date_order.unwrap_or(DateOrder::Dmy), zone });
        };
        let misfits = |order| {
            let fits =
                |a: &Written, b: &Written| Some((b.local(order)? - a.local(order)?).abs() < LEAP);
            pairs.iter().filter(|(_, a, b)| fits(a, b) != Some(true)).count()
        };
        let mut orders =
            [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd].map(|o| (misfits(o), o)).to_vec();
        orders.sort_by_key(|&(misfits, _)| misfits);
        let (fewest, order) = orders[0];
        let dotted = matches!(first.date, Some(Date::Numbers { dotted: true, .. }));
        if dotted && order == DateOrder::Dmy {
            return Ok(Self { order, zone });
        }
        // Hardly anyone puts a two-digit year first, so that reading has to fit better, not as well.
        let rival = orders[1..].iter().find(|&&(n, other)| n == fewest && other != DateOrder::Ymd);
        let doubt = rival.and_then(|&(_, other)| {
            pairs.iter().find_map(|&(line, time, _)| {
                let (one, another) = (time.local(order)?, time.local(other)?);
                (one != another).then_some((line, one.date(), another.date()))
            })
        });
        match doubt {
            None => Ok(Self { order, zone }),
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

    /// In the hour that autumn repeats, the first reading that is later than `after`.
    pub fn instant(&self, time: &Written, after: Timestamp) -> Option<Timestamp> {
        let local = time.local(self.order)?;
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
}
