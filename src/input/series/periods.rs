//! From the times of a series as they are written to the periods that its values hold for.

use chrono::NaiveTime;
use chrono_tz::Tz;

use crate::{
    input::{
        Error,
        clock::{Clock, Evidence},
        date::Written,
        dialect::Dialect,
    },
    units::{Span, Timestamp},
};

/// An end of 10:14 or 10:14:59 before a start of 10:15 leaves no gap.
const LAST_MINUTE: Span = Span::minutes(1);

pub struct Point {
    pub line: u64,
    pub start: Written,
    pub end: Option<Written>,
    /// None where the file has a gap.
    pub value: Option<f64>,
}

/// A value, from `start` up to `end`.
#[derive(Debug, Clone, Copy)]
pub struct Period {
    pub line: u64,
    pub start: Timestamp,
    pub end: Timestamp,
    pub value: f64,
}

/// In order. A row with one time lasts until its neighbour, but no longer than most rows do if they are evenly spaced.
pub fn of(
    mut points: Vec<Point>,
    are_ends: bool,
    zone: Tz,
    dialect: &Dialect,
) -> Result<(Vec<Period>, Clock), Error> {
    let mut evidence = Evidence::default();
    for (a, b) in points.iter().zip(points.iter().skip(1).chain(points.last())) {
        evidence.add(a.line, &a.start, &b.start);
    }
    // Rows for the first of each month are weeks apart by right.
    let within_days = points.array_windows().any(|[a, b]| a.start.date == b.start.date);
    if let Some(refusal) = evidence.swap(dialect).filter(|_| within_days) {
        return Err(refusal);
    }
    let clock = evidence.clock(dialect, zone)?;
    let local = |point: &Point| clock.local(&point.start);
    if points.array_windows().filter(|[a, b]| local(a) > local(b)).count() * 2 >= points.len() {
        points.reverse();
    }
    let mut rows = Vec::new();
    let mut previous = Timestamp::MIN;
    for point in &points {
        let instant = |time, after| {
            let fault = || {
                Error::at(point.line, "the date is missing, has no year, or is not in the calendar")
            };
            clock.instant(time, after).ok_or_else(fault)
        };
        previous = instant(&point.start, previous)?;
        let end = point.end.as_ref().map(|end| instant(end, previous)).transpose()?;
        rows.push((previous, end, point));
    }
    // Some files keep an empty row for the hour that spring skips.
    rows.sort_by_key(|&(start, _, point)| (start, point.value.is_none()));
    rows.dedup_by(|b, a| a.0 == b.0 && (b.2.value.is_none() || a.2.value == b.2.value));
    if let Some([a, b]) = rows.array_windows().find(|[a, b]| a.0 == b.0) {
        return Err(Error::at(
            b.2.line,
            format!(
                "{} has another value on line {}. Remove one, or if the times are not those of {}, name their zone with {}",
                b.0,
                a.2.line,
                clock.zone,
                dialect.remedy("timezone", "UTC")
            ),
        ));
    }

    let steps: Vec<Span> = rows.array_windows().map(|[a, b]| b.0 - a.0).collect();
    let mut periods = Vec::new();
    for (index, &(time, end, point)) in rows.iter().enumerate() {
        let Some(value) = point.value else { continue };
        let next = length(&steps, index).map(|length| time + length);
        let span = match end {
            _ if are_ends => {
                length(&steps, index.saturating_sub(1)).map(|length| (time - length, time))
            }
            Some(end) => Some((
                time,
                next.filter(|&next| (Span::ZERO..=LAST_MINUTE).contains(&(next - end)))
                    .unwrap_or(end),
            )),
            None => next.map(|next| (time, next)),
        };
        let span = span.filter(|(start, end)| end > start);
        let (start, end) =
            span.ok_or_else(|| Error::at(point.line, "needs a later end, or a row after it"))?;
        periods.push(Period { line: point.line, start, end, value });
    }
    Ok((periods, clock))
}

/// How long the step after row `index` lasts. One long step amid equal ones is a gap.
fn length(steps: &[Span], index: usize) -> Option<Span> {
    let index = index.min(steps.len().checked_sub(1)?);
    let first = index.saturating_sub(2).min(steps.len().saturating_sub(4));
    let around = steps[first..steps.len().min((index + 3).max(first + 4))].iter();
    let own = steps[index];
    let others: Vec<Span> = around.copied().filter(|&step| step != own).collect();
    match others[..] {
        [usual, _, _, ..] if own >= usual * 2 && others.iter().all(|&step| step == usual) => {
            Some(usual)
        }
        _ => Some(own),
    }
}

/// Whether the first row is one step after a local midnight, and the last on one.
pub fn look_like_ends(periods: &[Period], zone: Tz) -> bool {
    let midnight = |time: Timestamp| time.local(zone).time() == NaiveTime::MIN;
    let [first, .., last] = periods else { return false };
    !midnight(first.start)
        && midnight(first.start - (first.end - first.start))
        && midnight(last.start)
}

/// How many periods there are, from when to when, and their gaps.
pub fn span_of(periods: &[Period], zone: Tz) -> String {
    let show = |time: Timestamp| format!("{:.16}", time.local(zone).naive_local().to_string());
    let Some((first, last)) = periods.first().zip(periods.last()) else {
        return "no values".to_owned();
    };
    let text = format!(
        "{} from {} to {} in {zone}",
        crate::input::counted(periods.len(), "value"),
        show(first.start),
        show(last.end)
    );
    let mut gaps = periods.array_windows().filter(|[a, b]| a.end < b.start);
    match gaps.next().map(|[before, _]| (show(before.end), gaps.count())) {
        None => text,
        Some((first, 0)) => format!("{text}, with a gap at {first}"),
        Some((first, more)) => format!("{text}, with a gap at {first} and {more} more"),
    }
}
