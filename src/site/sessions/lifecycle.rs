//! The steps of a session's life: it opens, gets its id tag and its connector, ends, and is archived.

use super::{
    BidStatus, End, Flag, LIVE, Meter, Session, Sessions, default_request,
    draw::DrawEstimate,
    flow::{Date, MeterPoint},
    matching::LOST_IDS,
    table::rating,
};
use crate::{
    grid::OutletId,
    market::{CarId, Visit, Worth},
    site::{
        Action, Bill, Instruction, Notice, Refusal, Stage, Topic, TransactionReport, Urgency,
        Verdict,
        alerts::kind,
        context::Context,
        dispatch::Dispatch,
        topology::{QUEUE_PAUSE, RESERVED_FOR},
    },
    units::{Span, Timestamp, WattHours},
};

/// How many stopped sessions of a charger are kept in memory for a repeated message, and how many
/// closed ones for a late stop.
const RECENT: usize = 16;
/// How many sessions a charger may have open without naming their connectors.
const WITHOUT_CONNECTOR: usize = 8;

/// What a transaction report was to its session, before anything else was applied.
pub struct Received {
    /// It is the session's first.
    pub first: bool,
    /// No later one has come.
    pub latest: bool,
    /// It changed the energy of a session that has ended.
    pub corrected: bool,
    /// The connector that it names, if the session had none.
    pub connector: Option<u32>,
}

/// What must happen before an open session can have the connector that it names.
pub enum Claim {
    Free,
    /// The session that is there ended, unreported, by this time.
    Replaces(CarId, Timestamp),
    /// A later session is there, so this one is over.
    Superseded(Timestamp),
}

impl Sessions {
    pub fn create(
        &mut self,
        cx: &mut Context,
        charger: usize,
        report: &TransactionReport,
    ) -> CarId {
        // An id that the gateway issued after its backup was made must not be issued again.
        let named = report.transaction.as_ref().filter(|_| report.sequence.is_none());
        let lost = named.and_then(|id| id.parse::<u64>().ok());
        cx.skip_ids(lost.filter(|&id| id <= cx.last_id() + LOST_IDS).unwrap_or(0));
        let id = cx.new_id();
        let issued = || match report.stage {
            Stage::Started => ((id.0 - 1) % i32::MAX as u64 + 1).to_string(),
            Stage::Updated | Stage::Ended => String::new(),
        };
        // The id stays with the session that has it, whose stop this is not.
        let taken = |id: &String| {
            report.stage == Stage::Ended
                && self.of_charger(charger).any(|s| s.awaits_stop() && s.transaction == *id)
        };
        let flags = [
            (report.stage != Stage::Started, Flag::Orphan),
            (report.clock_unset, Flag::ClockUnset),
        ];
        let session = Session {
            id,
            charger: cx.topology.charger(charger).id().clone(),
            connector: None,
            transaction: report.transaction.clone().filter(|id| !taken(id)).unwrap_or_else(issued),
            id_tag: None,
            verdict: None,
            started: report.at,
            received: cx.now(),
            end: None,
            meter: Meter::default(),
            request: default_request(cx.spec(), cx.now()),
            worth: Worth::default(),
            bid_status: BidStatus::Unauthorized,
            promise: None,
            loss: None,
            bill: Bill::new(cx.spec().standard_price, cx.spec().markup),
            flags: flags.into_iter().filter_map(|(holds, flag)| holds.then_some(flag)).collect(),
            boosted: false,
            unsteered: false,
            owner: None,
            booking: None,
            archived: false,
            start_key: report.start_key.clone(),
            sequence: None,
            upstream_verdict: false,
            sources: Box::default(),
            draw: DrawEstimate::default(),
        };
        self.all.insert(id, Box::new(session));
        self.by_charger[charger].push(id);
        cx.counters.sessions += 1;
        cx.journal.session(id, Urgency::Now);
        id
    }

