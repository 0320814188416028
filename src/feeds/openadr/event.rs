//! One event, laid out in time as section 7.3 of the OpenADR 3.1 User Guide describes.

use std::ops::Range;

use serde::Deserialize;
use serde_json::Value;

use super::period::{Length, Period, Start};
use crate::units::{Span, Timestamp};

/// The most values of one type that an event may have in the days that we look at.
const MAX_PIECES: usize = 20_000;
/// A Monday's midnight in UTC, as 0001-01-01 is, so that daily and weekly cycles keep their phase.
const A_MONDAY: Timestamp = Timestamp(4 * 86_400_000);

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Event {
    /// The lower number wins, and any wins over none.
    pub priority: Option<u64>,
    created_date_time: Option<Value>,
    modification_date_time: Option<Value>,
    interval_period: Option<Period>,
    /// Cuts the intervals short, or repeats them.
    duration: Option<Length>,
    intervals: Vec<Interval>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Interval {
    interval_period: Option<Period>,
    payloads: Vec<Payload>,
}

#[derive(Debug, Deserialize)]
struct Payload {
    r#type: String,
    values: Vec<Value>,
}

impl Event {
    /// When it was last changed.
    pub fn issued(&self) -> Option<Timestamp> {
        let times = [&self.modification_date_time, &self.created_date_time];
        times.into_iter().find_map(|time| time.as_ref()?.as_str()?.parse().ok())
    }

    /// Whether all of it is over by `time`, however late its random start.
    pub fn ended_before(&self, time: Timestamp) -> bool {
        let Ok(spans) = self.spans(time, 1.0) else { return false };
        let Some(first) = spans.iter().map(|span| span.start).min() else { return false };
        let last = spans.iter().map(|span| span.end).fold(first, Timestamp::max);
        self.duration.map_or(last, |duration| duration.after(first)) < time
    }

    /// Its values of one type within `window`. `chance`, from -1 to 1, is this site's share of a random start.
    pub fn pieces(
        &self,
        kind: &str,
        now: Timestamp,
        window: &Range<Timestamp>,
        chance: f64,
    ) -> Result<Vec<(Range<Timestamp>, &Value)>, &'static str> {
        let spans = self.spans(now, chance)?;
        let Some(first) = spans.iter().map(|span| span.start).min() else { return Ok(Vec::new()) };
        let last = spans.iter().map(|span| span.end).fold(first, Timestamp::max);
        let end = self.duration.map_or(last, |duration| duration.after(first)).min(window.end);

        let mut once = Vec::new();
        for (interval, span) in self.intervals.iter().zip(spans) {
            let Some(payload) = interval.payloads.iter().find(|payload| payload.r#type == kind)
            else {
                continue;
            };
            // Several values share their interval equally.
            let (length, count) =
                (i128::from((span.end - span.start).0), payload.values.len() as i128);
            let edge = |index| span.start + Span((length * index / count) as i64);
            once.extend((0..).zip(&payload.values).map(|(i, value)| (edge(i)..edge(i + 1), value)));
        }
        once.retain(|(span, _)| !span.is_empty());
        if once.is_empty() {
            return Ok(once);
        }

        let cycle = last - first;
        let mut shift = cycle * ((window.start - first).0 / cycle.0).max(0);
        let mut pieces = Vec::new();
        while first + shift < end {
            let moved = once.iter().map(|(span, value)| {
                ((span.start + shift).max(window.start)..(span.end + shift).min(end), *value)
            });
            pieces.extend(moved.filter(|(span, _)| !span.is_empty()));
            if pieces.len() > MAX_PIECES {
                return Err("it has too many intervals");
            }
            shift = shift + cycle;
        }
        Ok(pieces)
    }

    /// When each interval holds. A cancelled event has none.
    fn spans(&self, now: Timestamp, chance: f64) -> Result<Vec<Range<Timestamp>>, &'static str> {
        let default = self.interval_period.unwrap_or_default();
        if default.start == Some(Start::Open) && default.duration == Some(Length::default()) {
            return Ok(Vec::new());
        }
        let endless = self.duration.is_some_and(|duration| duration.after(now) == Timestamp::MAX);
        // "Now" is when the event was issued, or it would start anew with every poll.
        let open = if endless { A_MONDAY } else { self.issued().map_or(now, |at| at.min(now)) };
        let mut next = default.start.map(|start| start.time().unwrap_or(open));
        let (mut shift, mut spread) = (Span::ZERO, default.randomize_start);
        let mut spans = Vec::new();
        for interval in &self.intervals {
            let own = interval.interval_period.unwrap_or_default();
            let stated = own.start.and_then(Start::time);
            let start =
                stated.or(next).or(own.start.map(|_| open)).ok_or("an interval has no start")?;
            let alone = self.duration.filter(|_| self.intervals.len() == 1);
            let length =
                own.duration.or(default.duration).or(alone).ok_or("an interval has no duration")?;
            if length.is_negative() || self.duration.is_some_and(Length::is_negative) {
                return Err("a duration is negative");
            }
            if spans.is_empty() || stated.is_some() {
                spread = own.randomize_start.or(spread);
                let most = spread.map_or(0, |spread| (spread.after(start) - start).whole_seconds());
                shift = Span::seconds((most as f64 * chance) as i64);
            }
            let end = length.after(start);
            spans.push(start + shift..end + shift);
            next = Some(end);
        }
        Ok(spans)
    }
}
