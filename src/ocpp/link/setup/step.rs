//! The steps of the set-up, and the call that each one makes.

use crate::ocpp::{
    Unit, Version,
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
    /// Without the register at the start and the end, a 2.0.1 session loses its first and last interval.
    StartMeasurands,
    EndMeasurands,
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
    StartMeasurands = StartMeasurands,
    EndMeasurands = EndMeasurands,
    MeterInterval = MeterInterval,
    PingInterval = PingInterval,
    CompositeSchedule = Composite,
});

pub struct SetupCall {
    pub step: Step,
    pub action: SetupAction,
}

pub enum SetupAction {
    /// One of the calls that clear every profile.
    Clear(Request),
    Read(Vec<Setting>),
    Write(Setting, String),
    /// In the unit that profiles are sent in.
    ReadSchedule(Unit),
}

impl Step {
    pub fn bit(self) -> u16 {
        1 << self as u16
    }
}

impl SetupCall {
    pub fn request(&self, version: Version) -> Request {
        match &self.action {
            SetupAction::Clear(request) => request.clone(),
            SetupAction::Read(settings) => write::read_settings(version, settings),
            SetupAction::Write(setting, value) => {
                write::change_setting(version, *setting, value.clone())
            }
            SetupAction::ReadSchedule(unit) => write::composite_schedule(*unit),
        }
    }
}
