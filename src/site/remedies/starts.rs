//! Cars whose transaction does not start by itself: remote starts, and current that is lent.

use std::time::Duration;

use super::{
    ALERT_AFTER, Remedies,
    stops::{QUEUED, STOP_BY_PAUSE, Stopped, why_stopped},
    waiting::{JustLeft, RemoteStart, WaitingCar},
};
use crate::{
    grid::OutletId,
    market::CarId,
    pacing::Backoff,
    site::{
        End, Flag, Instruction, Session, Status, Verdict, alerts::kind, charging::Charging,
        context::Context, dispatch::Connector, sessions::LIVE,
    },
    units::{Span, Timestamp},
};

/// How long a charger gets to start by itself, before it is lent current.
const OWN_START: Span = Span::seconds(5);
/// How long after a plug-in or a stop the remote start goes out. A card or a status may be on its way.
const BEFORE_REMOTE_START: Span = Span::seconds(2);
const RETRY: Backoff =
    Backoff { first: Duration::from_secs(20), longest: Duration::from_secs(600) };
/// How long current is lent to a charger that still does not start, and a card's acceptance holds.
const LOAN: Span = Span::minutes(3);
/// A start this soon after a loan was brought about by it.
const PROMPT_START: Span = Span::seconds(10);
/// Nobody changes cars this fast. Some chargers pass through `Available` after each transaction.
const NO_SWAP: Span = Span::seconds(3);

impl Remedies {
    /// Takes a connector's status, which is dated `at`.
    pub fn status(
        &mut self,
        charging: &mut Charging,
        outlet: OutletId,
        status: Status,
        at: Timestamp,
    ) {
        let (now, has_session) = (charging.cx.now(), charging.sessions.id_at(outlet).is_some());
        match status {
            Status::Occupied | Status::SuspendedByCharger | Status::SuspendedByCar => {
                let left = self.just_left.remove(&outlet);
                let same = left.filter(|left| (now - left.received).max(at - left.at) <= NO_SWAP);
                self.waiting.extend(same.map(|left| (outlet, left.car)));
                let car = self.waiting.entry(outlet).or_default();
                car.served |= has_session && car.plugged.is_none() && car.remote.is_none();
                car.plugged.get_or_insert(now);
            }
            // A driver may show the card first, and plug in afterwards.
            Status::Available
                if self
                    .waiting
                    .get(&outlet)
                    .is_some_and(|car| car.plugged.is_none() && !car.served) => {}
            Status::Available | Status::Unavailable => {
                let cut_off = |car: &WaitingCar| {
                    car.cut_off.is_some()
                        || car.remote.as_ref().is_some_and(|remote| remote.after_pause)
                };
                let car = self.waiting.remove(&outlet).filter(cut_off);
                self.just_left.extend(car.map(|car| (outlet, JustLeft { car, at, received: now })));
                self.forget(charging, outlet)
            }
            Status::Finishing if self.waiting.get(&outlet).is_some_and(|car| car.vacated) => {
                self.forget(charging, outlet)
            }
            _ => {}
        }
    }

    /// A card was accepted or refused at a charger, for any of its connectors that has no session.
    pub fn card_shown(
        &mut self,
        charging: &mut Charging,
        charger: usize,
        id_tag: &str,
        accepted: bool,
    ) {
        let Charging { cx, sessions, .. } = &*charging;
        let outlets = cx.topology.charger(charger).outlets();
        // The card that started a session also stops it.
        if outlets.iter().any(|&outlet| {
            sessions
                .at(outlet)
                .is_some_and(|session| session.verdict_on(id_tag) == Some(Verdict::Accepted))
        }) {
            return;
        }
        for &outlet in outlets.iter().filter(|&&outlet| {
            sessions
                .at(outlet)
                .is_none_or(|session| !has_started(session, cx.topology.status(outlet)))
        }) {
            let car = self.waiting.entry(outlet).or_default();
            if accepted {
                (car.authorized, car.lent, car.refused_tag) = (Some(cx.now()), None, None);
            } else {
                car.refused_tag = Some(id_tag.to_owned());
            }
        }
    }

