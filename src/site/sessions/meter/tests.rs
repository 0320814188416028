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
