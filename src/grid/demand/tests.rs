use std::{collections::BTreeMap, sync::Arc};

use chrono_tz::Tz;
use proptest::prelude::*;

use super::*;
use crate::{
    grid::calendar::{BillingMonth, Hours},
    units::{Money, Span, Timestamp, Watts},
};

fn at(time: &str) -> Timestamp {
    format!("2025-{time}:00Z").parse().unwrap()
}

fn month(number: i32) -> BillingMonth {
    BillingMonth(2025 * 12 + number - 1)
}

fn per_kw(price: f64) -> DemandCharge {
    DemandCharge::monthly("peak", DemandPrice::per_kw(Money::from_units(price)))
}

fn entries(list: &[(f64, f64)]) -> Vec<(Watts, Money)> {
    list.iter().map(|&(kw, price)| (Watts::from_kw(kw), Money::from_units(price))).collect()
}

/// A meter that has seen each of these powers for an hour.
fn metered(charge: DemandCharge, hours: &[(&str, f64)]) -> DemandMeter {
    let mut meter = DemandMeter::new(vec![Arc::new(charge)]);
    for &(time, kw) in hours {
        meter.add(at(time), at(time) + Span::minutes(60), Watts::from_kw(kw));
    }
    meter
}

fn amounts(meter: &DemandMeter, months: i32) -> Vec<f64> {
    (1..=months).map(|number| meter.amount(month(number)).units()).collect()
}

fn free_and_price(meter: &DemandMeter, time: &str) -> (f64, f64) {
    let status = &meter.status(at(time))[0];
    ((status.free.kw() * 1e3).round() / 1e3, status.price.units())
}

#[test]
fn a_ratchet_holds_a_share_of_earlier_peaks_and_never_lowers_a_month() {
    let ratchet = Some(Ratchet { share: 0.8, lookback: 2, months: [true; 12] });
    let load = [("01-10T10:00", 100.0), ("02-10T10:00", 50.0), ("03-10T10:00", 85.0)];
    let meter = metered(DemandCharge { ratchet, ..per_kw(10.0) }, &load);
    assert_eq!(amounts(&meter, 6), [1000.0, 800.0, 850.0, 680.0, 680.0, 0.0]);
    assert_eq!(free_and_price(&meter, "02-20T00:00"), (80.0, 10.0));
}

#[test]
fn a_yearly_peak_is_billed_back_over_the_year() {
    let charge = DemandCharge { period: BillingPeriod::Year, ..per_kw(120.0) };
    let meter = metered(charge, &[("01-10T10:00", 10.0), ("03-10T10:00", 30.0)]);
    let bills = amounts(&meter, 13);
    assert_eq!(bills[..4], [100.0, 100.0, 700.0, 300.0]);
    assert_eq!((bills[..12].iter().sum::<f64>(), bills[12]), (30.0 * 120.0, 0.0));
    assert_eq!(free_and_price(&meter, "04-01T00:00"), (30.0, 40.0));
}

#[test]
fn the_mean_of_three_days_picks_a_step() {
    let steps = DemandPrice::Steps(entries(&[(0.0, 120.0), (5.0, 336.0), (10.0, 468.0)]));
    let window = Some(Span::minutes(60));
    let charge = DemandCharge { peaks: 3, window, ..DemandCharge::monthly("capacity", steps) };
    let load =
        [("01-01T10:00", 14.0), ("01-01T11:00", 13.0), ("01-02T10:00", 8.0), ("01-03T10:00", 5.0)];
    let meter = metered(charge.clone(), &load);
    assert_eq!(meter.lines(month(1))[0].measured.kw().round(), 9.0);
    assert_eq!(amounts(&meter, 2), [336.0, 120.0]);
    assert_eq!(free_and_price(&meter, "01-04T00:00"), (9.95, 26.4));
    let any_hours = metered(DemandCharge { one_a_day: false, ..charge }, &load);
    assert_eq!(amounts(&any_hours, 1), [468.0]);
    assert!(any_hours.status(at("01-04T00:00")).is_empty(), "no step is higher");
}

#[test]
fn a_subscription_is_a_floor_with_a_dearer_tier_above_it() {
    let tiers = DemandPrice::Tiers(entries(&[(0.0, 2.0), (100.0, 4.0)]));
    let charge = DemandCharge { floor: Watts(100e3), ..DemandCharge::monthly("blocks", tiers) };
    let meter = metered(charge, &[("01-10T10:00", 60.0), ("02-10T10:00", 110.0)]);
    assert_eq!(amounts(&meter, 2), [200.0, 240.0]);
    assert_eq!(free_and_price(&meter, "01-20T00:00"), (100.0, 4.0));
}

#[test]
fn hourly_windows_follow_a_clock_that_is_half_an_hour_from_utc() {
    let (window, zone) = (Some(Span::minutes(60)), chrono_tz::Asia::Kolkata);
    let meter = metered(DemandCharge { window, zone, ..per_kw(1.0) }, &[("01-10T10:30", 8.0)]);
    assert_eq!(amounts(&meter, 1), [8.0]);
}

proptest! {
    #[test]
    fn the_meter_agrees_with_a_sum_over_minutes_in_any_order(
        loads in prop::collection::vec((0i64..5000, 1i64..200, 0.1..50.0), 1..12),
        window in prop::sample::select(vec![5, 15, 60]),
        peaks in 1usize..4,
        one_a_day: bool,
    ) {
        let night = Hours { minutes: [22 * 60, 6 * 60], ..Hours::ALL };
        let evening = Hours { minutes: [16 * 60, 21 * 60], ..Hours::ALL };
        let (hours, own) = (vec![(night, 0.5), (evening, 1.0)], Some(Span::minutes(window)));
        let charge = DemandCharge { hours, window: own, peaks, one_a_day, zone: Tz::UTC, ..per_kw(3.0) };
        let mut meter = DemandMeter::new(vec![Arc::new(charge)]);
        let mut windows = BTreeMap::new();
        for &(start, length, kw) in &loads {
            let time = |minute| at("01-05T00:00") + Span::minutes(minute);
            meter.add(time(start), time(start + length), Watts::from_kw(kw));
            for minute in start..start + length {
                let weight = match minute / 60 % 24 { 22.. | ..6 => 0.5, 16..=20 => 1.0, _ => continue };
                *windows.entry(minute / window).or_insert(0.0) += weight * kw / window as f64;
            }
        }
        let mut rivals = BTreeMap::new();
        for (number, kw) in windows {
            let best = rivals.entry(if one_a_day { number * window / 1440 } else { number }).or_insert(0.0);
            *best = f64::max(*best, kw);
        }
        let mut highest: Vec<f64> = rivals.into_values().collect();
        highest.sort_by(|a, b| b.total_cmp(a));
        highest.truncate(peaks);
        let expected = 3.0 * highest.iter().sum::<f64>() / highest.len().max(1) as f64;
        for closed in ["01-01T00:00", "01-06T12:10", "02-01T00:00"] {
            meter.close(at(closed));
            prop_assert!((meter.amount(month(1)).units() - expected).abs() < 1e-5);
        }
    }
}
