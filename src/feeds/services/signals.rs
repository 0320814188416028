//! From a service's periods to a site's prices and solar forecasts.

use super::{
    period::{Period, Quantity},
    service::Service,
};
use crate::{
    grid::{Signal, SignalKind, SolarOutput},
    units::{Price, Span, Timestamp, Watts},
};

/// A forecast is no finer than this, so shorter slots share one.
const FORECAST_STEP: Span = Span::minutes(15);
/// Of a forecast. One long row would otherwise make steps without end.
const MAX_STEPS: i64 = 2000;

impl Service {
    pub(super) fn signals(&self, periods: &[Period]) -> Vec<Signal> {
        let signal = |start: Timestamp, end, kind| {
            let id = format!("{}:{}", self.feed(), start.0 / 1000);
            Signal { id, origin: self.feed().to_owned(), start, end, kind }
        };
        match self.quantity {
            Quantity::Price { exchange_rate, .. } => (periods.iter())
                .map(|p| signal(p.start, p.end, SignalKind::Price(Price(p.value * exchange_rate))))
                .collect(),
            // A site uses a forecast only for the slots that it covers wholly.
            Quantity::Solar { low_share, inverter, slot, .. } => {
                let step = slot * ((FORECAST_STEP.0 + slot.0 - 1) / slot.0);
                let Some(first) = periods.first().map(|period| period.start.floor(step)) else {
                    return Vec::new();
                };
                let starts = (0..MAX_STEPS).map(|index| first + step * index);
                let steps = starts.filter_map(|start| {
                    let [low, mean, high] = power(periods, start, start + step, low_share)?;
                    let cut =
                        |watts: f64| Watts(watts.clamp(0.0, inverter.map_or(1e9, |w| w.0)).round());
                    let (low, expected, high) =
                        (cut(low.min(mean)), cut(mean), cut(high.max(mean)));
                    Some(signal(
                        start,
                        start + step,
                        SignalKind::Solar(SolarOutput { low, expected, high }),
                    ))
                });
                steps.collect()
            }
        }
    }

    pub(super) fn converts_currency(&self) -> bool {
        matches!(self.quantity, Quantity::Price { exchange_rate, .. } if exchange_rate != 1.0)
    }
}

/// The lowest low estimate, the mean, and the highest high estimate. None unless all of the time is covered.
fn power(periods: &[Period], start: Timestamp, end: Timestamp, low_share: f64) -> Option<[f64; 3]> {
    let ahead = &periods[periods.partition_point(|period| period.end <= start)..];
    let (mut covered, mut low, mut mean, mut high) = (Span::ZERO, f64::INFINITY, 0.0, 0.0f64);
    for period in ahead.iter().take_while(|period| period.start < end) {
        let (from, to) = (period.start.max(start), period.end.min(end));
        let [first, last] = [from, to].map(|time| {
            let along = (time - period.start).hours() / (period.end - period.start).hours();
            period.value + (period.end_value.unwrap_or(period.value) - period.value) * along
        });
        covered = covered + (to - from);
        low = low.min(period.low.unwrap_or(first.min(last) * low_share));
        mean += first.midpoint(last) * (to - from).hours() / (end - start).hours();
        high = high.max(period.high.unwrap_or(first.max(last)));
    }
    (covered == end - start).then_some([low, mean, high])
}

/// Adds `newer` to `periods`, in place of whatever it overlaps. Each is in order, without overlaps.
pub(super) fn merge(periods: &mut Vec<Period>, newer: Vec<Period>) {
    periods.retain(|old| {
        let after = newer.partition_point(|new| new.end <= old.start);
        newer.get(after).is_none_or(|new| new.start >= old.end)
    });
    periods.extend(newer);
    periods.sort_by_key(|period| period.start);
}

/// How far the periods reach from `now` on without a gap.
pub(super) fn covered_until(periods: &[Period], now: Timestamp) -> Timestamp {
    periods.iter().fold(now, |until, p| if p.start <= until { until.max(p.end) } else { until })
}
