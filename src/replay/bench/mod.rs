//! A bounded load of chargers on loopback, and what it costs the server.

mod charger;
mod latency;
mod server;

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    rc::Rc,
    str::FromStr,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::Serialize;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::watch,
    task::LocalSet,
    time::sleep,
};
use url::{Host, Url};

use self::{
    charger::{Charger, Crowd, Tally},
    latency::Latencies,
    server::{Gateway, cpu_seconds, resident_kb},
};
use crate::market::Kind;

/// How long chargers may take to get online.
const PATIENCE: Duration = Duration::from_secs(180);
/// How many chargers dial at once, at first.
const RAMP: usize = 100;
/// The load runs for this long before it is measured.
const WARM_UP: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(10);

#[derive(Debug, Clone, clap::Args)]
pub struct Load {
    /// How many chargers connect, each in a transaction
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..=25_000))]
    chargers: u32,
    /// How long the load is measured
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// The seconds between one charger's reports; 0 sends them back to back
    #[arg(long, value_name = "SECONDS", default_value_t = 0, value_parser = clap::value_parser!(u64).range(0..=3600))]
    interval: u64,
    /// How many sites the chargers are divided among
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..), conflicts_with = "url")]
    sites: u32,
    /// The sites' mechanism, in place of the default
    #[arg(long, value_name = "NAME", conflicts_with = "url")]
    mechanism: Option<Kind>,
    /// Run the gateway as a proxy for this CPMS on loopback
    #[arg(long, value_name = "URL", conflicts_with = "url")]
    upstream: Option<Endpoint>,
    /// Afterwards kill the gateway, start it again, and time until every charger is back
    #[arg(long, conflicts_with = "url")]
    restart: bool,
    /// Load this OCPP 1.6 server on loopback, in place of a gateway of our own. Its chargers are CP0, CP1 and so on
    #[arg(long, value_name = "URL")]
    url: Option<Endpoint>,
    /// The process behind --url, whose CPU and memory are measured
    #[arg(long, value_name = "PID", requires = "url")]
    pid: Option<u32>,
}

/// A WebSocket address on loopback.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    address: SocketAddr,
    /// With no slash at its end.
    path: String,
}

/// Figures of the server are there on Linux only.
#[derive(Debug, Clone, Serialize)]
pub struct Measured {
    pub chargers: u32,
    pub seconds: f64,
    /// MeterValues calls that were answered.
    pub messages: u64,
    pub messages_per_second: f64,
    pub p50_ms: f64,
    pub p90_ms: f64,
    pub p99_ms: f64,
    pub max_ms: f64,
    pub errors: u64,
    pub last_error: Option<String>,
    /// From the first connection on.
    pub profiles: u64,
    pub connect_seconds: f64,
    /// From the kill on.
    pub reconnect_seconds: Option<f64>,
    pub cpu_us_per_message: Option<f64>,
    pub cpu_cores: Option<f64>,
    pub resident_mb: Option<f64>,
    /// What resident memory has grown by, over that of a server with no chargers.
    pub kb_per_charger: Option<f64>,
}

pub fn run(load: &Load) -> Result<Measured> {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let needed = u64::from(load.chargers) * (1 + u64::from(load.upstream.is_some())) + 100;
    if maximum.is_some_and(|most| most < needed) {
        bail!(
            "{} chargers need {needed} open files: raise the limit with `ulimit -n {needed}`",
            load.chargers
        );
    }
    setrlimit(Resource::Nofile, Rlimit { current: maximum.or(Some(needed)), maximum })?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    LocalSet::new().block_on(&runtime, async {
        // However it is told to stop, its gateway must end too.
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut hangup = signal(SignalKind::hangup())?;
        tokio::select! {
            measured = measure(load) => measured,
            _ = interrupt.recv() => bail!("interrupted"),
            _ = terminate.recv() => bail!("terminated"),
            _ = hangup.recv() => bail!("its terminal has closed"),
        }
    })
}

