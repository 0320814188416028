//! `wattbid compare`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;
use clap::ValueEnum;
use serde_json::Value;

use super::{
    mechanism_command::Timeout,
    replay::{Currents, Report, heading, progress, script},
};
use crate::{
    market::Kind,
    replay::{
        Figures, Replay,
        compare::{Comparison, Entry, HINDSIGHT, at_equal_service, compare},
    },
};

const EXAMPLES: &str = "Examples:
  wattbid compare                                   every mechanism on Caltech's September 2019
  wattbid compare --mechanism adaptive,llf --set limit_kw=20 --csv
  wattbid compare --mechanism adaptive,fixed-cap --equal-service
  wattbid compare export.csv --site auto --report report.html";

/// Each column's key in the JSON and CSV, its heading in the table, and its decimals there.
const COLUMNS: [(&str, &str, usize); 12] = [
    ("kwh_delivered", "kWh", 1),
    ("served", "served %", 1),
    ("total_cost", "bill", 2),
    ("peak_kw", "peak kW", 1),
    ("welfare", "welfare", 2),
    ("payments", "payments", 2),
    ("admitted", "admitted", 0),
    ("late_hours", "late h", 1),
    ("fairness", "fairness", 3),
    ("promises_broken", "broken", 0),
    ("limit_violations", "violations", 0),
    ("profiles_sent", "profiles", 0),
];
/// The table has these after the column with the first key.
const INSERTED: [(&str, (&str, &str, usize)); 3] = [
    ("total_cost", ("fixed_cap_cost", "best cap", 2)),
    ("total_cost", ("hindsight_cost", "least bill", 2)),
    ("payments", ("profit", "profit", 2)),
];
/// The CSV has these as well.
const MORE_KEYS: [&str; 9] = [
    "sessions",
    "kwh_requested",
    "kwh_possible",
    "energy_cost",
    "demand_charge",
    "tax",
    "profit",
    "fixed_cap_cost",
    "hindsight_cost",
];
/// The hindsight row has no payments or profiles, so it leaves these columns empty.
const NOT_IN_HINDSIGHT: [&str; 6] =
    ["payments", "tax", "profit", "late_hours", "promises_broken", "profiles_sent"];