    /// Starts the cars that are still plugged in, and whose refused card `judge` accepts now.
    pub fn cards_changed(&mut self, cx: &mut Context, judge: impl Fn(&str) -> Verdict) {
        let mut started: Vec<String> = Vec::new();
        for car in self.waiting.values_mut().filter(|car| car.plugged.is_some()) {
            // A card that was shown at a charger with two cars starts only one.
            if let Some(id_tag) = car
                .refused_tag
                .take_if(|tag| judge(tag) == Verdict::Accepted)
                .filter(|tag| !started.contains(tag))
            {
                started.push(id_tag.clone());
                car.remote = Some(RemoteStart::new(id_tag, cx.now(), false));
                cx.timers.check_at(cx.now());
            }
        }
    }

    pub fn start_refused(&mut self, outlet: OutletId, reason: String) {
        if let Some(remote) = self.waiting.get_mut(&outlet).and_then(|car| car.remote.as_mut()) {
            remote.refusal = Some(reason);
        }
    }

    /// Call it when a charger reports the end of the session at `outlet`, before that is closed.
    pub fn session_stopping(
        &mut self,
        charging: &mut Charging,
        outlet: OutletId,
        id: CarId,
        end: &End,
    ) {
        let Charging { cx, dispatch, sessions } = charging;
        let Some(session) = sessions.get(id) else { return };
        let (now, status) = (cx.now(), cx.topology.status(outlet));
        // The connector's last status may be older than a whole session that was queued, or short.
        let unknown =
            (now - end.at > QUEUED || now - session.received <= QUEUED) && end.is_chargers_own();
        let plugged = (unknown || status != Status::Available).then_some(now);
        let mut car = WaitingCar { plugged, served: true, ..WaitingCar::default() };
        let accepted = session.verdict == Some(Verdict::Accepted) && !session.bill.is_spent();
        let id_tag = session.id_tag.clone().filter(|_| plugged.is_some());
        match (why_stopped(cx, dispatch.connector(outlet), session, end), id_tag) {
            (Stopped::ByPause, Some(id_tag)) if accepted => {
                let start = RemoteStart::new(id_tag, now + BEFORE_REMOTE_START * 2, true);
                car.remote = Some(RemoteStart { same_car: now - end.at <= STOP_BY_PAUSE, ..start });
            }
            (Stopped::ByRestart, _) => car.served = false,
            // The next car may be there already. If not, a status says so in a moment.
            (Stopped::CarLeft, _) => {
                car.plugged =
                    plugged.filter(|_| status != Status::Finishing).map(|at| at + OWN_START);
                (car.served, car.vacated) = (false, true);
            }
            (Stopped::SoonAfterPause, _) => car.cut_off = Some("soon after a pause".to_owned()),
            _ if end.is_chargers_own() && !session.draw().is_idle(now) => {
                car.cut_off = end.reason.clone().filter(|_| !session.bill.is_spent());
            }
            _ => {}
        }
        if session.verdict != Some(Verdict::Accepted) && !session.has_upstream_verdict() {
            (car.refused_tag, car.cut_off) =
                (session.id_tag.clone().filter(|_| plugged.is_some()), None);
        }
        self.waiting.insert(outlet, car);
    }

    /// The charger has no transaction at `outlet` any more, and has sent no stop.
    pub fn transaction_gone(&mut self, cx: &Context, outlet: OutletId) {
        let cut_off = Some("it has sent no stop".to_owned());
        let plugged = self.unstopped.remove(&outlet).or(Some(cx.now()));
        let car = WaitingCar { plugged, served: true, cut_off, ..WaitingCar::default() };
        self.waiting.insert(outlet, car);
    }

