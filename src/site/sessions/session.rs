//! The record of one car's stay.

use std::{collections::BTreeSet, ops::Range};

use serde::{Deserialize, Serialize};

use super::{DrawTest, Flag, Meter, draw::DrawEstimate, meter::Stay};
use crate::{
    market::{CarId, Loss, Promise, Request, Worth},
    site::{
        BidInput, Bill, ChargerId, Needs, SESSION_CHECKPOINT, Verdict,
        records::{serde_as_record, stored, stored_enum},
    },
    units::{Timestamp, WattHours, Watts},
};

/// Less than a meter can show.
pub(super) const ROUNDING: WattHours = WattHours(1.0);

/// The reasons for a stop, in OCPP 1.6 and 2.0.1, that are the charger's or the grid's doing.
const FAULTS: [&str; 8] = [
    "PowerLoss",
    "PowerQuality",
    "Reboot",
    "HardReset",
    "SoftReset",
    "ImmediateReset",
    "GroundFault",
    "OvercurrentFault",
];

/// Why a session ends when its charger leaves the configuration.
pub const REMOVED: &str = "Removed";

#[derive(Debug, Clone, PartialEq)]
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
    pub bid_status: BidStatus,
    pub promise: Option<Promise>,
    /// Why the latest bid lost.
    pub loss: Option<Loss>,
    pub bill: Bill,
    pub flags: BTreeSet<Flag>,
    pub boosted: bool,
    /// When it began, the site only watched, or its charger was known to ignore its profiles.
    pub unsteered: bool,
    /// The hash of the secret of the driver who claimed it.
    pub owner: Option<String>,
    pub booking: Option<CarId>,
    /// The site no longer holds it in memory, and does not load it after a restart.
    pub archived: bool,
    /// Identifies a repeated 1.6 StartTransaction.
    pub(super) start_key: Option<String>,
    /// The highest `seqNo` that a 2.0.1 charger has sent.
    pub(super) sequence: Option<i64>,
    /// The verdict is the CPMS's, so the site's own list of cards cannot change it.
    pub(super) upstream_verdict: bool,
    pub(super) sources: Box<BidSources>,
    pub(super) draw: DrawEstimate,
}

#[derive(Debug, Clone, PartialEq)]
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

/// The bid as each of its sources states it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct BidSources {
    pub driver: Option<BidInput>,
    pub car: Option<Needs>,
    pub charger: Option<BidInput>,
    /// The energy and the end of a permit's hours.
    pub permit: Option<(WattHours, Timestamp)>,
    /// The mechanism has not answered the latest bid.
    pub undecided: bool,
    /// While a new bid is undecided, the one on which the promise in force was made.
    pub agreed: Option<Box<AgreedBid>>,
    pub draw_test: DrawTest,
}

/// A bid and its sources, to go back to if the next one loses.
#[derive(Debug, Clone, PartialEq)]
pub struct AgreedBid {
    pub driver: Option<BidInput>,
    pub car: Option<Needs>,
    pub charger: Option<BidInput>,
    pub request: Request,
    pub worth: Worth,
}

stored!(Session {
    id, charger, connector, transaction, id_tag, verdict, started, received, end, meter,
    request, worth, promise, loss, bill, flags, boosted, unsteered, owner, booking, archived, start_key, sequence, upstream_verdict
} renamed {
    bid_status: standing, sources: said, draw: appetite
});
stored!(End { at, reason, provisional });
stored!(BidSources { driver, car, charger, permit, undecided, agreed, draw_test });
stored!(AgreedBid { driver, car, charger, request, worth });
stored_enum!(BidStatus { Unauthorized, Pending, Promised, Open, BestEffort, Refused });
serde_as_record!(Session);

impl End {
    /// Whether a power cut or a reset of the charger ended it.
    pub(in crate::site) fn is_by_restart(&self) -> bool {
        let reason = self.reason.as_deref();
        matches!(
            reason,
            Some("PowerLoss" | "Reboot" | "HardReset" | "SoftReset" | "ImmediateReset")
        )
    }

