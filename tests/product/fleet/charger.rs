//! A 1.6 charger that obeys its profiles, and repeats a start or a stop until it is acknowledged.

use std::{
    io::ErrorKind,
    net::{SocketAddr, TcpStream},
    sync::{Arc, Mutex, MutexGuard},
    thread::sleep,
    time::{Duration, Instant},
};

use chrono::Utc;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{ClientRequestBuilder, Error, Message, WebSocket, client};

use super::{Board, judge::Schedule};
use crate::support::now;

/// After this long without an answer it tries another node.
const TIMEOUT: Duration = Duration::from_secs(3);
const BEAT: Duration = Duration::from_millis(100);
const WATTS_PER_AMP: f64 = 3.0 * 230.0;

pub struct Charger {
    site: usize,
    number: usize,
    board: Arc<Mutex<Board>>,
    random: ChaCha8Rng,
    calls: u64,
    cars: u64,
    state: State,
    default_profile: Option<Schedule>,
    /// What the car may draw.
    profile: Schedule,
    register: (f64, Instant),
}

#[derive(Clone)]
enum State {
    Idle,
    Starting(Value),
    Charging { start: Value, transaction: i64, until: Instant },
    Stopping { start: Value, stop: Value },
}

type Socket = WebSocket<TcpStream>;

impl Charger {
    pub fn new(site: usize, number: usize, board: Arc<Mutex<Board>>) -> Self {
        Self {
            site,
            number,
            board,
            random: ChaCha8Rng::seed_from_u64((site * 100 + number) as u64),
            calls: 0,
            cars: 0,
            state: State::Idle,
            default_profile: None,
            profile: Schedule::default(),
            register: (1000.0, Instant::now()),
        }
    }

    pub fn run(mut self, nodes: impl Iterator<Item = SocketAddr>) {
        let mut booted = false;
        for node in nodes {
            let mut stranded = false;
            if let Some(mut socket) = self.connect(node) {
                let identity = json!({"chargePointVendor": "test", "chargePointModel": "fleet"});
                booted = booted || self.call(&mut socket, "BootNotification", &identity).is_some();
                while booted && !stranded && !self.is_done() && self.step(&mut socket).is_some() {
                    stranded = self.number == 0
                        && self.watts() > 0.0
                        && self.board().to_strand.remove(&self.site);
                }
            }
            while stranded && !self.is_done() && !self.board().closing {
                sleep(BEAT);
            }
            if self.is_done() {
                return;
            }
            sleep(BEAT);
        }
    }

    fn is_done(&self) -> bool {
        let board = self.board();
        board.abandoned || (board.closing && matches!(self.state, State::Idle))
    }

    fn connect(&self, node: SocketAddr) -> Option<Socket> {
        let stream = TcpStream::connect(node).ok()?;
        stream.set_nodelay(true).ok()?;
        stream.set_read_timeout(Some(TIMEOUT)).ok()?;
        let url = format!("ws://{node}/ocpp/CP{}-{}", self.site, self.number);
        let request = ClientRequestBuilder::new(url.parse().unwrap()).with_sub_protocol("ocpp1.6");
        let (socket, _) = client(request, stream).ok()?;
        socket.get_ref().set_read_timeout(Some(BEAT)).ok()?;
        Some(socket)
    }