async fn measure(load: &Load) -> Result<Measured> {
    let chargers = load.chargers as usize;
    let (endpoint, mut gateway, empty_kb) = match &load.url {
        Some(endpoint) => (endpoint.clone(), None, load.pid.and_then(resident_kb)),
        None => {
            // A gateway holds some state for each configured charger, and that must count too.
            let empty = Gateway::start(load, 1).await?;
            sleep(POLL * 20).await;
            let empty_kb = empty.pid().and_then(resident_kb);
            drop(empty);
            let gateway = Gateway::start(load, chargers).await?;
            (
                Endpoint { address: gateway.address, path: "/ocpp".to_owned() },
                Some(gateway),
                empty_kb,
            )
        }
    };
    let pid = gateway.as_ref().and_then(Gateway::pid).or(load.pid);
    let interval = Duration::from_secs(load.interval);
    let crowd = Rc::new(Crowd { endpoint, chargers, interval, tally: Default::default() });
    let (go, going) = watch::channel(false);

    let began = Instant::now();
    for number in 0..chargers {
        tokio::task::spawn_local(Charger::new(number, crowd.clone(), going.clone()).run());
        gather(&crowd, number.saturating_sub(RAMP).max(1), began, true).await?;
    }
    gather(&crowd, chargers, began, true).await?;
    let connect_seconds = began.elapsed().as_secs_f64();
    go.send_replace(true);
    sleep(WARM_UP).await;

    crowd.tally.borrow_mut().latencies = Latencies::default();
    let (began, cpu_before) = (Instant::now(), pid.and_then(cpu_seconds));
    sleep(Duration::from_secs(load.seconds)).await;
    let cpu = pid.and_then(cpu_seconds).zip(cpu_before).map(|(after, before)| after - before);
    let (seconds, resident) = (began.elapsed().as_secs_f64(), pid.and_then(resident_kb));
    let mut measured = {
        let Tally { latencies, errors, last_error, profiles, .. } = &*crowd.tally.borrow();
        let messages = latencies.count();
        let [p50_ms, p90_ms, p99_ms, max_ms] = [0.5, 0.9, 0.99, 1.0].map(|p| latencies.within(p));
        Measured {
            chargers: load.chargers,
            seconds,
            messages,
            messages_per_second: messages as f64 / seconds,
            p50_ms,
            p90_ms,
            p99_ms,
            max_ms,
            errors: *errors,
            last_error: last_error.clone(),
            profiles: *profiles,
            connect_seconds,
            reconnect_seconds: None,
            cpu_us_per_message: cpu.filter(|_| messages > 0).map(|cpu| cpu * 1e6 / messages as f64),
            cpu_cores: cpu.map(|cpu| cpu / seconds),
            resident_mb: resident.map(|kb| kb / 1024.0),
            kb_per_charger: resident
                .zip(empty_kb)
                .map(|(kb, empty)| (kb - empty) / chargers as f64),
        }
    };
    if let Some(gateway) = gateway.as_mut().filter(|_| load.restart) {
        let killed = Instant::now();
        gateway.kill();
        while crowd.tally.borrow().online > 0 && killed.elapsed() < PATIENCE {
            sleep(POLL).await;
        }
        gateway.spawn().await?;
        gather(&crowd, chargers, killed, false).await?;
        measured.reconnect_seconds = Some(killed.elapsed().as_secs_f64());
    }
    Ok(measured)
}

/// Waits until `count` chargers are online. If `first`, it gives up as soon as the very first one fails.
async fn gather(crowd: &Crowd, count: usize, began: Instant, first: bool) -> Result<()> {
    loop {
        {
            let tally = crowd.tally.borrow();
            if tally.online >= count {
                return Ok(());
            }
            if began.elapsed() > PATIENCE || first && tally.online == 0 && tally.errors > 0 {
                let why = tally.last_error.as_deref().unwrap_or("the server does not answer");
                bail!(
                    "only {} of {} chargers got online at {}: {why}",
                    tally.online,
                    crowd.chargers,
                    crowd.endpoint
                );
            }
        }
        sleep(POLL).await;
    }
}

fn charger_id(number: usize) -> String {
    format!("CP{number}")
}

impl FromStr for Endpoint {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FIX: &str = "must be a ws:// address on loopback, such as ws://127.0.0.1:9000/ocpp";
        let url = Url::parse(text).ok().filter(|url| url.scheme() == "ws").ok_or(FIX)?;
        let ip: IpAddr = match url.host() {
            Some(Host::Domain("localhost")) => Ipv4Addr::LOCALHOST.into(),
            Some(Host::Ipv4(ip)) if ip.is_loopback() => ip.into(),
            Some(Host::Ipv6(ip)) if ip.is_loopback() => ip.into(),
            _ => return Err(FIX),
        };
        let path = url.path().trim_end_matches('/').to_owned();
        Ok(Self { address: SocketAddr::new(ip, url.port().unwrap_or(80)), path })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ws://{}{}", self.address, self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_can_be_named() {
        let parsed =
            |text: &str| text.parse::<Endpoint>().ok().map(|endpoint| endpoint.to_string());
        assert_eq!(
            parsed("ws://localhost:9000/ocpp/").as_deref(),
            Some("ws://127.0.0.1:9000/ocpp")
        );
        assert_eq!(parsed("ws://[::1]:9000").as_deref(), Some("ws://[::1]:9000"));
        for text in [
            "ws://192.0.2.1/",
            "ws://localhost.example/",
            "ws://127.0.0.1@example.org/",
            "http://127.0.0.1/",
        ] {
            assert_eq!(parsed(text), None, "{text}");
        }
    }
}
