//! The record of one car's stay.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{BidInput, Bill, ChargerId, Meter, Needs, Verdict, appetite::Appetite};
use crate::{
    market::{CarId, Loss, Promise, Request, Worth},
    units::{Timestamp, WattHours, Watts},
};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Session {
    /// Rises with each session and booking of the site.
    pub id: CarId,
    pub charger: ChargerId,
    /// Unknown until a 2.0.1 charger names it, and for a stop that fits no start.
    pub connector: Option<u32>,
    /// The id that the charger knows it by.
    pub transaction: String,
    pub id_tag: Option<String>,
    pub verdict: Option<Verdict>,
    /// By the charger's clock.
    pub started: Timestamp,
    /// By the gateway's clock.
    pub received: Timestamp,
    pub end: Option<End>,
    pub meter: Meter,
    /// The bid, each field from the best source that has it.
    pub request: Request,
    pub worth: Worth,
    #[serde(rename = "standing")]
    pub bid_status: BidStatus,
    pub promise: Option<Promise>,
    /// Why the latest bid lost.
    pub loss: Option<Loss>,
    pub bill: Bill,
    pub flags: BTreeSet<Flag>,
    pub boosted: bool,
    /// The hash of the secret of the driver who claimed it.
    pub owner: Option<String>,
    pub booking: Option<CarId>,
    /// The site has let go of it, and needs it no more after a restart.
    pub archived: bool,
    pub(super) start_key: Option<String>,
    pub(super) sequence: Option<i64>,
    pub(super) said: Box<Said>,
    pub(super) appetite: Appetite,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct End {
    pub at: Timestamp,
    pub reason: Option<String>,
    /// No stop has come: the session was closed at its last reading, and a late stop may correct it.
    pub provisional: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "Standing")]
pub enum BidStatus {
    /// The tag is missing or was refused, so the car gets nothing.
    Unauthorized,
    /// The bid has not been decided yet.
    Pending,
    Promised,
    /// Served without a promise, by a mechanism that makes none.
    Open,
    /// The bid lost, and the car takes leftover capacity.
    BestEffort,
    /// The bid lost, and the car gets nothing.
    Refused,
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Flag {
    /// Its start never arrived.
    Orphan,
    /// The charger's clock was unset, so a time of receipt stands in.
    ClockUnset,
    /// A repeated stop differed from the first, which was kept.
    StopDiffers,
    /// The register and the reported power differ about a thousandfold.
    MeterScale,
    /// The register fell and stayed down.
    MeterReset,
    /// The promised energy was not offered in time.
    PromiseBroken,
}

/// What each source said about the stay.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Said {
    pub driver: Option<BidInput>,
    pub car: Option<Needs>,
    pub charger: Option<BidInput>,
    /// The energy and the end of a permit's hours.
    pub permit: Option<(WattHours, Timestamp)>,
    /// The mechanism has not answered the latest bid.
    pub undecided: bool,
}

impl Session {
    pub fn is_open(&self) -> bool {
        self.end.is_none()
    }

    /// The metered energy.
    pub fn energy(&self) -> WattHours {
        self.meter.energy
    }

    /// The latest metered power of an open session.
    pub fn power(&self) -> Option<Watts> {
        if self.is_open() { self.meter.power } else { Some(Watts::ZERO) }
    }
}

#[cfg(test)]
impl Session {
    /// A session that has just begun, for the tests of other modules.
    pub fn blank(id: CarId, charger: &str, started: Timestamp) -> Self {
        use crate::market::Origin;
        Self {
            id,
            charger: ChargerId(charger.into()),
            connector: Some(1),
            transaction: id.0.to_string(),
            id_tag: None,
            verdict: None,
            started,
            received: started,
            end: None,
            meter: Meter::default(),
            request: Request {
                arrival: started,
                departure: started,
                energy: WattHours::ZERO,
                energy_from: Origin::Default,
                departure_from: Origin::Default,
                exact: false,
                driver: None,
            },
            worth: Worth::default(),
            bid_status: BidStatus::Open,
            promise: None,
            loss: None,
            bill: Bill::default(),
            flags: BTreeSet::new(),
            boosted: false,
            owner: None,
            booking: None,
            archived: false,
            start_key: None,
            appetite: Default::default(),
            sequence: None,
            said: Box::default(),
        }
    }
}
