//! Registers and dates that are wrong in each of the ways that chargers have shown.

use super::*;

const STAY: Stay =
    Stay { started: Timestamp(0), received: Timestamp(0), dated: true, rating: Watts(22e3) };

fn stop(meter: &mut Meter, register: f64, minutes: i64) -> (f64, Vec<Flag>) {
    let at = Timestamp(0) + Span::minutes(minutes);
    meter.end(&STAY, at, at, Some(WattHours(register)));
    (meter.energy.0, meter.flags().collect())
}

#[test]
fn a_wild_sample_of_any_size_is_not_billed() {
    for wild in [1560.0, 9e3, 101_500.0, 9e9] {
        for samples in [
            [1200.0, wild, 1400.0, 1500.0],
            [wild, 1300.0, 1400.0, 1500.0],
            [1200.0, 1300.0, 1400.0, wild],
        ] {
            let (seen, mut meter) = energies(1000.0, &samples);
            assert_eq!(stop(&mut meter, 1800.0, 5), (800.0, vec![]), "{samples:?} gave {seen:?}");
        }
    }
}

#[test]
fn samples_that_jump_away_and_come_back_cost_the_driver_nothing() {
    let (_, mut meter) = energies(1000.0, &[1200.0, 90_400.0, 90_500.0, 1600.0, 1700.0]);
    assert_eq!(stop(&mut meter, 1800.0, 6), (800.0, vec![Flag::MeterJump]));
}

#[test]
fn a_lasting_jump_and_a_wild_stop_are_flagged_and_not_billed() {
    let (_, mut meter) = energies(1000.0, &[1200.0, 21_400.0, 21_600.0]);
    assert_eq!(stop(&mut meter, 21_700.0, 4), (500.0, vec![Flag::MeterJump]));
    let (_, mut meter) = energies(1000.0, &[1200.0, 1400.0]);
    assert_eq!(stop(&mut meter, 15_000.0, 3), (400.0, vec![Flag::MeterJump]));
}

#[test]
fn no_timestamp_stops_the_metering() {
    for wrong in [-60, 60, 60 * 24 * 365] {
        let (_, mut meter) = energies(1000.0, &[1200.0]);
        let mut read = |minute: i64, error: i64, register: f64| {
            let now = Timestamp(0) + Span::minutes(minute);
            let (at, energy) = (now + Span::minutes(error), Some(WattHours(register)));
            (meter.read(&STAY, now, &Reading { at, energy, ..Reading::default() }), meter.energy.0)
        };
        assert_eq!(read(2, wrong, 1400.0).1, 400.0);
        assert_eq!(read(3, 0, 1600.0), (true, 600.0));
    }
}

fn energies(start: f64, registers: &[f64]) -> (Vec<f64>, Meter) {
    let mut meter = Meter::default();
    meter.begin(&STAY, Timestamp(0), Some(WattHours(start)));
    let read = |(minute, &register): (i64, &f64)| {
        let at = Timestamp(0) + Span::minutes(minute);
        meter.read(
            &STAY,
            at,
            &Reading { at, energy: Some(WattHours(register)), ..Reading::default() },
        );
        meter.energy.0
    };
    ((1..).zip(registers).map(read).collect(), meter)
}

#[test]
fn samples_that_count_from_zero_are_believed_once_they_rise() {
    let (seen, mut meter) = energies(2e6, &[100.0, 150.0]);
    assert_eq!(seen, [0.0, 150.0]);
    stop(&mut meter, 2e6 + 180.0, 3);
    assert_eq!(meter.energy, WattHours(180.0));
}

#[test]
fn a_stop_at_the_start_is_not_held_against_samples_that_count_from_zero() {
    let (_, mut meter) = energies(1e6, &[0.0, 0.3]);
    stop(&mut meter, 1e6, 60);
    assert_eq!(meter.energy, WattHours(0.3));
}

#[test]
fn jitter_and_drop_outs_change_nothing() {
    assert_eq!(
        energies(1000.0, &[1500.0, 1497.0, 0.0, 0.0, 1600.0, 9e9, 1700.0]).0,
        [500.0, 500.0, 500.0, 500.0, 600.0, 600.0, 700.0]
    );
}

