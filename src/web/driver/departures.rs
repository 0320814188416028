//! The times of departure that a driver is offered.

use chrono::{Days, TimeZone, Timelike};
use chrono_tz::Tz;

use crate::units::{Span, Timestamp};

const STAYS_HOURS: [i64; 6] = [1, 2, 4, 6, 8, 12];
/// Stays up to this long are offered even if they end before the last of the morning hours is over.
const SHORT_STAY_HOURS: i64 = 2;
const MORNING_HOURS: [u32; 3] = [6, 7, 8];
/// From the early afternoon on, a car may well stay until the morning.
const LONGEST_TO_MORNING: Span = Span::minutes(18 * 60);
const SHORTEST_TO_MORNING: Span = Span::minutes(30);

/// In order, and no two in the same minute. `chosen` is always among them.
pub fn departures(from: Timestamp, chosen: Option<Timestamp>, zone: Tz) -> Vec<Timestamp> {
    let round = (from + Span::minutes(15)).floor(Span::minutes(30));
    let stays = STAYS_HOURS.iter().filter_map(|&hours| {
        let at = round + Span::minutes(hours * 60);
        (hours <= SHORT_STAY_HOURS || at.local(zone).hour() > MORNING_HOURS[2]).then_some(at)
    });
    let today = from.local(zone).date_naive();
    let mornings = [Some(today), today.checked_add_days(Days::new(1))].into_iter().flatten();
    let mornings = mornings
        .flat_map(|day| MORNING_HOURS.map(|hour| day.and_hms_opt(hour, 0, 0)))
        .filter_map(|local| zone.from_local_datetime(&local?).earliest().map(Timestamp::from))
        .filter(|&at| (SHORTEST_TO_MORNING..=LONGEST_TO_MORNING).contains(&(at - from)));
    let mut all: Vec<_> = chosen.into_iter().chain(stays).chain(mornings).collect();
    // The sort is stable, so `chosen` comes first in its minute and is the one that stays.
    all.sort_by_key(|at| at.floor(Span::minutes(1)));
    all.dedup_by_key(|at| at.floor(Span::minutes(1)));
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    fn offered(from: &str, chosen: Option<&str>) -> String {
        let (zone, time) = (chrono_tz::Europe::Berlin, |text: &str| text.parse().unwrap());
        let all = departures(time(from), chosen.map(time), zone);
        assert!(chosen.is_none_or(|chosen| all.contains(&time(chosen))));
        let clock = |at: &Timestamp| at.local(zone).format("%H:%M").to_string();
        all.iter().map(clock).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn an_evening_arrival_is_offered_the_morning_and_each_time_once() {
        assert_eq!(
            offered("2026-12-03T17:14:00+01:00", Some("2026-12-03T19:00:23+01:00")),
            "18:00 19:00 21:00 23:00 06:00 07:00 08:00"
        );
        assert_eq!(
            offered("2026-12-03T09:00:00+01:00", None),
            "10:00 11:00 13:00 15:00 17:00 21:00"
        );
        // The clocks go forward in this night.
        assert_eq!(
            offered("2026-03-29T00:05:00+01:00", None),
            "01:00 03:00 06:00 07:00 08:00 09:00 13:00"
        );
    }
}
