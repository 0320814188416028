//! Cases small enough to work out on paper.

use chrono_tz::Tz;

use super::*;
use crate::{
    grid::{
        BillingPeriod, Building, Circuit, DemandCharge, DemandPrice, Hours, Line::*, Outlet,
        Ratchet, Rates, Signal, SignalKind, SolarOutput, Tariff, Wiring,
    },
    units::{Amps, Price, Slots, Span},
};

/// Two 10 kW outlets between different lines, which share L1.
fn network(amps: f64) -> Network {
    let circuit = Circuit {
        id: "main".into(),
        parent: None,
        amps: Amps(amps),
        primary: None,
        feeds_building: false,
    };
    let outlet = |wiring| Outlet {
        circuit: 0,
        wiring,
        volts: 250.0,
        rates: Rates::stepped(Amps(6.0), Amps(40.0), Amps(1.0)),
        feed: None,
    };
    let outlets = [Wiring::Between(L1, L2), Wiring::Between(L3, L1)].map(outlet);
    Network::new(144.0, vec![circuit], outlets.into())
}

fn hour(hours: f64) -> Timestamp {
    Timestamp(0) + Span::from_hours(hours)
}

fn supply(demand_charge: f64, signals: &[(f64, f64, SignalKind)]) -> Supply {
    let demand_charge = Money::from_units(demand_charge);
    let tariff = Tariff { demand_charge, ..Tariff::flat(Price(0.2)) };
    let signal = |&(start, end, kind): &(f64, f64, SignalKind)| Signal {
        id: String::new(),
        origin: String::new(),
        start: hour(start),
        end: hour(end),
        kind,
    };
    let mut supply = Supply::new(Slots::of_minutes(5).unwrap(), Tz::UTC, tariff);
    supply.signals = signals.iter().map(signal).collect();
    supply
}

fn stay(outlet: usize, from: f64, to: f64, kwh: f64) -> Stay {
    let energy = WattHours::from_kwh(kwh);
    Stay { outlet: OutletId(outlet), arrival: hour(from), departure: hour(to), energy, value: None }
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() < 2e-3, "{found} is not {expected}");
}

#[test]
fn each_month_has_its_own_flat_peak() {
    let february = 31.0 * 24.0;
    let stays =
        [stay(0, 0.0, 4.0, 12.0), stay(1, 1.0, 2.0, 4.0), stay(0, february, february + 2.0, 4.0)];
    let best = optimum(&network(100.0), &supply(10.0, &[]), &stays).unwrap();
    assert_near(best.peak.kw(), 4.0);
    assert_near(best.demand_charge.units(), 10.0 * (4.0 + 2.0));
    assert_near(best.energy_cost.units(), 0.2 * 20.0);
    let metered = best.load.windows(2).map(|pair| pair[0].1.over(pair[1].0 - pair[0].0).kwh());
    assert_near(metered.sum(), 20.0);
}

#[test]
fn a_short_stay_is_averaged_over_its_demand_window() {
    let stays = [stay(0, 1.0 / 12.0, 2.0 / 12.0, 0.75)];
    assert_near(optimum(&network(100.0), &supply(10.0, &[]), &stays).unwrap().peak.kw(), 3.0);
}

#[test]
fn a_shared_line_carries_the_phasor_sum() {
    let stays = [stay(0, 0.0, 1.0, 10.0), stay(1, 0.0, 1.0, 10.0)];
    let best = optimum(&network(30.0), &supply(0.0, &[]), &stays).unwrap();
    assert_near(best.delivered.iter().map(|e| e.kwh()).sum(), 2.0 * 0.25 * 30.0 / 3f64.sqrt());
}

#[test]
fn sources_are_used_in_merit_order_and_only_for_energy_that_is_worth_them() {
    let sun = Watts(2e3);
    let supply = supply(
        0.0,
        &[
            (0.0, 1.0, SignalKind::Solar(SolarOutput { low: sun, expected: sun, high: sun })),
            (0.0, 1.0, SignalKind::V2v { power: Watts(3e3), price: Price(0.12) }),
            (0.0, 1.0, SignalKind::Limit(Watts(1e3))),
        ],
    );
    for (per_kwh, kwh, cost) in [(0.1, 2.0, 0.0), (0.15, 5.0, 0.36), (0.5, 6.0, 0.56)] {
        let value = Some(Money::from_units(10.0 * per_kwh));
        let best = optimum(&network(100.0), &supply, &[Stay { value, ..stay(0, 0.0, 1.0, 10.0) }]);
        let best = best.unwrap();
        assert_near(best.delivered[0].kwh(), kwh);
        assert_near(best.welfare.units(), per_kwh * kwh - cost);
    }
}

