//! `wattbid demo`: a live site on loopback, with simulated chargers and real sessions.

use std::{
    fs,
    io::{self, Write},
    net::{Ipv4Addr, SocketAddr, TcpListener},
    os::unix::fs::DirBuilderExt,
    path::PathBuf,
    sync::Arc,
};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};

use super::output::remark;
use crate::{
    gateway::{Clock, Role, Secret, Server, ServerSettings, Settings, SiteSettings, Token},
    grid::{Signal, SignalKind as Kind},
    replay::{Rules, Script, Source, demo},
    site::Command,
    store::Store,
    units::{Span, Watts},
};

const EXAMPLES: &str = "\
Examples:
  wattbid demo
  wattbid demo --speed 120 --set mechanism=soft-deadline

The sessions are real: Caltech's, from 4 September 2019 on. The solar array and the demand-response
event are made up. Nothing is kept when it stops.";

const DEFAULT_PORT: u16 = 8080;
/// From the month's first midnight to a Wednesday morning, when the garage is filling.
const OPENING: Span = Span::minutes((3 * 24 + 10) * 60 + 31);
const SOLAR: [&str; 3] = ["solar.peak_kw=20", "solar.latitude=34.14", "solar.longitude=-118.13"];
/// Demand response: how long after the opening it begins and ends, and the limit.
const EVENT: (Span, Span, Watts) = (Span::minutes(269), Span::minutes(389), Watts(15_000.0));

/// Run a live site with simulated chargers, to look at in a browser
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// How many times faster than real time it runs
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=600))]
    speed: u32,
    /// The dashboard's port on 127.0.0.1 [default: 8080, or any if that is taken]
    #[arg(long)]
    port: Option<u16>,
    /// Override a key of the site, as in limit_kw=30; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

/// A private folder that is removed when dropped.
struct TempDir(PathBuf);

pub fn run(args: &Args) -> Result<()> {
    let folder = TempDir::new().context("cannot make a temporary folder")?;
    let runtime = tokio::runtime::Runtime::new().context("cannot start threads")?;
    let outcome =
        runtime.block_on(serve(args, format!("sqlite://{}", folder.0.join("demo.db").display())));
    runtime.shutdown_background();
    outcome
}

async fn serve(args: &Args, url: String) -> Result<()> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let script = script(args)?;
    let opening = script.start + OPENING;
    remark("Playing the first days of the month...");
    let store = Store::open(&url).await?;
    let fleet =
        demo::replay_into_store(&script, opening, &store.take(&script.spec.site.id).await?).await?;
    store.close().await;

    let token = std::env::var("WATTBID_TOKEN")
        .ok()
        .filter(|token| !token.is_empty())
        .unwrap_or_else(Secret::generate);
    let clock = Clock::scaled(opening, args.speed.into());
    let server = Server::start(settings(args, &script, &url, &token), clock).await?;
    let router = crate::web::router(server.gateway());
    // A demo whose output is closed still serves.
    let _ = greet(args, server.http, &token);
    let chargers = demo::play(fleet, &script.spec.site.chargers, server.ocpp, clock);
    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    tokio::select! {
        stopped = server.run(router, stop) => stopped,
        never = chargers => never,
    }
}

fn script(args: &Args) -> Result<Script> {
    let set = SOLAR.iter().map(|&key| key.to_owned()).chain(args.set.iter().cloned()).collect();
    let (spec, trace) = Source { set, ..Source::default() }.load()?;
    let mut script =
        Script::new(spec, &trace.stays, &Rules { from: trace.from, ..Rules::default() })?;
    let (opening, (start, end, limit)) = (script.start + OPENING, EVENT);
    let (id, origin) = ("afternoon".to_owned(), "demo".to_owned());
    let event =
        Signal { id, origin, start: opening + start, end: opening + end, kind: Kind::Limit(limit) };
    script.commands = vec![(opening - Span::minutes(90), Command::AddSignals(vec![event]))];
    Ok(script)
}

fn settings(args: &Args, script: &Script, store: &str, token: &str) -> Settings {
    let local = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let port = args.port.unwrap_or_else(|| {
        if TcpListener::bind(local(DEFAULT_PORT)).is_ok() { DEFAULT_PORT } else { 0 }
    });
    let mut server = ServerSettings::new(local(0), local(port), store);
    server.tokens =
        vec![Token { name: "demo".to_owned(), role: Role::Admin, secret: Secret::new(token) }];
    // Sockets and planners work in real time, however fast the clock runs.
    let (mut hub, speed) = (script.spec.clone(), i64::from(args.speed));
    hub.protocol.call_timeout = hub.protocol.call_timeout * speed;
    hub.site.plan_budget = hub.site.plan_budget * speed;
    Settings::new(server, vec![Arc::new(SiteSettings::open(hub))])
}

fn greet(args: &Args, address: SocketAddr, token: &str) -> io::Result<()> {
    writeln!(
        io::stdout(),
        "Caltech's garage on Wednesday, 4 September 2019, at {} times real speed. Open\n\n  \
         http://{address}/login?token={}\n\n\
         To see what a driver sees, pick a car and then \"Driver's page\". Ctrl-C stops it.",
        args.speed,
        url::form_urlencoded::byte_serialize(token.as_bytes()).collect::<String>()
    )
}

impl TempDir {
    fn new() -> io::Result<Self> {
        let path = std::env::temp_dir().join(format!("wattbid-demo-{:.12}", Secret::generate()));
        fs::DirBuilder::new().mode(0o700).create(&path).map(|()| Self(path))
    }
}

impl Drop for TempDir {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}
