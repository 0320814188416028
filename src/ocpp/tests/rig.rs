//! A hub in virtual time, with a store in memory and scripted chargers and CPMSs at its sockets.

use std::collections::{BTreeMap, VecDeque};

use serde_json::{Value, json};

use crate::{
    grid::{Circuit, Line, Network, Outlet, OutletId, Rates, Supply, Tariff, Wiring},
    market::{CarId, Kind},
    ocpp::{FromCpms, Hub, HubSpec, Inbound, Input, Outbound, Output, Quirks, ToCpms, Version},
    site::{
        Action, Answer, ChargerSpec, Command, Document, IdTags, Instruction, LogEntry, Reading,
        Refusal, Session, SiteSpec, Snapshot,
    },
    units::{Amps, Price, Slots, Span, Timestamp},
};

pub const NOON: &str = "2025-07-01T12:00:00Z";

pub struct Rig {
    pub hub: Hub,
    pub spec: HubSpec,
    pub now: Timestamp,
    pub store: Store,
    pub peers: Vec<Peer>,
    pub called: BTreeMap<u64, Result<String, Refusal>>,
    answers: BTreeMap<u64, Result<Answer, Refusal>>,
    inputs: VecDeque<Input>,
    serial: u64,
}

#[derive(Default)]
pub struct Store {
    pub down: bool,
    pub sessions: BTreeMap<CarId, Session>,
    pub samples: Vec<(CarId, Reading)>,
    pub log: Vec<LogEntry>,
    pub documents: BTreeMap<(String, String), String>,
}

/// A charger and its CPMS.
#[derive(Default)]
pub struct Peer {
    pub socket: u64,
    pub version: Version,
    pub closed: Option<&'static str>,
    /// Its configuration keys or variables.
    pub keys: BTreeMap<String, String>,
    pub charger: End,
    pub cpms: End,
    pub cpms_up: bool,
    pub redials: u32,
    /// The transaction ids that its CPMS has issued.
    issued: i64,
    /// By transaction, the next `seqNo`.
    pub sequences: BTreeMap<String, u32>,
}

/// One end of a socket. Unless its script says otherwise, it accepts every call.
#[derive(Default)]
pub struct End {
    pub frames: Vec<String>,
    pub script: Option<Script>,
}

type Script = Box<dyn FnMut(&str, &Value) -> React>;

pub enum React {
    Usual,
    Silent,
    Result(Value),
    /// A whole frame, in which `ID` stands for the call's id.
    Frame(&'static str),
}

/// Chargers CP0, CP1 and so on, of 32 A on three phases at 230 V, that share a circuit equally.
pub fn spec(amps: f64, chargers: usize) -> HubSpec {
    wired(amps, chargers, Wiring::ToNeutral(Line::ALL.to_vec()))
}

pub fn wired(amps: f64, chargers: usize, wiring: Wiring) -> HubSpec {
    let circuit = Circuit {
        id: "main".into(),
        parent: None,
        amps: Amps(amps),
        primary: None,
        feeds_building: false,
    };
    let outlet = Outlet {
        circuit: 0,
        wiring,
        volts: 230.0,
        rates: Rates::stepped(Amps(6.0), Amps(32.0), Amps(0.1)),
        feed: None,
    };
    let network = Network::new(230.0, vec![circuit], vec![outlet; chargers]);
    let supply =
        Supply::new(Slots::of_minutes(5).unwrap(), chrono_tz::UTC, Tariff::flat(Price(0.25)));
    let charger = |n| ChargerSpec::new(name(n).as_str().into(), vec![OutletId(n)]);
    let mut site = SiteSpec::new(
        "test",
        network,
        supply,
        (0..chargers).map(charger).collect(),
        Kind::EqualShare,
    );
    site.id_tags = IdTags::Any;
    let mut spec = HubSpec::new(site);
    spec.protocol.silence = None;
    spec
}

pub fn name(charger: usize) -> String {
    format!("CP{charger}")
}

/// Gives the first charger the quirks of a TOML table.
pub fn with_quirks(mut spec: HubSpec, quirks: &str) -> HubSpec {
    spec.protocol.chargers.entry("CP0".into()).or_default().quirks =
        toml::from_str::<Quirks>(quirks).unwrap();
    spec
}

pub fn proxied(mut spec: HubSpec) -> HubSpec {
    for charger in &spec.site.chargers {
        spec.protocol.chargers.entry(charger.id.clone()).or_default().proxied = true;
    }
    spec
}

impl Rig {
    pub fn new(spec: HubSpec) -> Self {
        let now = NOON.parse().unwrap();
        Self {
            hub: Hub::new(now, spec.clone(), Snapshot::default()).unwrap(),
            peers: spec.site.chargers.iter().map(|_| Peer::default()).collect(),
            spec,
            now,
            store: Store::default(),
            called: BTreeMap::new(),
            answers: BTreeMap::new(),
            inputs: VecDeque::new(),
            serial: 0,
        }
    }

