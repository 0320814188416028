//! How each OCPP version spells a charger's calls.

use std::collections::BTreeMap;

use super::{
    behaviour::{Behaviour, Model},
    calls::{Call, Sample, Step, TransactionCall},
};
use crate::{
    ocpp::{Bid, Inbound, Version},
    site::{BidInput, Reading, Report, Stage, Status, TransactionReport},
    units::{Amps, Money, Timestamp, WattHours, Watts},
};

/// A charger that breaks frames breaks one sample in this many messages.
const BROKEN_EVERY: u64 = 17;

pub struct Encoder<'a> {
    pub model: &'a Model,
    /// The charger's place among the site's.
    pub index: usize,
    /// Transaction ids, by serial.
    pub ids: &'a BTreeMap<u32, String>,
}

impl Encoder<'_> {
    pub fn encode(&self, id: u64, call: &Call) -> Inbound {
        if let Some(report) = self.model.typed.then(|| self.typed(call)).flatten() {
            return Inbound::Report(report);
        }
        let (action, payload) = match (call, self.model.version) {
            (Call::Boot, _) => ("BootNotification", self.boot()),
            (Call::Heartbeat, _) => {
                ("Heartbeat", if self.plays(Behaviour::NullPayload) { "null" } else { "{}" }.into())
            }
            (&Call::Status { connector, status, at }, _) => {
                ("StatusNotification", self.status(connector, status, at))
            }
            (Call::Authorize { tag, .. }, Version::V16) => {
                ("Authorize", format!(r#"{{"idTag":"{tag}"}}"#))
            }
            (Call::Authorize { tag, .. }, Version::V201) => {
                ("Authorize", format!("{{{}}}", token(tag)))
            }
            (Call::Bid { connector, bid_input }, _) => ("DataTransfer", bid(*connector, bid_input)),
            (&Call::Meter { connector, at, sample }, version) => {
                let name = if version == Version::V16 { "connectorId" } else { "evseId" };
                let values = meter_value(&self.time(at), &self.samples(sample));
                ("MeterValues", format!(r#"{{"{name}":{connector},{values}}}"#))
            }
            (Call::Needs { connector, transfer }, _) => (
                "NotifyEVChargingNeeds",
                format!(
                    r#"{{"evseId":{connector},"chargingNeeds":{{"requestedEnergyTransfer":"{transfer}"}}}}"#
                ),
            ),
            (Call::CarSchedule { connector, at }, _) => (
                "NotifyEVChargingSchedule",
                format!(
                    r#"{{"timeBase":"{at}","evseId":{connector},"chargingSchedule":{{"id":1,"chargingRateUnit":"W","chargingSchedulePeriod":[{{"startPeriod":0,"limit":900000}}]}}}}"#
                ),
            ),
            (Call::Transaction { call, .. }, Version::V16) => self.transaction_16(call),
            (Call::Transaction { call, .. }, Version::V201) => {
                ("TransactionEvent", self.transaction_201(call))
            }
        };
        let mut frame = format!(r#"[2,"{id}","{action}",{payload}]"#);
        if self.plays(Behaviour::BrokenFrames)
            && action == "MeterValues"
            && id.is_multiple_of(BROKEN_EVERY)
        {
            frame.truncate(frame.len() / 2);
        }
        Inbound::Text(frame)
    }

    fn plays(&self, behaviour: Behaviour) -> bool {
        self.model.plays(behaviour)
    }

    /// The report that the gateway would decode from a call, for the calls that are sent most.
    fn typed(&self, call: &Call) -> Option<Report> {
        let v16 = self.model.version == Version::V16;
        let call = match call {
            &Call::Status { connector, status, at } => {
                let status =
                    if v16 || status == Status::Available { status } else { Status::Occupied };
                return Some(Report::Status { connector, status, error: None, at });
            }
            Call::Transaction { call, .. } => call,
            _ => return None,
        };
        let sample = call.sample;
        let (readings, status) = match call.step {
            Step::State(status) => (Vec::new(), Some(status)),
            Step::Sample { .. } => {
                let current = |phase| (phase < sample.wired).then(|| Amps(sample.on_phase(phase)));
                let reading = Reading {
                    at: call.at,
                    energy: Some(WattHours(sample.register)),
                    power: Some(Watts(sample.watts)),
                    currents: [0, 1, 2].map(current),
                    charge: None,
                };
                (vec![reading], None)
            }
            _ => return None,
        };
        let transaction = self.ids.get(&call.serial).cloned();
        Some(if v16 {
            Report::Meter { connector: call.connector, transaction, readings }
        } else {
            Report::Transaction(Box::new(TransactionReport {
                transaction,
                sequence: Some(call.sequence),
                readings,
                status,
                ..TransactionReport::new(Stage::Updated, call.at)
            }))
        })
    }

    fn boot(&self) -> String {
        let (vendor, serial) = match self.plays(Behaviour::OddIdentity) {
            true => ("", format!("{:033}", self.index)),
            false => ("wattbid", self.index.to_string()),
        };
        match self.model.version {
            Version::V16 => format!(
                r#"{{"chargePointVendor":"{vendor}","chargePointModel":"simulated","chargePointSerialNumber":"{serial}"}}"#
            ),
            Version::V201 => format!(
                r#"{{"reason":"PowerUp","chargingStation":{{"vendorName":"{vendor}","model":"simulated","serialNumber":"{serial}"}}}}"#
            ),
        }
    }

    fn status(&self, connector: u32, status: Status, at: Timestamp) -> String {
        let at = self.time(if self.plays(Behaviour::UnsetClock) { Timestamp(4000) } else { at });
        match self.model.version {
            Version::V16 => format!(
                r#"{{"connectorId":{connector},"errorCode":"NoError","status":"{}","timestamp":"{at}"}}"#,
                state(status)
            ),
            Version::V201 => format!(
                r#"{{"timestamp":"{at}","connectorStatus":"{}","evseId":{connector},"connectorId":1}}"#,
                if status == Status::Available { "Available" } else { "Occupied" }
            ),
        }
    }

    fn transaction_16(&self, call: &TransactionCall) -> (&'static str, String) {
        let (connector, at, meter) =
            (call.connector, self.time(call.at), call.sample.register.round());
        let id = self.ids.get(&call.serial).map_or("-1", String::as_str);
        match &call.step {
            Step::Start { tag, .. } => {
                let tag = tag.as_deref().unwrap_or_default();
                let payload = format!(
                    r#"{{"connectorId":{connector},"idTag":"{tag}","meterStart":{meter},"timestamp":"{at}"}}"#
                );
                ("StartTransaction", payload)
            }
            Step::Stop { reason, .. } if !self.plays(Behaviour::NoStop) => {
                let id = if self.plays(Behaviour::AnonymousStop) { "-1" } else { id };
                let payload = format!(
                    r#"{{"transactionId":{id},"meterStop":{meter},"timestamp":"{at}","reason":"{reason}"}}"#
                );
                ("StopTransaction", payload)
            }
            _ => {
                let id = if self.plays(Behaviour::AnonymousSamples) { "0" } else { id };
                let zero =
                    if self.plays(Behaviour::SessionRegister) { call.meter_start.0 } else { 0.0 };
                let mut samples = self.samples(Sample {
                    register: (call.sample.register - zero).max(0.0),
                    ..call.sample
                });
                if matches!(call.step, Step::Stop { .. }) {
                    samples = samples.replace('{', r#"{"context":"Transaction.End","#);
                }
                let values = meter_value(&at, &samples);
                let payload =
                    format!(r#"{{"connectorId":{connector},"transactionId":{id},{values}}}"#);
                ("MeterValues", payload)
            }
        }
    }

    fn transaction_201(&self, call: &TransactionCall) -> String {
        let (at, sequence) = (self.time(call.at), call.sequence);
        let id = self.ids.get(&call.serial).map_or("", String::as_str);
        let meter = |samples: String| format!(",{}", meter_value(&at, &samples));
        let register = |context: &str, metered: bool| {
            let value = call.sample.register.round();
            let sample = format!(r#"{{"value":{value},"context":"Transaction.{context}"}}"#);
            if metered { meter(sample) } else { String::new() }
        };
        let token = |tag: &str| format!(",{}", token(tag));
        let (event, trigger, info, rest) = match &call.step {
            Step::Start { tag, remote, metered } => {
                let evse = format!(r#","evse":{{"id":{},"connectorId":1}}"#, call.connector);
                let rest = evse
                    + &tag.as_deref().map(token).unwrap_or_default()
                    + &register("Begin", *metered);
                match remote {
                    Some(id) => {
                        ("Started", "RemoteStart", format!(r#","remoteStartId":{id}"#), rest)
                    }
                    None => ("Started", "CablePluggedIn", String::new(), rest),
                }
            }
            Step::Token(tag) => ("Updated", "Authorized", String::new(), token(tag)),
            Step::State(status) => {
                let (trigger, state) = match status {
                    Status::Available => ("EVCommunicationLost", "Idle"),
                    Status::Occupied => ("CablePluggedIn", "EVConnected"),
                    _ => ("ChargingStateChanged", state(*status)),
                };
                ("Updated", trigger, format!(r#","chargingState":"{state}""#), String::new())
            }
            Step::Sample { triggered } => {
                let trigger = if *triggered { "Trigger" } else { "MeterValuePeriodic" };
                ("Updated", trigger, String::new(), meter(self.samples(call.sample)))
            }
            Step::Stop { reason, metered, .. } => {
                let trigger = match *reason {
                    "EVDisconnected" => "EVDeparted",
                    "Remote" => "RemoteStop",
                    "DeAuthorized" => "Deauthorized",
                    _ => "AbnormalCondition",
                };
                (
                    "Ended",
                    trigger,
                    format!(r#","stoppedReason":"{reason}""#),
                    register("End", *metered),
                )
            }
        };
        format!(
            r#"{{"eventType":"{event}","timestamp":"{at}","triggerReason":"{trigger}","seqNo":{sequence},"transactionInfo":{{"transactionId":"{id}"{info}}}{rest}}}"#
        )
    }

    /// The members of a `sampledValue` list.
    fn samples(&self, meter: Sample) -> String {
        let Sample { register, watts, amps, used, wired } = meter;
        let bare = self.plays(Behaviour::BareSamples);
        let (scale, energy_unit, power_unit) = match self.plays(Behaviour::KiloUnits) && !bare {
            true => (1000.0, "kWh", "kW"),
            false => (1.0, "Wh", "W"),
        };
        let mut samples = Vec::new();
        let mut add = |value: f64, measurand: &str, unit: &str, phase: Option<usize>| {
            let mut sample = match (self.model.version, self.plays(Behaviour::SloppyValues)) {
                (Version::V16, false) => format!(r#"{{"value":"{value}""#),
                (Version::V16, true) => format!(r#"{{"value":" {value} ""#),
                (Version::V201, _) => format!(r#"{{"value":{value}"#),
            };
            if !(bare && unit == "Wh") {
                sample += &format!(r#","measurand":"{measurand}""#);
            }
            if let Some(phase) = phase {
                let neutral = if self.plays(Behaviour::NeutralTags) { "-N" } else { "" };
                sample += &format!(r#","phase":"L{phase}{neutral}""#);
            }
            samples.push(match self.model.version {
                _ if bare => sample + "}",
                Version::V16 => format!(r#"{sample},"unit":"{unit}"}}"#),
                Version::V201 => format!(r#"{sample},"unitOfMeasure":{{"unit":"{unit}"}}}}"#),
            });
        };
        add(register / scale, "Energy.Active.Import.Register", energy_unit, None);
        add(watts / scale, "Power.Active.Import", power_unit, None);
        let summed = self.plays(Behaviour::SummedCurrent);
        if summed && wired > 0 {
            add((amps * used as f64 * 100.0).round() / 100.0, "Current.Import", "A", None);
        }
        for phase in 0..wired {
            if !summed {
                add(meter.on_phase(phase), "Current.Import", "A", Some(phase + 1));
            }
            if self.plays(Behaviour::PhasePower) {
                let power = if phase < used { watts / scale / used as f64 } else { 0.0 };
                add(power, "Power.Active.Import", power_unit, Some(phase + 1));
            }
        }
        if self.plays(Behaviour::StrangeUnits) {
            add(31.0, "Temperature", "Celcius", None);
            add(60.0, "Frequency", "Hz", None);
        }
        if self.plays(Behaviour::SloppyValues) {
            samples.push(r#"{"value":"","measurand":"SoC"}"#.to_owned());
        }
        samples.join(",")
    }

    fn time(&self, at: Timestamp) -> String {
        let mut text = at.to_string();
        if self.plays(Behaviour::NoZone) {
            text.pop();
        }
        text
    }
}

fn token(tag: &str) -> String {
    format!(r#""idToken":{{"idToken":"{tag}","type":"Local"}}"#)
}

fn meter_value(at: &str, samples: &str) -> String {
    format!(r#""meterValue":[{{"timestamp":"{at}","sampledValue":[{samples}]}}]"#)
}

fn bid(connector: u32, bid_input: &BidInput) -> String {
    let bid = Bid {
        connector: Some(connector),
        energy_kwh: bid_input.energy.map(WattHours::kwh),
        departure: bid_input.departure,
        exact: bid_input.exact,
        value: bid_input.value.map(Money::units),
        late_per_hour: bid_input.late_per_hour.map(Money::units),
        ..Bid::default()
    };
    let data = serde_json::to_string(&bid).and_then(|json| serde_json::to_string(&json));
    format!(r#"{{"vendorId":"org.wattbid","messageId":"Bid","data":{}}}"#, data.unwrap_or_default())
}

/// A 1.6 status. The three of a running transaction are also 2.0.1's charging states.
fn state(status: Status) -> &'static str {
    match status {
        Status::Charging => "Charging",
        Status::SuspendedByCar => "SuspendedEV",
        Status::SuspendedByCharger => "SuspendedEVSE",
        Status::Finishing => "Finishing",
        Status::Available => "Available",
        _ => "Preparing",
    }
}
