//! A minimal OCPP 1.6 charger in one endless transaction. It follows the first period of its latest profile.

use std::{cell::RefCell, rc::Rc, time::Duration};

use anyhow::{Context, Result, bail};
use futures::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::{
    sync::watch,
    time::{Instant, sleep, sleep_until},
};
use tokio_tungstenite::tungstenite::Message;

use super::{
    latency::Latencies,
    load::{Endpoint, charger_id},
};
use crate::{
    ocpp::Version,
    replay::dial::{Socket, dial},
    units::{Span, Timestamp},
};

const WATTS_PER_AMP: f64 = 3.0 * 230.0;
const REDIAL: Duration = Duration::from_secs(1);

/// What all chargers share.
pub struct Shared {
    pub endpoint: Endpoint,
    pub chargers: usize,
    /// Zero is back to back.
    pub interval: Duration,
    pub tally: RefCell<Tally>,
}

#[derive(Debug, Default)]
pub struct Tally {
    /// The chargers that are in a transaction, and have had an answer on their present socket.
    pub online: usize,
    pub latencies: Latencies,
    /// CALLERRORs, and sockets that were lost or refused.
    pub errors: u64,
    pub last_error: Option<String>,
    pub profiles: u64,
}

pub struct Charger {
    number: usize,
    shared: Rc<Shared>,
    /// Whether the load has begun.
    go: watch::Receiver<bool>,
    calls: u64,
    started: String,
    transaction: Option<i64>,
    online: bool,
    amps: f64,
    register: f64,
    metered: Instant,
}

impl Charger {
    pub fn new(number: usize, shared: Rc<Shared>, go: watch::Receiver<bool>) -> Self {
        Self {
            number,
            shared,
            go,
            calls: 0,
            started: now(),
            transaction: None,
            online: false,
            amps: 0.0,
            register: 0.0,
            metered: Instant::now(),
        }
    }

    /// Runs until it is dropped, and dials again whenever it loses its socket.
    pub async fn run(mut self) {
        loop {
            let Err(error) = self.session().await;
            {
                let mut tally = self.shared.tally.borrow_mut();
                tally.online -= usize::from(std::mem::take(&mut self.online));
                tally.errors += 1;
                tally.last_error = Some(format!("{error:#}"));
            }
            sleep(REDIAL + self.turn_within(REDIAL * 2)).await;
        }
    }

    async fn session(&mut self) -> Result<std::convert::Infallible> {
        let Endpoint { address, path } = &self.shared.endpoint;
        let socket = &mut dial(*address, path, &charger_id(self.number), Version::V16).await?;
        let transaction = match self.transaction {
            Some(transaction) => transaction,
            None => self.begin(socket).await?,
        };
        self.transaction = Some(transaction);
        self.call(
            socket,
            "StatusNotification",
            r#"{"connectorId":1,"errorCode":"NoError","status":"Charging"}"#,
        )
        .await?;
        self.online = true;
        self.shared.tally.borrow_mut().online += 1;
        let mut go = self.go.clone();
        self.idle(socket, go.wait_for(|&go| go)).await?;
        let interval = self.shared.interval;
        let mut due = Instant::now() + self.turn_within(interval);
        loop {
            if !interval.is_zero() {
                self.idle(socket, sleep_until(due)).await?;
            }
            // A report that waits for the reply to the one before counts that wait too.
            let sent = Instant::now();
            let since = if sent > due + interval / 2 && !interval.is_zero() { due } else { sent };
            let payload = self.meter_values(transaction);
            self.call(socket, "MeterValues", &payload).await?;
            self.shared.tally.borrow_mut().latencies.add(since.elapsed());
            due += interval;
        }
    }