    /// Takes a report's sequence number and, from a start, its time and register.
    pub fn receive(
        &mut self,
        cx: &mut Context,
        id: CarId,
        report: &TransactionReport,
    ) -> Option<Received> {
        let session = self.all.get_mut(&id)?;
        let first = session.received == cx.now()
            && session.sequence.is_none()
            && session.connector.is_none();
        let latest = report.sequence.is_none() || report.sequence > session.sequence;
        session.sequence = session.sequence.max(report.sequence);
        let before = session.meter.energy;
        if report.stage == Stage::Started {
            if session.flags.remove(&Flag::Orphan) {
                session.started = report.at;
            }
        } else if report.start_register.is_some()
            && session.meter.start.is_none()
            && session.is_open()
        {
            session.flags.remove(&Flag::RegisterMissing);
        }
        let sampled = || report.readings.iter().find_map(|reading| reading.energy);
        let start = match report.stage {
            Stage::Started => report.meter.or_else(sampled),
            // Without its start, nothing says since when the register can have counted.
            _ => report.start_register.filter(|_| !session.flags.contains(&Flag::Orphan)),
        };
        session.meter.begin(&session.stay(rating(cx, session)), cx.now(), start);
        let missing = match report.stage {
            Stage::Started => session.meter.start.is_none(),
            Stage::Updated => false,
            Stage::Ended => report.meter.or(session.meter.stop).is_none(),
        };
        if missing {
            session.flags.insert(Flag::RegisterMissing);
        }
        match report.events_missing {
            Some(true) => _ = session.flags.insert(Flag::EventsMissing),
            Some(false) => _ = session.flags.remove(&Flag::EventsMissing),
            None => {}
        }
        if report.stage != Stage::Updated
            || report.readings.is_empty()
            || report.id_tag.is_some()
            || report.events_missing.is_some()
        {
            cx.journal.session(id, Urgency::Soon);
        }
        let corrected = !session.is_open() && session.meter.energy != before;
        let connector = report.connector.filter(|_| session.connector.is_none());
        self.note_late_start(cx, id, before);
        Some(Received { first, latest, corrected, connector })
    }

    /// Takes the session's id tag and the verdict on it, which `judge` gives if the report does not.
    /// A tag that only stops the session is not its driver's. True if either changed.
    pub fn identify(
        &mut self,
        id: CarId,
        report: &TransactionReport,
        judge: impl Fn(Option<&str>) -> Option<Verdict>,
    ) -> bool {
        let Some(session) = self.all.get_mut(&id) else { return false };
        let accepted = session.verdict == Some(Verdict::Accepted);
        let new_tag = report.id_tag.as_ref().filter(|&tag| {
            let replaces =
                !accepted && report.stage != Stage::Ended && session.id_tag.as_ref() != Some(tag);
            session.id_tag.is_none() || replaces
        });
        let verdict = match new_tag {
            Some(tag) => report.verdict.or_else(|| judge(Some(tag))),
            None if report.stage == Stage::Ended => None,
            None if session.verdict.is_none() => report.verdict.or_else(|| judge(None)),
            None => report.verdict.filter(|_| report.id_tag == session.id_tag),
        };
        if verdict.is_none() || new_tag.is_none() && session.verdict == verdict {
            return false;
        }
        (session.verdict, session.upstream_verdict) = (verdict, report.verdict.is_some());
        if let Some(tag) = new_tag {
            session.id_tag = Some(tag.clone());
        }
        true
    }

    /// Accepts the open sessions that the site had refused, if `judge` accepts their id tags now.
    pub fn accept_refused(&mut self, judge: impl Fn(&str) -> Verdict) -> Vec<(OutletId, CarId)> {
        let mut accepted = Vec::new();
        for outlet in (0..self.connectors.len()).map(OutletId) {
            let Some(session) = self.at_mut(outlet) else { continue };
            let refused = session.verdict != Some(Verdict::Accepted) && !session.upstream_verdict;
            if refused && session.id_tag.as_deref().map(&judge) == Some(Verdict::Accepted) {
                session.verdict = Some(Verdict::Accepted);
                accepted.push((outlet, session.id));
            }
        }
        accepted
    }

    pub fn name_connector(&mut self, id: CarId, connector: u32) {
        if let Some(session) = self.all.get_mut(&id) {
            session.connector = Some(connector);
        }
    }

    /// `None` if the session has ended.
    pub fn claim(&self, id: CarId, outlet: OutletId) -> Option<Claim> {
        let session = self.get(id).filter(|session| session.is_open())?;
        let Some(other) = self.at(outlet) else { return Some(Claim::Free) };
        let dated = [session, other].iter().all(|each| !each.flags.contains(&Flag::ClockUnset));
        // A clock that was set back also makes a start look early, but then the register has moved on.
        let registers = session.meter.start.zip(other.meter.start);
        let earlier = dated
            && session.started < other.started
            && registers.is_none_or(|(ours, theirs)| ours <= theirs);
        Some(if earlier {
            Claim::Superseded(session.started)
        } else {
            Claim::Replaces(other.id, session.started)
        })
    }

