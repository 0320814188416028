//! `wattbid serve` in a folder of its own.

use std::{
    fmt::Write,
    fs::{self, File},
    net::{Ipv4Addr, SocketAddr, TcpStream},
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::{Charger, Dial, PATIENCE, Reply, eventually, exchange};

pub const TOKEN: &str = "the-admin-token-of-the-tests";

/// It is killed when dropped, and its log is printed if the test is failing.
pub struct Gateway {
    pub ocpp: SocketAddr,
    pub http: SocketAddr,
    /// `WATTBID_TOKEN`, at the next start.
    pub token: Option<&'static str>,
    /// What its clock shows at the next start, if not the present time.
    pub clock: Option<String>,
    folder: TempDir,
    config: String,
    /// The addresses in the file, whose ports are 0 at the first start.
    configured: [SocketAddr; 2],
    child: Option<Child>,
}

/// The binary, without the caller's own `WATTBID_*` variables.
pub fn wattbid() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wattbid"));
    let ours =
        std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("WATTBID_"));
    for (name, _) in ours {
        command.env_remove(name);
    }
    command
}

/// A site with one 32 A circuit. Each charger is its id and any further keys.
pub fn site(id: &str, chargers: &[(&str, &str)]) -> String {
    let mut text = format!(
        "[[site]]\nid = {id:?}\ntimezone = \"UTC\"\nvolts = 230\nmechanism = \"equal-share\"\n\
         id_tags = \"any\"\ntariff = {{ price = 0.25 }}\n[[site.circuit]]\nid = \"main\"\namps = 32\n"
    );
    for (id, keys) in chargers {
        writeln!(text, "[[site.charger]]\nid = {id:?}\ncircuit = \"main\"\nmax_amps = 32\n{keys}")
            .unwrap();
    }
    text
}

impl Gateway {
    /// `config` follows the `ocpp` and `http` keys of `[server]`.
    pub fn start(config: &str) -> Self {
        let mut gateway = Self::new(config);
        gateway.spawn();
        gateway
    }

    /// Not started yet, so that files can be put in its folder.
    pub fn new(config: &str) -> Self {
        let any = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let (folder, config) = (TempDir::new().unwrap(), config.to_owned());
        let token = Some(TOKEN);
        Self {
            ocpp: any,
            http: any,
            token,
            clock: None,
            folder,
            config,
            configured: [any; 2],
            child: None,
        }
    }

    /// Starts it, on the same ports as before.
    pub fn launch(&mut self) {
        self.configured = [self.ocpp, self.http];
        self.write_config();
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();
        let mut command = self.command(&["serve"]);
        command.args(self.clock.iter().flat_map(|time| ["--clock", time]));
        command.stdin(Stdio::null()).stdout(File::create(self.path("out")).unwrap()).stderr(log);
        self.child = Some(command.spawn().unwrap());
    }

    /// Starts it, and waits until it listens.
    pub fn spawn(&mut self) {
        self.launch();
        [self.ocpp, self.http] = eventually("the gateway to start", || {
            assert_eq!(self.child.as_mut()?.try_wait().unwrap(), None, "it did not start");
            let output = self.output();
            let mut addresses = output.split('/').filter_map(|part| part.parse().ok());
            Some([addresses.next()?, addresses.next()?]).filter(|_| output.ends_with('\n'))
        });
    }

    /// Writes the file, for a command that runs before the gateway has started.
    pub fn write_config(&mut self) {
        self.configure(&self.config.clone());
    }

    /// Writes the file anew.
    pub fn configure(&mut self, config: &str) {
        let [ocpp, http] = self.configured;
        let text = format!("[server]\nocpp = \"{ocpp}\"\nhttp = \"{http}\"\n{config}");
        fs::write(self.path("wattbid.toml"), text).unwrap();
        config.clone_into(&mut self.config);
    }

    /// The binary in the gateway's folder, with its token.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = wattbid();
        command.args(arguments).current_dir(self.folder.path());
        command.envs(self.token.map(|token| ("WATTBID_TOKEN", token)));
        command
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn output(&self) -> String {
        fs::read_to_string(self.path("out")).unwrap_or_default()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) {
        eventually(text, || self.log().contains(text).then_some(()));
    }

    pub fn pid(&self) -> u32 {
        self.child.as_ref().unwrap().id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.pid() as i32).unwrap(), signal).unwrap();
    }

    /// Sends the signal, and waits until it has ended.
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        let status = eventually("the gateway to end", || self.child.as_mut()?.try_wait().unwrap());
        self.child = None;
        status
    }

    /// A 1.6 charger without a password, booted.
    #[track_caller]
    pub fn charger(&self, id: &str) -> Charger {
        let mut charger = Dial::new(id).to(self.ocpp).unwrap();
        charger.boot();
        charger
    }

    /// As the admin.
    pub fn get(&self, path: &str) -> Reply {
        self.request("GET", path, self.token, "")
    }

    /// As the admin.
    pub fn post(&self, path: &str, body: &Value) -> Reply {
        self.request("POST", path, self.token, &body.to_string())
    }

    pub fn request(&self, method: &str, path: &str, token: Option<&str>, body: &str) -> Reply {
        let mut stream = TcpStream::connect(self.http).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let login =
            token.map_or(String::new(), |token| format!("Authorization: Bearer {token}\r\n"));
        let request = format!(
            "{method} {path} HTTP/1.0\r\nHost: {}\r\n{login}Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            self.http,
            body.len()
        );
        exchange(&mut stream, request.as_bytes()).unwrap()
    }

    /// The value on the line of `/metrics` that begins so, or 0.
    pub fn metric(&self, name: &str) -> f64 {
        let metrics = self.get("/metrics").body;
        let line = metrics.lines().find(|line| line.starts_with(name));
        line.map_or(0.0, |line| line.rsplit(' ').next().unwrap().parse().unwrap())
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = child.kill().and_then(|()| child.wait());
        }
        if std::thread::panicking() {
            eprintln!("the gateway's log:\n{}", self.log());
        }
    }
}
