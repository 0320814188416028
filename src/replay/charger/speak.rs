//! The calls that a charger starts, and how each version spells them.

use std::sync::Arc;

use super::{ChargePoint, Quirk, connector::Sample};
use crate::{
    ocpp::{Bid, Inbound, Version},
    site::{BidInput, Reading, Report, Stage, Status, TransactionReport},
    units::{Amps, Money, Timestamp, WattHours, Watts},
};

/// A charger that breaks frames breaks one sample in this many messages.
const BROKEN_EVERY: u64 = 17;

#[derive(Debug, Clone)]
pub enum Call {
    Boot,
    Heartbeat,
    Status { connector: u32, status: Status, at: Timestamp },
    Bid { connector: u32, bid_input: Box<BidInput> },
    Transaction { call: TransactionCall, last_copy: bool },
}

#[derive(Debug, Clone)]
pub struct TransactionCall {
    pub step: Step,
    pub serial: u32,
    pub connector: u32,
    pub at: Timestamp,
    pub sequence: i64,
    pub meter_start: WattHours,
    pub sample: Sample,
}

#[derive(Debug, Clone)]
pub enum Step {
    Start(Option<Arc<str>>),
    /// 2.0.1 only, like `State`.
    Token(Arc<str>),
    State(Status),
    Sample,
    Stop {
        reason: &'static str,
        stay: usize,
    },
}

impl Call {
    /// Whether it is kept through an outage.
    pub fn is_stored(&self) -> bool {
        matches!(self, Self::Transaction { .. } | Self::Bid { .. })
    }
}

