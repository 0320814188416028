//! The steps of the set-up, and the call that each one makes.

use crate::ocpp::{
    Version,
    records::{stored_as, v1::StepRecord},
    settings::Setting,
    write::{self, Request},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    ClearProfiles,
    ReadSettings,
    /// For a 1.6 charger that cannot be asked for several keys.
    ReadAllSettings,
    Measurands,
    MeasurandsWithoutPower,
    MeasurandsWithoutCurrent,
    MeterInterval,
    PingInterval,
    /// For a 2.0.1 charger whose device model says nothing of smart charging.
    CompositeSchedule,
}

stored_as!(Step, StepRecord {
    ClearProfiles = ClearProfiles,
    ReadSettings = Read,
    ReadAllSettings = ReadAll,
    Measurands = Measurands,
    MeasurandsWithoutPower = MeasurandsWithoutPower,
    MeasurandsWithoutCurrent = MeasurandsWithoutCurrent,
    MeterInterval = MeterInterval,
    PingInterval = PingInterval,
    CompositeSchedule = Composite,
});

pub struct SetupCall {
    pub step: Step,
    /// The value that it writes.
    pub value: Option<String>,
}

impl Step {
    pub fn bit(self) -> u16 {
        1 << self as u16
    }

    /// The setting that it writes.
    pub fn setting(self) -> Option<Setting> {
        match self {
            Self::Measurands | Self::MeasurandsWithoutPower | Self::MeasurandsWithoutCurrent => {
                Some(Setting::Measurands)
            }
            Self::MeterInterval => Some(Setting::MeterInterval),
            Self::PingInterval => Some(Setting::PingInterval),
            Self::ClearProfiles
            | Self::ReadSettings
            | Self::ReadAllSettings
            | Self::CompositeSchedule => None,
        }
    }
}

impl SetupCall {
    pub fn request(&self, version: Version) -> Request {
        match (self.step.setting().zip(self.value.clone()), self.step) {
            (Some((setting, value)), _) => write::change_setting(version, setting, value),
            (_, Step::ClearProfiles) => write::clear_profile(version, None),
            (_, Step::CompositeSchedule) => write::composite_schedule(version, 1, 60),
            (_, Step::ReadAllSettings) => write::read_settings(version, &[]),
            _ => write::read_settings(version, &Setting::ALL),
        }
    }
}
