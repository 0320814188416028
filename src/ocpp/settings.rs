//! The configuration keys, or in 2.0.1 the variables, that the gateway reads and sets.

use serde::{Deserialize, Serialize};

use super::{Unit, Version, json::Json, records::v1::SettingsRecord};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Setting {
    RateUnit,
    MaxPeriods,
    StackLevel,
    Connectors,
    Measurands,
    MeterInterval,
    PingInterval,
    StartMeasurands,
    EndMeasurands,
    StartPoint,
    PhaseSwitching,
    ItemsPerMessage,
}

/// What a charger says of itself. What it does not say is unknown.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct Settings {
    /// Amps, if it takes both.
    pub unit: Option<Unit>,
    pub max_periods: Option<u32>,
    pub max_stack_level: Option<u32>,
    pub connectors: Option<u32>,
    pub measurands: Option<String>,
    pub meter_seconds: Option<u32>,
    pub ping_seconds: Option<u32>,
    /// What it samples at the start of a 2.0.1 transaction.
    pub start_measurands: Option<String>,
    /// What it samples at the end of a 2.0.1 transaction.
    pub end_measurands: Option<String>,
    /// The most variables in one `GetVariables`.
    pub items_per_message: Option<u32>,
    /// Its `TxStartPoint` is `EnergyTransfer`.
    pub starts_with_energy: Option<bool>,
    /// It can change between one and three phases while it charges.
    pub switches_phases: Option<bool>,
}

impl Setting {
    pub const ALL: [Self; 12] = [
        Self::ItemsPerMessage,
        Self::RateUnit,
        Self::MaxPeriods,
        Self::StackLevel,
        Self::Connectors,
        Self::Measurands,
        Self::MeterInterval,
        Self::PingInterval,
        Self::StartMeasurands,
        Self::EndMeasurands,
        Self::StartPoint,
        Self::PhaseSwitching,
    ];

    pub fn exists_in(self, version: Version) -> bool {
        version.pick(self.key().is_some(), self.variable().is_some())
    }

    /// Its name in 1.6.
    pub fn key(self) -> Option<&'static str> {
        Some(match self {
            Self::RateUnit => "ChargingScheduleAllowedChargingRateUnit",
            Self::MaxPeriods => "ChargingScheduleMaxPeriods",
            Self::StackLevel => "ChargeProfileMaxStackLevel",
            Self::Connectors => "NumberOfConnectors",
            Self::Measurands => "MeterValuesSampledData",
            Self::MeterInterval => "MeterValueSampleInterval",
            Self::PingInterval => "WebSocketPingInterval",
            Self::PhaseSwitching => "ConnectorSwitch3to1PhaseSupported",
            Self::StartMeasurands
            | Self::EndMeasurands
            | Self::StartPoint
            | Self::ItemsPerMessage => return None,
        })
    }

    /// Its component and variable in 2.0.1, where EVSEs are learned from their status instead.
    pub fn variable(self) -> Option<(&'static str, &'static str)> {
        Some(match self {
            Self::RateUnit => ("SmartChargingCtrlr", "RateUnit"),
            Self::MaxPeriods => ("SmartChargingCtrlr", "PeriodsPerSchedule"),
            Self::StackLevel => ("SmartChargingCtrlr", "ProfileStackLevel"),
            Self::Connectors => return None,
            Self::Measurands => ("SampledDataCtrlr", "TxUpdatedMeasurands"),
            Self::MeterInterval => ("SampledDataCtrlr", "TxUpdatedInterval"),
            Self::PingInterval => ("OCPPCommCtrlr", "WebSocketPingInterval"),
            Self::StartMeasurands => ("SampledDataCtrlr", "TxStartedMeasurands"),
            Self::EndMeasurands => ("SampledDataCtrlr", "TxEndedMeasurands"),
            Self::StartPoint => ("TxCtrlr", "TxStartPoint"),
            Self::PhaseSwitching => ("SmartChargingCtrlr", "Phases3to1"),
            Self::ItemsPerMessage => ("DeviceDataCtrlr", "ItemsPerMessage"),
        })
    }

    /// The setting that an item of a request or a result is about.
    pub fn named_in(version: Version, item: Json) -> Option<Self> {
        let [key, component, variable] = item.fields(["key", "component", "variable"]);
        let (component, variable) = (component.get("name"), variable.get("name"));
        Self::ALL.into_iter().find(|setting| match version {
            Version::V16 => setting.key().is_some_and(|name| key.is(name)),
            Version::V201 => {
                setting.variable().is_some_and(|(c, v)| component.is(c) && variable.is(v))
            }
        })
    }
}