#[test]
fn at_a_lower_share_the_dearest_energy_is_left_out() {
    let stays = [stay(0, 0.0, 1.0, 10.0), stay(1, 2.0, 7.0, 10.0)];
    let (network, supply) = (network(100.0), supply(10.0, &[]));
    let best = optimum_delivering(&network, &supply, &stays, WattHours(14e3)).unwrap();
    assert_near(best.peak.kw(), 4.0);
    assert_near(best.delivered[1].kwh(), 10.0);
}

#[test]
fn equal_shares_need_a_higher_cap_than_a_schedule_that_knows_who_leaves() {
    let stays = [stay(0, 0.0, 1.0, 4.0), stay(1, 0.0, 4.0, 8.0)];
    let peak = |kwh| {
        let slots = Slots::of_minutes(5).unwrap();
        let load = lowest_fixed_cap(&network(100.0), slots, &stays, WattHours::from_kwh(kwh));
        load.iter().map(|at| at.1.kw()).fold(0.0, f64::max)
    };
    assert_near(peak(12.0), 8.0);
    assert_near(peak(11.0), 6.0);
}

#[test]
fn no_stays_cost_nothing() {
    assert_eq!(optimum(&network(30.0), &supply(10.0, &[]), &[]), Ok(Optimum::default()));
}

fn per_kw(name: &str, price: f64) -> DemandCharge {
    DemandCharge::monthly(name, DemandPrice::per_kw(Money::from_units(price)))
}

fn least_charge(mut supply: Supply, charge: DemandCharge, stays: &[Stay]) -> f64 {
    supply.tariff.demand = [charge].into();
    let best = optimum(&network(100.0), &supply, stays).unwrap();
    let missed = stays.iter().zip(&best.delivered).map(|(stay, &got)| (stay.energy - got).kwh());
    assert_near(missed.sum(), 0.0);
    best.demand_charge.units()
}

#[test]
fn an_evening_charge_is_traded_against_the_one_at_any_hour() {
    let hours = vec![(Hours { minutes: [16 * 60, 21 * 60], ..Hours::ALL }, 1.0)];
    let evening = |price| DemandCharge { hours: hours.clone(), ..per_kw("evening", price) };
    let stays = [stay(0, 14.0, 18.0, 16.0)];
    assert_near(least_charge(supply(10.0, &[]), evening(30.0), &stays), 10.0 * 8.0);
    assert_near(least_charge(supply(10.0, &[]), evening(5.0), &stays), 15.0 * 4.0);
}

#[test]
fn ratchets_years_and_means_of_days_are_priced_as_the_meter_does() {
    let february = 31.0 * 24.0;
    let stays =
        [stay(0, 0.0, 2.0, 16.0), stay(0, 24.0, 26.0, 8.0), stay(0, february, february + 2.0, 2.0)];
    let ratchet = Some(Ratchet { share: 0.5, lookback: 11, months: [true; 12] });
    for (charge, expected) in [
        (DemandCharge { ratchet, ..per_kw("a", 1.0) }, 8.0 + 4.0),
        (DemandCharge { period: BillingPeriod::Year, ..per_kw("a", 12.0) }, 8.0 * 2.0),
        (DemandCharge { peaks: 2, ..per_kw("a", 1.0) }, 6.0 + 1.0),
        (DemandCharge { peaks: 2, one_a_day: false, ..per_kw("a", 1.0) }, 8.0 + 1.0),
    ] {
        assert_near(least_charge(supply(0.0, &[]), charge, &stays), expected);
    }
}

#[test]
fn the_step_is_chosen_with_the_price_of_energy() {
    // Of 12 kWh, those of the first hour cost nothing, and those of the next three 0.2.
    let supply = supply(0.0, &[(0.0, 1.0, SignalKind::Price(Price::ZERO))]);
    for (high, expected) in [(1.5, 1.5), (9.0, 1.0)] {
        let steps = [(0.0, 0.9), (2.0, 1.0), (5.0, high), (40.0, high)];
        let steps = steps.map(|(kw, amount)| (Watts::from_kw(kw), Money::from_units(amount)));
        let charge = DemandCharge::monthly("steps", DemandPrice::Steps(steps.into()));
        assert_near(least_charge(supply.clone(), charge, &[stay(0, 0.0, 4.0, 12.0)]), expected);
    }
}

#[test]
fn the_building_sets_a_peak_while_no_car_is_there_and_cars_fill_up_to_it() {
    let mut supply = supply(10.0, &[(5.0, 6.0, SignalKind::Price(Price::ZERO))]);
    let building = Building { power: Watts(8e3), current: Amps::ZERO };
    supply.building_load = Some([(hour(1.0)..hour(2.0), building)].into());
    let best = optimum(&network(100.0), &supply, &[stay(0, 5.0, 9.0, 12.0)]).unwrap();
    assert_near(best.demand_charge.units(), 80.0);
    assert_near(best.energy_cost.units(), 4.0 * 0.2);
}
