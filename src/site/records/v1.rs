//! Format 1 of the JSON that a site stores.
//!
//! The names here are the names in users' databases, so none may change. A field may be added if
//! older records can do without it. Any other change needs a new version and a migration. An unknown
//! field is an error, so that a value is never dropped unnoticed.

use serde::{Deserialize, Serialize};

use crate::{
    grid::Schedule,
    market::{CarId, assignment::Assigner},
    site::ChargerId,
    units::{Amps, Money, Price, Span, Timestamp, WattHours, Watts},
};

/// A session. It is the JSON in a row of the sessions table.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Session {
    pub id: CarId,
    pub charger: ChargerId,
    pub connector: Option<u32>,
    pub transaction: String,
    pub id_tag: Option<String>,
    pub verdict: Option<Verdict>,
    pub started: Timestamp,
    pub received: Timestamp,
    pub end: Option<End>,
    pub meter: Meter,
    pub request: Request,
    pub worth: Worth,
    pub standing: BidStatus,
    pub promise: Option<Promise>,
    pub loss: Option<Loss>,
    pub bill: Bill,
    pub flags: Vec<Flag>,
    pub boosted: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unsteered: bool,
    pub owner: Option<String>,
    pub booking: Option<CarId>,
    pub archived: bool,
    pub start_key: Option<String>,
    pub sequence: Option<i64>,
    pub said: BidSources,
    pub appetite: DrawEstimate,
    #[serde(default, skip_serializing_if = "is_default")]
    pub upstream_verdict: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct End {
    pub at: Timestamp,
    pub reason: Option<String>,
    pub provisional: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Meter {
    pub energy: WattHours,
    pub power: Option<Watts>,
    pub charge: Option<f64>,
    pub start: Option<WattHours>,
    pub stop: Option<WattHours>,
    pub zero: Option<WattHours>,
    pub stray: Option<WattHours>,
    pub restarted: bool,
    pub latest: Option<(Timestamp, Timestamp)>,
    pub integrated: WattHours,
    #[serde(default, skip_serializing_if = "is_default")]
    pub rose_at: Option<(Timestamp, Timestamp)>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub before_last_step: WattHours,
    #[serde(default, skip_serializing_if = "is_default")]
    pub unexplained: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub rested: Span,
    #[serde(default, skip_serializing_if = "is_default")]
    pub set_back: Span,
    #[serde(default, skip_serializing_if = "is_default")]
    pub steady: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub jumped: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub booked: Option<Booked>,
}

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Booked {
    pub energy: WattHours,
    pub at: Timestamp,
    pub received: Timestamp,
    pub doubted: Option<(Timestamp, Timestamp)>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DrawEstimate {
    pub offered: WattHours,
    pub offered_until: Option<Timestamp>,
    pub forgone: WattHours,
    pub chance_at_promise: Option<WattHours>,
    pub offered_at_reading: WattHours,
    pub unused: f64,
    pub current: Option<Amps>,
    pub phases: Option<u8>,
    pub watts_per_amp: Option<f64>,
    pub cap: Option<Amps>,
    pub idle_from: Option<Timestamp>,
    pub flowing: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bill {
    pub promised: Item,
    pub auction: Item,
    pub standard: Item,
    pub standard_price: Price,
    pub terms: Vec<Term>,
    pub cap: Option<Money>,
    pub posted: Item,
    pub lines: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub markup: Markup,
    #[serde(default, skip_serializing_if = "is_default")]
    pub early: Money,
    #[serde(default, skip_serializing_if = "is_default")]
    pub margin: Money,
    #[serde(default, skip_serializing_if = "is_default")]
    pub fee: Money,
    #[serde(default, skip_serializing_if = "is_default")]
    pub tax: Money,
    #[serde(default, skip_serializing_if = "is_default")]
    pub left: Option<Timestamp>,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Markup {
    pub margin: Price,
    pub fee: Money,
    pub tax_rate: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Discount {
    pub by: Timestamp,
    pub prices: Vec<(Timestamp, Price)>,
    pub power: Watts,
    pub premium: Price,
    pub busy: Option<f64>,
    pub replaced: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Item {
    pub energy: WattHours,
    pub amount: Money,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Term {
    pub from: WattHours,
    pub kind: EntryKind,
    pub price: Price,
    #[serde(default, skip_serializing_if = "is_default")]
    pub permit: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub discount: Option<Discount>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BidSources {
    pub driver: Option<BidInput>,
    pub car: Option<Needs>,
    pub charger: Option<BidInput>,
    pub permit: Option<(WattHours, Timestamp)>,
    pub undecided: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub agreed: Option<AgreedBid>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub draw_test: DrawTest,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AgreedBid {
    pub driver: Option<BidInput>,
    pub car: Option<Needs>,
    pub charger: Option<BidInput>,
    pub request: Request,
    pub worth: Worth,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DrawTest {
    pub limit: Amps,
    pub power: Option<Watts>,
}

/// One item of the list in the document `early_bids`, after its connector.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EarlyBid {
    pub at: Timestamp,
    pub bid_input: Option<BidInput>,
    pub needs: Option<Needs>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BidInput {
    pub energy: Option<WattHours>,
    pub departure: Option<Timestamp>,
    pub exact: bool,
    pub value: Option<Money>,
    pub late_per_hour: Option<Money>,
    pub budget: Option<Money>,
    pub menu: Vec<(WattHours, Money)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_least: Option<WattHours>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Needs {
    pub energy: Option<WattHours>,
    pub departure: Option<Timestamp>,
    pub min_current: Option<Amps>,
    pub max_current: Option<Amps>,
    pub max_power: Option<Watts>,
    pub phases: Option<u8>,
    pub max_periods: Option<usize>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    pub arrival: Timestamp,
    pub departure: Timestamp,
    pub energy: WattHours,
    pub energy_from: Origin,
    pub departure_from: Origin,
    pub exact: bool,
    pub driver: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Worth {
    pub value: Option<Money>,
    pub late_per_hour: Option<Money>,
    pub budget: Option<Money>,
    pub menu: Vec<(WattHours, Money)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_least: Option<WattHours>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Promise {
    pub offer: Offer,
    pub made: Timestamp,
    pub after: WattHours,
    pub permit: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Offer {
    pub energy: WattHours,
    pub by: Timestamp,
    pub price: PriceParts,
    pub schedule: Option<Schedule>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PriceParts {
    pub energy: Money,
    pub peak: Money,
    pub scarcity: Money,
    pub discount: Money,
    #[serde(default, skip_serializing_if = "is_default")]
    pub margin: Money,
    #[serde(default, skip_serializing_if = "is_default")]
    pub fee: Money,
    #[serde(default, skip_serializing_if = "is_default")]
    pub tax: Money,
}

/// The document `site`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Site {
    pub last_id: u64,
    pub last_log: u64,
    pub demand: Demand,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub peaks: Vec<DemandPeak>,
}

/// One of a month's highest windows under the demand charge of this name.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DemandPeak {
    pub charge: String,
    pub start: Timestamp,
    pub power: Watts,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Demand {
    pub peak: Peak,
    pub month: i32,
    pub until: Option<Timestamp>,
    /// Only the first release wrote `departed`, `before` and `late` with values other than zero.
    pub departed: WattHours,
    pub window: Usage,
    pub before: Watts,
    pub late: Watts,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unbooked: Vec<Flow>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub estimates: Vec<(CarId, Vec<Flow>)>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Flow {
    pub from: Timestamp,
    pub until: Timestamp,
    pub energy: WattHours,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peak {
    pub month: Watts,
    pub last_month: Option<Watts>,
    pub window: WattHours,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Usage {
    pub start: Timestamp,
    pub chargers: Watts,
    pub building: Watts,
    pub solar: Watts,
    pub import: Watts,
    pub limit: Option<Watts>,
    pub energy_cost: Money,
}

/// A document `charger`. Its schedules are counted in `slots`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Charger {
    pub identity: Option<Identity>,
    pub uncontrolled: Option<String>,
    pub bounds: Vec<((u32, String), Bound)>,
    pub slots: Slots,
    pub connectors: Vec<(Status, InstalledProfiles)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub load: Option<Load>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Load {
    pub circuit: String,
    pub current: Amps,
    pub power: Watts,
    #[serde(default, skip_serializing_if = "is_default")]
    pub spared: u8,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub elsewhere: Vec<Load>,
}

/// A document `removed-charger`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Removed {
    pub load: Load,
    pub until: Timestamp,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Identity {
    pub vendor: String,
    pub model: String,
    pub serial: Option<String>,
    pub firmware: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bound {
    pub periods: Vec<(Timestamp, Option<Amps>)>,
    pub session_only: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InstalledProfiles {
    pub seen: bool,
    pub standing: ProfileState,
    pub session: ProfileState,
    pub ignores: bool,
    pub lingering: Amps,
    #[serde(default, skip_serializing_if = "is_default")]
    pub evidence: Amps,
    #[serde(default, skip_serializing_if = "is_default")]
    pub excess: Option<(Amps, Amps)>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub relapses: u8,
    #[serde(default, skip_serializing_if = "is_default")]
    pub lines: u8,
    #[serde(default, skip_serializing_if = "is_default")]
    pub one_phase: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub unconfirmed: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub sums_phases: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProfileState {
    pub accepted: Option<Schedule>,
    pub unanswered: Option<Schedule>,
    pub declined: Option<Schedule>,
    pub refused: bool,
}

/// One item of the list in the document `signals`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Signal {
    pub id: String,
    pub origin: String,
    pub start: Timestamp,
    pub end: Timestamp,
    pub kind: SignalKind,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SolarOutput {
    pub low: Watts,
    pub expected: Watts,
    pub high: Watts,
}

/// The document `banks`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Banks {
    pub names: Vec<String>,
    pub assigner: Option<Assigner>,
}

/// A document `tag`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tag {
    pub id_tag: String,
    pub name: Option<String>,
    pub blocked: bool,
    pub expires: Option<Timestamp>,
    pub energy: Option<WattHours>,
    pub stay: Option<Span>,
    pub max_price: Option<Price>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
}

/// A document `habit`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Habit {
    pub energy: WattHours,
    pub stay: Span,
    pub seen: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub power: Option<Watts>,
}

/// A document `permit`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PermitUse {
    pub permit: Permit,
    pub used: Option<(Timestamp, WattHours)>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub ended: Vec<(CarId, WattHours)>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Permit {
    pub id_tag: String,
    pub from: u32,
    pub until: u32,
    pub days: [bool; 7],
    pub energy: WattHours,
    pub price: Money,
    pub expires: Option<Timestamp>,
}

/// A document `booking`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Booking {
    pub id: CarId,
    pub key: String,
    pub id_tag: String,
    pub owner: Option<String>,
    pub state: BookingState,
    pub place: Option<ConnectorId>,
    pub wish: BidInput,
    pub request: Request,
    pub worth: Worth,
    pub promise: Option<Promise>,
    pub loss: Option<Loss>,
    pub session: Option<CarId>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ConnectorId {
    pub charger: ChargerId,
    pub connector: u32,
}

/// A document `alert`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LogEntry {
    pub at: Timestamp,
    pub topic: Topic,
    pub kind: String,
    pub subject: String,
    pub message: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Slots {
    pub length: Span,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Loss {
    NoCapacity,
    Price { energy: WattHours, by: Timestamp, price: Money },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum SignalKind {
    Limit(Watts),
    ChargerLimit(Watts),
    Price(Price),
    Solar(SolarOutput),
    V2v { power: Watts, price: Price },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Accepted,
    Blocked,
    Expired,
    Invalid,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BidStatus {
    Unauthorized,
    Pending,
    Promised,
    Open,
    BestEffort,
    Refused,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Flag {
    Orphan,
    ClockUnset,
    StopDiffers,
    MeterScale,
    MeterReset,
    PromiseBroken,
    MeterJump,
    RegisterMissing,
    EventsMissing,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EntryKind {
    Promised,
    Auction,
    Standard,
    Correction,
    Early,
    Margin,
    Fee,
    Tax,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Driver,
    Car,
    Charger,
    Saved,
    Learned,
    Default,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Unknown,
    Available,
    Occupied,
    Charging,
    SuspendedByCar,
    SuspendedByCharger,
    Finishing,
    Reserved,
    Unavailable,
    Faulted,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BookingState {
    Pending,
    Lost,
    Booked,
    Holding,
    Arrived,
    Cancelled,
    NoShow,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    Alert,
    Cleared,
    Audit,
    Security,
    Charger,
}

/// A driver's weekly plan, Monday first. It is a document of the kind `week`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Week {
    pub days: [Option<DayPlan>; 7],
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DayPlan {
    pub energy: WattHours,
    pub ready_by: u32,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
