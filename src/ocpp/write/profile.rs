//! A site's profile as a `SetChargingProfile` call.

use rust_decimal::Decimal;
use rust_ocpp::v1_6::{
    messages::set_charging_profile::SetChargingProfileRequest,
    types::{
        ChargingProfile, ChargingProfileKindType, ChargingProfilePurposeType, ChargingRateUnitType,
        ChargingSchedule, ChargingSchedulePeriod,
    },
};
use serde::Serialize;
use serde_json::json;

use super::request::{Request, whole_seconds};
use crate::{
    ocpp::{ProfileKind, Purpose, Unit, Version},
    site::{Layer, Profile},
    units::{Amps, Span, Timestamp},
};

/// An absolute schedule starts this long ago, so that it is in force on a clock that is behind.
pub const BACKDATING: Span = Span::seconds(60);

/// The form of profile that a charger takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ProfileForm {
    pub unit: Unit,
    pub kind: ProfileKind,
    pub purpose: Purpose,
    /// That of the first connector.
    pub stack_level: u32,
    pub highest_stack_level: u32,
    pub max_periods: u32,
    pub default_on_zero: bool,
    pub whole_amps: bool,
    /// `numberPhases` is written even where it is 3, so that a charger switches back.
    pub always_phases: bool,
}

impl ProfileForm {
    /// Each connector has its own, as far as they go. By the letter of OCPP 1.6, section 5.16.3, a
    /// profile replaces any with its purpose and stack level, on whichever connector.
    pub fn stack_level_of(self, connector: u32) -> u32 {
        self.stack_level.saturating_add(connector.saturating_sub(1)).min(self.highest_stack_level)
    }
}

/// The id of a connector's profile. It is fixed, so that each replaces the last of its purpose.
pub fn profile_id(connector: u32, layer: &Layer) -> i32 {
    profile_ids(connector)[usize::from(*layer != Layer::TxDefault)]
}

/// The ids of a connector's TxDefaultProfile and of its TxProfile.
pub fn profile_ids(connector: u32) -> [i32; 2] {
    [100, 200].map(|base| base + connector.min(99) as i32)
}