    async fn begin(&mut self, socket: &mut Socket) -> Result<i64> {
        self.call(
            socket,
            "BootNotification",
            r#"{"chargePointVendor":"wattbid","chargePointModel":"bench"}"#,
        )
        .await?;
        let start = json!({"connectorId": 1, "idTag": charger_id(self.number), "meterStart": 0, "timestamp": self.started});
        let reply: Value = serde_json::from_str(
            self.call(socket, "StartTransaction", &start.to_string()).await?.to_text()?,
        )?;
        reply[2]["transactionId"]
            .as_i64()
            .context("StartTransaction was answered without a transactionId")
    }

    /// Gives the frame with the result.
    async fn call(&mut self, socket: &mut Socket, action: &str, payload: &str) -> Result<Message> {
        self.calls += 1;
        socket.send(Message::text(format!(r#"[2,"{}","{action}",{payload}]"#, self.calls))).await?;
        loop {
            let frame = socket.next().await.context("the server closed the connection")??;
            match kind(&frame) {
                Some('3') => return Ok(frame),
                Some('4') => bail!("{action} was answered with {frame}"),
                _ => self.answer(socket, &frame).await?,
            }
        }
    }

    /// Answers the server's calls until `until` is done.
    async fn idle(&mut self, socket: &mut Socket, until: impl Future) -> Result<()> {
        tokio::pin!(until);
        loop {
            let frame = tokio::select! {
                _ = &mut until => return Ok(()),
                frame = socket.next() => frame.context("the server closed the connection")??,
            };
            self.answer(socket, &frame).await?;
        }
    }

    async fn answer(&mut self, socket: &mut Socket, frame: &Message) -> Result<()> {
        if kind(frame) != Some('2') {
            return Ok(());
        }
        let call: Value = serde_json::from_str(frame.to_text()?)?;
        let key = |key, value| json!({"key": key, "readonly": true, "value": value});
        let result = match call[2].as_str().unwrap_or_default() {
            "GetConfiguration" => json!({"configurationKey": [
                key("NumberOfConnectors", "1"),
                key("ChargingScheduleAllowedChargingRateUnit", "Current"),
                key("ChargingScheduleMaxPeriods", "24"),
            ]}),
            action => {
                if action == "SetChargingProfile" {
                    self.follow(&call[3]["csChargingProfiles"]);
                }
                json!({"status": "Accepted"})
            }
        };
        Ok(socket.send(Message::text(json!([3, call[1], result]).to_string())).await?)
    }

    fn follow(&mut self, profile: &Value) {
        self.shared.tally.borrow_mut().profiles += 1;
        let limit = &profile["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"];
        if profile["chargingProfilePurpose"] == "TxProfile" {
            self.read_meter();
            self.amps = limit.as_f64().unwrap_or_default();
        }
    }

    fn read_meter(&mut self) -> f64 {
        let now = Instant::now();
        let hours = (now - std::mem::replace(&mut self.metered, now)).as_secs_f64() / 3600.0;
        self.register += self.amps * WATTS_PER_AMP * hours;
        self.register
    }

    fn meter_values(&mut self, transaction: i64) -> String {
        let (energy, amps, at) = (self.read_meter(), self.amps, now());
        let power = amps * WATTS_PER_AMP;
        format!(
            r#"{{"connectorId":1,"transactionId":{transaction},"meterValue":[{{"timestamp":"{at}","sampledValue":[{{"value":"{energy:.1}","measurand":"Energy.Active.Import.Register","unit":"Wh"}},{{"value":"{power:.0}","measurand":"Power.Active.Import","unit":"W"}},{{"value":"{amps:.1}","measurand":"Current.Import","unit":"A"}}]}}]}}"#
        )
    }

    /// Spreads the chargers evenly over `period`.
    fn turn_within(&self, period: Duration) -> Duration {
        period.mul_f64(self.number as f64 / self.shared.chargers as f64)
    }
}

/// The digit that says what kind of OCPP frame it is.
fn kind(frame: &Message) -> Option<char> {
    let Message::Text(text) = frame else { return None };
    text.trim_start_matches(['[', ' ']).chars().next()
}

fn now() -> String {
    Timestamp::from(chrono::Utc::now()).floor(Span::seconds(1)).to_string()
}