    /// Loses all that is not stored, and every socket.
    pub fn crash(&mut self) {
        let document = |((kind, key), body): (&(String, String), &String)| Document {
            kind: kind.clone(),
            key: key.clone(),
            body: Some(body.clone()),
        };
        let snapshot = Snapshot {
            sessions: self.store.sessions.values().filter(|s| !s.archived).cloned().collect(),
            documents: self.store.documents.iter().map(document).collect(),
            usage: Vec::new(),
            samples: self.store.samples.clone(),
        };
        self.hub = Hub::new(self.now, self.spec.clone(), snapshot).unwrap();
    }

    /// Takes up the changes that were made to `spec`.
    pub fn reload(&mut self) {
        let mut outputs = Vec::new();
        self.hub.reconfigure(self.now, self.spec.clone(), &mut outputs).unwrap();
        outputs.into_iter().for_each(|output| self.carry_out(output));
        self.wait(0);
    }

    /// Gives the first charger an instruction in the site's name, and the events that came of it.
    pub fn instruct(&mut self, instruction: Instruction) -> Vec<String> {
        self.act(Action::Instruct { charger: "CP0".into(), instruction })
    }

    pub fn act(&mut self, action: Action) -> Vec<String> {
        let mut outputs = Vec::new();
        self.hub.take_events();
        self.hub.act(self.now, action, &mut outputs);
        outputs.into_iter().for_each(|output| self.carry_out(output));
        self.wait(0);
        self.hub.take_events()
    }

    pub fn serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub fn connect(&mut self, charger: usize, version: Version) {
        let socket = self.serial();
        let peer = &mut self.peers[charger];
        (peer.socket, peer.version, peer.closed) = (socket, version, None);
        self.input(Input::Connected {
            charger: name(charger).as_str().into(),
            socket,
            version,
            typed: false,
        });
    }

    pub fn disconnect(&mut self, charger: usize) {
        let socket = self.peers[charger].socket;
        self.input(Input::Closed { charger: name(charger).as_str().into(), socket });
    }

    pub fn frame(&mut self, charger: usize, frame: Inbound) {
        self.post(charger, frame);
        self.wait(0);
    }

    pub fn cpms(&mut self, charger: usize, up: bool) {
        self.peers[charger].cpms_up = up;
        self.frame(
            charger,
            Inbound::Cpms(if up { FromCpms::Up } else { FromCpms::Down("refused".into()) }),
        );
    }

    pub fn input(&mut self, input: Input) {
        self.inputs.push_back(input);
        self.wait(0);
    }

    pub fn command(&mut self, command: Command) -> Answer {
        let id = self.serial();
        self.input(Input::Command { id, command });
        self.answers.remove(&id).unwrap().unwrap()
    }

    /// Runs until all is quiet, and then for this many seconds.
    pub fn wait(&mut self, seconds: i64) {
        let until = self.now + Span::seconds(seconds);
        for _ in 0..1_000_000 {
            let input = if let Some(input) = self.inputs.pop_front() {
                input
            } else if self.hub.next_wakeup().is_some_and(|at| at <= self.now) {
                Input::Tick
            } else if self.hub.site.unsaved().is_some() && !self.store.down {
                Input::Stored(self.save())
            } else if self.now < until {
                self.now = self.hub.next_wakeup().map_or(until, |at| at.min(until));
                continue;
            } else {
                return;
            };
            let mut outputs = Vec::new();
            self.hub.handle(self.now, input, &mut outputs);
            outputs.into_iter().for_each(|output| self.carry_out(output));
        }
        panic!("the hub never comes to rest");
    }

    fn post(&mut self, charger: usize, frame: Inbound) {
        let socket = self.peers[charger].socket;
        self.inputs.push_back(Input::Frame {
            charger: name(charger).as_str().into(),
            socket,
            frame,
        });
    }

    fn save(&mut self) -> u64 {
        let (batch, store) = (self.hub.site.take_batch(), &mut self.store);
        store.sessions.extend(batch.sessions.into_iter().map(|session| (session.id, session)));
        store.samples.extend(batch.samples);
        store.log.extend(batch.log.into_iter().map(|(_, entry)| entry));
        for Document { kind, key, body } in batch.documents {
            match body {
                Some(body) => store.documents.insert((kind, key), body),
                None => store.documents.remove(&(kind, key)),
            };
        }
        batch.ticket
    }

