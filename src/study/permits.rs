//! Section V of Deshpande and Murali.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::outcome::{Finding, Outcome, Table};
use crate::market::permits::{Day, Method, PricedBin, Pricing, price};

const SMALL: &str = include_str!("../../fixtures/permits/small.json");
const LARGE: &str = include_str!("../../fixtures/permits/large.json");
const METHOD: &str = "The small day (5 chargers, 12 bins) and the large one (50 chargers, 16 bins) have the paper's \
    slots, prices and chargers. Its demand curves are not published, so ours are synthetic and its tables of prices cannot be \
    reproduced. The long day is synthetic too: 48 slots, 100 bins and 200 chargers of three classes, drawn from the seed.";

pub(super) fn run(seed: u64) -> anyhow::Result<Outcome> {
    let columns = [
        ("day", 0),
        ("method", 0),
        ("profit", 4),
        ("bound", 4),
        ("gap_percent", 2),
        ("permits", 0),
        ("rounds", 0),
    ];
    let mut profits = Table::new("A day's profit", &columns);
    let mut solve = |name: &str, day: &Day, method: Method| {
        price(day, method).inspect(|pricing| {
            let permits = pricing.bins.iter().map(|bin| f64::from(bin.permits)).sum();
            let how = if method == Method::Exact { "exact" } else { "heuristic" };
            let Pricing { profit, bound, gap, rounds, .. } = *pricing;
            profits.push(&[name, how], &[profit, bound, 100.0 * gap, permits, rounds.into()]);
        })
    };
    let heuristic = Method::Heuristic { step: Method::USUAL_STEP };
    let (small, large) = (serde_json::from_str(SMALL)?, serde_json::from_str(LARGE)?);
    let small = [solve("small", &small, Method::Exact)?, solve("small", &small, heuristic)?];
    let large = [solve("large", &large, Method::Exact)?, solve("large", &large, heuristic)?];
    let long = Day::synthetic(100, 200, &mut ChaCha8Rng::seed_from_u64(seed));
    let long = solve("long", &long, Method::Exact)?;

    let columns = [
        ("slots", 0),
        ("kwh", 0),
        ("exact_price", 3),
        ("exact_permits", 0),
        ("heuristic_price", 3),
        ("heuristic_permits", 0),
    ];
    let mut prices = Table::new("The large day's prices for a kWh", &columns);
    for (exact, rough) in large[0].bins.iter().zip(&large[1].bins) {
        let slots = format!("{}-{}", exact.stay.first_slot, exact.stay.last_slot);
        let numbers =
            [exact.stay.kwh, exact.price, exact.permits.into(), rough.price, rough.permits.into()];
        prices.push(&[&slots], &numbers);
    }

    let share = |[exact, rough]: &[Pricing; 2]| 100.0 * rough.profit / exact.profit;
    let (length, bins) =
        (|bin: &PricedBin| bin.stay.last_slot - bin.stay.first_slot, &large[1].bins);
    let findings = vec![
        Finding {
            claim: "The whole program is too hard to solve, even for a very small day.",
            result: format!(
                "Counted by pattern, the gaps to a proven optimum are {:.2}%, {:.2}% and, for the long day, {:.3}%. The heuristic earns {:.1}% and {:.1}% of the first two.",
                100.0 * small[0].gap,
                100.0 * large[0].gap,
                100.0 * long.gap,
                share(&small),
                share(&large),
            ),
            agrees: small[0].gap > 0.0,
        },
        Finding {
            claim: "The heuristic must raise prices on the small day (2 rounds), and not on the large one.",
            result: format!(
                "With steps of 0.01 it takes {} and {} rounds.",
                small[1].rounds, large[1].rounds
            ),
            agrees: small[1].rounds > 1 && large[1].rounds == 1,
        },
        cheaper("For the same energy, a longer stay is cheaper.", bins, |a, b| {
            a.stay.kwh == b.stay.kwh && length(a) > length(b)
        }),
        cheaper("For the same stay, less energy is cheaper for each kWh.", bins, |a, b| {
            (a.stay.first_slot, length(a)) == (b.stay.first_slot, length(b))
                && a.stay.kwh < b.stay.kwh
        }),
    ];
    Ok(Outcome {
        paper: "Deshpande and Murali, \"Pricing long-term permits and scheduling of electric vehicle charging in parking lots with shared resources\"",
        seed,
        method: METHOD,
        tables: vec![profits, prices],
        findings,
    })
}

/// Counts the pairs of bins, among those that `claim` speaks of, in which the first is cheaper.
fn cheaper(
    claim: &'static str,
    bins: &[PricedBin],
    pair: impl Fn(&PricedBin, &PricedBin) -> bool,
) -> Finding {
    let pairs = bins.iter().flat_map(|a| bins.iter().map(move |b| (a, b)));
    let held: Vec<bool> =
        pairs.filter(|(a, b)| pair(a, b)).map(|(a, b)| a.price < b.price).collect();
    let count = held.iter().filter(|&&held| held).count();
    Finding {
        claim,
        result: format!(
            "So it is for {count} of {} pairs of the heuristic's prices on the large day.",
            held.len()
        ),
        agrees: count * 4 >= held.len() * 3,
    }
}
