//! `wattbid check`.

use std::{
    collections::BTreeMap,
    fmt::{self, Write as _},
    io::{self, Write},
    time::Duration,
};

use anyhow::{Context, Result};

use super::{
    check_feeds,
    config_file::ConfigFile,
    output::{count, warn},
};
use crate::{
    gateway::{Access, Clock, ListenerSettings, Login, ServerSettings, Settings, SiteSettings},
    grid::{Network, Outlet, OutletId, SolarModel, Supply, Wiring},
    market::{Kind, View, reservation::Reservation},
    site::{ChargerSpec, IdTags, SiteSpec},
    store::{self, StoredCharger},
    units::{Amps, Watts},
};

const EXAMPLES: &str = "Examples:
  wattbid check                               check wattbid.toml
  wattbid check --config depot.toml
  wattbid check --live                        see what the meters and price services give now
  WATTBID_SITE_LIMIT_KW=20 wattbid check      see what an override does";
/// How many ids a line of alike chargers spells out.
const IDS_SHOWN: usize = 8;
const STORE_TIMEOUT: Duration = Duration::from_secs(5);

/// Check a configuration, and describe its sites
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// Print the JSON Schema of configuration files instead
    #[arg(long)]
    schema: bool,
    /// Leave out the chargers that were added in the dashboard, and so do not read the database
    #[arg(long)]
    file_only: bool,
    /// Also read each meter and feed once, and print what it gives now
    #[arg(long, conflicts_with = "schema")]
    live: bool,
}

pub fn run(args: &Args) -> Result<()> {
    if args.schema {
        return Ok(writeln!(io::stdout(), "{:#}", crate::config::schema().as_value())?);
    }
    let mut config = args.config.load()?;
    if !args.file_only {
        match stored_chargers(&config.gateway.server.store.0) {
            Ok(stored) => {
                config.gateway = config.gateway.with_chargers(stored).map_err(anyhow::Error::msg)?
            }
            Err(error) => {
                warn(format_args!("chargers added in the dashboard are left out: {error:#}"))
            }
        }
    }
    let mut text = format!("{} is valid.\n\n", args.config.path.display());
    describe_server(&mut text, &config.gateway.server)?;
    for site in &config.gateway.sites {
        describe_site(&mut text, site, &config.gateway)?;
    }
    describe_unused(&mut text, &config.gateway)?;
    check_feeds::describe(&mut text, &config.feeds)?;
    if !config.notes.is_empty() {
        text += &format!("\nFiles\n  {}\n", config.notes.join("\n  "));
    }
    io::stdout().write_all(text.as_bytes())?;
    if args.live { check_feeds::read_live(&config) } else { Ok(()) }
}

fn stored_chargers(url: &str) -> Result<Vec<StoredCharger>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let reading = async { tokio::time::timeout(STORE_TIMEOUT, store::read_chargers(url)).await };
    Ok(runtime.block_on(reading).context("the database does not answer")??)
}

fn describe_unused(text: &mut String, settings: &Settings) -> fmt::Result {
    let unused =
        settings.added.iter().filter_map(|added| Some((&added.stored, added.problem.as_ref()?)));
    for (index, (charger, problem)) in unused.enumerate() {
        if index == 0 {
            writeln!(text, "\nAdded in the dashboard, but not in use")?;
        }
        writeln!(text, "  {} at {}: {problem}", charger.id, charger.site)?;
    }
    Ok(())
}

fn row(text: &mut String, label: &str, value: impl fmt::Display) -> fmt::Result {
    writeln!(text, "  {label:<12}{value}")
}

fn describe_server(text: &mut String, server: &ServerSettings) -> fmt::Result {
    let url = |scheme, listener: &ListenerSettings| {
        format!("{scheme}{}://{}/", if listener.tls.is_some() { "s" } else { "" }, listener.address)
    };
    writeln!(text, "Server")?;
    row(text, "Chargers", url("ws", &server.ocpp) + "ocpp/<id>")?;
    row(text, "Dashboard", url("http", &server.http))?;
    // The URL of a database server may hold a password.
    match (server.store.0.starts_with("sqlite"), &server.nats) {
        (true, _) => row(text, "Database", &server.store.0)?,
        (false, None) => row(text, "Database", "PostgreSQL")?,
        (false, Some(_)) => row(text, "Database", "PostgreSQL, in a cluster over NATS")?,
    }
    let names: Vec<&str> = server.tokens.iter().map(|token| token.name.as_str()).collect();
    match names.is_empty() {
        true => row(text, "Tokens", "the first start makes one, and shows it"),
        false => row(text, "Tokens", names.join(", ")),
    }
}

