//! The steps and questions that tests are made of. Those without a charger are about the first.

use serde_json::{Value, json};

use super::rig::{React, Rig, name, spec};
use crate::{
    grid::{Signal, SignalKind},
    ocpp::{FromCpms, HubSpec, Inbound, Input, LinkView, Version},
    site::{Answer, Command, Overview, Reading, Refusal, Session},
    units::{Span, Watts},
};

pub const BOTH: [Version; 2] = [Version::V16, Version::V201];

/// How many seeds a random test runs: `usual`, unless `WATTBID_FUZZ` says.
pub fn seeds(usual: u64) -> u64 {
    std::env::var("WATTBID_FUZZ").map_or(usual, |seeds| seeds.parse().unwrap())
}

/// One 1.6 charger that has booted, on a 32 A circuit.
pub fn booted() -> Rig {
    booted_in(spec(32.0, 1), Version::V16)
}

/// Every charger has booted, with its CPMS up if it has one.
pub fn booted_in(spec: HubSpec, version: Version) -> Rig {
    let mut rig = Rig::new(spec);
    (0..rig.peers.len()).for_each(|charger| rig.boot(charger, version));
    rig
}

/// The first limit in a `SetChargingProfile` of either version.
pub fn limit(call: &Value) -> f64 {
    schedule(call)["chargingSchedulePeriod"][0]["limit"].as_f64().unwrap()
}

pub fn profile(call: &Value) -> &Value {
    call.get("csChargingProfiles").unwrap_or(&call["chargingProfile"])
}

pub fn schedule(call: &Value) -> &Value {
    let schedule = &profile(call)["chargingSchedule"];
    schedule.get(0).unwrap_or(schedule)
}

pub fn purpose(call: &Value) -> &str {
    profile(call)["chargingProfilePurpose"].as_str().unwrap()
}

/// One charger with two connectors.
pub fn twin(amps: f64) -> HubSpec {
    let mut spec = spec(amps, 2);
    let second = spec.site.chargers.remove(1);
    spec.site.chargers[0].outlets.extend(second.outlets);
    spec
}

/// A script that rejects some profiles.
pub fn rejects(unwanted: impl Fn(&Value) -> bool) -> impl FnMut(&str, &Value) -> React {
    move |action, call| match action == "SetChargingProfile" && unwanted(call) {
        true => React::Result(json!({"status": "Rejected"})),
        false => React::Usual,
    }
}

/// A script that does not answer one action.
pub fn ignores(ignored: &'static str) -> impl FnMut(&str, &Value) -> React {
    move |action, _| if action == ignored { React::Silent } else { React::Usual }
}

/// The payload of a `SetChargingProfile` with one relative period.
pub fn foreign(
    version: Version,
    connector: u32,
    id: i64,
    purpose: &str,
    level: u32,
    amps: f64,
) -> Value {
    let periods = json!([{"startPeriod": 0, "limit": amps}]);
    let schedule = json!({"id": 1, "chargingRateUnit": "A", "chargingSchedulePeriod": periods});
    let profile = json!({
        version.pick("chargingProfileId", "id"): id,
        "stackLevel": level,
        "chargingProfilePurpose": purpose,
        "chargingProfileKind": "Relative",
        "chargingSchedule": version.pick(schedule.clone(), json!([schedule])),
    });
    json!({
        version.pick("connectorId", "evseId"): connector,
        version.pick("csChargingProfiles", "chargingProfile"): profile,
    })
}

impl Rig {
    pub fn set_key(&mut self, key: &str, value: &str) {
        self.peers.iter_mut().for_each(|peer| drop(peer.keys.insert(key.into(), value.into())));
    }

    pub fn boot(&mut self, charger: usize, version: Version) {
        self.boot_as(charger, version, "Acme", "Box");
    }

    pub fn boot_as(&mut self, charger: usize, version: Version, vendor: &str, model: &str) {
        self.connect(charger, version);
        if self.spec.protocol.chargers.get(name(charger).as_str()).is_some_and(|link| link.proxied)
        {
            self.cpms(charger, true);
        }
        assert_eq!(self.send_boot(charger, vendor, model)["status"], "Accepted");
    }

