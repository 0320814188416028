//! Tariffs as an operator meets them: `wattbid check`, `wattbid bill` and a replay.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Gateway, site, wattbid};

const SITE: &str = r#"[[site]]
id = "office"
timezone = "America/Denver"
volts = 250
slot_minutes = 5
circuit = [{ id = "main", amps = 400 }]
charger = [{ id = "A", max_amps = 40, phases = 1 }]
[site.tariff]
urdb = "rate.json"
holidays = ["07-04"]
"#;

/// A site under a made-up URDB rate, and a building that takes 20 kW from 3 to 5 July 2018, but
/// 50 kW from 17:00 to 18:00 on the holiday between them.
fn folder() -> TempDir {
    let evenings = vec![Vec::from_iter((0..24).map(|hour| u8::from((16..21).contains(&hour)))); 12];
    let rate = json!({"items": [{
        "name": "Example",
        "energyratestructure": [[{"rate": 0.1}]],
        "flatdemandstructure": [[{"rate": 10}]],
        "demandratestructure": [[{"rate": 0}], [{"rate": 25, "adj": 5}]],
        "demandweekdayschedule": evenings,
        "demandweekendschedule": vec![[0; 24]; 12],
        "demandreactivepowercharge": 0.5,
        "fixedchargefirstmeter": 2,
        "fixedchargeunits": "$/day",
    }]});
    let row = |quarter: u32| {
        let (day, hour, minute) = (3 + quarter / 96, quarter / 4 % 24, quarter % 4 * 15);
        format!(
            "\n2018-07-0{day} {hour:02}:{minute:02},{}",
            if (day, hour) == (4, 17) { 50 } else { 20 }
        )
    };
    let folder = TempDir::new().unwrap();
    for (name, text) in [
        ("site.toml", SITE.to_owned()),
        ("rate.json", rate.to_string()),
        ("tariff.toml", "[tariff]\nurdb = 'rate.json'\nholidays = ['07-04']".to_owned()),
        ("load.csv", format!("time,kw{}", (0..3 * 96).map(row).collect::<String>())),
        ("cars.csv", "station,start,end,kwh\nA,2018-07-05 15:00,2018-07-05 17:00,12".to_owned()),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

/// Standard output and standard error.
fn run(folder: &TempDir, line: &str) -> (String, String) {
    let output = wattbid().current_dir(folder).args(line.split_whitespace()).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.success(), !out.is_empty(), "{line}: {err}");
    (out, err)
}

fn figures(folder: &TempDir, line: &str) -> Value {
    let (out, err) = run(folder, &format!("{line} --json"));
    serde_json::from_str(&out).unwrap_or_else(|_| panic!("{line}: {err}"))
}

#[test]
fn a_load_is_billed_under_a_site_a_tariff_file_or_a_bare_rate() {
    let folder = folder();
    for (tariff, evening) in [
        ("site.toml", 20.0),
        ("tariff.toml --timezone America/Denver", 20.0),
        ("rate.json --timezone America/Denver", 50.0),
    ] {
        let month = &figures(&folder, &format!("bill load.csv --tariff {tariff}"))["months"][0];
        let parts = ["energy_cost", "demand_charge", "fixed_charge"]
            .map(|key| month[key].as_f64().unwrap());
        assert_eq!(
            (&month["month"], parts),
            (&json!("2018-07"), [147.0, 500.0 + 30.0 * evening, 6.0])
        );
    }
    assert!(run(&folder, "bill load.csv --tariff rate.json").1.contains("--timezone"));
    let (out, err) = run(&folder, "bill load.csv --tariff site.toml");
    assert!(
        out.contains("highest at 2018-07-04 17:00") && out.contains("only 3 of 31 days"),
        "{out}"
    );
    assert!(err.contains("values from \"kw\", in kW; times taken as America/Denver"), "{err}");
}

#[test]
fn check_describes_each_charge_and_names_what_it_leaves_out() {
    let (out, err) = run(&folder(), "check --config site.toml");
    assert!(out.contains("period 1: 30 USD a kW a month; Mon-Fri 16:00-21:00"), "{out}");
    assert!(out.contains("the URDB rate \"Example\""), "{out}");
    assert!(err.contains("demandreactivepowercharge"), "{err}");
}

#[test]
fn check_lists_each_price_with_its_days_and_hours() {
    let folder = folder();
    let site = crate::support::site("garage", &[("A", "")]);
    let tariff = r#"tariff = { price = 0.12, season = [
        { from = "06-01", to = "09-30", days = "weekdays", price = 0.15, bands = [{ from = "16:00", to = "21:00", price = 0.18 }] },
        { bands = [{ from = "22:00", to = "06:00", price = 0.08 }] },
    ] }"#;
    let flat = site.lines().find(|line| line.starts_with("tariff")).unwrap();
    fs::write(folder.path().join("wattbid.toml"), site.replace(flat, tariff)).unwrap();
    let listed = |line| {
        let (out, _) = run(&folder, line);
        let terms = out.lines().filter_map(|line| line.trim().strip_prefix("Energy"));
        terms
            .filter(|text| text.contains(": "))
            .map(|text| text.trim().to_owned())
            .collect::<Vec<_>>()
    };
    let expected = [
        "1 Jun to 30 Sep Mon-Fri: 0.18 16:00-21:00, otherwise 0.15",
        "every day: 0.08 22:00-06:00",
        "at any other time: 0.12",
    ];
    assert_eq!(listed("check"), expected);

    // The seasons of a URDB rate fill the year, so no other time is left.
    let months: Vec<_> = (1..=12).map(|month| [u8::from(month > 4); 24]).collect();
    let rate = json!({
        "energyratestructure": [[{"rate": 0.1}], [{"rate": 0.2}]],
        "energyweekdayschedule": months, "energyweekendschedule": months,
    });
    fs::write(folder.path().join("two.json"), rate.to_string()).unwrap();
    let terms = listed("bill load.csv --tariff two.json --timezone UTC");
    assert!(terms.contains(&"1 Jan to 30 Apr Mon-Fri: 0.1 all day".to_owned()), "{terms:?}");
    assert!(!terms.concat().contains("other time"), "{terms:?}");
}

