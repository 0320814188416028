//! The built-in sites and tariffs, and `--set`.

use chrono::TimeZone;
use chrono_tz::America::Los_Angeles;

use super::*;
use crate::{
    site::OnReject,
    units::{Money, Span, Timestamp},
};

fn built_in(name: &str, sets: &[&str]) -> Result<SiteSpec, Error> {
    let mut file = SiteFile::open(name)?;
    sets.iter().try_for_each(|assignment| file.set(assignment))?;
    Ok(file.check()?.site)
}

#[test]
fn the_built_in_sites_have_acn_sim_s_limits() {
    let limits = |site: &SiteSpec| -> Vec<f64> {
        site.network
            .limits()
            .iter()
            .step_by(3)
            .map(|l| (l.amps.0 * 1000.0).round() / 1000.0)
            .collect()
    };
    let (caltech, jpl) = (built_in("caltech", &[]).unwrap(), built_in("JPL", &[]).unwrap());
    assert_eq!((caltech.chargers.len(), jpl.chargers.len()), (54, 52));
    assert_eq!(limits(&caltech), [416.667, 180.505, 80.0, 80.0]);
    assert_eq!(limits(&jpl), [125.0, 216.506, 100.0, 100.0, 416.667, 721.688, 225.0, 225.0]);
    // 26 chargers are on L1-L2 and 14 on L3-L1, 60° apart on L1.
    let first_line = caltech.network.line_currents((0..54).map(|at| (OutletId(at), Amps(1.0))))[0];
    assert!((first_line.0 - f64::sqrt(26.0 * 26.0 + 14.0 * 14.0 + 26.0 * 14.0)).abs() < 1e-9);

    let mut small = SiteFile::open("caltech").unwrap();
    small.resize_transformer(30.0).unwrap();
    assert_eq!(limits(&small.check().unwrap().site), [83.333, 36.101, 80.0, 80.0]);
    let refusal = SiteFile::open("jpl").unwrap().resize_transformer(30.0).unwrap_err().to_string();
    assert!(refusal.ends_with("--set circuit.lower.transformer.kw=30"), "{refusal}");
    assert_eq!(limits(&built_in("jpl", &["circuit.lower.transformer.kw=30"]).unwrap())[0], 83.333);
}

#[test]
fn the_built_in_tariffs_have_the_published_prices() {
    // Month, day, hour and minute in 2019, then the price and the demand charge.
    let sce = [
        ((9, 30, 7, 59), 0.05623, 15.51),
        ((9, 30, 12, 0), 0.26668, 15.51),
        ((9, 30, 22, 59), 0.0925, 15.51),
        ((9, 29, 13, 0), 0.05623, 15.51),
        ((10, 1, 13, 0), 0.0869, 15.51),
        ((5, 31, 8, 0), 0.07492, 15.51),
        ((11, 3, 13, 0), 0.06087, 15.51),
    ];
    let pge = [
        ((10, 31, 8, 29), 0.14903, 19.99),
        ((10, 31, 8, 30), 0.1771, 19.99),
        ((5, 1, 17, 59), 0.23223, 19.99),
        ((5, 4, 13, 0), 0.14903, 19.99),
        ((11, 1, 21, 29), 0.1477, 11.66),
        ((11, 2, 13, 0), 0.13064, 11.66),
    ];
    for (name, cases) in [("sce-tou-ev-4", &sce[..]), ("pge-a10", &pge)] {
        let supply = built_in("caltech", &[&format!("tariff={name}")]).unwrap().supply;
        for &((month, day, hour, minute), price, charge) in cases {
            let time = Timestamp::from(
                Los_Angeles.with_ymd_and_hms(2019, month, day, hour, minute, 0).unwrap(),
            );
            let found = (supply.price_at(time), supply.demand_charge_at(time));
            assert_eq!(found, (Price(price), Money::from_units(charge)), "{name} at {time}");
        }
    }
}

#[test]
fn set_changes_one_key_and_keeps_the_rest() {
    let sets = ["limit_kw=20", "on_reject=refuse", "tariff=pge-a10", "tariff.demand_charge=0"];
    let site = built_in("caltech", &sets).unwrap();
    assert_eq!(
        (site.supply.import_limit, site.on_reject),
        (Some(Watts(20_000.0)), OnReject::Refuse)
    );
    let tariff = &site.supply.tariff;
    assert_eq!(
        (tariff.highest_demand_charge(), tariff.highest_price()),
        (Money::ZERO, Price(0.23223))
    );
    assert_eq!(site.supply.slots.length(), Span::minutes(5));
    let flat = built_in("caltech", &["tariff.price=0.1"]).unwrap().supply.tariff;
    assert_eq!((flat.highest_price(), flat.demand_charge), (Price(0.1), Money::from_units(15.51)));

    let refusal = |assignment| built_in("caltech", &[assignment]).unwrap_err().to_string();
    assert_eq!(refusal("limt_kw=2"), "--set limt_kw: unknown key; did you mean `limit_kw`?");
    assert!(
        refusal("solar.peak_kw=3").starts_with("--set solar.peak_kw: site[caltech].solar.latitude")
    );
    assert!(refusal("limit_kw").contains("write KEY=VALUE"));
    assert!(refusal("limit_kw=-1").starts_with("--set limit_kw: site[caltech].limit_kw: must be"));
}
