//! The views of a site that the API and the pages read.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    grid::Line,
    market::{CarId, Kind, Peak, Wait},
    site::{ChargerId, Identity, LogEntry, Session, Status},
    units::{Amps, Money, Price, Timestamp, Watts},
};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Overview {
    pub now: Timestamp,
    pub site: String,
    pub timezone: chrono_tz::Tz,
    pub currency: String,
    pub mechanism: Kind,
    pub observe: bool,
    pub standard_price: Price,
    /// What the chargers' meters show now.
    pub power: Watts,
    pub peak: Peak,
    pub demand_charge: Money,
    /// The present slot and those of the next 24 hours.
    pub slots: Vec<SlotView>,
    pub lines: Vec<LineView>,
    pub chargers: Vec<ChargerView>,
    /// The open sessions.
    pub sessions: Vec<SessionView>,
    /// The alerts that still hold.
    pub alerts: Vec<LogEntry>,
    pub counters: Counters,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct SlotView {
    pub start: Timestamp,
    pub planned: Watts,
    /// The most that the chargers may take, if anything but the circuits limits them.
    pub limit: Option<Watts>,
    pub demand_response: bool,
    pub solar: Watts,
    pub building: Watts,
    pub price: Price,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LineView {
    pub circuit: String,
    pub line: Line,
    /// Whether it is a transformer's primary side.
    pub primary: bool,
    pub limit: Amps,
    /// The most that the chargers' profiles allow on this line.
    pub reserved: Amps,
    pub measured: Amps,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ChargerView {
    pub id: ChargerId,
    pub online: bool,
    pub identity: Option<Identity>,
    /// Why it is reserved at its full rating.
    pub uncontrolled: Option<String>,
    pub profiles_sent: u64,
    pub connectors: Vec<ConnectorView>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ConnectorView {
    pub connector: u32,
    pub status: Status,
    pub error: Option<String>,
    pub session: Option<CarId>,
    pub max_power: Watts,
    /// The most that it may draw now.
    pub reserved: Amps,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SessionView {
    pub session: Session,
    /// The limit that its charger is running now.
    pub allowed: Amps,
    /// When each planned power begins. The last is zero.
    pub plan: Vec<(Timestamp, Watts)>,
    pub waiting: Option<Wait>,
    /// The car takes nothing though it may: it is full or asleep.
    pub idle: bool,
}

/// The few figures that are cheap enough to take every second.
#[derive(Debug, Clone, Default)]
pub struct Gauges {
    pub power: Watts,
    /// The most that the chargers may take, if anything but the circuits limits them.
    pub capacity: Option<Watts>,
    pub sessions: usize,
    /// How many of each kind still hold.
    pub alerts: BTreeMap<String, u64>,
}

/// Counts since the site was started.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub sessions: u64,
    pub bids_won: u64,
    pub bids_lost: u64,
    pub promises_broken: u64,
    pub plans: u64,
    /// Times that the mechanism failed or ran late, and the simple plan took over.
    pub plan_fallbacks: u64,
    pub profiles_sent: u64,
    pub profiles_refused: u64,
    /// Samples and log entries dropped because the store was away for too long.
    pub records_dropped: u64,
}
