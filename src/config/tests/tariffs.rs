use super::{GARAGE, site, under};
use crate::{
    grid::bill,
    units::{Span, Timestamp, Watts},
};

fn with_tariff(keys: &str) -> String {
    GARAGE.replace("tariff = { price = 0.25 }\n", "") + "[site.tariff]\nprice = 0.25\n" + keys
}

/// Each month's energy, demand and fixed charges for an hour of these powers, in Berlin's winter.
fn bills(keys: &str, hours: &[(&str, f64)]) -> Vec<[f64; 3]> {
    let hour = |&(time, kw): &(&str, f64)| {
        let start: Timestamp = format!("2026-{time}:00+01:00").parse().unwrap();
        (start..start + Span::minutes(60), Watts::from_kw(kw))
    };
    let months = bill(&site(&with_tariff(keys)).supply, &Vec::from_iter(hours.iter().map(hour)));
    months
        .iter()
        .map(|m| [m.energy_cost, m.demand_charge(), m.fixed_charge].map(|a| a.units()))
        .collect()
}

#[test]
fn a_holiday_has_neither_the_price_nor_the_demand_charge_of_a_weekday() {
    let keys = r#"
        demand_charge = 1
        holidays = ["01-01", "3rd Monday of January"]
        fixed_per_day = 0.5
        fixed_per_month = 10
        season = [{ days = "weekdays", bands = [{ from = "16:30", to = "21:00", price = 0.75 }] }]
        [[site.tariff.demand]]
        name = "evening"
        price = 20
        price_by_month = [{ months = [2], price = 30 }]
        hours = [{ days = "weekdays", from = "16:00", to = "21:00" }]"#;
    let load = [
        ("01-01T17:00", 100.0),
        ("01-19T17:00", 40.0),
        ("01-20T16:00", 10.0),
        ("02-02T17:00", 4.0),
    ];
    assert_eq!(
        bills(keys, &load),
        [[25.0 + 10.0 + 5.0, 100.0 + 200.0, 11.5], [3.0, 4.0 + 120.0, 10.5]]
    );
}

#[test]
fn nights_may_count_by_half_towards_the_mean_of_several_hours() {
    let keys = r#"
        [[site.tariff.demand]]
        name = "power"
        minutes = 60
        peaks = 2
        tiers = [{ from_kw = 0, price = 1 }, { from_kw = 10, price = 3 }]
        ratchet = { share = 0.5 }
        hours = [{ from = "22:00", to = "06:00", weight = 0.5 }, {}]"#;
    let load = [("01-05T23:00", 40.0), ("01-06T12:30", 20.0), ("02-02T12:00", 1.0)];
    let demand: Vec<f64> = bills(keys, &load).iter().map(|month| month[1]).collect();
    assert_eq!(demand, [10.0 + 5.0 * 3.0, 7.5]);
}

#[test]
fn a_tariff_that_cannot_be_meant_is_refused_at_its_key() {
    for (keys, words) in [
        (r#"holidays = ["24.12."]"#, "holidays[0]: must be such as"),
        (r#"urdb = "rate.json""#, "price: `urdb` gives the prices"),
        (r#"demand = [{ name = "a" }]"#, "exactly one of"),
        (r#"demand = [{ name = "a", price = 1 }, { name = "a", price = 2 }]"#, "demand[a].name"),
        (r#"demand = [{ name = "a", tiers = [{ from_kw = 5, price = 1 }] }]"#, "from_kw = 0"),
        (r#"demand = [{ name = "a", price = 1, hours = [{ months = [0] }] }]"#, "from 1 to 12"),
        (
            r#"demand = [{ name = "a", price = 1, hours = [{ from = "08:10" }] }]"#,
            "inside a demand window",
        ),
        (r#"demand = [{ name = "a", price = 1, ratchet = { share = 80 } }]"#, "from 0 to 1"),
    ] {
        let message = under(&with_tariff(keys), &[]).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}
