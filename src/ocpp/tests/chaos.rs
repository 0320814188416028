//! Seeded outages, silences and crashes between a charger and its CPMS.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::{rig::*, scenes::*};
use crate::ocpp::Version::V16;

const SESSIONS: u32 = 6;

struct Storm {
    rig: Rig,
    rng: ChaCha8Rng,
}

impl Storm {
    fn gust(&mut self) {
        let Self { rig, rng } = self;
        match rng.random_range(0..14) {
            0 | 1 => rig.cpms(0, !rig.peers[0].cpms_up),
            2 => rig.peers[0].cpms.react(|_, _| React::Silent),
            3..6 => rig.peers[0].cpms.react(knows_repeats),
            6 => rig.store.down = true,
            7 => self.reconnect(false),
            8 => self.reconnect(true),
            _ => rig.wait(rng.random_range(0..40)),
        }
    }

    fn reconnect(&mut self, crash: bool) {
        if crash {
            self.rig.crash();
        }
        self.rig.store.down = false;
        self.rig.connect(0, self.rig.peers[0].version);
        self.rig.cpms(0, self.rng.random_bool(0.6));
    }

    /// Repeats a call until it is answered, as a charger does.
    fn deliver(&mut self, action: &str, payload: &Value) -> Value {
        loop {
            self.gust();
            let id = self.rig.send(0, action, payload.clone());
            self.gust();
            self.rig.wait(20);
            match self.rig.peers[0].charger.answer(&id) {
                Some(answer) => return answer[2].clone(),
                None => {
                    let crash = self.rng.random();
                    self.reconnect(crash);
                }
            }
        }
    }

    /// A start, a sample and a stop, 100 Wh apart.
    fn session(&mut self, register: u32) {
        let mut id = json!(format!("tx-{register}"));
        for (step, stage) in (0..).zip(["Started", "Updated", "Ended"]) {
            let (value, now) = (register + 100 * step, self.rig.now);
            let values = json!([{"timestamp": now, "sampledValue": [{"value": value}]}]);
            let (action, payload) = match (self.rig.peers[0].version, step) {
                (V16, 0) => (
                    "StartTransaction",
                    json!({"connectorId": 1, "idTag": "TAG1", "meterStart": value, "timestamp": now}),
                ),
                (V16, 1) => (
                    "MeterValues",
                    json!({"connectorId": 1, "transactionId": id, "meterValue": values}),
                ),
                (V16, _) => (
                    "StopTransaction",
                    json!({"transactionId": id, "meterStop": value, "timestamp": now}),
                ),
                _ => (
                    "TransactionEvent",
                    json!({
                        "eventType": stage,
                        "seqNo": step,
                        "timestamp": now,
                        "transactionInfo": {"transactionId": id},
                        "evse": {"id": 1},
                        "meterValue": values,
                    }),
                ),
            };
            id = self.deliver(action, &payload).get("transactionId").cloned().unwrap_or(id);
        }
    }
}

/// A CPMS that gives a repeated start the same id again.
fn knows_repeats(_: &str, call: &Value) -> React {
    call["meterStart"].as_u64().map_or(React::Usual, |register| {
        let id = register / 1000 + 1;
        React::Result(json!({"transactionId": id, "idTagInfo": {"status": "Accepted"}}))
    })
}

/// The registers in the order that the CPMS heard them. Each must come under its own start's id.
fn heard(rig: &Rig) -> Vec<u64> {
    let mut registers = Vec::new();
    for frame in rig.peers[0].cpms.parsed() {
        let call = &frame[3];
        let sampled = &call["meterValue"][0]["sampledValue"][0]["value"];
        let mut found = [&call["meterStart"], &call["meterStop"], sampled].into_iter();
        let Some(register) = found.find_map(Value::as_u64) else { continue };
        if let Some(id) = call["transactionId"].as_u64() {
            assert_eq!(id, register / 1000 + 1, "{frame}");
        }
        registers.push(register);
    }
    registers
}

#[test]
fn the_cpms_hears_every_message_in_order_and_the_site_has_each_session_once() {
    for seed in 0..seeds(100) {
        println!("seed {seed}");
        let rig = booted_in(proxied(spec(32.0, 1)), BOTH[seed as usize % 2]);
        let mut storm = Storm { rig, rng: ChaCha8Rng::seed_from_u64(seed) };
        storm.rig.peers[0].cpms.react(knows_repeats);
        (0..SESSIONS).for_each(|session| storm.session(1000 * session));
        storm.rig.peers[0].cpms.react(knows_repeats);
        storm.reconnect(false);
        storm.rig.cpms(0, true);
        storm.rig.wait(120);
        let mut heard = heard(&storm.rig);
        heard.dedup();
        let sent =
            (0..u64::from(SESSIONS)).flat_map(|session| [0, 100, 200].map(|n| 1000 * session + n));
        assert_eq!(heard, sent.collect::<Vec<_>>());
        let recorded: Vec<_> =
            storm.rig.sessions().iter().map(|s| (s.is_open(), s.energy().0)).collect();
        assert_eq!(recorded, [(false, 200.0); SESSIONS as usize]);
    }
}
