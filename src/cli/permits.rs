//! `wattbid permits`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};

use super::table::table;
use crate::{
    input::read_json,
    market::permits::{self, Day, Holder, Method, PricedBin, Pricing, Timetable},
};

const EXAMPLES: &str = "Examples:
  wattbid permits fixtures/permits/small.json          the prices with the most profit
  wattbid permits day.json --method heuristic --json   the paper's heuristic
  wattbid permits day.json --holders tomorrow.json     the nightly schedule";

/// Price long-term charging permits, or schedule their holders for a day
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A day as JSON: slot_prices, setup_cost, chargers and bins
    file: PathBuf,
    /// How the prices are found
    #[arg(long, value_enum, default_value_t)]
    method: PricingMethod,
    /// What the heuristic adds to the price of a kWh in each round
    #[arg(long, value_name = "PRICE", default_value_t = Method::USUAL_STEP)]
    step: f64,
    /// Schedule these holders, a JSON list of id_tag, first_slot, last_slot and kwh, and set no prices
    #[arg(long, value_name = "FILE", conflicts_with_all = ["method", "step"])]
    holders: Option<PathBuf>,
    /// Also show the schedule of all who would buy
    #[arg(long)]
    schedule: bool,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long)]
    json: bool,
}

#[derive(Debug, Clone, Copy, Default, clap::ValueEnum)]
enum PricingMethod {
    /// The integer program itself, with the gap to a proven bound
    #[default]
    Exact,
    /// The paper's Algorithm 1
    Heuristic,
}

pub fn run(args: &Args) -> Result<()> {
    let day: Day = read_json(&args.file)?;
    let text = match &args.holders {
        Some(path) => {
            let holders: Vec<Holder> = read_json(path)?;
            let both = || format!("{} with {}", args.file.display(), path.display());
            let timetable = permits::schedule(&day, &holders).with_context(both)?;
            if args.json {
                serde_json::to_string_pretty(&timetable)? + "\n"
            } else {
                turns(&timetable)
            }
        }
        None => {
            let method = match args.method {
                PricingMethod::Exact => Method::Exact,
                PricingMethod::Heuristic => Method::Heuristic { step: args.step },
            };
            let pricing =
                permits::price(&day, method).with_context(|| args.file.display().to_string())?;
            match (args.json, args.schedule) {
                (true, _) => serde_json::to_string_pretty(&pricing)? + "\n",
                (false, true) => format!("{}\n{}", prices(&pricing), turns(&pricing.schedule)),
                (false, false) => prices(&pricing),
            }
        }
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn prices(pricing: &Pricing) -> String {
    let mut rows = vec![
        ["bin", "slots", "kWh", "price a kWh", "price a day", "permits"]
            .map(str::to_owned)
            .to_vec(),
    ];
    rows.extend(pricing.bins.iter().zip(1..).map(
        |(PricedBin { stay, price, permits }, number): (_, usize)| {
            let slots = format!("{}-{}", stay.first_slot, stay.last_slot);
            vec![
                number.to_string(),
                slots,
                stay.kwh.to_string(),
                format!("{price:.4}"),
                format!("{:.2}", price * stay.kwh),
                permits.to_string(),
            ]
        },
    ));
    let Pricing { profit, revenue, cost, bound, gap, .. } = pricing;
    let proof = match *gap > 0.0 {
        true => format!("No prices earn more than {bound:.4}: the gap is {:.3}%.", gap * 100.0),
        false => "No other prices earn more.".to_owned(),
    };
    format!(
        "{}\nA day's profit is {profit:.4}: {revenue:.2} of revenue less {cost:.2} of cost.\n{proof}\n",
        table(&rows, 2)
    )
}

fn turns(timetable: &Timetable) -> String {
    let mut rows = vec![["car", "slots", "class", "charger"].map(str::to_owned).to_vec()];
    for car in &timetable.cars {
        rows.extend(car.turns.iter().map(|turn| {
            let slots = format!("{}-{}", turn.first_slot, turn.last_slot);
            vec![
                car.name.escape_debug().to_string(),
                slots,
                turn.class.to_string(),
                turn.charger.to_string(),
            ]
        }));
    }
    let unserved = match timetable.unserved.is_empty() {
        true => String::new(),
        false => {
            format!("There is no room for {}.\n", timetable.unserved.join(", ").escape_debug())
        }
    };
    format!(
        "{}\nThe schedule serves {} at a cost of {:.2}.\n{unserved}",
        table(&rows, 2),
        super::output::count(timetable.cars.len(), "car"),
        timetable.cost
    )
}