#[test]
fn a_lasting_drop_keeps_the_energy_before_it() {
    let (seen, mut meter) = energies(1000.0, &[1500.0, 10.0, 110.0]);
    assert_eq!(seen, [500.0, 500.0, 600.0]);
    stop(&mut meter, 1210.0, 60);
    assert_eq!((meter.energy, meter.flags().next()), (WattHours(1700.0), Some(Flag::MeterReset)));
}

#[test]
fn lifetime_samples_after_a_start_at_zero_are_not_billed() {
    assert_eq!(energies(0.0, &[2e6, 2e6 + 120.0]).0, [0.0, 120.0]);
}

/// Takes a reading every five minutes, from a start at 500 kWh. Each is a register above that, and a power.
fn read_all(meter: &mut Meter, readings: &[(f64, Option<f64>)]) -> i64 {
    for (count, &(register, power)) in (1..).zip(readings) {
        let at = Timestamp(0) + Span::minutes(5 * count);
        let (energy, power) = (Some(WattHours(5e5 + register)), power.map(Watts));
        meter.read(&STAY, at, &Reading { at, energy, power, ..Reading::default() });
    }
    5 * readings.len() as i64
}

fn begun(register: f64) -> Meter {
    let mut meter = Meter::default();
    meter.begin(&STAY, Timestamp(0), Some(WattHours(register)));
    meter
}

#[test]
fn hours_at_rest_explain_no_step_unless_the_register_may_be_stuck() {
    for (first, power, billed) in [
        (600.0, Some(0.0), (600.0, vec![Flag::MeterJump])),
        (600.0, None, (600.0, vec![Flag::MeterJump])),
        (0.0, Some(0.0), (0.0, vec![Flag::MeterJump])),
        (600.0, Some(11e3), (30e3, vec![])),
        (0.0, None, (30e3, vec![])),
    ] {
        let mut meter = begun(5e5);
        let minutes = read_all(&mut meter, &[(first, power); 36]);
        assert_eq!(stop(&mut meter, 5e5 + 30e3, minutes), billed, "{first} Wh at {power:?} W");
    }
}

#[test]
fn a_register_that_counts_whole_kilowatt_hours_is_billed_at_a_slow_charger() {
    let (stay, mut meter) = (Stay { rating: Watts(3.7e3), ..STAY }, begun(5e5));
    for minute in 1..=120 {
        let at = Timestamp(0) + Span::minutes(minute);
        let energy = Some(WattHours(5e5 + (minute / 20 * 1000) as f64));
        meter.read(&stay, at, &Reading { at, energy, ..Reading::default() });
    }
    assert_eq!((meter.energy, meter.flags().next()), (WattHours(6000.0), None));
}

#[test]
fn a_wild_sample_of_a_car_that_takes_nothing_is_taken_back() {
    for (wild, before, after) in [(20e3, 12, 0), (2000.0, 12, 1), (2000.0, 12, 2), (2000.0, 0, 2)] {
        let (mut meter, idle) = (begun(5e5), (0.0, Some(0.0)));
        let readings = [vec![idle; before], vec![(wild, Some(0.0))], vec![idle; after]].concat();
        let minutes = read_all(&mut meter, &readings);
        assert_eq!(stop(&mut meter, 5e5, minutes).0, 0.0, "{readings:?}");
    }
}

#[test]
fn a_start_register_that_is_too_low_is_not_billed_however_long_the_car_stays() {
    for (start, minutes) in [(0.0, 15), (0.0, 30 * 60), (5e5 - 20e3, 15), (5e5 - 20e3, 8 * 60)] {
        let mut meter = begun(start);
        read_all(&mut meter, &[(600.0, None), (1200.0, None), (1800.0, None)]);
        let billed = stop(&mut meter, 5e5 + 1800.0, minutes);
        assert_eq!(billed, (1200.0, vec![Flag::MeterJump]), "from {start} for {minutes} minutes");
    }
}

#[test]
fn a_stop_below_the_last_register_is_flagged() {
    for readings in [&[][..], &[(600.0, None)]] {
        let mut meter = begun(5e5);
        read_all(&mut meter, readings);
        let billed = (600.0 * readings.len() as f64, vec![Flag::MeterReset]);
        assert_eq!(stop(&mut meter, 0.0, 30), billed);
    }
}
