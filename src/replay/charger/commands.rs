//! A charger's answers to the gateway's calls.

use serde_json::{Value, json};

use super::{
    behaviour::Behaviour,
    calls::Call,
    connector::Authorised,
    schedules::{list, status, text},
    settings::KEYS_16,
    station::ChargePoint,
};
use crate::{
    ocpp::Version,
    units::{Span, Timestamp},
};

impl ChargePoint {
    /// The result of a call, or the code of its CALLERROR.
    pub(super) fn answer(
        &mut self,
        now: Timestamp,
        action: &str,
        call: &Value,
    ) -> Result<Value, &'static str> {
        Ok(match action {
            "SetChargingProfile" => self.set_profile(now, call),
            "ClearChargingProfile" => self.clear_profile(call)?,
            "GetCompositeSchedule" => self.composite_schedule(now, call).unwrap_or(status(false)),
            "GetConfiguration" => {
                let entry = |key| {
                    Some(json!({"key": key, "readonly": false, "value": self.settings.get(key)?}))
                };
                json!({"configurationKey": KEYS_16.into_iter().filter_map(entry).collect::<Vec<_>>()})
            }
            "ChangeConfiguration" => status(self.configure(&call["key"], &call["value"])),
            "GetVariables" => {
                let results = self.items(&call["getVariableData"])?.iter().map(|asked| {
                    let Some(value) = self.settings.get(&text(&asked["variable"]["name"])) else {
                        return variable_result(asked, "UnknownVariable");
                    };
                    let mut result = variable_result(asked, "Accepted");
                    result["attributeValue"] = value.into();
                    result
                });
                json!({"getVariableResult": results.collect::<Vec<_>>()})
            }
            "SetVariables" => {
                let results = self.items(&call["setVariableData"])?.iter().map(|set| {
                    let accepted = self.configure(&set["variable"]["name"], &set["attributeValue"]);
                    variable_result(set, if accepted { "Accepted" } else { "Rejected" })
                });
                json!({"setVariableResult": results.collect::<Vec<_>>()})
            }
            "TriggerMessage" => status(self.trigger(now, call)),
            "GetTransactionStatus" => self.transaction_status(call["transactionId"].as_str()),
            "RemoteStartTransaction" | "RequestStartTransaction" => {
                status(self.remote_start(now, call).is_some())
            }
            "RemoteStopTransaction" | "RequestStopTransaction" => {
                let running = self.numbers().find(|&n| self.runs(n, &text(&call["transactionId"])));
                status(running.map(|number| self.stop(now, number, "Remote")).is_some())
            }
            "ReserveNow" | "CancelReservation" => status(true),
            _ => return Err("NotImplemented"),
        })
    }

    fn items<'a>(&self, items: &'a Value) -> Result<&'a [Value], &'static str> {
        let within = |items: &&[Value]| items.len() <= self.settings.items_per_message();
        Some(list(items)).filter(within).ok_or("OccurrenceConstraintViolation")
    }

    fn configure(&mut self, name: &Value, value: &Value) -> bool {
        let (name, value) = (text(name), text(value));
        if let ("HeartbeatInterval", Ok(seconds)) = (&*name, value.parse()) {
            self.outbox.set_heartbeat(Span::seconds(seconds));
            return true;
        }
        self.settings.set(&name, &value)
    }

    fn trigger(&mut self, now: Timestamp, call: &Value) -> bool {
        let named = call["connectorId"].as_u64().or(call["evse"]["id"].as_u64()).filter(|&n| n > 0);
        let asked = self.numbers().filter(|&number| named.is_none_or(|n| n == u64::from(number)));
        let mut asked: Vec<u32> = asked.collect();
        match call["requestedMessage"].as_str().unwrap_or_default() {
            "BootNotification" => self.outbox.enqueue(Call::Boot),
            "Heartbeat" => self.outbox.enqueue(Call::Heartbeat),
            "StatusNotification" => asked.iter().for_each(|&number| self.send_status(now, number)),
            "MeterValues" => {
                asked.iter().for_each(|&number| self.send_triggered_meter(now, number))
            }
            "TransactionEvent" => {
                asked.retain(|&number| self.connectors[number as usize - 1].transaction.is_some());
                asked.iter().for_each(|&number| self.send_sample(now, number, true));
            }
            _ => return false,
        }
        !asked.is_empty()
    }

    /// In 2.0.1 a MeterValues message never names a transaction.
    fn send_triggered_meter(&mut self, now: Timestamp, number: u32) {
        if self.model.version == Version::V16 {
            return self.send_sample(now, number, true);
        }
        let at = self.model.clock(now);
        let connector = self.connector(number);
        connector.advance(now);
        let sample = connector.sample();
        self.outbox.enqueue(Call::Meter { connector: number, at, sample });
    }

    fn transaction_status(&self, id: Option<&str>) -> Value {
        let queued = self.outbox.unconfirmed().any(|call| match call {
            Call::Transaction { call, .. } => {
                id.is_none_or(|id| self.ids.get(&call.serial).is_some_and(|own| own == id))
            }
            _ => false,
        });
        let mut answer = json!({"messagesInQueue": queued});
        if let Some(id) = id {
            answer["ongoingIndicator"] = self.numbers().any(|number| self.runs(number, id)).into();
        }
        answer
    }

    /// It takes a remote start for a connector that has a car and no transaction.
    fn remote_start(&mut self, now: Timestamp, call: &Value) -> Option<()> {
        let named = call["connectorId"].as_u64().or(call["evseId"].as_u64());
        let (number, _) = self.numbers().zip(&self.connectors).find(|(number, connector)| {
            named.is_none_or(|named| named == u64::from(*number))
                && connector.car.is_some()
                && connector.transaction.is_none()
                && !self.plays(Behaviour::FreeMode)
        })?;
        let tag = call["idTag"].as_str().or(call["idToken"]["idToken"].as_str())?.into();
        // A profile that it cannot use is left out, and the transaction starts all the same.
        let profile = self.read_profile(now, number, &call["chargingProfile"]);
        let remote = call["remoteStartId"].as_i64();
        self.connector(number).authorised = Some(Authorised { tag, remote, profile });
        Some(())
    }
}

fn variable_result(asked: &Value, status: &str) -> Value {
    json!({"attributeStatus": status, "component": asked["component"], "variable": asked["variable"]})
}