fn describe_site(text: &mut String, settings: &SiteSettings, all: &Settings) -> fmt::Result {
    let site = &settings.hub.site;
    let (network, supply) = (&site.network, &site.supply);
    let size = format!(
        "{}, {}",
        count(site.chargers.len(), "charger"),
        count(network.outlets().len(), "connector")
    );
    writeln!(text, "\nSite {}: {size}, {} V, {}", site.id, network.volts(), supply.zone)?;
    let slots = supply.slots.length().whole_seconds() / 60;
    let mode = if site.observe { "; it only observes, and protects no circuit" } else { "" };
    row(text, "Mechanism", format!("{}, in slots of {slots} minutes{mode}", site.mechanism))?;
    if site.mechanism == Kind::Reservation {
        row(text, "Guarantee", guarantee(site))?;
    }
    for (label, terms) in super::tariff::describe(supply, Some(&site.currency)) {
        row(text, label, terms)?;
    }
    let who = match &site.id_tags {
        IdTags::Any => "any RFID card".to_owned(),
        IdTags::Listed(tags) if tags.is_empty() => {
            "only RFID cards registered in the dashboard or the API".to_owned()
        }
        IdTags::Listed(tags) => {
            format!(
                "{} and those registered in the dashboard or the API",
                count(tags.len(), "RFID card")
            )
        }
    };
    row(
        text,
        "Drivers",
        format!("{who}; the standard price is {} {} a kWh", site.standard_price.0, site.currency),
    )?;
    if site.markup != Default::default() {
        let (markup, currency) = (site.markup, &site.currency);
        let (margin, fee, percent) =
            (markup.margin.0, markup.fee, crate::units::tidy(markup.tax_rate * 100.0));
        let added =
            format!("{margin} {currency} a kWh, {fee} {currency} a session, and {percent}% tax");
        row(
            text,
            "Markup",
            format!("{added}; the standard price comes to {}", site.driver_price().0),
        )?;
    }
    let rated: Watts =
        network.outlets().iter().map(|outlet| outlet.power(outlet.rates.max())).sum();
    let limit = supply
        .import_limit
        .map_or("no import limit".to_owned(), |l| format!("an import limit of {} kW", l.kw()));
    row(
        text,
        "Power",
        format!("{limit}; the connectors are rated at {:.1} kW together", rated.kw()),
    )?;
    if let Some(solar) = solar(supply) {
        row(text, "Solar", solar)?;
    }
    if let Some(meter) = site.site_meter {
        let (kw, seconds) = (meter.safe_load.power.kw(), meter.stale_after.whole_seconds());
        row(
            text,
            "Building",
            format!("metered; {kw} kW is assumed after {seconds} s without a reading"),
        )?;
    } else if supply.building.power > Watts::ZERO {
        row(text, "Building", format!("{} kW", supply.building.power.kw()))?;
    }
    writeln!(text)?;
    describe_circuits(text, settings, all)
}

/// The competitive ratios of `reservation` for the day ahead, before any value has been learned.
fn guarantee(site: &SiteSpec) -> String {
    let (network, supply) = (site.network.clone().into(), site.supply.clone().into());
    let view = View::new(Clock::System.now(), network, supply, site.standard_price);
    let ratios = Reservation::new(site.settings.reservation).ratios(&view);
    format!(
        "a competitive ratio of {:.1} if solar output is known, and {:.1} on its forecast",
        ratios.known_solar, ratios.forecast_solar
    )
}

fn solar(supply: &Supply) -> Option<String> {
    let solar = supply.solar.as_ref()?;
    let model = match &solar.model {
        SolarModel::Posted => return Some("posted forecasts only".to_owned()),
        SolarModel::ClearSky(array) => format!("a clear-sky model of {} kW", array.peak.kw()),
        SolarModel::Year { output, .. } => {
            let mean = output.iter().copied().sum::<Watts>().kw() / output.len() as f64;
            format!("a typical year of {:.0} kWh", mean * 8760.0)
        }
        SolarModel::Series(points) => format!("a series until {}", points.last()?.0),
    };
    Some(format!("{model}; limits and promises count on {:.0}% of it", solar.low_share * 100.0))
}

