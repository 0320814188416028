//! The JSON of the `ocpp-*` documents in store format 1.
//!
//! These names are on users' disks, so none of them may change. A missing or unknown field is an
//! error. A field may be added if it has a default and is left out while it has that value.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Deserializer, Serialize};

use crate::units::{Span, Timestamp};

/// `ocpp-link`: what is known of one charger.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkRecord {
    #[serde(deserialize_with = "nullable")]
    pub identity: Option<IdentityRecord>,
    pub settings: SettingsRecord,
    /// Its settings have been read since it last booted.
    pub read: bool,
    pub highest_connector: u32,
    #[serde(deserialize_with = "nullable")]
    pub heartbeat_seconds: Option<u32>,
    pub learned: LearnedRecord,
    #[serde(deserialize_with = "nullable")]
    pub doubt: Option<DoubtRecord>,
    pub proven: ProvenRecord,
    /// How often each step of the set-up has failed.
    pub strikes: BTreeMap<StepRecord, u8>,
    pub cleared_old_profiles: bool,
    pub profiles: Vec<ExternalProfileRecord>,
    /// The bounds that the site holds for those profiles, with their connectors.
    pub bounds: BTreeSet<(OriginRecord, u32)>,
    pub handover: HandoverRecord,
    /// By EVSE, the `connectorId` that was last in use.
    pub plugs: BTreeMap<u32, u32>,
    /// Which list of settings `read` is about. It rises when the list grows.
    #[serde(default, skip_serializing_if = "is_default")]
    pub settings_list: u8,
    /// By 2.0.1 transaction, the first and last `seqNo` of each run of events that has not come.
    #[serde(default, skip_serializing_if = "is_default")]
    pub missing_events: BTreeMap<String, Vec<(i64, i64)>>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IdentityRecord {
    pub vendor: String,
    pub model: String,
    #[serde(deserialize_with = "nullable")]
    pub serial: Option<String>,
    #[serde(deserialize_with = "nullable")]
    pub firmware: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SettingsRecord {
    #[serde(deserialize_with = "nullable")]
    pub unit: Option<UnitRecord>,
    #[serde(deserialize_with = "nullable")]
    pub max_periods: Option<u32>,
    #[serde(deserialize_with = "nullable")]
    pub max_stack_level: Option<u32>,
    #[serde(deserialize_with = "nullable")]
    pub connectors: Option<u32>,
    #[serde(deserialize_with = "nullable")]
    pub measurands: Option<String>,
    #[serde(deserialize_with = "nullable")]
    pub meter_seconds: Option<u32>,
    #[serde(deserialize_with = "nullable")]
    pub ping_seconds: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start_measurands: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end_measurands: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub items_per_message: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub starts_with_energy: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub switches_phases: Option<bool>,
}

/// The quirks that were learned. Only those that are set are written.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LearnedRecord {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<UnitRecord>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub purpose: Option<PurposeRecord>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<KindRecord>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_periods: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_on_zero: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub whole_amps: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stack_level: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shared_stack_level: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub needs_current_to_start: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub switches_phases: Option<bool>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub never_pause: bool,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UnitRecord {
    Amps,
    Watts,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PurposeRecord {
    Transaction,
    Default,
    Maximum,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KindRecord {
    Absolute,
    Relative,
}

/// The refused TxProfile from which the purpose was learned.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DoubtRecord {
    pub transaction: String,
    pub refused: Timestamp,
}

/// What the charger has accepted. `standing` is a TxDefaultProfile, and `session` a TxProfile.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProvenRecord {
    pub standing: bool,
    pub session: bool,
    pub absolute: bool,
    pub periods: u32,
    pub tenths: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub valid_to: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub stack_level: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub fewer_phases: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StepRecord {
    ClearProfiles,
    Read,
    ReadAll,
    Measurands,
    MeasurandsWithoutPower,
    MeasurandsWithoutCurrent,
    StartMeasurands,
    EndMeasurands,
    MeterInterval,
    PingInterval,
    Composite,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExternalProfileRecord {
    pub origin: OriginRecord,
    pub id: i64,
    pub connector: u32,
    pub scope: ScopeRecord,
    pub level: i64,
    pub text: String,
    pub anchor: AnchorRecord,
    #[serde(deserialize_with = "nullable")]
    pub valid_from: Option<Timestamp>,
    #[serde(deserialize_with = "nullable")]
    pub valid_to: Option<Timestamp>,
    #[serde(deserialize_with = "nullable")]
    pub duration: Option<Span>,
    pub watts: bool,
    pub periods: Vec<(Span, f64)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OriginRecord {
    Cpms,
    Operator,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum ScopeRecord {
    Maximum,
    Default,
    Transaction(String),
    Start { id_tag: String, until: Timestamp },
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnchorRecord {
    Session,
    At(Timestamp),
    Every(Timestamp, Span),
}

/// Profile ids that the charger may hold: the site's own that are to be cleared, and external ones.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HandoverRecord {
    pub released: BTreeSet<i64>,
    pub passed: BTreeSet<i64>,
}

/// `ocpp-cpms`: what one charger's CPMS has been told, and its transaction ids.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CpmsRecord {
    #[serde(deserialize_with = "nullable")]
    pub boot: Option<String>,
    pub boot_owed: bool,
    #[serde(deserialize_with = "nullable")]
    pub sample_seconds: Option<u32>,
    pub issued: i64,
    /// The id at the charger, then the id at the CPMS.
    pub ids: Vec<(i64, i64)>,
    pub receipts: Vec<ReceiptRecord>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReceiptRecord {
    pub key: String,
    #[serde(deserialize_with = "nullable")]
    pub transaction: Option<i64>,
    #[serde(deserialize_with = "nullable")]
    pub answer: Option<String>,
}

/// `ocpp-cpms-queued` and `ocpp-cpms-refused`: one message for the CPMS.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct QueuedRecord {
    pub number: u64,
    pub action: String,
    pub payload: String,
    pub key: String,
    #[serde(deserialize_with = "nullable")]
    pub transaction: Option<i64>,
}

/// `ocpp-cpms-verdict`: what the CPMS last said of one id tag.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct VerdictRecord {
    pub verdict: StatusRecord,
    pub at: Timestamp,
    #[serde(deserialize_with = "nullable")]
    pub expires: Option<Timestamp>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StatusRecord {
    Accepted,
    Blocked,
    Expired,
    Invalid,
}

/// A field that may be `null` but not missing. By itself serde reads a missing `Option` as `None`.
fn nullable<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    field: D,
) -> Result<Option<T>, D::Error> {
    Option::deserialize(field)
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