/// `clock` is what the charger's clock shows now, or earlier. `None` if 1.6 cannot name the transaction.
pub fn profile(
    version: Version,
    form: ProfileForm,
    clock: Timestamp,
    profile: &Profile,
) -> Option<Request> {
    let (purpose, connector, transaction) = match (&profile.layer, form.purpose) {
        (Layer::Tx { transaction, .. }, _) => {
            (ChargingProfilePurposeType::TxProfile, profile.connector, Some(transaction))
        }
        (Layer::TxDefault, Purpose::Maximum) => {
            (ChargingProfilePurposeType::ChargePointMaxProfile, 0, None)
        }
        (Layer::TxDefault, _) => {
            let connector = if form.default_on_zero { 0 } else { profile.connector };
            (ChargingProfilePurposeType::TxDefaultProfile, connector, None)
        }
    };
    let (kind, start, origin) = match (form.kind, &profile.layer) {
        (ProfileKind::Absolute, _) => {
            let start = whole_seconds(clock - BACKDATING);
            (ChargingProfileKindType::Absolute, Some(start), Some(start))
        }
        (ProfileKind::Relative, Layer::Tx { started, .. }) => {
            (ChargingProfileKindType::Relative, None, Some(whole_seconds(*started)))
        }
        (ProfileKind::Relative, Layer::TxDefault) => {
            (ChargingProfileKindType::Relative, None, None)
        }
    };
    let watts = form.unit == Unit::Watts || profile.phases.is_none();
    let unit = if watts { ChargingRateUnitType::W } else { ChargingRateUnitType::A };
    let periods = offsets(&profile.periods, origin).into_iter();
    let periods = periods.map(|(start_period, amps)| ChargingSchedulePeriod {
        start_period,
        limit: match form.whole_amps && !watts {
            true => limit(Amps((amps.0 + 1e-6).floor()), None),
            false => limit(amps, watts.then_some(profile.watts_per_amp)),
        },
        // Three is the default, and some chargers refuse a field that they do not expect.
        number_phases: profile
            .phases
            .filter(|&phases| watts || phases < 3 || form.always_phases)
            .map(i32::from),
    });
    let periods: Vec<_> = periods.collect();
    let id = profile_id(profile.connector, &profile.layer);
    let (stack_level, valid_to) =
        (form.stack_level_of(profile.connector), profile.valid_to.map(whole_seconds));
    if version == Version::V16 {
        let request = SetChargingProfileRequest {
            connector_id: connector as i32,
            cs_charging_profiles: ChargingProfile {
                charging_profile_id: id,
                transaction_id: transaction.map(|id| id.parse()).transpose().ok()?,
                stack_level,
                charging_profile_purpose: purpose,
                charging_profile_kind: kind,
                recurrency_kind: None,
                valid_from: None,
                valid_to: valid_to.map(Timestamp::utc),
                charging_schedule: ChargingSchedule {
                    duration: None,
                    start_schedule: start.map(Timestamp::utc),
                    charging_rate_unit: unit,
                    charging_schedule_period: periods,
                    min_charging_rate: None,
                },
            },
        };
        return Some(Request::new("SetChargingProfile", &request));
    }
    let purpose = match purpose {
        ChargingProfilePurposeType::TxProfile => "TxProfile",
        ChargingProfilePurposeType::TxDefaultProfile => "TxDefaultProfile",
        ChargingProfilePurposeType::ChargePointMaxProfile => "ChargingStationMaxProfile",
    };
    let schedule = ScheduleV201 {
        id,
        start_schedule: start,
        charging_rate_unit: unit,
        charging_schedule_period: periods,
    };
    let mut body = json!({
        "id": id,
        "stackLevel": stack_level,
        "chargingProfilePurpose": purpose,
        "chargingProfileKind": kind,
        "chargingSchedule": [schedule],
    });
    if let Some(valid_to) = valid_to {
        body["validTo"] = json!(valid_to);
    }
    if let Some(transaction) = transaction {
        body["transactionId"] = transaction.as_str().into();
    }
    Some(Request::new(
        "SetChargingProfile",
        &json!({ "evseId": connector, "chargingProfile": body }),
    ))
}

/// A limit rounded down: amps to a tenth, and watts to a whole one.
pub fn limit(amps: Amps, watts_per_amp: Option<f64>) -> Decimal {
    let down = |value: f64| (value + 1e-6).clamp(0.0, 1e12) as i64;
    match watts_per_amp {
        Some(watts_per_amp) => Decimal::new(down(amps.0 * watts_per_amp), 0),
        None => Decimal::new(down(amps.0 * 10.0), 1).normalize(),
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ScheduleV201 {
    id: i32,
    #[serde(skip_serializing_if = "Option::is_none")]
    start_schedule: Option<Timestamp>,
    charging_rate_unit: ChargingRateUnitType,
    charging_schedule_period: Vec<ChargingSchedulePeriod>,
}

/// Seconds from `origin`, rising from 0. With no origin to count from, the lowest limit holds throughout.
fn offsets(periods: &[(Timestamp, Amps)], origin: Option<Timestamp>) -> Vec<(i32, Amps)> {
    let Some(origin) = origin else {
        let lowest = periods.iter().map(|p| p.1).reduce(Amps::min).unwrap_or_default();
        return (0..periods.len().max(1) as i32).map(|index| (index * 60, lowest)).collect();
    };
    let mut offsets = vec![(0, periods.first().map(|p| p.1).unwrap_or_default())];
    for &(start, amps) in periods.iter().skip(1) {
        let offset = (start - origin).whole_seconds().clamp(0, i32::MAX.into()) as i32;
        offsets.pop_if(|last| last.0 == offset);
        offsets.push((offset, amps));
    }
    offsets
}