/// The tree of circuits, each with its chargers.
fn describe_circuits(text: &mut String, settings: &SiteSettings, all: &Settings) -> fmt::Result {
    let site = &settings.hub.site;
    let network = &site.network;
    let all_at_full =
        (0..).map(OutletId).zip(network.outlets().iter().map(|outlet| outlet.rates.max()));
    let loads = network.line_currents(all_at_full);
    let children = |parent: Option<usize>, depth: usize| {
        let circuits = network.circuits().iter().enumerate().rev();
        circuits
            .filter(move |(_, circuit)| circuit.parent == parent)
            .map(move |(index, _)| (index, depth))
    };
    let mut pending: Vec<(usize, usize)> = children(None, 1).collect();
    while let Some((index, depth)) = pending.pop() {
        let (circuit, indent) = (&network.circuits()[index], "  ".repeat(depth));
        let own =
            network.limits().iter().zip(&loads).filter(|(l, _)| l.circuit == index && !l.primary);
        let lines: Vec<String> = own.map(|(_, load)| format!("{:.0}", load.0)).collect();
        let kind = if circuit.primary.is_some() { "Transformer" } else { "Circuit" };
        let (id, limit, lines) = (&circuit.id, tenths(circuit.amps), lines.join(", "));
        writeln!(
            text,
            "{indent}{kind} {id}: {limit} A a line; with every charger at its rating, L1 to L3 would carry {lines} A"
        )?;
        let mut alike: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for charger in
            site.chargers.iter().filter(|c| network.outlet(c.outlets[0]).circuit == index)
        {
            let mut about = describe_charger(charger, network, settings.chargers.get(&charger.id));
            if all.is_added(&charger.id.0) {
                about += "; added in the dashboard";
            }
            let name = charger.name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
            alike.entry(about).or_default().push(format!("{}{name}", charger.id));
        }
        let mut alike = Vec::from_iter(alike);
        alike.sort_by(|a, b| a.1[0].cmp(&b.1[0]));
        for (about, ids) in alike {
            let (shown, more) = ids.split_at(ids.len().min(IDS_SHOWN));
            write!(text, "{indent}  {}", shown.join(", "))?;
            if !more.is_empty() {
                write!(text, " and {} more", more.len())?;
            }
            writeln!(text, ": {about}")?;
        }
        pending.extend(children(Some(index), depth + 1));
    }
    Ok(())
}

fn describe_charger(charger: &ChargerSpec, network: &Network, access: Option<&Access>) -> String {
    let mut parts: Vec<String> =
        charger.outlets.iter().map(|&id| describe_outlet(network.outlet(id))).collect();
    if parts.len() > 1 && parts.iter().all(|part| *part == parts[0]) {
        parts = vec![format!("{} connectors of {}", parts.len(), parts[0])];
    }
    if network.outlet(charger.outlets[0]).feed.is_some() {
        parts.push("one at a time".to_owned());
    }
    if charger.fallback > Amps::ZERO {
        parts.push(format!("{} A while offline", charger.fallback.0));
    }
    parts.extend(charger.autostart_tag.as_ref().map(|_| "starts each car by itself".to_owned()));
    if let Some(access) = access {
        let login = match access.login {
            Login::Open => "no password",
            Login::Password(_) => "password",
            Login::Certificate { .. } => "client certificate",
        };
        parts.push(login.to_owned());
        parts.extend(
            access
                .upstream
                .as_ref()
                .and_then(|cpms| cpms.url.host_str())
                .map(|host| format!("CPMS at {host}")),
        );
    }
    parts.join("; ")
}

fn describe_outlet(outlet: &Outlet) -> String {
    let lines = match &outlet.wiring {
        Wiring::ToNeutral(lines) => {
            lines.iter().map(|line| format!("{line:?}")).collect::<Vec<_>>().join(" ")
        }
        Wiring::Between(from, to) => format!("{from:?}-{to:?}"),
        Wiring::Dc => return format!("{:.0} kW DC", outlet.power(outlet.rates.max()).kw()),
    };
    let (least, most) = (outlet.rates.min(), outlet.rates.max());
    format!("{} to {} A on {lines}, {:.1} kW", least.0, most.0, outlet.power(most).kw())
}

fn tenths(current: Amps) -> f64 {
    (current.0 * 10.0).round() / 10.0
}