    fn carry_out(&mut self, output: Output) {
        let index = |id: &str| id[2..].parse::<usize>().unwrap();
        match output {
            Output::Frame { charger, socket, frame } => {
                let peer = &mut self.peers[index(&charger.0)];
                assert_eq!(socket, peer.socket, "{frame:?} went to an old socket");
                if let Some(answer) = peer.receive(frame) {
                    self.post(index(&charger.0), answer);
                }
            }
            Output::Close { charger, socket, reason } => {
                let peer =
                    self.peers.get_mut(index(&charger.0)).filter(|peer| peer.socket == socket);
                peer.into_iter().for_each(|peer| peer.closed = Some(reason));
            }
            Output::Answer { id, answer } => drop(self.answers.insert(id, answer)),
            Output::Called { id, result } => assert!(self.called.insert(id, result).is_none()),
            Output::RunPlan(mut job) => {
                job.run();
                self.inputs.push_back(Input::PlanDone(job));
            }
            Output::Notice(_) => {}
        }
    }
}

impl Peer {
    fn receive(&mut self, frame: Outbound) -> Option<Inbound> {
        match frame {
            Outbound::Text(text) => {
                let keys = &mut self.keys;
                self.charger
                    .receive(text, |action, call| charger_answer(keys, action, call))
                    .map(Inbound::Text)
            }
            Outbound::Cpms(ToCpms::Text(text)) => {
                assert!(self.cpms_up, "{text} was sent to a CPMS that is down");
                let issued = &mut self.issued;
                let answer =
                    self.cpms.receive(text, |action, call| cpms_answer(issued, action, call));
                answer.map(|text| Inbound::Cpms(FromCpms::Text(text)))
            }
            Outbound::Cpms(ToCpms::Redial) => {
                self.redials += 1;
                None
            }
            typed => panic!("{typed:?} was sent on a socket that is not typed"),
        }
    }
}

impl End {
    pub fn react(&mut self, script: impl FnMut(&str, &Value) -> React + 'static) {
        self.script = Some(Box::new(script));
    }

    pub fn parsed(&self) -> impl DoubleEndedIterator<Item = Value> {
        self.frames.iter().map(|text| serde_json::from_str(text).unwrap())
    }

    /// The actions of the calls that it has had.
    pub fn actions(&self) -> Vec<String> {
        self.parsed()
            .filter(|frame| frame[0] == 2)
            .map(|frame| frame[2].as_str().unwrap().to_owned())
            .collect()
    }

    /// The payloads of its calls with this action.
    pub fn calls(&self, action: &str) -> Vec<Value> {
        self.parsed()
            .filter(|frame| frame[0] == 2 && frame[2] == action)
            .map(|frame| frame[3].clone())
            .collect()
    }

    /// The latest result or error with this id.
    pub fn answer(&self, id: &str) -> Option<Value> {
        self.parsed().rfind(|frame| frame[0] != 2 && frame[1] == id)
    }

    fn receive(
        &mut self,
        text: String,
        usual: impl FnOnce(&str, &Value) -> Value,
    ) -> Option<String> {
        let frame: Value = serde_json::from_str(&text).expect("every frame that is sent is JSON");
        self.frames.push(text);
        let action = frame[2].as_str().filter(|_| frame[0] == 2)?;
        match self.script.as_mut().map_or(React::Usual, |script| script(action, &frame[3])) {
            React::Usual => Some(json!([3, frame[1], usual(action, &frame[3])]).to_string()),
            React::Result(result) => Some(json!([3, frame[1], result]).to_string()),
            React::Frame(text) => Some(text.replace("ID", &frame[1].to_string())),
            React::Silent => None,
        }
    }
}

fn charger_answer(keys: &mut BTreeMap<String, String>, action: &str, call: &Value) -> Value {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let items = |name: &str| call[name].as_array().unwrap().clone().into_iter();
    match action {
        "GetConfiguration" => {
            let entry = |(key, value)| json!({"key": key, "readonly": false, "value": value});
            json!({"configurationKey": keys.iter().map(entry).collect::<Vec<_>>()})
        }
        "GetVariables" => {
            let result = |mut item: Value| {
                let value = keys.get(&text(&item["variable"]["name"]));
                item["attributeStatus"] = value.map_or("UnknownVariable", |_| "Accepted").into();
                item["attributeValue"] = json!(value);
                item
            };
            json!({"getVariableResult": items("getVariableData").map(result).collect::<Vec<_>>()})
        }
        "SetVariables" => {
            keys.extend(
                items("setVariableData")
                    .map(|i| (text(&i["variable"]["name"]), text(&i["attributeValue"]))),
            );
            json!({"setVariableResult": [{"attributeStatus": "Accepted"}]})
        }
        "ChangeConfiguration" => {
            keys.insert(text(&call["key"]), text(&call["value"]));
            json!({"status": "Accepted"})
        }
        _ => json!({"status": "Accepted"}),
    }
}

/// A CPMS that blocks every tag that begins with BAD, and counts its ids from 42.
fn cpms_answer(issued: &mut i64, action: &str, call: &Value) -> Value {
    let verdict =
        |tag: &str| json!({"status": if tag.starts_with("BAD") { "Blocked" } else { "Accepted" }});
    let mut result = json!({});
    if let Some(tag) = call["idTag"].as_str() {
        result["idTagInfo"] = verdict(tag);
    }
    if let Some(tag) = call["idToken"]["idToken"].as_str() {
        result["idTokenInfo"] = verdict(tag);
    }
    match action {
        "BootNotification" => {
            result = json!({"status": "Accepted", "interval": 300, "currentTime": NOON})
        }
        "Heartbeat" => result["currentTime"] = NOON.into(),
        "StartTransaction" => {
            *issued += 1;
            result["transactionId"] = (41 + *issued).into();
        }
        _ => {}
    }
    result
}
