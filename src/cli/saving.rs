//! `wattbid saving`: asks a running gateway what its mechanism would have saved.

use std::{
    io::{self, Write},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use reqwest::Method;
use serde_json::Value;

use super::{
    output::count,
    remote::{Remote, plain},
    table::table,
};
use crate::{
    gateway::Clock,
    market::Kind,
    replay::saving::{Cost, Saving},
    units::Span,
};

const EXAMPLES: &str = "\
Examples:
  WATTBID_TOKEN=... wattbid saving --config wattbid.toml
  WATTBID_TOKEN=... wattbid saving --site depot --days 60 --mechanism llf --json

The gateway must be running. It is meant for a site with mode = \"observe\".";

const TIMEOUT: Duration = Duration::from_secs(900);

/// Estimate what load management would have saved, by replaying a site's recorded sessions
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The site, if the gateway has several
    #[arg(long, value_name = "ID")]
    site: Option<String>,
    /// How far back the sessions may have started
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..=3660))]
    days: u32,
    /// A mechanism to replay them under, in place of the site's
    #[arg(long, value_name = "NAME")]
    mechanism: Option<Kind>,
    #[command(flatten)]
    remote: Remote,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let site = args.site.clone().map_or_else(|| only_site(&args.remote), Ok)?;
    let mut url = args.remote.route(&["sites", &site, "saving"])?;
    url.query_pairs_mut()
        .append_pair("from", &(Clock::System.now() - Span::days(args.days.into())).to_string())
        .extend_pairs(args.mechanism.map(|kind| ("mechanism", kind.to_string())));
    let json = args.remote.ask(Method::GET, url, TIMEOUT)?;
    let saving = serde_json::from_str(&json).context("the answer is not a saving")?;
    Ok(writeln!(io::stdout(), "{}", if args.json { json } else { describe(&saving) })?)
}

fn only_site(remote: &Remote) -> Result<String> {
    let page: Value =
        serde_json::from_str(&remote.ask(Method::GET, remote.route(&["sites"])?, TIMEOUT)?)?;
    let ids: Vec<_> = page["items"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|site| site["id"].as_str())
        .collect();
    match ids[..] {
        [only] => Ok(only.to_owned()),
        _ => bail!("choose a site with --site: {}", plain(&ids.join(", "))),
    }
}

fn describe(saving: &Saving) -> String {
    let Saving { site, mechanism, currency, from, to, sessions, metered, planned, saving } = saving;
    let row = |name: &str, cost: &Cost| {
        let amounts = [cost.kwh, cost.peak_kw].map(|amount| format!("{amount:.1}"));
        let money = [cost.energy_cost, cost.demand_charge, cost.total_cost]
            .map(|money| format!("{money:.2}"));
        [name.to_owned()].into_iter().chain(amounts).chain(money).collect()
    };
    let headings =
        ["", "kWh", "peak kW", "energy cost", "demand charge", "bill"].map(str::to_owned).to_vec();
    let rows = table(&[headings, row("metered", metered), row("planned", planned)], 1);
    let sessions = count(*sessions as usize, "session");
    let verdict = if *saving < 0.0 { "cost a further" } else { "saved" };
    let short = 100.0 * (1.0 - planned.kwh / metered.kwh);
    let caveat = match short >= 0.5 {
        true => format!("\nIt delivered {short:.1}% less energy, which also lowers the bill."),
        false => String::new(),
    };
    format!(
        "{site}, {from} to {to}: {sessions}\n\n{rows}\nWith simulated cars, {mechanism} would have {verdict} {:.2} {currency}.{caveat}",
        saving.abs()
    )
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_saving_that_comes_with_less_energy_says_so() {
        let described = |kwh: f64| {
            let cost = |kwh| json!({"kwh": kwh, "energy_cost": 1, "peak_kw": 1, "demand_charge": 1, "total_cost": 2});
            let saving = json!({
                "site": "garage", "mechanism": "adaptive", "currency": "EUR", "from": "2026-01-01", "to": "2026-01-02",
                "sessions": 2, "metered": cost(50.0), "planned": cost(kwh), "saving": 4
            });
            describe(&serde_json::from_value(saving).unwrap())
        };
        assert!(described(45.0).contains("It delivered 10.0% less energy"));
        assert!(described(50.0).ends_with("would have saved 4.00 EUR."));
    }
}
