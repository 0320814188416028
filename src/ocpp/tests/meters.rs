//! Samples in every unit, phase and spelling.

use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::{
    ocpp::Version::{self, *},
    site::{Flag, Reading},
    units::{Amps, Span, WattHours, Watts},
};

const POWER: &str = "Power.Active.Import";
const CURRENT: &str = "Current.Import";

fn read_in(version: Version, samples: Value) -> Reading {
    let mut rig = booted_in(spec(32.0, 1), version);
    let id = rig.start(0);
    rig.wait(10);
    rig.sample(0, &id, samples);
    rig.last_reading()
}

fn read(samples: Value) -> Reading {
    read_in(V16, samples)
}

#[test]
fn each_sample_is_scaled_by_its_own_unit() {
    let v16 = json!([{"value": "12.345", "unit": "kWh"}, {"value": "7.2", "measurand": POWER, "unit": "kW"}]);
    let v201 = json!([
        {"value": 12.345, "unitOfMeasure": {"unit": "kWh"}},
        {"value": 72, "measurand": POWER, "unitOfMeasure": {"unit": "W", "multiplier": 2}},
    ]);
    for reading in [read(v16), read_in(V201, v201)] {
        assert_eq!(
            (reading.energy, reading.power),
            (Some(WattHours(12345.0)), Some(Watts(7200.0)))
        );
    }
}

#[test]
fn a_mislabelled_register_raises_an_alert_and_is_rescaled_only_on_request() {
    for (quirks, energy, flagged) in
        [("", 3.6, true), ("sample_energy_factor = 1000", 3600.0, false)]
    {
        let mut rig = booted_in(with_quirks(spec(32.0, 1), quirks), V16);
        let start = json!({"connectorId": 1, "idTag": "TAG1", "meterStart": 0, "timestamp": NOON});
        let id = rig.call(0, "StartTransaction", start)["transactionId"].clone();
        for minute in 1..=30 {
            rig.wait(60);
            let register = format!("{:.2}", 0.12 * f64::from(minute));
            rig.sample(
                0,
                &id,
                json!([{"value": register, "unit": "Wh"}, {"value": "7200", "measurand": POWER}]),
            );
        }
        assert_eq!(
            (rig.session().energy().0, rig.session().flags.contains(&Flag::MeterScale)),
            (energy, flagged)
        );
        assert_eq!(rig.has_alert("meter_scale"), flagged);
    }
}

#[test]
fn phases_are_summed_only_without_a_total() {
    for measurand in [POWER, "Energy.Active.Import.Register"] {
        let phase =
            |(value, phase)| json!({"value": value, "measurand": measurand, "phase": phase});
        let mut samples = [("2300", "L1"), ("2200", "L2"), ("2100", "L3")].map(phase).to_vec();
        for _ in 0..2 {
            let reading = read(json!(samples));
            assert_eq!(reading.power.map(|p| p.0).or(reading.energy.map(|e| e.0)), Some(6600.0));
            samples.push(json!({"value": "6600", "measurand": measurand}));
        }
    }
}

#[test]
fn neutral_is_a_reading_only_when_it_is_alone_and_other_phases_are_unknown() {
    let current = |value: &str, phase: &str| json!({"value": value, "measurand": CURRENT, "unit": "A", "phase": phase});
    assert_eq!(read(json!([current("15.5", "N")])).currents, [Some(Amps(15.5)), None, None]);
    assert_eq!(
        read(json!([current("8", "L2-N"), current("15.5", "N")])).currents,
        [None, Some(Amps(8.0)), None]
    );
}

#[test]
fn what_a_sample_leaves_out_has_its_default() {
    for version in BOTH {
        let reading =
            read_in(version, json!([{"value": "5400"}, {"value": "480", "measurand": POWER}]));
        assert_eq!((reading.energy, reading.power), (Some(WattHours(5400.0)), Some(Watts(480.0))));
    }
}

#[test]
fn only_the_bad_sample_is_dropped_and_it_is_unknown_not_zero() {
    for bad in [json!(""), json!("NaN"), json!("inf"), json!(null), json!("-500"), json!({})] {
        let reading = read(
            json!([{"value": bad, "measurand": POWER}, 7, {"value": " 9.5", "measurand": CURRENT}, {"value": 812.5}]),
        );
        assert_eq!(
            (reading.power, reading.currents[0], reading.energy),
            (None, Some(Amps(9.5)), Some(WattHours(812.5)))
        );
    }
}

#[test]
fn a_lone_object_is_a_list_and_an_empty_list_is_confirmed() {
    let mut rig = booted();
    let id = rig.start(0);
    rig.sample(0, &id, json!([]));
    let lone = json!({"timestamp": NOON, "sampledValue": {"value": "1500"}});
    rig.call(0, "MeterValues", json!({"connectorId": 1, "transactionId": id, "meterValue": lone}));
    assert_eq!(rig.session().energy(), WattHours(500.0));
}

