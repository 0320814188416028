use chrono_tz::Tz;
use serde_json::{Value, json};

use super::*;
use crate::{
    grid::{Supply, bill},
    units::{Slots, Timestamp},
};

/// A made-up rate: 16:00 to 21:00 on weekdays is dear, and dearer from June to September.
fn rate() -> Value {
    let day = |period: usize| {
        Vec::from_iter((0..24).map(|h| period * usize::from((16..21).contains(&h))))
    };
    let weekdays = Vec::from_iter((1..=12).map(|m| day(if (6..=9).contains(&m) { 2 } else { 1 })));
    let weekends = vec![day(0); 12];
    json!({
        "name": "Example", "startdate": 1_700_000_000, "peakkwcapacitymin": 20,
        "energyratestructure": [[{"rate": 0.09, "adj": 0.01, "unit": "kWh"}], [{"rate": 0.2}], [{"adj": 0.3}]],
        "energyweekdayschedule": weekdays, "energyweekendschedule": weekends,
        "demandratestructure": [[{"rate": 0}], [{"rate": 5}], [{"rate": 20, "max": 50}, {"rate": 10}]],
        "demandweekdayschedule": weekdays, "demandweekendschedule": weekends,
        "flatdemandstructure": [[{"rate": 7}], [{"rate": 9}]],
        "flatdemandmonths": [0, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0],
        "fixedchargefirstmeter": 2, "fixedchargeunits": "$/day",
    })
}

fn with(fields: Value) -> String {
    let mut rate = rate();
    rate.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    rate.to_string()
}

fn read(text: &str) -> (Rate, Vec<String>) {
    let mut remarks = Remarks::default();
    (parse(text, &mut remarks).unwrap(), remarks.warnings)
}

/// Energy, demand and fixed charges for an hour of 100 kW on a Sunday in May, and in June an hour
/// of 60 kW on a Friday evening.
fn bills(text: &str) -> Vec<[f64; 3]> {
    let supply = Supply::new(Slots::of_minutes(15).unwrap(), Tz::UTC, read(text).0.tariff);
    let load = [("05-27", 100e3), ("06-01", 60e3)].map(|(day, watts)| {
        let start: Timestamp = format!("2018-{day}T17:00:00Z").parse().unwrap();
        (start..start + Span::minutes(60), Watts(watts))
    });
    let months = bill(&supply, &load).into_iter();
    months.map(|m| [m.energy_cost, m.demand_charge(), m.fixed_charge].map(Money::units)).collect()
}

#[test]
fn flat_and_timed_charges_add_up() {
    let june = 60.0 * 9.0 + 50.0 * 20.0 + 10.0 * 10.0;
    assert_eq!(bills(&rate().to_string()), [[10.0, 700.0, 2.0], [18.0, june, 2.0]]);
    assert_eq!(read(&rate().to_string()).1, [""; 0]);
}

#[test]
fn a_ratchet_raises_the_flat_charge_alone_and_a_minimum_the_whole_bill() {
    let mut may = [false; 12];
    may[4] = true;
    for rule in [json!({"lookbackrange": 11}), json!({"lookbackmonths": may})] {
        let text = with(rule).replacen(
            '{',
            r#"{"lookbackpercent": 0.8, "mincharge": 1000, "minchargeunits": "$/month","#,
            1,
        );
        assert_eq!(bills(&text), [[10.0, 700.0, 290.0], [18.0, 80.0 * 9.0 + 1100.0, 2.0]]);
    }
    assert_eq!(bills(&with(json!({"flatdemandunit": "kW daily"})))[0][1], 700.0 * 31.0);
}

#[test]
fn the_bulk_export_and_the_answer_of_the_api_are_the_same_rate() {
    let mut bulk = rate();
    for name in ["energyratestructure", "demandratestructure", "flatdemandstructure"] {
        let periods = bulk[name].as_array_mut().unwrap();
        periods.iter_mut().for_each(|tiers| *tiers = json!({"someTiers": tiers}));
    }
    let bulk = bulk.to_string().replace("structure", "Strux").replace("schedule", "Sched");
    for text in [bulk, json!({"items": [rate()]}).to_string(), json!([rate()]).to_string()] {
        assert_eq!(read(&text), read(&rate().to_string()));
    }
}

#[test]
fn each_field_that_changes_the_bill_and_is_not_used_is_named() {
    let tiers = json!([{"rate": 0.1, "max": 500}, {"rate": 0.2}]);
    for (name, value) in [
        ("demandReactPwrCharge", json!(0.25)),
        ("coincidentratestructure", json!([[{"rate": 4}]])),
        ("demandratchetpercentage", json!(vec![0.5; 12])),
        ("energyratestructure", json!([tiers, tiers, tiers])),
        ("flatdemandunit", json!("kVA")),
        ("demandwindow", json!(45)),
        ("lookbackpercent", json!(0.5)),
        ("demandattrs", json!([{"Power factor, $": "0.00005"}])),
        ("newsurcharge", json!(3)),
    ] {
        let warnings = read(&with(json!({name: value}))).1;
        assert!(matches!(&warnings[..], [only] if only.starts_with(name)), "{name}: {warnings:?}");
    }
    assert_eq!(read(&with(json!({"demandratchetpercentage": vec![0; 12]}))).1, [""; 0]);
}

#[test]
fn a_broken_rate_is_refused_with_its_field() {
    for (text, words) in [
        (with(json!({"flatdemandmonths": vec![2; 12]})), "flatdemandmonths[0] must be one of"),
        (with(json!({"energyweekendschedule": [[0]]})), "12 months of 24 hours"),
        (with(json!({"demandweekdayschedule": null})), "no demandweekdayschedule"),
        (with(json!({"flatdemandstructure": [[{"rate": "7,5"}]]})), "flatdemandstructure[0].rate"),
        (with(json!({"flatdemandstructure": [[{"rate": 1}, {"rate": 2}]]})), "needs a max"),
        (with(json!({"lookbackpercent": 80})), "a fraction"),
        (json!({"items": [rate(), rate()]}).to_string(), "holds 2 rates"),
        (json!({"error": {"message": "API_KEY_MISSING"}}).to_string(), "API_KEY_MISSING"),
        (json!({"name": "Example"}).to_string(), "detail=full"),
    ] {
        let message = parse(&text, &mut Remarks::default()).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}