    pub fn send_boot(&mut self, charger: usize, vendor: &str, model: &str) -> Value {
        let payload = self.peers[charger].version.pick(
            json!({"chargePointVendor": vendor, "chargePointModel": model}),
            json!({"reason": "PowerUp", "chargingStation": {"vendorName": vendor, "model": model}}),
        );
        self.call(charger, "BootNotification", payload)
    }

    /// Sends a frame as it is, and gives the results and errors that come back at once.
    pub fn raw(&mut self, text: &str) -> Vec<Value> {
        let before = self.peers[0].charger.frames.len();
        self.frame(0, Inbound::Text(text.to_owned()));
        let frames = self.peers[0].charger.frames[before..]
            .iter()
            .map(|text| serde_json::from_str::<Value>(text).unwrap());
        frames.filter(|frame| frame[0] != 2).collect()
    }

    /// Sends a call as it is, and gives the payload of its result.
    pub fn result(&mut self, text: &str) -> Value {
        let answers = self.raw(text);
        assert!(answers.len() == 1 && answers[0][0] == 3, "{text} got {answers:?}");
        answers[0][2].clone()
    }

    /// Makes a call, and gives its id.
    pub fn send(&mut self, charger: usize, action: &str, payload: Value) -> String {
        let id = format!("c{}", self.serial());
        self.frame(charger, Inbound::Text(json!([2, id, action, payload]).to_string()));
        id
    }

    pub fn call(&mut self, charger: usize, action: &str, payload: Value) -> Value {
        let id = self.send(charger, action, payload);
        let answer = self.peers[charger]
            .charger
            .answer(&id)
            .unwrap_or_else(|| panic!("{action} got no answer"));
        assert_eq!(answer[0], 3, "{action} got {answer}");
        answer[2].clone()
    }

    /// A call from the CPMS, and the frame that has come back, if any.
    pub fn cpms_call(&mut self, id: &str, action: &str, payload: Value) -> Value {
        self.frame(0, Inbound::Cpms(FromCpms::Text(json!([2, id, action, payload]).to_string())));
        self.peers[0].cpms.answer(id).unwrap_or_default()
    }

    pub fn operator_call(
        &mut self,
        action: &str,
        payload: Value,
    ) -> Option<Result<Value, Refusal>> {
        let id = self.serial();
        self.input(Input::Call {
            id,
            charger: "CP0".into(),
            action: action.into(),
            payload: payload.to_string(),
        });
        Some(self.called.remove(&id)?.map(|text| serde_json::from_str(&text).unwrap()))
    }

    /// Starts a transaction with the register at 1000 Wh, and gives its id.
    pub fn start(&mut self, charger: usize) -> Value {
        self.start_with(charger, "TAG1").0
    }

    /// Also gives the verdict on the tag.
    pub fn start_with(&mut self, charger: usize, tag: &str) -> (Value, Value) {
        if self.peers[charger].version == Version::V16 {
            let start =
                json!({"connectorId": 1, "idTag": tag, "meterStart": 1000, "timestamp": self.now});
            let result = self.call(charger, "StartTransaction", start);
            return (result["transactionId"].clone(), result["idTagInfo"]["status"].clone());
        }
        let id = json!(format!("tx-{}", self.serial()));
        let mut event = self.event(
            charger,
            &id,
            "Started",
            json!([{"value": 1000, "context": "Transaction.Begin"}]),
        );
        (event["evse"], event["idToken"]) =
            (json!({"id": 1}), json!({"idToken": tag, "type": "Local"}));
        (id, self.call(charger, "TransactionEvent", event)["idTokenInfo"]["status"].clone())
    }

    pub fn stop(&mut self, charger: usize, transaction: &Value, register: u32) {
        let stop =
            json!({"transactionId": transaction, "meterStop": register, "timestamp": self.now});
        let event = self.event(
            charger,
            transaction,
            "Ended",
            json!([{"value": register, "context": "Transaction.End"}]),
        );
        let (action, payload) = self.peers[charger]
            .version
            .pick(("StopTransaction", stop), ("TransactionEvent", event));
        self.call(charger, action, payload);
    }

