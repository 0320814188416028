//! Section VII of Tucker and Alizadeh (2018).

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    outcome::{Finding, Outcome, Table},
    statistics::{extremes, mean},
};
use crate::{
    market::assignment::{Arrival, Assigner, Method, Settings, optimum},
    units::WattHours,
};

const CHARGERS: usize = 16;
const ARRIVALS: usize = 61;
const SIZES: [f64; CHARGERS] = [1.0; CHARGERS];
const METHOD: &str = "16 chargers and 61 arrivals a day. The paper's sessions and cost functions are not \
    published, so requests are synthetic (4 to 22 kWh) and the costs are wattbid's defaults. For 10 days, each driver \
    accepts the five chargers around a favourite, and the popular end of the car park moves each day. For 100 days, the same \
    drivers return, mostly preferring one end. The bound may split a car between chargers, so no assignment costs less.";

pub(super) fn run(seed: u64) -> Outcome {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let (changing, near) = changing_days(&mut random);
    let (steady, settles) = steady_days(&mut random);
    Outcome {
        paper: "Tucker and Alizadeh, \"Online pricing mechanisms for electric vehicle management at workplace charging facilities\", 2018",
        seed,
        method: METHOD,
        tables: vec![changing, steady],
        findings: [near].into_iter().chain(settles).collect(),
    }
}

/// Figure 2. Any acceptable charger is as good as another, so walking costs nothing.
fn changing_days(random: &mut ChaCha8Rng) -> (Table, Finding) {
    let settings = Settings { method: Method::Oco, discomfort: 0.0, ..Settings::default() };
    let columns =
        [("day", 0), ("no_prices", 3), ("oco", 3), ("bound", 3), ("over_bound_percent", 1)];
    let mut table = Table::new("Preferences that change: each day's cost", &columns);
    let mut assigner = Assigner::new(&SIZES, ARRIVALS);
    let mut excesses = Vec::new();
    for day in 1..=10 {
        let popular = random.random_range(0..CHARGERS);
        let mut arrivals: Vec<Arrival> = (0..ARRIVALS)
            .map(|_| arrival((popular + favourite(random)) % CHARGERS, random))
            .collect();
        for distance in arrivals.iter_mut().flat_map(|arrival| &mut arrival.distances) {
            *distance = distance.filter(|&bays| bays <= 2.0);
        }
        let cost = steered(&mut assigner, &settings, day, &arrivals, random);
        let least = optimum(&settings, &SIZES, &arrivals, 1.0).bound;
        let excess = 100.0 * (cost / least - 1.0);
        table.push(&[], &[day as f64, unsteered(&settings, &arrivals), cost, least, excess]);
        excesses.push(excess);
    }
    let (usual, worst) = (mean(excesses.iter().copied()), extremes(excesses).1);
    let finding = Finding {
        claim: "OCO stays close to the offline optimum over 10 days (read here as within a tenth).",
        result: format!(
            "It costs {usual:.1}% more on average, and {worst:.1}% more on the worst day."
        ),
        agrees: usual <= 10.0,
    };
    (table, finding)
}

/// Figure 5.
fn steady_days(random: &mut ChaCha8Rng) -> (Table, [Finding; 3]) {
    let favourites: Vec<usize> = (0..ARRIVALS).map(|_| favourite(random)).collect();
    let mut methods = [Method::OneShot, Method::Lagrangian].map(|method| {
        (Settings { method, ..Settings::default() }, Assigner::new(&SIZES, ARRIVALS))
    });
    let mut days = Vec::new();
    for day in 1..=100 {
        let mut arrivals: Vec<Arrival> = favourites.iter().map(|&at| arrival(at, random)).collect();
        rand::seq::SliceRandom::shuffle(arrivals.as_mut_slice(), random);
        let [one_shot, lagrangian] = (methods.each_mut())
            .map(|(settings, assigner)| steered(assigner, settings, day, &arrivals, random));
        let settings = &methods[0].0;
        let least = optimum(settings, &SIZES, &arrivals, 1.0).bound;
        days.push([unsteered(settings, &arrivals), one_shot, lagrangian, least]);
    }
    let over = |first: usize, last: usize| {
        [0, 1, 2, 3].map(|column| mean(days[first - 1..last].iter().map(|day| day[column])))
    };
    let columns = [("days", 0), ("no_prices", 3), ("one_shot", 3), ("lagrangian", 3), ("bound", 3)];
    let mut table =
        Table::new("The same drivers every day: the mean cost, walking included", &columns);
    for (first, last) in [(1, 3), (4, 10), (11, 20), (21, 40), (41, 70), (71, 100)] {
        table.push(&[&format!("{first}-{last}")], &over(first, last));
    }
    let (early, late) = (over(1, 3), over(41, 100));
    let lagging = (1..=96).rev().find(|&day| over(day, day + 4)[2] >= over(day, day + 4)[1]);
    let findings = [
        Finding {
            claim: "One-shot learning costs less at first, while Lagrangian prices swing.",
            result: format!(
                "Over days 1 to 3 one-shot costs {:.2} a day, and Lagrangian prices {:.2}.",
                early[1], early[2]
            ),
            agrees: early[1] < early[2],
        },
        Finding {
            claim: "Lagrangian prices cost less once they settle, from day 40.",
            result: format!(
                "After day 40 they cost {:.2} a day against {:.2}, and they lead over every five days from day {}.",
                late[2],
                late[1],
                lagging.map_or(1, |day| day + 1),
            ),
            agrees: late[2] < late[1],
        },
        Finding {
            claim: "Prices that are learned from arrivals lower the cost.",
            result: format!(
                "After day 40, letting every driver take their favourite costs {:.2} a day, against {:.2} at best with prices. Rounding sends drivers walking at random.",
                late[0],
                late[1].min(late[2]),
            ),
            agrees: late[1].min(late[2]) < late[0],
        },
    ];
    (table, findings)
}

/// Low numbers are likelier.
fn favourite(random: &mut ChaCha8Rng) -> usize {
    random.random_range(0..CHARGERS).min(random.random_range(0..CHARGERS))
}

fn arrival(favourite: usize, random: &mut ChaCha8Rng) -> Arrival {
    Arrival {
        energy: WattHours::from_kwh(4.0 + 18.0 * random.random::<f64>().powi(2)),
        distances: (0..CHARGERS).map(|charger| Some(charger.abs_diff(favourite) as f64)).collect(),
    }
}

/// One day's cost to the site and its drivers.
fn steered(
    assigner: &mut Assigner,
    settings: &Settings,
    day: i64,
    arrivals: &[Arrival],
    random: &mut ChaCha8Rng,
) -> f64 {
    assigner.start_day(settings, day);
    let mut walking = 0.0;
    for arrival in arrivals {
        if let Some(charger) = assigner.choose(settings, arrival, random.random()) {
            walking += arrival.discomfort(settings, charger).unwrap_or_default();
            assigner.record(settings, arrival, charger);
        }
    }
    assigner.cost(settings) + walking
}

/// One day's cost when every driver takes their favourite.
fn unsteered(settings: &Settings, arrivals: &[Arrival]) -> f64 {
    let mut assigner = Assigner::new(&SIZES, ARRIVALS);
    for arrival in arrivals {
        let favourite = arrival.distances.iter().position(|&distance| distance == Some(0.0));
        assigner.record(settings, arrival, favourite.unwrap_or_default());
    }
    assigner.cost(settings)
}