    /// Takes up the cars that were waiting before a restart. Alerts are raised again if they still hold.
    pub fn restore(&mut self, charging: &mut Charging) {
        let Charging { cx, sessions, .. } = charging;
        for outlet in cx.topology.outlets() {
            for kind in [kind::NOT_CHARGING, kind::NO_SCHEDULE, kind::UNCONTROLLED] {
                cx.connector_alert(kind, outlet, None);
            }
            let number = Some(cx.topology.number(outlet));
            let last =
                sessions.of_charger(cx.topology.charger_at(outlet)).find(|s| s.connector == number);
            let stopped = last.filter(|session| {
                session.end.as_ref().is_some_and(End::is_chargers_own)
                    && session.verdict == Some(Verdict::Accepted)
                    && !session.bill.is_spent()
                    // The status that followed a recent stop may not have been stored.
                    && (cx.topology.status(outlet) != Status::Available || cx.now() - session.received <= LIVE)
            });
            if let Some(session) = stopped {
                let remote = session.id_tag.clone().map(|id_tag| RemoteStart {
                    same_car: false,
                    ..RemoteStart::new(id_tag, cx.now(), true)
                });
                let car = WaitingCar {
                    plugged: Some(cx.now()),
                    served: true,
                    remote,
                    cut_off: session.end.as_ref().and_then(|end| end.reason.clone()),
                    ..WaitingCar::default()
                };
                self.waiting.insert(outlet, car);
            } else if cx.topology.status(outlet) == Status::Finishing
                && last.and_then(|session| session.end.as_ref()).is_some_and(|end| end.provisional)
            {
                self.transaction_gone(cx, outlet);
            } else if cx.topology.status(outlet) == Status::Occupied
                && sessions.id_at(outlet).is_none()
            {
                let car = WaitingCar {
                    plugged: Some(cx.now()),
                    may_have_card: true,
                    ..WaitingCar::default()
                };
                self.waiting.insert(outlet, car);
            }
        }
    }

    pub(super) fn review_start(&mut self, charging: &mut Charging, outlet: OutletId) {
        let Some(car) = self.waiting.get_mut(&outlet) else { return };
        let Charging { cx, dispatch, sessions } = charging;
        let (now, status, connector) =
            (cx.now(), cx.topology.status(outlet), dispatch.connector(outlet));
        let session = sessions.at(outlet);
        if session.is_some_and(|session| has_started(session, status)) {
            let began = session.map_or(now, |session| session.started);
            let by_loan = car.lent.is_some_and(|since| (began - since).0.abs() <= PROMPT_START.0);
            if by_loan && !connector.needs_current_to_start() {
                cx.instruct_at(outlet, Instruction::LearnNeedsCurrentToStart);
            }
            let had_card = car.authorized.is_some();
            self.waiting.remove(&outlet);
            for other in cx.topology.charger_of(outlet).outlets().iter().filter(|_| had_card) {
                self.waiting.entry(*other).and_modify(|car| car.authorized = None);
            }
            return;
        }
        if let Some(id_tag) = cx.topology.charger_of(outlet).autostart_tag()
            && let Some(plugged) =
                car.plugged.filter(|_| car.remote.is_none() && car.authorized.is_none())
            && (!car.served || session.is_some())
        {
            car.remote =
                Some(RemoteStart::new(id_tag.to_owned(), plugged + BEFORE_REMOTE_START, false));
        }
        if car.plugged.is_none()
            && car.refused_tag.is_none()
            && car.authorized.is_none_or(|at| at + LOAN <= now)
        {
            return self.forget(charging, outlet);
        }
        if !connector.is_ready() && !cx.is_passive() || status == Status::Faulted {
            return;
        }
        let lend = session.is_none() && car.wants_loan(cx, connector, status);
        let settled = connector.is_controllable() || connector.is_non_compliant();
        if lend && settled && connector.running().at(cx.slot()).0 > 0.0 {
            cx.timers.check_at(*car.lent.get_or_insert(now) + LOAN);
        }
        car.start_remotely(cx, outlet);
        // A pause may have ended its transaction while the site was not looking.
        let unseen = connector.ends_at_zero() && !car.served && session.is_none();
        let cut_off = car.plugged.filter(|_| car.cut_off.is_some() || unseen);
        if let Some(owed) = car.owed_since(status).or(cut_off).filter(|_| !car.overdue) {
            car.overdue = owed + ALERT_AFTER <= now;
            if !car.overdue {
                cx.timers.check_at(owed + ALERT_AFTER);
            }
        }
        if session.is_none() {
            dispatch.lend_start_current(cx, outlet, lend);
        }
    }

    fn forget(&mut self, charging: &mut Charging, outlet: OutletId) {
        self.waiting.remove(&outlet);
        if charging.sessions.id_at(outlet).is_none() {
            charging.dispatch.lend_start_current(&mut charging.cx, outlet, false);
        }
    }
}