    pub fn sample(&mut self, charger: usize, transaction: &Value, samples: Value) {
        let values = json!([{"timestamp": self.now, "sampledValue": samples}]);
        let meter = json!({"connectorId": 1, "transactionId": transaction, "meterValue": values});
        let event = self.event(charger, transaction, "Updated", samples);
        let (action, payload) =
            self.peers[charger].version.pick(("MeterValues", meter), ("TransactionEvent", event));
        self.call(charger, action, payload);
    }

    /// Reports the same current on all three phases.
    pub fn draw(&mut self, charger: usize, transaction: &Value, amps: f64) {
        let sample = |phase| json!({"value": amps.to_string(), "measurand": "Current.Import", "phase": phase});
        self.sample(charger, transaction, json!(["L1", "L2", "L3"].map(sample)));
    }

    /// A 1.6 status of connector 1.
    pub fn status(&mut self, charger: usize, status: &str) {
        self.call(
            charger,
            "StatusNotification",
            json!({"connectorId": 1, "errorCode": "NoError", "status": status}),
        );
    }

    /// Limits the site to this current on three phases, for a day.
    pub fn limit_site(&mut self, amps: f64) {
        self.limit_site_from(0, amps);
    }

    pub fn limit_site_from(&mut self, minutes: i64, amps: f64) {
        let (start, kind) =
            (self.now + Span::minutes(minutes), SignalKind::Limit(Watts(amps * 690.0)));
        let signal = Signal {
            id: format!("limit-{minutes}"),
            origin: "api".into(),
            start,
            end: start + Span::days(1),
            kind,
        };
        self.command(Command::AddSignals(vec![signal]));
    }

    pub fn profiles(&self, charger: usize) -> Vec<Value> {
        self.peers[charger].charger.calls("SetChargingProfile")
    }

    /// The messages that the first charger was asked to send.
    pub fn triggered(&self) -> Vec<String> {
        let calls = self.peers[0].charger.calls("TriggerMessage");
        calls.iter().map(|call| call["requestedMessage"].as_str().unwrap().to_owned()).collect()
    }

    pub fn last_profile(&self, charger: usize) -> Value {
        self.profiles(charger).pop().expect("it has had a profile")
    }

    /// The first limit of the charger's last profile.
    pub fn limit(&self, charger: usize) -> f64 {
        limit(&self.last_profile(charger))
    }

    pub fn overview(&mut self) -> Overview {
        let Answer::Overview(overview) = self.command(Command::Overview) else {
            panic!("no overview")
        };
        *overview
    }

    /// The envelope of the charger's first connector.
    pub fn reserved(&mut self, charger: usize) -> f64 {
        self.overview().chargers[charger].connectors[0].reserved.0
    }

    pub fn has_alert(&mut self, kind: &str) -> bool {
        self.overview().alerts.iter().any(|alert| alert.kind == kind)
    }

    pub fn sessions(&self) -> Vec<&Session> {
        self.store.sessions.values().collect()
    }

    /// The only session.
    pub fn session(&self) -> &Session {
        assert_eq!(self.store.sessions.len(), 1);
        let stored = self.sessions()[0];
        // Routine readings of an open session are stored as samples alone.
        let at =
            |connector| crate::site::ConnectorId { charger: stored.charger.clone(), connector };
        stored
            .connector
            .and_then(|connector| self.hub.site.session_at(&at(connector)))
            .unwrap_or(stored)
    }

    pub fn last_reading(&self) -> Reading {
        self.store.samples.last().expect("a sample was stored").1
    }

    pub fn view(&self) -> LinkView {
        self.hub.link("CP0").unwrap()
    }

    fn event(&mut self, charger: usize, transaction: &Value, stage: &str, samples: Value) -> Value {
        let next = self.peers[charger].sequences.entry(transaction.to_string()).or_default();
        let sequence = std::mem::replace(next, *next + 1);
        json!({
            "eventType": stage,
            "seqNo": sequence,
            "timestamp": self.now,
            "triggerReason": "MeterValuePeriodic",
            "transactionInfo": {"transactionId": transaction},
            "meterValue": [{"timestamp": self.now, "sampledValue": samples}],
        })
    }
}
