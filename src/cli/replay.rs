//! `wattbid replay`.

use std::{
    fmt::Write as _,
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use chrono::SecondsFormat;
use indicatif::{ProgressBar, ProgressStyle};

use super::{
    mechanism_command::Timeout,
    output::{count, remark, warn},
};
use crate::{
    grid::OutletId,
    market::Kind,
    replay::{Figures, Observer, PlayOptions, Replay, STAND_IN, Script, fleet::station},
    units::{Amps, Timestamp},
};

const EXAMPLES: &str = "Examples:
  wattbid replay                                    Caltech's September 2019, through WebSockets
  wattbid replay --mechanism llf --direct --json    another mechanism, without sockets
  wattbid replay --transformer-kw 40 --faults       little power, and chargers that misbehave
  wattbid replay --mechanism-command \"python3 examples/python/least_laxity.py\"
  wattbid replay export.csv --site auto --report report.html";
/// How many findings a summary spells out.
const FINDINGS_SHOWN: usize = 5;

/// Replay charging sessions through the gateway and simulated chargers, in simulated time
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The mechanism, in place of the site's
    #[arg(long, value_name = "NAME")]
    mechanism: Option<Kind>,
    /// A mechanism in another program, which reads and writes JSON lines; see examples/python
    #[arg(long, value_name = "COMMAND", conflicts_with = "mechanism")]
    mechanism_command: Option<String>,
    #[command(flatten)]
    timeout: Timeout,
    #[command(flatten)]
    replay: Replay,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Write time,station,amps: the mean current that was really drawn in each slot
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    currents: Option<PathBuf>,
    /// Write a self-contained HTML report
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    report: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let command = args.mechanism_command.as_deref().map(|line| args.timeout.command(line));
    let script = script(&args.replay, command.as_ref().map(|_| STAND_IN).or(args.mechanism))?;
    let report = args.report.as_deref().map(Report::create).transpose()?;
    let mut currents =
        args.currents.as_deref().map(|path| Currents::new(path, &script)).transpose()?;
    let hours = |time: Timestamp| (time - script.start).hours() as u64;
    let bar = progress(hours(script.end()), "{percent}%");
    let mut shown = 0;
    let mut observer = Observer {
        time: &mut |now| {
            if std::mem::replace(&mut shown, hours(now)) != hours(now) {
                bar.set_position(hours(now));
            }
        },
        current: &mut |slot, outlet, amps| {
            currents.iter_mut().for_each(|currents| currents.add(slot, outlet.0, amps));
        },
        log: None,
    };
    let outcome = script.play_observed(
        PlayOptions { load: report.is_some(), command, ..args.replay.hardware.into() },
        &mut observer,
    );
    bar.finish_and_clear();
    let outcome = outcome?;
    if let Some(currents) = currents {
        currents.finish()?;
    }
    if let Some(report) = report {
        let mut free = script.clone();
        free.spec.site.mechanism = Kind::Uncontrolled;
        let mut hardware = args.replay.hardware;
        hardware.direct = true;
        let controlled = script.spec.site.mechanism != Kind::Uncontrolled;
        let baseline = controlled.then(|| free.play(PlayOptions { load: true, ..hardware.into() }));
        report.write(&crate::web::replay_report(&outcome, baseline.transpose()?.as_ref()))?;
    }
    // Without control, overloads are the result and no surprise.
    let shown = if script.spec.site.mechanism == Kind::Uncontrolled { 0 } else { FINDINGS_SHOWN };
    outcome.findings.iter().take(shown).for_each(warn);
    let text = match args.json {
        true => serde_json::to_string_pretty(&outcome.figures)? + "\n",
        false => summary(&outcome.figures, args.replay.hardware.faults)?,
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

/// Reads the files, and prints how they were read, with any warnings.
pub(super) fn script(replay: &Replay, mechanism: Option<Kind>) -> Result<Script> {
    let (script, remarks) = replay.script(mechanism)?;
    super::output::tell(&remarks);
    let sets_tariff = replay.source.set.iter().any(|key| key.to_lowercase().starts_with("tariff"));
    if script.spec.site.id == "auto" && !sets_tariff {
        remark(
            "note: the bill is under the Californian tariff sce-tou-ev-4; set yours as in \
             --set 'tariff={price=0.3, demand_charge=9}'",
        );
    }
    Ok(script)
}

fn create(path: &Path) -> Result<File> {
    File::create(path).with_context(|| cannot_write(path))
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// A bar on standard error, which shows only on a terminal.
pub(super) fn progress(length: u64, count: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{bar:40}} {count}  {{elapsed}}"));
    ProgressBar::new(length).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

/// The line that says what was replayed.
pub(super) fn heading(f: &Figures) -> String {
    let mut text =
        format!("{}, {} to {}: {}", f.site, f.from, f.to, count(f.sessions as usize, "session"));
    if f.history > 0 {
        text += &format!(", after {} to learn from", f.history);
    }
    for (reason, count) in &f.skipped_reasons {
        text += &format!("\n  skipped {count}: {reason}");
    }
    text
}

fn summary(f: &Figures, faults: bool) -> Result<String> {
    let mut text = heading(f) + "\n\n";
    let mut line = |label: &str, value: String, note: String| {
        writeln!(text, "{}", format!("  {label:<18}{value:>18}   {note}").trim_end())
    };
    let money = |amount: f64| format!("{amount:.2} {}", f.currency);
    let kwh = |energy: f64| format!("{energy:.1} kWh");
    let none = String::new;
    line("Mechanism", f.mechanism.clone(), format!("{} of {} admitted", f.admitted, f.sessions))?;
    let share =
        format!("{:.1}% of the {} that the cars could take", f.served * 100.0, kwh(f.kwh_possible));
    line("Energy delivered", kwh(f.kwh_delivered), share)?;
    for (source, energy) in [("  from solar", f.kwh_solar), ("  from other cars", f.kwh_v2v)] {
        if energy > 0.0 {
            line(source, kwh(energy), none())?;
        }
    }
    line("Energy cost", money(f.energy_cost), none())?;
    line("Demand charge", money(f.demand_charge), format!("a peak of {:.1} kW", f.peak_kw))?;
    let each = format!("{:.3} a kWh", f.total_cost / f.kwh_delivered);
    line("Bill", money(f.total_cost), if f.kwh_delivered > 0.0 { each } else { none() })?;
    for month in f.months.iter().filter(|_| f.months.len() > 1) {
        let note = format!("{}, a peak of {:.1} kW", kwh(month.kwh_delivered), month.peak_kw);
        line(&format!("  {}", month.month), money(month.energy_cost + month.demand_charge), note)?;
    }
    line("Drivers paid", money(f.payments), none())?;
    line("Profit", money(f.profit), "what drivers paid, less tax and the bill".to_owned())?;
    if f.has_values() {
        line("Welfare", money(f.welfare), "the value of the energy, less the bill".to_owned())?;
    }
    line("Promises broken", f.promises_broken.to_string(), none())?;
    let blame = format!("slots, {} of them caused by chargers that obeyed", f.obedient_violations);
    line(
        "Limits violated",
        f.limit_violations.to_string(),
        match f.limit_violations {
            0 => none(),
            _ if f.profiles_sent == 0 => "slots".to_owned(),
            _ => blame,
        },
    )?;
    if faults || f.sessions_misrecorded > 0 {
        let crashes = format!("through {} gateway crashes", f.gateway_crashes);
        line(
            "Misrecorded",
            f.sessions_misrecorded.to_string(),
            format!("transactions, {crashes}"),
        )?;
    }
    if f.plan_fallbacks > 0 {
        line("Failed plans", f.plan_fallbacks.to_string(), "the simple plan took over".to_owned())?;
    }
    let profiles = f.profiles_sent as f64 / f.sessions.max(1) as f64;
    line(
        "OCPP messages",
        f.ocpp_messages.to_string(),
        format!("{profiles:.1} profiles a session"),
    )?;
    Ok(text)
}

/// The file of `--report`. It is made first, so that a bad path is refused before a long run.
pub(super) struct Report {
    path: PathBuf,
    file: File,
}

impl Report {
    pub(super) fn create(path: &Path) -> Result<Self> {
        Ok(Self { path: path.to_owned(), file: create(path)? })
    }

    pub(super) fn write(mut self, page: &str) -> Result<()> {
        self.file.write_all(page.as_bytes()).with_context(|| cannot_write(&self.path))
    }
}

/// The file of `--currents`, written as the replay runs.
pub(super) struct Currents {
    path: PathBuf,
    writer: csv::Writer<File>,
    zone: chrono_tz::Tz,
    /// By outlet.
    stations: Vec<String>,
    written: csv::Result<()>,
}

impl Currents {
    /// Plays `script` for its currents alone.
    pub(super) fn record(path: &Path, script: &Script, options: PlayOptions) -> Result<()> {
        let mut currents = Self::new(path, script)?;
        let current = &mut |slot, outlet: OutletId, amps| currents.add(slot, outlet.0, amps);
        script.play_observed(options, &mut Observer { time: &mut |_| {}, current, log: None })?;
        currents.finish()
    }

    fn new(path: &Path, script: &Script) -> Result<Self> {
        let site = &script.spec.site;
        let mut stations = vec![String::new(); site.network.outlets().len()];
        for charger in &site.chargers {
            for (connector, outlet) in (1..).zip(&charger.outlets) {
                stations[outlet.0] =
                    crate::input::csv_cell(&station(charger, connector)).into_owned();
            }
        }
        let mut writer = csv::Writer::from_writer(create(path)?);
        let written = writer.write_record(["time", "station", "amps"]);
        Ok(Self { path: path.to_owned(), writer, zone: site.supply.zone, stations, written })
    }

    fn add(&mut self, slot: Timestamp, outlet: usize, current: Amps) {
        // Rounded down, so that currents which fit a limit still do as they are written.
        let amps = (current.0 * 1e6 + 1e-3).floor() / 1e6;
        if self.written.is_ok() && amps > 0.0 {
            let time = slot.local(self.zone).to_rfc3339_opts(SecondsFormat::Secs, true);
            self.written =
                self.writer.write_record([&time, &self.stations[outlet], &amps.to_string()]);
        }
    }

    fn finish(mut self) -> Result<()> {
        let flushed = self.written.and_then(|()| Ok(self.writer.flush()?));
        flushed.with_context(|| cannot_write(&self.path))
    }
}
