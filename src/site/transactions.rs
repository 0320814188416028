//! Starts and stops, which may come twice, late, out of order or not at all.

use super::{
    Action, BidStatus, Bill, End, Flag, Notice, Reply, Session, Site, Stage, TransactionReport,
    Urgency, Verdict, alerts::kind, dispatch::Tier, meter::LIVE, presence::DRAIN,
};
use crate::{
    market::{CarId, Visit, Worth},
    units::{Amps, Span, Timestamp, WattHours},
};

/// How many ended sessions of a charger are kept at hand, for a repeated message or a late stop.
const RECENT: usize = 16;
/// How many sessions a charger may have open without naming their connectors.
const UNSEATED: usize = 8;

impl Site {
    pub(super) fn transaction(&mut self, charger: usize, report: TransactionReport) -> Reply {
        if self.now - report.at > LIVE {
            self.catching_up(charger);
        }
        let known = self.session_of(charger, &report);
        let id = known.unwrap_or_else(|| self.open(charger, &report));
        self.update(charger, id, &report);
        let session = self.sessions.get(&id);
        let verdict = report.id_tag.as_ref().map(|tag| {
            let own = session
                .filter(|s| s.id_tag.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(tag)));
            report
                .verdict
                .or(own.and_then(|s| s.verdict))
                .unwrap_or_else(|| self.drivers.verdict(tag, self.now))
        });
        let reply = Reply::Transaction {
            id: session.map(|s| s.transaction.clone()).unwrap_or_default(),
            verdict,
        };
        if report.stage != Stage::Updated || known.is_none() {
            self.tidy(charger);
        }
        reply
    }

    /// The charger's sessions, the latest first.
    pub(super) fn sessions_at(&self, charger: usize) -> impl Iterator<Item = &Session> {
        self.chargers.all[charger]
            .sessions
            .iter()
            .rev()
            .filter_map(|id| self.sessions.get(id))
            .map(|s| &**s)
    }

    /// Ends a session for which no stop has come, at its last reading.
    pub(super) fn close_provisionally(&mut self, id: CarId, at: Timestamp, reason: &str) {
        if let Some(session) = self.sessions.get(&id).filter(|session| session.is_open()) {
            let end = End {
                at: at.max(session.started),
                reason: Some(reason.to_owned()),
                provisional: true,
            };
            self.close(id, end, None);
        }
    }

    /// Closes a session if it is open, and lets go of it.
    pub(super) fn retire(&mut self, id: CarId, reason: &str) {
        self.close_provisionally(id, self.now, reason);
        if let Some(session) = self.sessions.remove(&id) {
            self.journal.archive(*session);
        }
    }

    /// Brings the bill and the ledger of an ended session up to its meter.
    pub(super) fn settle(&mut self, id: CarId) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        session.bill.charge(session.meter.energy);
        self.journal.post(session.bill.post(id, self.now));
        self.journal.session(id, Urgency::Now);
        self.journal.hold(Action::Notice(Notice::Ended(session.clone())));
    }

    /// Gives an open session its connector, unless a later one has it.
    pub(super) fn take_seat(&mut self, charger: usize, id: CarId, connector: u32) {
        let Some(outlet) = self.discover(charger, connector) else { return };
        let Some(session) = self.sessions.get_mut(&id) else { return };
        session.connector = Some(connector);
        let (started, dated) = (session.started, !session.flags.contains(&Flag::ClockUnset));
        if !session.is_open() {
            return;
        }
        let stale = dated && self.now - started > LIVE;
        if let Some(other) =
            self.chargers.bays[outlet.0].session.and_then(|other| self.sessions.get(&other))
        {
            // A clock that was set back also makes a start look early, but then the register has moved on.
            let registers = self
                .sessions
                .get(&id)
                .and_then(|session| session.meter.start.zip(other.meter.start));
            let dated = dated && !other.flags.contains(&Flag::ClockUnset);
            if dated
                && started < other.started
                && registers.is_none_or(|(ours, theirs)| ours <= theirs)
            {
                return self.close_provisionally(id, started, "Superseded");
            }
            self.close_provisionally(other.id, started, "Superseded");
        }
        let bay = &mut self.chargers.bays[outlet.0];
        bay.session = Some(id);
        // The stop of an old start may be next in the charger's queue.
        bay.opens = (self.journal.ticket(), if stale { self.now + DRAIN } else { self.now });
        (bay.streak, bay.waiting, bay.asleep, bay.sampled_at) = (0, None, false, None);
        bay.accounted =
            self.sessions.get(&id).map_or(WattHours::ZERO, |session| session.meter.energy);
        let opens = bay.opens.1;
        self.dispatch.ports[outlet.0].in_session = true;
        self.journal.session(id, Urgency::Now);
        self.catch_up(outlet);
        self.chores_at(if stale { opens } else { self.next_slot() });
        self.arrive(outlet, id);
    }

    fn session_of(&self, charger: usize, report: &TransactionReport) -> Option<CarId> {
        let same_stop = |session: &&Session| {
            let end = session.end.as_ref().filter(|end| !end.provisional);
            end.is_some_and(|end| end.at == report.at || report.clock_unset)
                && session.meter.stop == report.meter
        };
        if let Some(key) = &report.start_key {
            // The same start after a stop is a new one, if no clock and no meter could tell them apart.
            let repeated = |s: &&Session| {
                let at_once = |end: &End| end.at == s.started && !end.provisional;
                let empty = s.end.as_ref().is_some_and(at_once) && s.meter.stop == s.meter.start;
                s.start_key.as_ref() == Some(key) && (s.is_open() || !report.clock_unset && !empty)
            };
            return self.sessions_at(charger).find(repeated).map(|session| session.id);
        }
        let versioned = report.sequence.is_some() || report.stage != Stage::Ended;
        let named = self.sessions_at(charger).find(|session| {
            let placeholder =
                !versioned && session.flags.contains(&Flag::Orphan) && session.connector.is_none();
            report.transaction.as_ref() == Some(&session.transaction) && !placeholder
        });
        if let Some(session) = named {
            // Some chargers count their ids from the start again after a reboot.
            let later =
                |end: &End| report.at > end.at && report.at != session.started && !end.provisional;
            let reused = report.stage == Stage::Started && session.end.as_ref().is_some_and(later);
            return (!reused).then_some(session.id);
        }
        if versioned {
            return None;
        }
        let fitting = self.sessions_at(charger).filter(|session| {
            let unstopped = session
                .end
                .as_ref()
                .is_none_or(|end| end.provisional && report.at <= end.at + LIVE);
            let in_time = report.clock_unset || session.started <= report.at;
            unstopped
                && in_time
                && report.meter.is_none_or(|register| session.meter.could_end_at(register))
        });
        let mut fitting: Vec<&Session> = fitting.collect();
        if let Some(register) = report.meter.filter(|_| fitting.len() > 1 && !report.clock_unset) {
            // Each connector has its own meter. A guess could free a connector that still charges.
            fitting.retain(|session| {
                let outlet = session.connector.and_then(|on| self.chargers.outlet(charger, on));
                outlet.map(|outlet| self.chargers.network.outlet(outlet)).is_none_or(|wires| {
                    let (power, time) =
                        (wires.power(wires.rates.max()), session.started..report.at);
                    session.meter.could_reach(register, power, time)
                })
            });
        }
        let only = fitting.pop().filter(|_| fitting.is_empty());
        self.sessions_at(charger).find(same_stop).or(only).map(|session| session.id)
    }

    pub(super) fn open(&mut self, charger: usize, report: &TransactionReport) -> CarId {
        self.account();
        let id = self.new_id();
        let issued = || match report.stage {
            Stage::Started => ((id.0 - 1) % i32::MAX as u64 + 1).to_string(),
            Stage::Updated | Stage::Ended => String::new(),
        };
        let flags = [
            (report.stage != Stage::Started, Flag::Orphan),
            (report.clock_unset, Flag::ClockUnset),
        ];
        let session = Session {
            id,
            charger: self.chargers.all[charger].id.clone(),
            connector: None,
            transaction: report.transaction.clone().unwrap_or_else(issued),
            id_tag: None,
            verdict: None,
            started: report.at,
            received: self.now,
            end: None,
            meter: super::Meter::default(),
            request: self.default_request(self.now),
            worth: Worth::default(),
            bid_status: BidStatus::Unauthorized,
            promise: None,
            loss: None,
            bill: Bill::new(self.spec.standard_price),
            flags: flags.into_iter().filter_map(|(holds, flag)| holds.then_some(flag)).collect(),
            boosted: false,
            owner: None,
            booking: None,
            archived: false,
            start_key: report.start_key.clone(),
            sequence: None,
            said: Box::default(),
            appetite: super::appetite::Appetite::default(),
        };
        self.sessions.insert(id, Box::new(session));
        self.chargers.all[charger].sessions.push(id);
        self.counters.sessions += 1;
        self.journal.session(id, Urgency::Now);
        id
    }

    pub(super) fn update(&mut self, charger: usize, id: CarId, report: &TransactionReport) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let fresh = session.received == self.now
            && session.sequence.is_none()
            && session.connector.is_none();
        let latest = report.sequence.is_none() || report.sequence > session.sequence;
        session.sequence = session.sequence.max(report.sequence);
        let before = session.meter.energy;
        if report.stage == Stage::Started {
            session
                .meter
                .begin(report.meter.or(report.readings.first().and_then(|reading| reading.energy)));
            if session.flags.remove(&Flag::Orphan) {
                session.started = report.at;
            }
        }
        let corrected = !session.is_open() && session.meter.energy != before;
        let unseated = session.connector.is_none();
        self.journal.session(id, Urgency::Soon);
        self.identify(id, report);
        let ending = report.stage == Stage::Ended;
        match report.connector.filter(|_| unseated) {
            Some(connector) if !ending => self.take_seat(charger, id, connector),
            Some(connector) => {
                self.sessions.get_mut(&id).into_iter().for_each(|s| s.connector = Some(connector))
            }
            None => {}
        }
        if let Some(session) = self.sessions.get(&id) {
            if fresh && !ending && session.is_open() {
                self.journal.hold(Action::Notice(Notice::Started(session.clone())));
            }
            if let Some((outlet, status)) =
                self.chargers.seat(session).zip(report.status.filter(|_| latest))
            {
                self.set_status(outlet, status);
            }
        }
        self.take_readings(charger, id, &report.readings, !ending);
        if ending {
            self.stop(id, report);
        } else if corrected {
            self.settle(id);
        }
    }

    /// Takes the session's tag, and the verdict on it. A tag that only stops it is not its driver's.
    fn identify(&mut self, id: CarId, report: &TransactionReport) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let accepted = session.verdict == Some(Verdict::Accepted);
        let new_tag = report.id_tag.as_ref().filter(|&tag| {
            let replaces =
                !accepted && report.stage != Stage::Ended && session.id_tag.as_ref() != Some(tag);
            session.id_tag.is_none() || replaces
        });
        let verdict = match new_tag {
            Some(tag) => report.verdict.or_else(|| Some(self.drivers.verdict(tag, self.now))),
            None if report.stage == Stage::Ended => None,
            None if session.verdict.is_none() => {
                report.verdict.or(self.drivers.verdict_without_tag())
            }
            None => report.verdict.filter(|_| report.id_tag == session.id_tag),
        };
        let Some(verdict) =
            verdict.filter(|&verdict| new_tag.is_some() || session.verdict != Some(verdict))
        else {
            return;
        };
        session.verdict = Some(verdict);
        if let Some(tag) = new_tag {
            session.id_tag = Some(tag.clone());
        }
        if let Some(outlet) = self.chargers.seat(session).filter(|_| report.stage != Stage::Ended) {
            self.arrive(outlet, id);
        }
    }

    fn stop(&mut self, id: CarId, report: &TransactionReport) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        if report.clock_unset {
            session.flags.insert(Flag::ClockUnset);
        }
        match session.end.as_ref().filter(|end| !end.provisional) {
            Some(end) => {
                if session.meter.stop != report.meter
                    || end.at != report.at.max(session.started) && !report.clock_unset
                {
                    session.flags.insert(Flag::StopDiffers);
                }
            }
            None => {
                let end = End {
                    at: report.at.max(session.started),
                    reason: report.reason.clone(),
                    provisional: false,
                };
                self.close(id, end, report.meter);
            }
        }
    }

    fn close(&mut self, id: CarId, end: End, register: Option<WattHours>) {
        let seat = self.sessions.get(&id).and_then(|session| self.chargers.seat(session));
        if let Some(outlet) = seat {
            self.account();
            self.leave_promise(outlet);
        }
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let live = |time: Timestamp, received: Timestamp| (time - received).0.abs() <= LIVE.0;
        let timely = live(end.at + (session.received - session.started), self.now);
        let stay = if session.flags.contains(&Flag::ClockUnset) {
            Span::days(1)
        } else {
            end.at - session.started
        };
        session.meter.end(register, stay);
        session.flags.extend(session.meter.flags());
        session.end = Some(end);
        let (taken, idle) = (session.meter.energy, session.appetite.is_idle(self.now));
        let served = session.verdict == Some(Verdict::Accepted);
        let visit = (seat.is_some() && timely && served).then(|| Visit {
            request: session.request.clone(),
            value: session.worth.value,
            left: self.now,
            taken,
            satisfied: idle || session.request.exact && taken >= session.request.energy * 0.99,
        });
        self.settle(id);
        self.use_permit(id);
        self.withdraw_bid(id);
        let subject = id.0.to_string();
        self.clear_alert(kind::ASLEEP, &subject);
        self.clear_alert(kind::METER_SCALE, &subject);
        if let Some(visit) = visit {
            self.learn(visit);
        }
        let Some(outlet) = seat else { return };
        self.account_last(outlet, taken);
        let (bay, port) = (&mut self.chargers.bays[outlet.0], &mut self.dispatch.ports[outlet.0]);
        (bay.session, bay.waiting) = (None, None);
        let (charger, connector) = (bay.charger, bay.connector);
        (port.in_session, port.target, port.changed, port.raised_at, port.car_periods) =
            (false, None, None, None, None);
        (port.held.session, port.held.lingering) = (super::dispatch::Known::default(), Amps::ZERO);
        if let Some(flight) = port.flight.as_mut().filter(|flight| flight.tier == Tier::Session) {
            flight.void = true;
        }
        if port.flight.as_ref().is_some_and(|flight| flight.awaits.is_some()) {
            port.abandon();
        }
        port.refresh();
        self.chargers.all[charger]
            .bounds
            .retain(|(on, _), bound| *on != connector || !bound.session_only);
        self.save_charger(charger, Urgency::Now);
        self.review_control(charger);
        self.replan();
    }

    /// Lets go of a charger's oldest sessions.
    fn tidy(&mut self, charger: usize) {
        if self.chargers.all[charger].sessions.len() <= UNSEATED {
            return;
        }
        let ended = self.sessions_at(charger).filter(|session| !session.is_open()).skip(RECENT);
        let unseated = self
            .sessions_at(charger)
            .filter(|s| s.is_open() && s.connector.is_none())
            .skip(UNSEATED);
        let old: Vec<CarId> = ended.chain(unseated).map(|session| session.id).collect();
        self.chargers.all[charger].sessions.retain(|id| !old.contains(id));
        for id in old {
            self.retire(id, "Superseded");
        }
    }
}