/// Replay the same sessions under several mechanisms, and show the lowest possible bill
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The mechanisms, repeated or with commas between them [default: all]
    #[arg(long, visible_alias = "mechanisms", value_name = "NAME", value_delimiter = ',')]
    mechanism: Vec<Kind>,
    /// A mechanism in another program, beside the others; it may be repeated
    #[arg(long, value_name = "COMMAND")]
    mechanism_command: Vec<String>,
    #[command(flatten)]
    timeout: Timeout,
    /// Leave out the hindsight bound, which takes longest on a long trace
    #[arg(long)]
    no_hindsight: bool,
    /// Also give what each mechanism's energy would have cost in hindsight, and under the best fixed cap
    #[arg(long)]
    equal_service: bool,
    /// Go through WebSockets: slower than --direct, which is the default here, and with the same result
    #[arg(long, conflicts_with = "direct")]
    sockets: bool,
    #[command(flatten)]
    replay: Replay,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Print CSV, with a row for each mechanism
    #[arg(long, conflicts_with = "json", help_heading = "Output")]
    csv: bool,
    /// Write time,station,amps for the first mechanism: the mean current really drawn in each slot
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    currents: Option<PathBuf>,
    /// Write a self-contained HTML report
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    report: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let kinds = if args.mechanism.is_empty() { Kind::value_variants() } else { &args.mechanism };
    let script = script(&args.replay, kinds.first().copied())?;
    let report = args.report.as_deref().map(Report::create).transpose()?;
    let mut hardware = args.replay.hardware;
    hardware.direct = !args.sockets;
    // Other programs come first, so that one that fails does so at once.
    let commands =
        args.mechanism_command.iter().map(|line| Entry::Command(args.timeout.command(line)));
    let mut entries: Vec<_> = commands.chain(kinds.iter().copied().map(Entry::BuiltIn)).collect();
    let (mechanisms, bounds) = (entries.len(), usize::from(!args.no_hindsight));
    if let Some(path) = &args.currents
        && let Some((script, options)) = entries[0].prepare(&script, hardware.into())
    {
        Currents::record(path, &script, options)?;
    }
    // Hindsight takes longest, so it starts before the built-in mechanisms.
    let bound_at = args.mechanism_command.len();
    entries.splice(bound_at..bound_at, (!args.no_hindsight).then_some(Entry::Hindsight));
    let references = if args.equal_service { mechanisms } else { 0 };
    let bar = progress((entries.len() + references) as u64, "{pos} of {len}");
    bar.tick();
    let outcomes = compare(&script, &entries, hardware, report.is_some(), || bar.inc(1));
    let outcomes = outcomes.and_then(|mut outcomes| {
        outcomes[bound_at..].rotate_left(bounds);
        at_equal_service(&script, &mut outcomes[..references], || bar.inc(1)).map(|()| outcomes)
    });
    bar.finish_and_clear();
    let outcomes = outcomes?;
    if let Some(report) = report {
        report.write(&crate::web::compare_report(&outcomes))?;
    }
    let rows: Vec<&Figures> = outcomes.iter().map(|outcome| &outcome.figures).collect();
    let text = if args.json {
        let (mechanisms, hindsight) = (rows[..mechanisms].to_vec(), rows.get(mechanisms).copied());
        serde_json::to_string_pretty(&Comparison { mechanisms, hindsight })? + "\n"
    } else if args.csv {
        csv(&rows)?
    } else {
        table(&rows)?
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn csv(rows: &[&Figures]) -> Result<String> {
    let keys: Vec<&str> = COLUMNS.iter().map(|column| column.0).chain(MORE_KEYS).collect();
    let mut text = format!("mechanism,{}\n", keys.join(","));
    for figures in rows {
        let values = serde_json::to_value(figures)?;
        let cell =
            |key: &&str| number(&values, key).map(|number| number.to_string()).unwrap_or_default();
        text += &format!(
            "{},{}\n",
            figures.mechanism,
            keys.iter().map(cell).collect::<Vec<_>>().join(",")
        );
    }
    Ok(text)
}

fn table(rows: &[&Figures]) -> Result<String> {
    let values = rows.iter().map(serde_json::to_value).collect::<Result<Vec<_>, _>>()?;
    let names = std::iter::once("mechanism").chain(rows.iter().map(|figures| &*figures.mechanism));
    let mut lines: Vec<Vec<String>> = names.map(|name| vec![name.to_owned()]).collect();
    let with_inserted = |column: (&'static str, &'static str, usize)| {
        let after = INSERTED.into_iter().filter(move |(key, _)| *key == column.0);
        std::iter::once(column).chain(after.map(|(_, inserted)| inserted))
    };
    for (key, heading, decimals) in COLUMNS.into_iter().flat_map(with_inserted) {
        let empty = values.iter().all(|values| number(values, key).is_none());
        if empty || key == "welfare" && !rows.iter().any(|figures| figures.has_values()) {
            continue;
        }
        let scale = if heading.ends_with('%') { 100.0 } else { 1.0 };
        let cell = |values| number(values, key).map_or("-".into(), |n| fixed(n * scale, decimals));
        let cells = std::iter::once(heading.to_owned()).chain(values.iter().map(cell));
        lines.iter_mut().zip(cells).for_each(|(line, cell)| line.push(cell));
    }
    let lines = super::table::table(&lines, 1);
    let mut notes = format!(
        "Money is in {}. Profit is what drivers paid, less tax and the bill.\n",
        rows[0].currency
    );
    if rows[0].fixed_cap_cost.is_some() {
        notes += "Best cap and least bill deliver the same energy as their row: in equal shares under one cap, and at best.\n";
    }
    Ok(format!("{}\n\n{lines}\n{notes}", heading(rows[0])))
}

fn number(figures: &Value, key: &str) -> Option<f64> {
    let applies = figures["mechanism"] != HINDSIGHT || !NOT_IN_HINDSIGHT.contains(&key);
    figures[key].as_f64().filter(|_| applies)
}

/// A solver's rounding error below zero gets no minus sign.
fn fixed(number: f64, decimals: usize) -> String {
    let is_zero = number.abs() * 10f64.powi(decimals as i32) < 0.5;
    format!("{:.decimals$}", if is_zero { 0.0 } else { number })
}

#[cfg(test)]
mod tests {
    #[test]
    fn zero_has_no_sign() {
        assert_eq!([-0.004, -0.006].map(|number| super::fixed(number, 2)), ["0.00", "-0.01"]);
    }
}
