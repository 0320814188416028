//! A bounded load of chargers on loopback, and what it costs the server.

mod charger;
mod latency;
mod load;
mod server;

use std::{
    rc::Rc,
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

pub use self::load::Load;
use self::{
    charger::{Charger, Shared, Tally},
    latency::Latencies,
    load::Endpoint,
    server::{Gateway, cpu_seconds, resident_kb},
};

/// How long chargers may take to get online.
const TIMEOUT: Duration = Duration::from_secs(180);
/// How many chargers dial at once, at first.
const RAMP: usize = 100;
/// The load runs for this long before it is measured.
const WARM_UP: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(10);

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
    let shared = Rc::new(Shared { endpoint, chargers, interval, tally: Default::default() });
    let (go, going) = watch::channel(false);

    let began = Instant::now();
    for number in 0..chargers {
        tokio::task::spawn_local(Charger::new(number, shared.clone(), going.clone()).run());
        gather(&shared, number.saturating_sub(RAMP).max(1), began, true).await?;
    }
    gather(&shared, chargers, began, true).await?;
    let connect_seconds = began.elapsed().as_secs_f64();
    go.send_replace(true);
    sleep(WARM_UP).await;

    shared.tally.borrow_mut().latencies = Latencies::default();
    let (began, cpu_before) = (Instant::now(), pid.and_then(cpu_seconds));
    sleep(Duration::from_secs(load.seconds)).await;
    let cpu = pid.and_then(cpu_seconds).zip(cpu_before).map(|(after, before)| after - before);
    let (seconds, resident) = (began.elapsed().as_secs_f64(), pid.and_then(resident_kb));
    let mut measured = {
        let Tally { latencies, errors, last_error, profiles, .. } = &*shared.tally.borrow();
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
        while shared.tally.borrow().online > 0 && killed.elapsed() < TIMEOUT {
            sleep(POLL).await;
        }
        gateway.spawn().await?;
        gather(&shared, chargers, killed, false).await?;
        measured.reconnect_seconds = Some(killed.elapsed().as_secs_f64());
    }
    Ok(measured)
}

/// Waits until `count` chargers are online. If `first`, it gives up as soon as the very first one fails.
async fn gather(shared: &Shared, count: usize, began: Instant, first: bool) -> Result<()> {
    loop {
        {
            let tally = shared.tally.borrow();
            if tally.online >= count {
                return Ok(());
            }
            if began.elapsed() > TIMEOUT || first && tally.online == 0 && tally.errors > 0 {
                let why = tally.last_error.as_deref().unwrap_or("the server does not answer");
                bail!(
                    "only {} of {} chargers got online at {}: {why}",
                    tally.online,
                    shared.chargers,
                    shared.endpoint
                );
            }
        }
        sleep(POLL).await;
    }
}
