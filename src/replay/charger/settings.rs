//! A charger's configuration keys in 1.6, and its variables in 2.0.1.

use super::behaviour::{Behaviour, Model};
use crate::units::Span;

pub const KEYS_16: [&str; 7] = [
    "NumberOfConnectors",
    "SupportedFeatureProfiles",
    "ChargingScheduleAllowedChargingRateUnit",
    "ChargingScheduleMaxPeriods",
    "ChargeProfileMaxStackLevel",
    "MeterValueSampleInterval",
    "ConnectorSwitch3to1PhaseSupported",
];
pub const MAX_STACK_LEVEL: i64 = 3;
const REGISTER: &str = "Energy.Active.Import.Register";

#[derive(Debug)]
pub struct Settings {
    model: Model,
    connectors: usize,
    sample_interval: Span,
    /// Whether a 2.0.1 transaction's first and last event have the register.
    metered_start: bool,
    metered_end: bool,
}

impl Settings {
    pub fn new(model: Model, connectors: usize) -> Self {
        let metered = !model.plays(Behaviour::BareStartAndEnd);
        let sample_interval = Span::minutes(15);
        Self { model, connectors, sample_interval, metered_start: metered, metered_end: metered }
    }

    pub fn sample_interval(&self) -> Span {
        self.sample_interval
    }

    pub fn metered_start(&self) -> bool {
        self.metered_start
    }

    pub fn metered_end(&self) -> bool {
        self.metered_end
    }

    pub fn max_periods(&self) -> usize {
        match self.model.behaviours {
            set if set.has_any(&[Behaviour::OnePeriod, Behaviour::UnstatedPeriods]) => 1,
            set if set.has(Behaviour::FewPeriods) => 3,
            _ => 48,
        }
    }

    /// The most variables in one GetVariables or SetVariables.
    pub fn items_per_message(&self) -> usize {
        if self.model.plays(Behaviour::FewVariables) { 2 } else { 32 }
    }

    pub fn get(&self, name: &str) -> Option<String> {
        let plays = |behaviour| self.model.plays(behaviour);
        let watts = plays(Behaviour::WattsOnly);
        let measurands = |metered| if metered { REGISTER } else { "" }.to_owned();
        Some(match name {
            "NumberOfConnectors" => self.connectors.to_string(),
            "SupportedFeatureProfiles" => "Core,SmartCharging,RemoteTrigger,Reservation".into(),
            "Available" => "true".into(),
            "ChargingScheduleAllowedChargingRateUnit" if watts => "power".into(),
            "ChargingScheduleAllowedChargingRateUnit" => "Current,Power".into(),
            "RateUnit" => if watts { "W" } else { "A,W" }.into(),
            "ChargingScheduleMaxPeriods" | "PeriodsPerSchedule"
                if !plays(Behaviour::UnstatedPeriods) =>
            {
                self.max_periods().to_string()
            }
            "ChargeProfileMaxStackLevel" | "ProfileStackLevel" => MAX_STACK_LEVEL.to_string(),
            "MeterValueSampleInterval" | "TxUpdatedInterval" => {
                self.sample_interval.whole_seconds().to_string()
            }
            "ConnectorSwitch3to1PhaseSupported" | "Phases3to1" => {
                plays(Behaviour::SwitchesPhases).to_string()
            }
            "ItemsPerMessage" => self.items_per_message().to_string(),
            "TxStartPoint" if plays(Behaviour::StartsWithCurrent) => "EnergyTransfer".into(),
            "TxStartPoint" => "PowerPathClosed".into(),
            "TxStartedMeasurands" => measurands(self.metered_start),
            "TxEndedMeasurands" => measurands(self.metered_end),
            _ => return None,
        })
    }

    /// Tells whether the value was taken.
    pub fn set(&mut self, name: &str, value: &str) -> bool {
        match (name, value.parse().map(Span::seconds)) {
            ("MeterValueSampleInterval" | "TxUpdatedInterval", Ok(every)) => {
                self.sample_interval = every;
            }
            ("TxStartedMeasurands", _) => self.metered_start = value.contains(REGISTER),
            ("TxEndedMeasurands", _) => self.metered_end = value.contains(REGISTER),
            // It always samples its register, power and currents.
            ("MeterValuesSampledData" | "TxUpdatedMeasurands", _) => {}
            _ => return false,
        }
        true
    }
}