impl Settings {
    pub fn restore(record: &SettingsRecord) -> Self {
        Self {
            unit: record.unit.map(Into::into),
            max_periods: record.max_periods,
            max_stack_level: record.max_stack_level,
            connectors: record.connectors,
            measurands: record.measurands.clone(),
            meter_seconds: record.meter_seconds,
            ping_seconds: record.ping_seconds,
            start_measurands: record.start_measurands.clone(),
            end_measurands: record.end_measurands.clone(),
            items_per_message: record.items_per_message,
            starts_with_energy: record.starts_with_energy,
            switches_phases: record.switches_phases,
        }
    }

    pub fn record(&self) -> SettingsRecord {
        SettingsRecord {
            unit: self.unit.map(Into::into),
            max_periods: self.max_periods,
            max_stack_level: self.max_stack_level,
            connectors: self.connectors,
            measurands: self.measurands.clone(),
            meter_seconds: self.meter_seconds,
            ping_seconds: self.ping_seconds,
            start_measurands: self.start_measurands.clone(),
            end_measurands: self.end_measurands.clone(),
            items_per_message: self.items_per_message,
            starts_with_energy: self.starts_with_energy,
            switches_phases: self.switches_phases,
        }
    }

    /// Takes what the result of a `GetConfiguration` or a `GetVariables` says.
    pub fn learn(&mut self, version: Version, result: Json) {
        for item in result.get(version.pick("configurationKey", "getVariableResult")).items() {
            let Some(setting) = Setting::named_in(version, item) else { continue };
            let [value, status] =
                item.fields([version.pick("value", "attributeValue"), "attributeStatus"]);
            let has_none = ["Accepted", "UnknownVariable", "UnknownComponent"];
            if !value.is_missing() {
                self.set(setting, value);
            } else if has_none.iter().any(|name| status.is(name)) {
                // Unlike a list that could not be read, an empty one may be written.
                self.set(setting, Json::parse(r#""""#).unwrap_or_default());
            }
        }
    }

    pub fn set(&mut self, setting: Setting, value: Json) {
        let count = value.number().filter(|&n| n >= 0.0).map(|n| n as u32);
        // A list that is too long to keep whole must not be written back cut short.
        let list = || value.text().filter(|list| list.len() <= 1000).map(String::from);
        match setting {
            Setting::RateUnit => self.unit = value.name().and_then(|units| best_unit(&units)),
            Setting::MaxPeriods => self.max_periods = count.filter(|&n| n > 0),
            Setting::StackLevel => self.max_stack_level = count,
            Setting::Connectors => self.connectors = count.filter(|&n| n > 0),
            Setting::Measurands => self.measurands = list(),
            Setting::StartMeasurands => self.start_measurands = list(),
            Setting::EndMeasurands => self.end_measurands = list(),
            Setting::StartPoint => {
                self.starts_with_energy = value.name().map(|points| starts_with_energy(&points))
            }
            Setting::PhaseSwitching => {
                let written = value.raw().trim_matches(['"', ' ']).to_ascii_lowercase();
                self.switches_phases = written.parse().ok();
            }
            Setting::ItemsPerMessage => self.items_per_message = count.filter(|&n| n > 0),
            Setting::MeterInterval => self.meter_seconds = count,
            Setting::PingInterval => self.ping_seconds = count,
        }
    }
}

/// Whether the result of a `ChangeConfiguration` or a `SetVariables` says that it worked.
pub fn change_accepted(version: Version, result: Json) -> bool {
    let worked = |status: Json| status.is("Accepted") || status.is("RebootRequired");
    match version {
        Version::V16 => worked(result.get("status")),
        Version::V201 => {
            let items = result.get("setVariableResult").items();
            items.iter().any(|item| worked(item.get("attributeStatus")))
        }
    }
}

/// Whether nothing before the flow of energy starts a transaction. The earliest point in the list does.
fn starts_with_energy(points: &str) -> bool {
    let has = |name: &str| points.split(',').any(|point| point.trim().eq_ignore_ascii_case(name));
    let earlier = ["ParkingBayOccupancy", "EVConnected", "Authorized", "PowerPathClosed"];
    has("EnergyTransfer") && !earlier.into_iter().any(has)
}

fn best_unit(units: &str) -> Option<Unit> {
    let units = units.to_ascii_lowercase();
    let has =
        |names: [&str; 3]| units.split(|c: char| !c.is_alphabetic()).any(|u| names.contains(&u));
    if has(["current", "a", "amps"]) {
        Some(Unit::Amps)
    } else {
        has(["power", "w", "watts"]).then_some(Unit::Watts)
    }
}
