//! A charger that a test plays by hand. It accepts every call of the gateway's.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
    sync::Arc,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use rustls::{ClientConfig, ClientConnection, StreamOwned};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{
    ClientRequestBuilder, Error, HandshakeError, Message, WebSocket, client, protocol::CloseFrame,
};

use super::PATIENCE;

pub trait Io: Read + Write + Send {}
impl<T: Read + Write + Send> Io for T {}

/// How a charger connects.
#[derive(Clone)]
pub struct Dial {
    pub path: String,
    pub protocol: Option<&'static str>,
    /// The user, a colon and the password.
    pub basic: Option<Vec<u8>>,
    pub tls: Option<Arc<ClientConfig>>,
}

pub struct Charger {
    pub socket: WebSocket<Box<dyn Io>>,
    /// The action and payload of each call that the gateway has made.
    pub calls: Vec<(String, Value)>,
    sent: u32,
}

pub fn now() -> String {
    chrono::Utc::now().to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
}

impl Dial {
    pub fn new(id: &str) -> Self {
        Self { path: format!("/ocpp/{id}"), protocol: Some("ocpp1.6"), basic: None, tls: None }
    }

    pub fn basic(self, credentials: impl AsRef<[u8]>) -> Self {
        Self { basic: Some(credentials.as_ref().to_vec()), ..self }
    }

    /// Fails with the status of the refusal, or with 0 if there was none.
    pub fn to(&self, address: SocketAddr) -> Result<Charger, u16> {
        let tcp = TcpStream::connect(address).map_err(|_| 0u16)?;
        tcp.set_nodelay(true).unwrap();
        tcp.set_read_timeout(Some(PATIENCE)).unwrap();
        tcp.set_write_timeout(Some(PATIENCE)).unwrap();
        let stream: Box<dyn Io> = match self.tls.clone() {
            Some(tls) => Box::new(StreamOwned::new(
                ClientConnection::new(tls, address.ip().into()).unwrap(),
                tcp,
            )),
            None => Box::new(tcp),
        };
        let mut request =
            ClientRequestBuilder::new(format!("ws://{address}{}", self.path).parse().unwrap());
        if let Some(protocol) = self.protocol {
            request = request.with_sub_protocol(protocol);
        }
        if let Some(basic) = &self.basic {
            request = request
                .with_header("Authorization", format!("Basic {}", BASE64_STANDARD.encode(basic)));
        }
        match client(request, stream) {
            Ok((socket, _)) => Ok(Charger { socket, calls: Vec::new(), sent: 0 }),
            Err(HandshakeError::Failure(Error::Http(response))) => Err(response.status().as_u16()),
            Err(_) => Err(0),
        }
    }

    /// 101 if it gets in.
    pub fn status(&self, address: SocketAddr) -> u16 {
        self.to(address).err().unwrap_or(101)
    }
}

impl Charger {
    #[track_caller]
    pub fn boot(&mut self) {
        let identity = json!({"chargePointVendor": "test", "chargePointModel": "by hand"});
        assert_eq!(self.call("BootNotification", &identity)["status"], "Accepted");
    }

    /// Starts a 1.6 transaction on connector 1, and gives its id.
    #[track_caller]
    pub fn start(&mut self, tag: &str) -> i64 {
        let start = json!({"connectorId": 1, "idTag": tag, "meterStart": 0, "timestamp": now()});
        self.call("StartTransaction", &start)["transactionId"].as_i64().unwrap()
    }

    /// Gives the result's payload.
    #[track_caller]
    pub fn call(&mut self, action: &str, payload: &Value) -> Value {
        self.send(action, payload).unwrap();
        let answer = self.answer().unwrap();
        assert_eq!(
            (&answer[0], &answer[1]),
            (&json!(3), &json!(self.sent.to_string())),
            "{answer}"
        );
        answer[2].clone()
    }

    pub fn send(&mut self, action: &str, payload: &Value) -> Result<(), Error> {
        self.sent += 1;
        self.socket
            .send(Message::text(json!([2, self.sent.to_string(), action, payload]).to_string()))
    }

    /// The next frame that is not a call, or else how the socket was closed.
    pub fn answer(&mut self) -> Result<Value, Option<CloseFrame>> {
        loop {
            if let Some(frame) = self.step()? {
                return Ok(frame);
            }
        }
    }

    /// Reads one frame, and answers it if it is a call.
    pub fn step(&mut self) -> Result<Option<Value>, Option<CloseFrame>> {
        let frame: Value = match self.socket.read() {
            Ok(Message::Text(text)) => serde_json::from_str(&text).unwrap(),
            Ok(Message::Close(words)) => return Err(words),
            Ok(_) => return Ok(None),
            Err(Error::Io(error)) if error.kind() == std::io::ErrorKind::WouldBlock => {
                panic!("the gateway is silent")
            }
            Err(_) => return Err(None),
        };
        if frame[0] != 2 {
            return Ok(Some(frame));
        }
        let result = match frame[2].as_str().unwrap() {
            "GetConfiguration" => json!({"configurationKey": []}),
            _ => json!({"status": "Accepted"}),
        };
        // If it cannot be sent, the next read says why.
        let _ = self.socket.send(Message::text(json!([3, frame[1], result]).to_string()));
        self.calls.push((frame[2].as_str().unwrap().to_owned(), frame[3].clone()));
        Ok(None)
    }

    /// Answers calls until it has accepted its default profile. Until then a charger that has booted
    /// is reserved at its rating, so a test must not leave it unanswered and wait for another.
    #[track_caller]
    pub fn await_default_profile(&mut self) {
        let is_default = |call: &(String, Value)| {
            call.1["csChargingProfiles"]["chargingProfilePurpose"] == "TxDefaultProfile"
        };
        while !self.calls.iter().any(is_default) {
            self.step().unwrap();
        }
    }

    /// Answers calls until the latest TxProfile has a period with this limit.
    #[track_caller]
    pub fn await_limit(&mut self, amps: f64) {
        self.await_limit_in(amps..=amps);
    }

    /// The same for any limit in a range.
    #[track_caller]
    pub fn await_limit_in(&mut self, amps: std::ops::RangeInclusive<f64>) {
        let reached = |calls: &[(String, Value)]| {
            let mut profiles = calls.iter().rev().map(|call| &call.1["csChargingProfiles"]);
            let latest =
                profiles.find(|profile| profile["chargingProfilePurpose"] == "TxProfile")?;
            let periods = latest["chargingSchedule"]["chargingSchedulePeriod"].as_array()?;
            periods
                .iter()
                .find(|period| period["limit"].as_f64().is_some_and(|limit| amps.contains(&limit)))
                .map(drop)
        };
        while reached(&self.calls).is_none() {
            self.step().unwrap();
        }
    }

    /// Reads to the end, and gives the code and the reason with which the gateway closed.
    pub fn closed(&mut self) -> Option<(u16, String)> {
        loop {
            if let Err(words) = self.step() {
                return words.map(|words| (words.code.into(), words.reason.to_string()));
            }
        }
    }
}