impl ChargePoint {
    pub(super) fn encode(&self, id: u64, call: &Call) -> Inbound {
        if let Some(report) = self.build.typed.then(|| self.typed(call)).flatten() {
            return Inbound::Report(report);
        }
        let (action, payload) = match (call, self.build.version) {
            (Call::Boot, _) => ("BootNotification", self.boot()),
            (Call::Heartbeat, _) => {
                ("Heartbeat", if self.plays(Quirk::NullPayload) { "null" } else { "{}" }.into())
            }
            (&Call::Status { connector, status, at }, _) => {
                ("StatusNotification", self.status(connector, status, at))
            }
            (Call::Bid { connector, bid_input }, _) => ("DataTransfer", bid(*connector, bid_input)),
            (Call::Transaction { call, .. }, Version::V16) => self.transaction_16(call),
            (Call::Transaction { call, .. }, Version::V201) => {
                ("TransactionEvent", self.transaction_201(call))
            }
        };
        let mut frame = format!(r#"[2,"{id}","{action}",{payload}]"#);
        if self.plays(Quirk::BrokenFrames)
            && action == "MeterValues"
            && id.is_multiple_of(BROKEN_EVERY)
        {
            frame.truncate(frame.len() / 2);
        }
        Inbound::Text(frame)
    }

    /// The report that the gateway would decode from a call, for the calls that are sent most.
    fn typed(&self, call: &Call) -> Option<Report> {
        let v16 = self.build.version == Version::V16;
        let call = match call {
            &Call::Status { connector, status, at } => {
                let status =
                    if v16 || status == Status::Available { status } else { Status::Occupied };
                return Some(Report::Status { connector, status, error: None, at });
            }
            Call::Transaction { call, .. } => call,
            _ => return None,
        };
        let Sample { register, watts, amps, phases } = call.sample;
        let (readings, status) = match call.step {
            Step::State(status) => (Vec::new(), Some(status)),
            Step::Sample => {
                let reading = Reading {
                    at: call.at,
                    energy: Some(WattHours(register)),
                    power: Some(Watts(watts)),
                    currents: [0, 1, 2].map(|phase| (phase < phases).then_some(Amps(amps))),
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
        let (vendor, serial) = match self.plays(Quirk::OddIdentity) {
            true => ("", format!("{:033}", self.index)),
            false => ("wattbid", self.index.to_string()),
        };
        match self.build.version {
            Version::V16 => format!(
                r#"{{"chargePointVendor":"{vendor}","chargePointModel":"simulated","chargePointSerialNumber":"{serial}"}}"#
            ),
            Version::V201 => format!(
                r#"{{"reason":"PowerUp","chargingStation":{{"vendorName":"{vendor}","model":"simulated","serialNumber":"{serial}"}}}}"#
            ),
        }
    }

    fn status(&self, connector: u32, status: Status, at: Timestamp) -> String {
        let at = self.time(if self.plays(Quirk::UnsetClock) { Timestamp(4000) } else { at });
        match self.build.version {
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
            Step::Start(tag) => {
                let tag = tag.as_deref().unwrap_or_default();
                let payload = format!(
                    r#"{{"connectorId":{connector},"idTag":"{tag}","meterStart":{meter},"timestamp":"{at}"}}"#
                );
                ("StartTransaction", payload)
            }
            Step::Stop { reason, .. } if !self.plays(Quirk::NoStop) => {
                let id = if self.plays(Quirk::AnonymousStop) { "-1" } else { id };
                let payload = format!(
                    r#"{{"transactionId":{id},"meterStop":{meter},"timestamp":"{at}","reason":"{reason}"}}"#
                );
                ("StopTransaction", payload)
            }
            _ => {
                let id = if self.plays(Quirk::AnonymousSamples) { "0" } else { id };
                let zero =
                    if self.plays(Quirk::SessionRegister) { call.meter_start.0 } else { 0.0 };
                let mut samples =
                    self.samples(Sample { register: call.sample.register - zero, ..call.sample });
                if matches!(call.step, Step::Stop { .. }) {
                    samples = samples.replace('{', r#"{"context":"Transaction.End","#);
                }
                let payload = format!(
                    r#"{{"connectorId":{connector},"transactionId":{id},"meterValue":[{{"timestamp":"{at}","sampledValue":[{samples}]}}]}}"#
                );
                ("MeterValues", payload)
            }
        }
    }

    fn transaction_201(&self, call: &TransactionCall) -> String {
        let (at, sequence) = (self.time(call.at), call.sequence);
        let id = self.ids.get(&call.serial).map_or("", String::as_str);
        let meter = |samples: String| {
            format!(r#","meterValue":[{{"timestamp":"{at}","sampledValue":[{samples}]}}]"#)
        };
        let register = |context: &str| {
            let value = call.sample.register.round();
            meter(format!(r#"{{"value":{value},"context":"Transaction.{context}"}}"#))
        };
        let token = |tag: &str| format!(r#","idToken":{{"idToken":"{tag}","type":"Local"}}"#);
        let (event, trigger, info, rest) = match &call.step {
            Step::Start(tag) => {
                let evse = format!(r#","evse":{{"id":{},"connectorId":1}}"#, call.connector);
                let rest =
                    evse + &tag.as_deref().map(token).unwrap_or_default() + &register("Begin");
                ("Started", "CablePluggedIn", String::new(), rest)
            }
            Step::Token(tag) => ("Updated", "Authorized", String::new(), token(tag)),
            Step::State(status) => {
                let info = format!(r#","chargingState":"{}""#, state(*status));
                ("Updated", "ChargingStateChanged", info, String::new())
            }
            Step::Sample => {
                ("Updated", "MeterValuePeriodic", String::new(), meter(self.samples(call.sample)))
            }
            Step::Stop { reason, .. } => {
                let trigger = match *reason {
                    "EVDisconnected" => "EVDeparted",
                    "Remote" => "RemoteStop",
                    "DeAuthorized" => "Deauthorized",
                    _ => "AbnormalCondition",
                };
                ("Ended", trigger, format!(r#","stoppedReason":"{reason}""#), register("End"))
            }
        };
        format!(
            r#"{{"eventType":"{event}","timestamp":"{at}","triggerReason":"{trigger}","seqNo":{sequence},"transactionInfo":{{"transactionId":"{id}"{info}}}{rest}}}"#
        )
    }

    /// The members of a `sampledValue` list.
    fn samples(&self, Sample { register, watts, amps, phases }: Sample) -> String {
        let bare = self.plays(Quirk::BareSamples);
        let (scale, energy_unit, power_unit) = match self.plays(Quirk::KiloUnits) && !bare {
            true => (1000.0, "kWh", "kW"),
            false => (1.0, "Wh", "W"),
        };
        let mut samples = Vec::new();
        let mut add = |value: f64, measurand: &str, unit: &str, phase: Option<usize>| {
            let mut sample = match (self.build.version, self.plays(Quirk::SloppyValues)) {
                (Version::V16, false) => format!(r#"{{"value":"{value}""#),
                (Version::V16, true) => format!(r#"{{"value":" {value} ""#),
                (Version::V201, _) => format!(r#"{{"value":{value}"#),
            };
            if !(bare && unit == "Wh") {
                sample += &format!(r#","measurand":"{measurand}""#);
            }
            if let Some(phase) = phase {
                let neutral = if self.plays(Quirk::NeutralTags) { "-N" } else { "" };
                sample += &format!(r#","phase":"L{phase}{neutral}""#);
            }
            samples.push(match self.build.version {
                _ if bare => sample + "}",
                Version::V16 => format!(r#"{sample},"unit":"{unit}"}}"#),
                Version::V201 => format!(r#"{sample},"unitOfMeasure":{{"unit":"{unit}"}}}}"#),
            });
        };
        add(register / scale, "Energy.Active.Import.Register", energy_unit, None);
        add(watts / scale, "Power.Active.Import", power_unit, None);
        for phase in (1..=phases).map(Some) {
            add(amps, "Current.Import", "A", phase);
            if self.plays(Quirk::PhasePower) {
                add(watts / scale / phases as f64, "Power.Active.Import", power_unit, phase);
            }
        }
        if self.plays(Quirk::StrangeUnits) {
            add(31.0, "Temperature", "Celcius", None);
            add(60.0, "Frequency", "Hz", None);
        }
        if self.plays(Quirk::SloppyValues) {
            samples.push(r#"{"value":"","measurand":"SoC"}"#.to_owned());
        }
        samples.join(",")
    }

    fn time(&self, at: Timestamp) -> String {
        let mut text = at.to_string();
        if self.plays(Quirk::NoZone) {
            text.pop();
        }
        text
    }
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