#[test]
fn a_site_made_from_a_trace_says_whose_tariff_it_has() {
    let folder = folder();
    let replay = "replay cars.csv --site auto --direct --mechanism llf";
    assert!(run(&folder, replay).1.contains("the Californian tariff"));
    assert!(
        !run(&folder, &format!("{replay} --set tariff={{price=0.3}}")).1.contains("Californian")
    );
}

#[test]
fn a_replay_and_hindsight_bill_the_same_charges_with_the_building() {
    let folder = folder();
    let flags = "cars.csv --site site.toml --set building_file=load.csv --ideal --knowledge exact";
    // Without control the car takes 10 kW until 16:12, on top of the building's 20.
    let free = figures(&folder, &format!("replay {flags} --direct --mechanism uncontrolled"));
    assert!(
        (free["demand_charge"].as_f64().unwrap() - 30.0 * (10.0 + 30.0)).abs() < 0.01,
        "{free}"
    );
    // At best it takes 10 kW before 16:00, and 2 kW for the hour after.
    let (text, _) = run(&folder, &format!("compare {flags} --mechanism llf --json"));
    let all: Value = serde_json::from_str(&text).unwrap();
    let bill = all["hindsight"]["demand_charge"].as_f64().unwrap_or_else(|| panic!("{text}"));
    assert!((bill - (30.0 * 10.0 + 22.0 * 30.0)).abs() < 0.01, "{bill}");

    fs::write(
        folder.path().join("cars.csv"),
        "station,start,end,kwh\nA,2019-07-05 15:00,2019-07-05 17:00,12",
    )
    .unwrap();
    assert!(run(&folder, &format!("replay {flags}")).1.contains("`building_file` runs from"));
}

#[test]
fn the_month_s_cost_has_a_line_for_each_demand_charge() {
    let tariff =
        "price = 0.25, demand_charge = 7, demand = [{ name = 'blocks', price = 2, floor_kw = 50 }]";
    let gateway = Gateway::start(&site("garage", &[("CP1", "")]).replace("price = 0.25", tariff));
    let months = gateway.get("/api/v1/sites/garage/months").json();
    let cost = &months["items"][0]["cost"];
    assert_eq!(
        (cost["demand_charge"].as_f64(), &cost["demand"][1]["name"]),
        (Some(100.0), &json!("blocks")),
        "{months}"
    );
}