    /// Puts an open session at a free connector.
    pub fn attach(
        &mut self,
        cx: &mut Context,
        dispatch: &mut Dispatch,
        id: CarId,
        outlet: OutletId,
    ) {
        let Some(session) = self.all.get(&id) else { return };
        let queued =
            !session.flags.contains(&Flag::ClockUnset) && cx.now() - session.started > LIVE;
        let connector = &mut self.connectors[outlet.0];
        (connector.session, connector.measured) = (Some(id), None);
        (connector.waiting, connector.asleep, connector.sampled_at) = (None, false, None);
        (connector.saved_reading, connector.held_back) = (None, false);
        connector.cross_check = Default::default();
        // The stop of an old start may be next in the charger's queue.
        let from = if queued { cx.now() + QUEUE_PAUSE } else { cx.now() };
        dispatch.session_started(cx, outlet, from);
        if session.flags.contains(&Flag::Orphan) && !cx.is_passive() {
            dispatch.session_found(cx, outlet);
        }
        cx.journal.session(id, Urgency::Now);
        self.count_offered(cx, dispatch, outlet);
        cx.housekeeping_at(if queued { from } else { cx.next_slot() });
    }

    pub fn announce_start(&self, cx: &mut Context, id: CarId) {
        if let Some(session) = self.all.get(&id).filter(|session| session.is_open()) {
            cx.journal.hold(Action::Notice(Notice::Started(session.clone())));
        }
    }

    /// Asks the charger to stop an open session.
    pub fn request_stop(&self, cx: &mut Context, id: CarId) -> Result<(), Refusal> {
        let Session { charger, transaction, .. } = self.named_open(id)?;
        if !cx.topology.find(charger).is_some_and(|index| cx.topology.charger(index).is_online()) {
            return Err(Refusal::Unavailable(format!("charger {charger} is offline")));
        }
        cx.instruct(charger.clone(), Instruction::Stop { transaction: transaction.clone() });
        Ok(())
    }

    /// The end that a stop reports. `None` if it repeats an earlier stop, which is kept.
    pub fn reported_end(
        &mut self,
        cx: &Context,
        id: CarId,
        report: &TransactionReport,
    ) -> Option<End> {
        let session = self.all.get_mut(&id)?;
        if report.clock_unset {
            session.flags.insert(Flag::ClockUnset);
        }
        let stay = session.stay(rating(cx, session));
        let at = session
            .meter
            .date_of_stop(&stay, cx.now(), report.at, report.meter)
            .max(session.started);
        let Some(end) = session.end.as_ref().filter(|end| !end.provisional) else {
            return Some(End { at, reason: report.reason.clone(), provisional: false });
        };
        if session.meter.stop != report.meter || end.at < at && !report.clock_unset {
            session.flags.insert(Flag::StopDiffers);
        }
        None
    }

    /// The end of an open session for which no stop has come.
    pub fn provisional_end(&self, id: CarId, at: Timestamp, reason: &str) -> Option<End> {
        let session = self.get(id).filter(|session| session.is_open())?;
        Some(End {
            at: at.max(session.started),
            reason: Some(reason.to_owned()),
            provisional: true,
        })
    }

    /// Ends a session and bills it. Returns the stay, if it is one to learn from.
    pub fn end(
        &mut self,
        cx: &mut Context,
        id: CarId,
        end: End,
        register: Option<WattHours>,
    ) -> Option<Visit> {
        let at_connector = self.outlet_of(cx, id).is_some();
        let session = self.all.get_mut(&id)?;
        let delay = cx.now() - (end.at + (session.received - session.started));
        let (before, stay, at) =
            (MeterPoint::of(session), session.stay(rating(cx, session)), end.at);
        // Times of receipt say nothing of how long a queued session lasted.
        session.meter.end(
            &stay,
            cx.now(),
            if stay.dated { at } else { at + Span::days(1) },
            register,
        );
        session.flags.extend(session.meter.flags());
        let (timely, provisional) = (delay.0.abs() <= LIVE.0, end.provisional);
        if session.flags.contains(&Flag::MeterJump) && !provisional {
            let message = "Its register rose by more than the connector's rating can explain. Check its bill, and the charger's rating in the configuration.";
            cx.log(Topic::Alert, kind::METER_JUMP, &id.0.to_string(), message);
        }
        session.end = Some(end);
        let waiting = session.meter.booked.is_some_and(|booked| booked.energy < before.energy());
        let (taken, request) = (session.meter.energy, &session.request);
        let served = session.verdict == Some(Verdict::Accepted);
        let visit = (at_connector && timely && served).then(|| Visit {
            request: request.clone(),
            value: session.worth.value,
            left: cx.now(),
            taken,
            satisfied: session.draw.is_idle(cx.now())
                || request.exact && taken >= request.energy * 0.99,
        });
        // A provisional end does not date the register that waits to be booked.
        let date = if provisional && waiting { Date::Wrong } else { Date::Believed };
        self.note_register(cx, id, before, stay.believed(cx.now(), at), date);
        self.settle(cx, id);
        for kind in [kind::ASLEEP, kind::METER_SCALE] {
            cx.clear_alert(kind, &id.0.to_string());
        }
        visit
    }

