//! `wattbid bench`.

use std::io::{self, Write};

use anyhow::Result;

use crate::replay::bench::{self, Load, Measured};

const EXAMPLES: &str = "Examples:
  wattbid bench                                     2,000 chargers, reporting back to back
  wattbid bench --chargers 15000 --sites 100 --interval 10 --seconds 30 --restart
  wattbid bench --url ws://127.0.0.1:9000/ocpp --pid 4242";

/// Load a gateway on loopback, and report throughput, latency, and its CPU and memory
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    load: Load,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let measured = bench::run(&args.load)?;
    let text =
        if args.json { serde_json::to_string_pretty(&measured)? } else { summary(&measured) };
    Ok(writeln!(io::stdout(), "{text}")?)
}

fn summary(m: &Measured) -> String {
    let why = m.last_error.as_ref().map(|why| format!(", the last: {why}")).unwrap_or_default();
    let cpu = m.cpu_us_per_message.zip(m.cpu_cores);
    let memory = m.kb_per_charger.zip(m.resident_mb);
    let lines = [
        ("Chargers", Some(format!("{}, online in {:.1} s", m.chargers, m.connect_seconds))),
        (
            "Throughput",
            Some(format!("{:.0} messages a second, for {:.0} s", m.messages_per_second, m.seconds)),
        ),
        (
            "Latency",
            Some(format!(
                "median {:.2} ms, 90% {:.2} ms, 99% {:.2} ms, worst {:.2} ms",
                m.p50_ms, m.p90_ms, m.p99_ms, m.max_ms
            )),
        ),
        (
            "Server CPU",
            cpu.map(|(each, cores)| format!("{each:.1} µs a message, {cores:.2} cores")),
        ),
        (
            "Server memory",
            memory.map(|(each, all)| format!("{each:.1} KB a charger, {all:.0} MB in all")),
        ),
        ("Profiles", Some(m.profiles.to_string())),
        ("Errors", Some(format!("{}{why}", m.errors))),
        ("Restart", m.reconnect_seconds.map(|seconds| format!("all back in {seconds:.1} s"))),
    ];
    let shown =
        lines.into_iter().filter_map(|(label, value)| Some(format!("{label:<15}{}", value?)));
    shown.collect::<Vec<_>>().join("\n")
}
