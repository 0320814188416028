//! `wattbid bill`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;
use chrono_tz::Tz;
use serde::Serialize;

use super::{output::tell, table::table, tariff};
use crate::{
    config::TariffFile,
    grid::{DemandLine, MonthBill, Supply, bill},
    input::{self, DateOrder, Decimal, Dialect, Encoding, Remarks, Settings, TimesAre, zone_flag},
    units::{Money, Timestamp, tidy},
};

const EXAMPLES: &str = "Examples:
  wattbid bill load.csv --tariff wattbid.toml                          under your site's tariff
  wattbid bill load.csv --tariff rate.json --timezone America/Denver   under an OpenEI URDB rate
  wattbid bill export.xlsx --tariff tariff.toml --timezone Europe/Oslo --column Volum --unit kWh";

/// Price a load under a tariff, to check the tariff against the utility's bill
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The site's import, such as time,kw: each row is the mean from its time on
    #[arg(value_name = "LOAD")]
    load: PathBuf,
    /// A configuration (FILE#ID for one of several sites), a TOML file of a tariff's keys, a URDB rate, or a built-in tariff
    #[arg(long, value_name = "FILE")]
    tariff: String,
    /// The zone of the tariff's hours and months [default: the site's]
    #[arg(long, value_name = "ZONE", value_parser = zone_flag)]
    timezone: Option<Tz>,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "Reading the load")]
    format: Format,
}

#[derive(Debug, clap::Args)]
struct Format {
    /// The heading of the values
    #[arg(long, value_name = "HEADING")]
    column: Option<String>,
    /// Their unit: W, kW or MW, or Wh, kWh or MWh in each step, or kWh-reading for a meter's register
    #[arg(long)]
    unit: Option<String>,
    /// The zone of times that name none [default: --timezone]
    #[arg(long, value_name = "ZONE", value_parser = zone_flag)]
    file_timezone: Option<Tz>,
    /// Whether each time is the start or the end of its period [default: as the heading says, or else start]
    #[arg(long, value_enum)]
    times: Option<TimesAre>,
    /// Choose rows where each time has several, as in Meter=Main
    #[arg(long, value_name = "HEADING=VALUE")]
    rows: Option<String>,
    /// Swap day and month back wherever both are 12 or less
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    swapped_dates: Option<bool>,
    /// How to read a date such as 01/02/2024
    #[arg(long, value_enum, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The mark before a number's fraction
    #[arg(long, value_enum, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// The encoding of a file that is neither Unicode nor Windows-1252, such as shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
}

#[derive(Debug, Serialize)]
struct Output {
    months: Vec<Month>,
    total: f64,
    currency: Option<String>,
}

#[derive(Debug, Serialize)]
struct Month {
    month: String,
    days: u32,
    energy_kwh: f64,
    peak_kw: f64,
    energy_cost: f64,
    demand_charge: f64,
    fixed_charge: f64,
    total: f64,
    demand: Vec<Demand>,
}

#[derive(Debug, Serialize)]
struct Demand {
    name: String,
    measured_kw: f64,
    billed_kw: f64,
    at: Option<Timestamp>,
    amount: f64,
}

pub fn run(args: &Args) -> Result<()> {
    let mut remarks = Remarks::default();
    let TariffFile { supply, currency } =
        TariffFile::open(&args.tariff, args.timezone, &mut remarks)?;
    let load = input::load(&args.load, supply.zone, &args.format.dialect(), &mut remarks)?;
    let window = supply.demand_charges().iter().map(|charge| charge.window()).min();
    let longest = load.iter().map(|(times, _)| times.end - times.start).max();
    if let Some(window) = window.filter(|&window| longest > Some(window)) {
        remarks.warn(format!(
            "the load has steps that are longer than the demand window of {} minutes, so the utility may have seen higher peaks",
            window.whole_seconds() / 60
        ));
    }
    tell(&remarks);
    let months = bill(&supply, &load);
    let text = match args.json {
        true => {
            let total = months.iter().map(MonthBill::total).sum::<Money>().units();
            let months = months.iter().map(Month::from).collect();
            serde_json::to_string_pretty(&Output { months, total, currency })? + "\n"
        }
        false => summary(&supply, currency.as_deref(), &months),
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn summary(supply: &Supply, currency: Option<&str>, months: &[MonthBill]) -> String {
    let mut rows = Vec::new();
    let mut row = |label: String, note: String, quantity: String, amount: Money| {
        rows.push(vec![label, note, quantity, amount.to_string()]);
    };
    for month in months {
        let days = match month.month.days() {
            all if all == month.days => String::new(),
            all => format!("only {} of {all} days", month.days),
        };
        row(month.month.to_string(), days, String::new(), month.total());
        let kwh = format!("{:.1} kWh", month.energy.kwh());
        row("  Energy".to_owned(), String::new(), kwh, month.energy_cost);
        for line in &month.demand {
            let kw = format!("{:.1} kW", line.billed.kw());
            row(format!("  Demand, {}", line.name), cause(line, supply.zone), kw, line.amount);
        }
        if month.fixed_charge != Money::ZERO {
            row("  Fixed".to_owned(), String::new(), String::new(), month.fixed_charge);
        }
    }
    let total = months.iter().map(MonthBill::total).sum();
    row("Total".to_owned(), String::new(), String::new(), total);
    let terms = tariff::describe(supply, currency).into_iter();
    let terms: String = terms.map(|(label, text)| format!("{label:<10}{text}\n")).collect();
    format!("{terms}\n{}", table(&rows, 2))
}

fn cause(line: &DemandLine, zone: Tz) -> String {
    match line.at {
        _ if line.billed > line.measured => format!("raised from {:.1} kW", line.measured.kw()),
        Some(at) => format!("highest at {:.16}", at.local(zone).naive_local().to_string()),
        None => String::new(),
    }
}

impl Format {
    fn dialect(&self) -> Dialect {
        Dialect {
            timezone: self.file_timezone,
            date_order: self.date_order,
            decimal: self.decimal,
            encoding: self.encoding,
            column: self.column.clone(),
            unit: self.unit.clone(),
            settings: Settings::Flags,
            swapped_dates: self.swapped_dates,
            times: self.times,
            rows: self.rows.clone(),
        }
    }
}

impl From<&MonthBill> for Month {
    fn from(bill: &MonthBill) -> Self {
        let demand = |line: &DemandLine| Demand {
            name: line.name.clone(),
            measured_kw: tidy(line.measured.kw()),
            billed_kw: tidy(line.billed.kw()),
            at: line.at,
            amount: line.amount.units(),
        };
        Self {
            month: bill.month.to_string(),
            days: bill.days,
            energy_kwh: tidy(bill.energy.kwh()),
            peak_kw: tidy(bill.peak.kw()),
            energy_cost: bill.energy_cost.units(),
            demand_charge: bill.demand_charge().units(),
            fixed_charge: bill.fixed_charge.units(),
            total: bill.total().units(),
            demand: bill.demand.iter().map(demand).collect(),
        }
    }
}