    /// Whether it was the charger's own decision, and not a driver's or an operator's.
    pub(in crate::site) fn is_chargers_own(&self) -> bool {
        let reason = self.reason.as_deref();
        matches!(reason, Some("Other" | "EnergyLimitReached" | "Timeout" | "PowerQuality"))
    }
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

    /// The times after the first, up to the second, of the samples that may be newer than this stored session.
    pub fn unsaved_readings(&self) -> Option<Range<Timestamp>> {
        let read_at = self.meter.read_at().filter(|_| self.is_open())?;
        Some(read_at..read_at + SESSION_CHECKPOINT)
    }

    /// Whether its promise is a permit's.
    pub fn is_by_permit(&self) -> bool {
        self.promise.as_ref().is_some_and(|promise| promise.permit)
    }

    /// Whether it is a 2.0.1 transaction, which only its own `Ended` event ends (use case E10).
    pub(in crate::site) fn outlasts_the_cable(&self) -> bool {
        self.sequence.is_some()
    }

    /// Whether it was closed only because its charger left the configuration.
    pub(in crate::site) fn ended_by_removal(&self) -> bool {
        self.end
            .as_ref()
            .is_some_and(|end| end.provisional && end.reason.as_deref() == Some(REMOVED))
    }

    pub(in crate::site) fn has_upstream_verdict(&self) -> bool {
        self.upstream_verdict
    }

    /// What its readings are judged against.
    pub(super) fn stay(&self, rating: Watts) -> Stay {
        let dated = !self.flags.contains(&Flag::ClockUnset);
        Stay { started: self.started, received: self.received, dated, rating }
    }

    /// The verdict on `id_tag`, if that is the session's own.
    pub(in crate::site) fn verdict_on(&self, id_tag: &str) -> Option<Verdict> {
        self.verdict
            .filter(|_| self.id_tag.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(id_tag)))
    }

    pub(in crate::site) fn sources(&self) -> &BidSources {
        &self.sources
    }

    pub(in crate::site) fn draw(&self) -> &DrawEstimate {
        &self.draw
    }

    /// What it has probably taken by now: the metered energy, and an estimate since the last reading.
    pub(in crate::site) fn delivered(&self) -> WattHours {
        self.meter.energy + self.draw.unmetered()
    }

    /// Whether its meter shows `energy`, or as near as a meter can.
    pub(super) fn has_taken(&self, energy: WattHours) -> bool {
        self.meter.energy + ROUNDING >= energy
    }

    /// Whether it asked for an exact amount, and its meter shows that.
    pub(in crate::site) fn has_all_it_asked(&self) -> bool {
        self.request.exact && self.has_taken(self.request.energy)
    }

    /// When its driver ended it, by the gateway's clock. `None` if it is open, or was not theirs to end.
    pub(super) fn left(&self, now: Timestamp) -> Option<Timestamp> {
        let end = self.end.as_ref().filter(|end| !end.provisional)?;
        let cut_short = end.reason.as_deref().is_some_and(|reason| FAULTS.contains(&reason));
        let dated = !self.flags.contains(&Flag::ClockUnset);
        let at = if dated { (end.at + (self.received - self.started)).min(now) } else { now };
        (!cut_short).then_some(at)
    }

    /// The phases that the car was seen to use, or else says that it uses.
    pub(super) fn phases(&self) -> Option<u8> {
        let stated = self.sources.car.and_then(|needs| needs.phases);
        self.draw.phases().or(stated.filter(|phases| (1..=3).contains(phases)))
    }

    /// The most periods that the car takes in a schedule, if it says.
    pub(in crate::site) fn max_periods(&self) -> Option<usize> {
        self.sources.car.and_then(|needs| needs.max_periods)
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
            unsteered: false,
            owner: None,
            booking: None,
            archived: false,
            start_key: None,
            draw: Default::default(),
            sequence: None,
            upstream_verdict: false,
            sources: Box::default(),
        }
    }
}