    /// Frees the connector of a session that has ended.
    pub fn detach(&mut self, cx: &mut Context, dispatch: &mut Dispatch, outlet: OutletId) {
        let connector = &mut self.connectors[outlet.0];
        (connector.session, connector.waiting, connector.measured) = (None, None, None);
        connector.cross_check = Default::default();
        dispatch.session_ended(cx, outlet);
    }

    /// Takes back the provisional end of a session that turns out to go on.
    pub fn reopen(&mut self, id: CarId) {
        if let Some(session) = self.all.get_mut(&id) {
            session.end = None;
        }
    }

    /// Brings the bill and the ledger of an ended session up to its meter.
    pub fn settle(&mut self, cx: &mut Context, id: CarId) {
        let Some(session) = self.all.get_mut(&id) else { return };
        session.bill.set_left(session.left(cx.now()));
        session.bill.charge(session.meter.energy);
        let entries = session.bill.post(id, cx.now());
        cx.journal.post(entries);
        cx.journal.session(id, Urgency::Now);
        cx.journal.hold(Action::Notice(Notice::Ended(session.clone())));
    }

    /// The sessions of a charger that are too old to keep in memory.
    pub fn surplus(&self, charger: usize) -> Vec<CarId> {
        if self.by_charger[charger].len() <= WITHOUT_CONNECTOR {
            return Vec::new();
        }
        let stopped = self.of_charger(charger).filter(|session| !session.awaits_stop());
        // Many short sessions at another connector must not push out one whose stop is still queued.
        let unstopped = self.of_charger(charger).filter(|s| s.awaits_stop() && !s.is_open());
        let unplaced = self.of_charger(charger).filter(|s| s.is_open() && s.connector.is_none());
        stopped
            .skip(RECENT)
            .chain(unstopped.skip(RECENT))
            .chain(unplaced.skip(WITHOUT_CONNECTOR))
            .map(|session| session.id)
            .collect()
    }

    /// Keeps a session of a removed charger in memory, if the removal is what ended it.
    pub fn keep_for_return(&mut self, cx: &mut Context, id: CarId) {
        match self.get(id).is_some_and(Session::ended_by_removal) {
            true => self.of_removed.push(id),
            false => self.archive(cx, id),
        }
    }

    /// Gives the kept sessions whose charger is back, each with that charger. Archives those whose
    /// car is taken to have left by now.
    pub fn take_returned(&mut self, cx: &mut Context) -> Vec<(usize, CarId)> {
        let mut returned = Vec::new();
        for id in std::mem::take(&mut self.of_removed) {
            let Some(Session { charger, end: Some(end), .. }) = self.get(id) else { continue };
            match (cx.topology.find(charger), end.at + RESERVED_FOR) {
                (Some(charger), _) => {
                    self.by_charger[charger].retain(|&other| other != id);
                    self.by_charger[charger].push(id);
                    returned.push((charger, id));
                }
                (None, until) if until <= cx.now() => self.archive(cx, id),
                (None, until) => {
                    self.of_removed.push(id);
                    cx.housekeeping_at(until);
                }
            }
        }
        returned
    }

    /// Stores an ended session for the last time, and drops it from memory.
    pub fn archive(&mut self, cx: &mut Context, id: CarId) {
        let Some(session) = self.all.remove(&id) else { return };
        if let Some(charger) = cx.topology.find(&session.charger) {
            self.by_charger[charger].retain(|&other| other != id);
        }
        cx.journal.archive(Session { archived: true, ..*session });
    }
}
