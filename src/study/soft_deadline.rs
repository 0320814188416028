//! Section 5 of Correa et al.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    outcome::{Finding, Outcome, Table},
    statistics::extremes,
};
use crate::{
    market::Kind,
    replay::{
        Figures, Hardware, Knowledge, Rules, Script, Setting, Source,
        compare::{Entry, compare},
    },
    units::Price,
};

const TARIFFS: [(&str, &str); 2] = [("SCE", "sce-tou-ev-4"), ("PG&E", "pge-a10")];
/// Each with whether it has solar power, and the share of cars that give energy.
const SUPPLIES: [(&str, bool, f64); 4] = [
    ("grid", false, 0.0),
    ("V2V", false, 0.15),
    ("solar", true, 0.0),
    ("solar and V2V", true, 0.15),
];
const SOLAR: [&str; 4] =
    ["solar.peak_kw=125", "solar.latitude=34.14", "solar.longitude=-118.13", "solar.price=0.068"];
const KINDS: [Kind; 4] = [Kind::Uncontrolled, Kind::Edf, Kind::Llf, Kind::SoftDeadline];
const METHOD: &str = "Caltech's September 2019 in ACN-Sim's model, with true energies and departures, where the paper runs all of \
    2019. Solar power is a clear-sky model of 125 kW in place of PVWatts, and one weekday in five has a demand-response event. \
    For the bills no driver names a value, so that every mechanism serves the same cars. The paper does not give its values; \
    for the rejections ours are synthetic, from $0.10 to $0.60 a kWh.";

pub(super) fn run(seed: u64) -> anyhow::Result<Outcome> {
    let columns = [
        ("tariff", 0),
        ("supply", 0),
        ("uncontrolled", 2),
        ("edf", 2),
        ("llf", 2),
        ("soft-deadline", 2),
        ("served_percent", 1),
    ];
    let mut bills = Table::new("The month's bill, with the demand charge", &columns);
    let columns = [("tariff", 0), ("bids", 0), ("rejected_percent", 1), ("welfare", 2)];
    let mut bids = Table::new("Bids with values, under on_reject = \"refuse\"", &columns);
    let (mut rows, mut rejected) = (Vec::new(), Vec::new());
    for (name, tariff) in TARIFFS {
        for (supply, solar, v2v) in SUPPLIES {
            let figures = play(&script(tariff, solar, v2v, false, seed)?, &KINDS)?;
            let mut row: Vec<f64> = figures.iter().map(|figures| figures.total_cost).collect();
            row.push(100.0 * figures[3].served);
            bills.push(&[name, supply], &row);
            rows.push(row);
        }
        let valued = &play(&script(tariff, false, 0.0, true, seed)?, &[Kind::SoftDeadline])?[0];
        let share = 100.0 * (1.0 - valued.admitted as f64 / valued.sessions as f64);
        bids.push(&[name], &[valued.sessions as f64, share, valued.welfare]);
        rejected.push(share);
    }

    let saving = |ours: f64, theirs: f64| 100.0 * (1.0 - ours / theirs);
    let sorted =
        extremes(rows.iter().flat_map(|row| [saving(row[3], row[1]), saving(row[3], row[2])]));
    let unmanaged = extremes(rows.iter().map(|row| saving(row[3], row[0])));
    let sun = extremes(rows.chunks(SUPPLIES.len()).map(|rows| saving(rows[2][3], rows[0][3])));
    let findings = vec![
        Finding {
            claim: "The bill is 3.5 to 12% under those of EDF and LLF.",
            result: format!("It is {:.1} to {:.1}% under them.", sorted.0, sorted.1),
            agrees: sorted.0 >= 3.5,
        },
        Finding {
            claim: "The bill is up to 13.5% under that of uncontrolled charging.",
            result: format!("It is {:.1} to {:.1}% under it.", unmanaged.0, unmanaged.1),
            agrees: unmanaged.1 >= 13.5,
        },
        Finding {
            claim: "Solar power cuts the bill by up to 38%.",
            result: format!(
                "It cuts it by {:.1} to {:.1}%, in a month with no overcast day.",
                sun.0, sun.1
            ),
            agrees: (30.0..=45.0).contains(&sun.1),
        },
        Finding {
            claim: "2.5% of bids are rejected under SCE's tariff, and 4.5% under PG&E's.",
            result: format!("{:.1}% and {:.1}% are, with our values.", rejected[0], rejected[1]),
            agrees: rejected[1] <= 5.0 && rejected[0] <= rejected[1],
        },
    ];
    Ok(Outcome {
        paper: "Correa, Jiao, Jakubenas, Moyano, Omana Iglesias and Taneja, \"Who's in charge here?\", BuildSys 2020",
        seed,
        method: METHOD,
        tables: vec![bills, bids],
        findings,
    })
}

fn script(tariff: &str, solar: bool, v2v: f64, valued: bool, seed: u64) -> anyhow::Result<Script> {
    let mut set = vec![format!("tariff={tariff}"), "on_reject=refuse".to_owned()];
    set.push("market.soft_deadline.form=paper".to_owned());
    set.extend(SOLAR.iter().filter(|_| solar).map(|&key| key.to_owned()));
    let (spec, mut trace) = Source { set, ..Source::default() }.load()?;
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    for stay in trace.stays.iter_mut().filter(|_| valued) {
        stay.value = Some(Price(random.random_range(0.1..0.6)).of(stay.energy));
    }
    let setting = Setting { demand_response: 0.2, v2v, clouds: 0.0 };
    let rules = Rules {
        from: trace.from,
        to: None,
        knowledge: Knowledge::Exact,
        ideal: true,
        seed,
        setting,
    };
    Ok(Script::new(spec, &trace.stays, &rules)?)
}

fn play(script: &Script, kinds: &[Kind]) -> anyhow::Result<Vec<Figures>> {
    let entries: Vec<_> = kinds.iter().copied().map(Entry::BuiltIn).collect();
    let outcomes =
        compare(script, &entries, Hardware { direct: true, ..Hardware::default() }, false, || ())?;
    Ok(outcomes.into_iter().map(|outcome| outcome.figures).collect())
}
