//! The server under load: a gateway of our own to start and stop, and what any process uses.

use std::{
    fmt::Write,
    fs::{self, File},
    net::{Ipv4Addr, SocketAddr, TcpListener},
    path::PathBuf,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use tokio::net::TcpStream;

use super::load::{Load, charger_id};

const START_TIMEOUT: Duration = Duration::from_secs(120);
/// Each site's circuit has this much for each charger: less than they want, so that planning has work.
const AMPS_A_CHARGER: usize = 12;

/// `wattbid serve` with a configuration and a SQLite store in a folder of its own. Both go when it is dropped.
pub struct Gateway {
    pub address: SocketAddr,
    folder: PathBuf,
    child: Option<Child>,
}

impl Gateway {
    pub async fn start(load: &Load, chargers: usize) -> Result<Self> {
        let listeners = [free_port()?, free_port()?];
        let [address, http] = [listeners[0].local_addr()?, listeners[1].local_addr()?];
        let name = format!("wattbid-bench-{}-{}", std::process::id(), address.port());
        let folder = std::env::temp_dir().join(name);
        fs::create_dir(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
        let mut gateway = Self { address, folder, child: None };
        fs::write(
            gateway.folder.join("wattbid.toml"),
            configuration(load, chargers, address, http)?,
        )?;
        drop(listeners);
        gateway.spawn().await?;
        Ok(gateway)
    }

    pub fn pid(&self) -> Option<u32> {
        self.child.as_ref().map(Child::id)
    }

    /// Kills it, with no chance to tidy up.
    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            // It may have ended already.
            let _ = child.kill().and_then(|()| child.wait());
        }
    }

    /// Starts it, and waits until it listens.
    pub async fn spawn(&mut self) -> Result<()> {
        let log = self.folder.join("log");
        let mut command = Command::new(std::env::current_exe()?);
        // The caller's own settings must not send this load to a real store.
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("WATTBID_"))
        {
            command.env_remove(name);
        }
        command.args(["serve", "--config", "wattbid.toml"]).current_dir(&self.folder);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(&log)?);
        let child = self.child.insert(command.spawn().context("cannot start the gateway")?);
        let began = Instant::now();
        while TcpStream::connect(self.address).await.is_err() {
            if child.try_wait()?.is_some() || began.elapsed() > START_TIMEOUT {
                bail!("the gateway did not start: {}", fs::read_to_string(&log)?.trim());
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok(())
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.kill();
        let _ = fs::remove_dir_all(&self.folder);
    }
}

/// The user and system time of a process, on Linux.
pub fn cpu_seconds(pid: u32) -> Option<f64> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    let ticks: f64 = times.map(|ticks| ticks.parse::<f64>().ok()).sum::<Option<_>>()?;
    Some(ticks / rustix::param::clock_ticks_per_second() as f64)
}

/// The resident memory of a process, on Linux.
pub fn resident_kb(pid: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

fn free_port() -> std::io::Result<TcpListener> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0))
}

fn configuration(
    load: &Load,
    chargers: usize,
    ocpp: SocketAddr,
    http: SocketAddr,
) -> Result<String> {
    let mut text = format!(
        "[server]\nocpp = \"{ocpp}\"\nhttp = \"{http}\"\nstore = \"sqlite://wattbid.db\"\n"
    );
    let numbers: Vec<usize> = (0..chargers).collect();
    for (site, numbers) in numbers.chunks(chargers.div_ceil(load.sites as usize)).enumerate() {
        writeln!(
            text,
            "[[site]]\nid = \"bench{site}\"\ntimezone = \"UTC\"\nvolts = 230\nid_tags = \"any\""
        )?;
        if let Some(mechanism) = load.mechanism {
            writeln!(text, "mechanism = \"{mechanism}\"")?;
        }
        let amps = (numbers.len() * AMPS_A_CHARGER).max(32);
        writeln!(
            text,
            "tariff = {{ price = 0.25 }}\n[[site.circuit]]\nid = \"main\"\namps = {amps}"
        )?;
        for &number in numbers {
            let id = charger_id(number);
            writeln!(text, "[[site.charger]]\nid = \"{id}\"\ncircuit = \"main\"\nmax_amps = 32")?;
            if let Some(upstream) = &load.upstream {
                writeln!(text, "upstream = {}", toml::Value::from(upstream.to_string()))?;
            }
        }
    }
    Ok(text)
}
