//! Timestamps as chargers write them.

use chrono::{DateTime, NaiveDateTime, TimeZone};
use chrono_tz::Tz;

use crate::{
    ocpp::json::Json,
    units::{Span, Timestamp},
};

/// The start of 2020. An earlier date is a clock that was never set.
const EARLIEST: Timestamp = Timestamp(1_577_836_800_000);
/// No time zone explains a clock that is further ahead than this.
const FURTHEST_AHEAD: Span = Span::days(1);

/// The time that a charger gave for something that has happened, if it is plausible.
pub fn plausible(json: Json, zone: Tz, now: Timestamp) -> Option<Timestamp> {
    // A replay of old sessions runs on a clock that is itself before 2020.
    let earliest = EARLIEST.min(now - Span::days(365));
    parse(json, zone, now).filter(|at| (earliest..=now + FURTHEST_AHEAD).contains(at))
}

/// Any time. One without an offset is in `zone`, and in a repeated hour it is the nearer to `now`.
pub fn parse(json: Json, zone: Tz, now: Timestamp) -> Option<Timestamp> {
    let text = json.text()?;
    let text = text.trim();
    if let Ok(at) = text.parse() {
        return Some(at);
    }
    if let Ok(count) = text.parse::<i64>() {
        // Unix time, in seconds or in milliseconds.
        let milliseconds = if (0..100_000_000_000).contains(&count) { count * 1000 } else { count };
        return DateTime::from_timestamp_millis(milliseconds).map(Timestamp::from);
    }
    let text = text.to_ascii_uppercase().replace("UTC", "Z").replace("GMT", "Z");
    let text = text.replacen(' ', "T", 1).replace(' ', "").replace('/', "-").replace(',', ".");
    let with_offset = ["%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z", "%Y%m%dT%H%M%S%.f%#z"];
    if let Some(at) = with_offset.iter().find_map(|f| DateTime::parse_from_str(&text, f).ok()) {
        return Some(at.into());
    }
    let without = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M", "%Y%m%dT%H%M%S%.f"];
    let local = without.iter().find_map(|f| NaiveDateTime::parse_from_str(&text, f).ok())?;
    let found = zone.from_local_datetime(&local);
    let candidates = [found.earliest(), found.latest()].into_iter().flatten();
    candidates.map(Timestamp::from).min_by_key(|&at| (at - now).0.saturating_abs())
}