    /// `None` when the connection is to be given up.
    fn step(&mut self, socket: &mut Socket) -> Option<()> {
        match self.state.clone() {
            // A charger that has never had a profile is beyond the gateway's control.
            State::Idle if self.default_profile.is_none() || self.random.random_bool(0.7) => {
                self.read(socket)?;
            }
            State::Idle => {
                self.cars += 1;
                let tag = format!("CAR-{}-{}-{}", self.site, self.number, self.cars);
                let start = json!({
                    "connectorId": 1, "idTag": tag, "meterStart": self.meter(), "timestamp": now(),
                });
                self.state = State::Starting(start);
                self.obey(self.default_profile.clone()?);
            }
            State::Starting(start) => {
                let transaction =
                    self.call(socket, "StartTransaction", &start)?["transactionId"].as_i64()?;
                self.acknowledged(&start, None);
                let until =
                    Instant::now() + Duration::from_millis(self.random.random_range(300..2500));
                self.state = State::Charging { start, transaction, until };
            }
            State::Charging { transaction, until, .. } if Instant::now() < until => {
                self.read(socket)?;
                let values = json!([
                    {"measurand": "Energy.Active.Import.Register", "value": self.meter().to_string()},
                    {"measurand": "Power.Active.Import", "value": self.watts().to_string()},
                ]);
                let sample = json!([{"timestamp": now(), "sampledValue": values}]);
                let report =
                    json!({"connectorId": 1, "transactionId": transaction, "meterValue": sample});
                self.call(socket, "MeterValues", &report)?;
            }
            State::Charging { start, transaction, .. } => {
                self.obey(Schedule::default());
                let stop = json!({"transactionId": transaction, "meterStop": self.meter(), "timestamp": now()});
                self.state = State::Stopping { start, stop };
            }
            State::Stopping { start, stop } => {
                self.call(socket, "StopTransaction", &stop)?;
                self.acknowledged(
                    &start,
                    Some(stop["meterStop"].as_i64()? - start["meterStart"].as_i64()?),
                );
                self.state = State::Idle;
            }
        }
        Some(())
    }

    fn acknowledged(&self, start: &Value, energy: Option<i64>) {
        let (mut board, tag) = (self.board(), start["idTag"].as_str().unwrap());
        board.acknowledged[self.site] += 1;
        board.sessions.retain(|(other, _)| other != tag);
        board.sessions.push((tag.to_owned(), energy));
    }

    fn call(&mut self, socket: &mut Socket, action: &str, payload: &Value) -> Option<Value> {
        self.calls += 1;
        let (id, sent) = (self.calls.to_string(), Instant::now());
        socket.send(Message::text(json!([2, id, action, payload]).to_string())).ok()?;
        while sent.elapsed() < TIMEOUT {
            let frame = self.read(socket)?;
            if frame[1] == id {
                return (frame[0] == 3).then(|| frame[2].clone());
            }
        }
        None
    }

    /// Waits a beat for an answer, and gives null if none comes. A call is answered.
    fn read(&mut self, socket: &mut Socket) -> Option<Value> {
        let frame: Value = match socket.read() {
            Ok(Message::Text(text)) => serde_json::from_str(&text).unwrap(),
            Err(Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => Value::Null,
            Ok(Message::Close(_)) | Err(_) => return None,
            Ok(_) => Value::Null,
        };
        if frame[0] != 2 {
            return Some(frame);
        }
        let result = match frame[2].as_str() {
            Some("GetConfiguration") => json!({"configurationKey": []}),
            Some("SetChargingProfile") if !self.take(&frame[3]["csChargingProfiles"]) => {
                json!({"status": "Rejected"})
            }
            _ => json!({"status": "Accepted"}),
        };
        socket.send(Message::text(json!([3, frame[1], result]).to_string())).ok()?;
        Some(Value::Null)
    }

    fn take(&mut self, profile: &Value) -> bool {
        let schedule = Schedule::read(profile);
        match (profile["chargingProfilePurpose"].as_str(), &self.state) {
            (Some("TxDefaultProfile"), _) => self.default_profile = Some(schedule),
            (Some("TxProfile"), State::Charging { transaction, .. })
                if profile["transactionId"] == *transaction =>
            {
                self.obey(schedule);
            }
            _ => return false,
        }
        true
    }

    fn obey(&mut self, schedule: Schedule) {
        self.meter();
        self.profile = schedule.clone();
        self.board().judge.allow(self.site, self.number, schedule);
    }

    fn watts(&self) -> f64 {
        self.profile.at(Utc::now().timestamp_millis()) * WATTS_PER_AMP
    }

    /// The register, in Wh.
    fn meter(&mut self) -> i64 {
        let (energy, read) = self.register;
        self.register =
            (energy + self.watts() * read.elapsed().as_secs_f64() / 3600.0, Instant::now());
        self.register.0 as i64
    }

    fn board(&self) -> MutexGuard<'_, Board> {
        self.board.lock().unwrap()
    }
}
