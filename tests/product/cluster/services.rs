//! PostgreSQL and NATS of a test's own, and a cable to them that can be pulled.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    process::{Child, Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use tempfile::TempDir;

use crate::support::{PATIENCE, eventually};

pub struct Postgres {
    pub url: String,
    folder: TempDir,
}

pub struct Nats {
    pub url: String,
    address: SocketAddr,
    child: Child,
}

/// Carries TCP connections to one address. While it is pulled it passes nothing, and closes nothing.
pub struct Cable {
    pub address: SocketAddr,
    pulled: Arc<AtomicBool>,
}

impl Postgres {
    pub fn new() -> Self {
        let mut postgres = Self { url: String::new(), folder: TempDir::new().unwrap() };
        postgres.start();
        postgres
    }

    pub fn start(&mut self) {
        let output = self.script("start").stderr(Stdio::inherit()).output().unwrap();
        assert!(output.status.success());
        self.url = String::from_utf8(output.stdout).unwrap().trim().to_owned();
    }

    pub fn crash(&self) {
        assert!(self.script("stop").status().unwrap().success());
    }

    fn script(&self, verb: &str) -> Command {
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.ci/postgres.sh"));
        command.arg(verb).arg(self.folder.path());
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.script("stop").output();
    }
}

impl Nats {
    pub fn new() -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let url = format!("nats://wattbid:p%40ss@{address}");
        Self { url, address, child: Self::spawn(address) }
    }

    pub fn start(&mut self) {
        self.child = Self::spawn(self.address);
    }

    pub fn crash(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }

    /// How many packets pass in a second.
    pub fn traffic(&self) -> usize {
        let mut stream = TcpStream::connect(self.address).unwrap();
        let login = r#"CONNECT {"user": "wattbid", "pass": "p@ss"}"#;
        write!(stream, "{login}\r\nSUB wattbid.> 1\r\n").unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let began = Instant::now();
        let lines = BufReader::new(stream).split(b'\n').map(Result::unwrap);
        let lines = lines.take_while(|_| began.elapsed() < Duration::from_secs(1));
        lines.filter(|line| line.starts_with(b"MSG ")).count()
    }

    fn spawn(address: SocketAddr) -> Child {
        let mut command = Command::new("nats-server");
        command.args(["--addr", "127.0.0.1", "--port", &address.port().to_string()]);
        command.args(["--user", "wattbid", "--pass", "p@ss"]).stderr(Stdio::null());
        let child = command.spawn().unwrap();
        eventually("NATS to start", || TcpStream::connect(address).ok());
        child
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        self.crash();
    }
}

impl Cable {
    /// Gives a cable to the server of `url`, and the URL that leads through it.
    pub fn to(url: &str) -> (Self, String) {
        let mut url = url::Url::parse(url).unwrap();
        let server = ("127.0.0.1", url.port().unwrap());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let cable = Self { address: listener.local_addr().unwrap(), pulled: Arc::default() };
        let pulled = cable.pulled.clone();
        thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(server) else { continue };
                for (from, to) in
                    [(near.try_clone().unwrap(), far.try_clone().unwrap()), (far, near)]
                {
                    let pulled = pulled.clone();
                    thread::spawn(move || carry(from, to, &pulled));
                }
            }
        });
        url.set_port(Some(cable.address.port())).unwrap();
        (cable, url.into())
    }

    pub fn pull(&self, pulled: bool) {
        self.pulled.store(pulled, Ordering::Relaxed);
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream, pulled: &AtomicBool) {
    let mut buffer = [0; 16 << 10];
    to.set_nodelay(true).unwrap();
    loop {
        let count = from.read(&mut buffer).unwrap_or(0);
        while pulled.load(Ordering::Relaxed) {
            thread::sleep(Duration::from_millis(20));
        }
        if count == 0 || to.write_all(&buffer[..count]).is_err() {
            let _ = to.shutdown(Shutdown::Both);
            return;
        }
    }
}