impl WaitingCar {
    /// Since when the site has known that this car may charge.
    fn owed_since(&self, status: Status) -> Option<Timestamp> {
        let plugged = self.plugged?;
        // A 1.6 connector is `SuspendedEVSE` only once its driver is authorised, perhaps by a local list.
        // If its start is still queued, it charges on the loan.
        let authorised = status == Status::SuspendedByCharger
            || status == Status::Charging && self.lent.is_some();
        let held_back = (authorised && !self.served).then_some(plugged);
        let by_card = self.authorized.filter(|&at| plugged <= at + LOAN).map(|at| at.max(plugged));
        self.remote.as_ref().map(|remote| remote.since).or(by_card).or(held_back)
    }

    fn wants_loan(&self, cx: &mut Context, connector: &Connector, status: Status) -> bool {
        let from = match self.owed_since(status) {
            _ if self.remote.as_ref().is_some_and(|remote| !remote.is_allowed(status)) => {
                return false;
            }
            Some(owed) if self.remote.as_ref().is_some_and(|remote| remote.after_pause) => owed,
            Some(owed) if connector.needs_current_to_start() => owed,
            Some(owed) => owed + OWN_START,
            // It may accept a card without asking.
            None => {
                let may_need = connector.needs_current_to_start() || self.may_have_card;
                match self.plugged.filter(|_| may_need && !self.served) {
                    Some(plugged) => plugged,
                    None => return false,
                }
            }
        };
        if cx.now() < from {
            cx.timers.check_at(from);
        }
        let for_ever =
            self.remote.as_ref().is_some_and(|remote| remote.after_pause && remote.attempts == 0);
        from <= cx.now()
            && !cx.is_passive()
            && (for_ever || self.lent.is_none_or(|since| cx.now() < since + LOAN))
    }

    fn start_remotely(&mut self, cx: &mut Context, outlet: OutletId) {
        let (online, status) =
            (cx.topology.charger_of(outlet).is_online(), cx.topology.status(outlet));
        let Some(remote) = self.remote.as_mut().filter(|remote| {
            online && remote.is_allowed(status) && (self.lent.is_some() || !remote.after_pause)
        }) else {
            return;
        };
        if remote.next_attempt <= cx.now() {
            if remote.after_pause && remote.attempts == 0 {
                cx.instruct_at(outlet, Instruction::LearnNeverPause);
                cx.instruct_at(outlet, Instruction::LearnNeedsCurrentToStart);
            }
            let (connector, id_tag) = (cx.topology.number(outlet), remote.id_tag.clone());
            cx.instruct_at(outlet, Instruction::Start { connector, id_tag });
            remote.next_attempt = cx.now() + Span::of(RETRY.delay(remote.attempts));
            remote.attempts += 1;
        }
        cx.timers.check_at(remote.next_attempt);
    }

    pub(super) fn cause(&self) -> String {
        match &self.remote {
            None if let Some(reason) = &self.cut_off => format!("The charger ended the transaction by itself ({reason}), and the car is still plugged in. If it should charge, start it again."),
            None if self.authorized.is_none() && self.lent.is_some() => "A car is plugged in, and its charger starts no transaction, though it may give current. If its driver has shown a card, check the cable and the charger's own settings.".to_owned(),
            Some(RemoteStart { refusal: Some(reason), .. }) => format!("The charger refuses to start the car remotely: {reason}"),
            Some(remote) if !remote.same_car && self.lent.is_none() => {
                "A pause ended the car's transaction while the charger could not be reached. If another car is there now, it must not charge on that card: plug in again, or start it remotely.".to_owned()
            }
            Some(remote) if remote.after_pause && self.lent.is_none() => {
                "A pause ended the car's transaction. It starts again when the limits leave room for its minimum current.".to_owned()
            }
            _ if self.lent.is_none() => {
                "The charger starts no transaction. It may need current to start, and the limits leave no room for its minimum.".to_owned()
            }
            _ => "The charger starts no transaction, though the driver is authorised and it may give current. Check the cable and the charger's own settings.".to_owned(),
        }
    }
}

/// A 2.0.1 transaction may begin with the cable, and still wait to be authorised.
fn has_started(session: &Session, status: Status) -> bool {
    session.id_tag.is_some() || status == Status::Charging || session.flags.contains(&Flag::Orphan)
}