#[test]
fn words_outside_an_enumeration_lose_nothing() {
    let mut rig = booted();
    let id = rig.start(0);
    let samples = json!([
        {"value": "31", "measurand": "Temperature", "unit": "Celcius"},
        {"value": "50", "measurand": "Frequency", "unit": "Hz"},
        {"value": "1", "measurand": "Vendor.Mood", "context": "Whenever"},
        {"value": "3600", "measurand": POWER, "unit": "W"},
    ]);
    rig.sample(0, &id, samples);
    let gauges = rig.view().gauges;
    assert_eq!(
        (gauges.celsius, gauges.hertz, rig.session().power()),
        (Some(31.0), Some(50.0), Some(Watts(3600.0)))
    );
    rig.call(
        0,
        "StatusNotification",
        json!({"connectorId": 1, "errorCode": "Error", "status": "Faulted"}),
    );
    assert_eq!(
        rig.overview().chargers[0].connectors[0].error.as_deref(),
        Some("OtherError (Error)")
    );
}

#[test]
fn a_register_that_counts_from_the_sessions_start_is_not_billed_backwards() {
    let mut rig = booted();
    let start =
        json!({"connectorId": 1, "idTag": "TAG1", "meterStart": 2_000_000, "timestamp": NOON});
    let id = rig.call(0, "StartTransaction", start)["transactionId"].clone();
    for (register, energy) in
        [("100", 0.0), ("150", 150.0), ("148", 150.0), ("0", 150.0), ("300", 300.0)]
    {
        rig.wait(60);
        rig.sample(
            0,
            &id,
            json!([{"value": register}, {"value": "2000000", "context": "Transaction.Begin"}]),
        );
        assert_eq!(rig.session().energy(), WattHours(energy), "{register}");
    }
    rig.stop(0, &id, 2_000_320);
    assert_eq!(rig.session().energy(), WattHours(320.0));
}

#[test]
fn connector_zero_is_the_station_and_stands_in_only_for_a_silent_lone_connector() {
    let power = |rig: &mut Rig, connector: u32, watts: &str| {
        let values =
            json!([{"timestamp": NOON, "sampledValue": [{"value": watts, "measurand": POWER}]}]);
        rig.call(
            0,
            "MeterValues",
            json!({"connectorId": connector, "transactionId": 0, "meterValue": values}),
        );
        (rig.overview().power.0, rig.session().power().map(|power| power.0))
    };
    let mut rig = booted();
    rig.start(0);
    assert_eq!(power(&mut rig, 0, "7000"), (7000.0, Some(7000.0)));
    assert_eq!(power(&mut rig, 1, "6900").1, Some(6900.0));
    let (site, session) = power(&mut rig, 0, "7000");
    assert!(site <= 7000.0 && session == Some(6900.0));
}

/// Sends an event of the 2.0.1 transaction "1", with samples: their age in minutes, register and context.
fn event(rig: &mut Rig, kind: &str, number: u32, samples: &[(i64, u32, &str)]) {
    let value = |&(ago, register, context): &(i64, u32, &str)| {
        let sample = json!({"value": register, "context": context});
        json!({"timestamp": rig.now - Span::minutes(ago), "sampledValue": [sample]})
    };
    let event = json!({
        "eventType": kind, "seqNo": number, "timestamp": rig.now, "triggerReason": "Authorized",
        "transactionInfo": {"transactionId": "1"}, "evse": {"id": 1},
        "idToken": {"idToken": "TAG1", "type": "Local"},
        "meterValue": samples.iter().map(value).collect::<Vec<_>>(),
    });
    rig.call(0, "TransactionEvent", event);
}

#[test]
fn the_registers_of_a_start_and_a_stop_are_found_in_any_event_or_flagged_as_missing() {
    let (begin, periodic) = ((30, 1000, "Transaction.Begin"), (15, 2000, "Sample.Periodic"));
    for (ended, billed) in [
        (vec![begin, (0, 3000, "Transaction.End")], (2000.0, false)),
        (vec![begin, periodic, (0, 3000, "Sample.Periodic")], (2000.0, false)),
        (vec![begin, periodic], (1000.0, true)),
        (vec![periodic, (0, 3000, "Transaction.End")], (1000.0, true)),
    ] {
        let mut rig = booted_in(spec(32.0, 1), V201);
        event(&mut rig, "Started", 0, &[]);
        rig.wait(30 * 60);
        event(&mut rig, "Ended", 1, &ended);
        let session = rig.session();
        let missing = session.flags.contains(&Flag::RegisterMissing);
        assert_eq!((session.energy().0, missing), billed, "{ended:?}");
    }
}

#[test]
fn an_id_that_is_used_again_after_a_lost_stop_starts_a_session_of_its_own() {
    let mut rig = booted_in(spec(32.0, 1), V201);
    for start in [1000, 2500] {
        event(&mut rig, "Started", 0, &[(0, start, "Transaction.Begin")]);
        rig.wait(600);
        event(&mut rig, "Updated", 1, &[(0, start + 1200, "Sample.Periodic")]);
        rig.wait(600);
    }
    let energies: Vec<f64> = rig.sessions().iter().map(|session| session.energy().0).collect();
    assert_eq!(energies, [1200.0, 1200.0]);
}
