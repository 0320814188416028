//! What the start and the end of a transaction mean for a connector's profiles.

use super::{
    Dispatch,
    installed::{ALWAYS, ProfileState, Purpose},
    pauses::SETTLING,
};
use crate::{
    grid::{OutletId, Schedule},
    site::{Urgency, alerts::kind, context::Context},
    units::{Amps, Slot, Timestamp},
};

impl Dispatch {
    /// The session gets its first profile once the reply to its start is out, and not before `from`.
    pub fn session_started(&mut self, cx: &Context, outlet: OutletId, from: Timestamp) {
        let connector = &mut self.connectors[outlet.0];
        if connector.streak == 0 && connector.installed.evidence.0 > 0.0 {
            // Its status had only overtaken its start.
            connector.installed.evidence = Amps::ZERO;
            connector.end_grace();
        }
        if std::mem::take(&mut connector.installed.unconfirmed) {
            connector.unknown_since = Some(cx.now());
            self.must_check = true;
        }
        (connector.in_session, connector.streak) = (true, 0);
        connector.refresh();
        connector.minimum_until = Slot(i64::MAX);
        connector.opens = (cx.journal.ticket(), from);
    }

    pub fn session_restored(&mut self, outlet: OutletId, car_periods: Option<usize>) {
        let connector = &mut self.connectors[outlet.0];
        (connector.in_session, connector.car_periods) = (true, car_periods);
    }

    /// A transaction turns out to be under way, and may hold any profile.
    pub fn session_found(&mut self, cx: &mut Context, outlet: OutletId) {
        let connector = &mut self.connectors[outlet.0];
        (connector.installed.evidence, connector.installed.seen) = (Amps::ZERO, true);
        // Its TxProfile explains what it drew.
        connector.installed.ignores &=
            !std::mem::take(&mut connector.observed.ignored_without_session);
        connector.end_grace();
        connector.installed.tx.unanswered = Some(Schedule::constant(ALWAYS, connector.rates.max()));
        connector.refresh();
        cx.save_charger(cx.topology.charger_at(outlet), Urgency::Now);
        self.review_control(cx, cx.topology.charger_at(outlet));
        self.recheck(cx);
    }

    pub fn session_ended(&mut self, cx: &mut Context, outlet: OutletId) {
        let connector = &mut self.connectors[outlet.0];
        (connector.in_session, connector.wants_start_current, connector.streak) = (false, false, 0);
        // A last reading may still show the car's current.
        (connector.target, connector.changed) =
            (None, Some((cx.now(), connector.worst_case.at(cx.slot()))));
        (connector.installed.evidence, connector.installed.excess) = (Amps::ZERO, None);
        connector.end_grace();
        (connector.raised_at, connector.car_periods) = (None, None);
        connector.observed = Default::default();
        (connector.installed.tx, connector.installed.before_pause) =
            (ProfileState::default(), Amps::ZERO);
        if let Some(pending) = &mut connector.pending {
            pending.obsolete |= pending.purpose == Purpose::Tx;
            if pending.awaits.is_some() {
                connector.abandon();
            }
        }
        connector.refresh();
        connector.shortfall.session_ended();
        if connector.session_purpose() == Purpose::TxDefault && cx.spec().real_hardware {
            // The next car may be charging on that profile already, with its start on the way.
            connector.default_kept_until = cx.now() + SETTLING;
        }
        let (charger, number) = (cx.topology.charger_at(outlet), cx.topology.number(outlet));
        self.chargers[charger].bounds.retain(|(on, _), bound| *on != number || !bound.session_only);
        self.reset_phases(cx, outlet);
        cx.connector_alert(kind::REFUSES, outlet, None);
        cx.save_charger(charger, Urgency::Now);
        self.review_control(cx, charger);
        cx.replan();
    }

    /// The most periods that the car takes in a schedule.
    pub fn set_car_periods(&mut self, outlet: OutletId, periods: Option<usize>) {
        self.connectors[outlet.0].car_periods = periods;
    }

    /// A car that has stated its needs waits for a TxProfile in answer (K15.FR.07).
    pub fn answer_needs(&mut self, outlet: OutletId, periods: Option<usize>) {
        self.set_car_periods(outlet, periods);
        self.connectors[outlet.0].installed.tx.resend = true;
    }

    /// A limit in watts depends on the car's phases, so it is sent again when they change.
    pub fn car_phases_changed(&mut self, outlet: OutletId) {
        let connector = &mut self.connectors[outlet.0];
        if connector.takes_watts() {
            let purpose = connector.session_purpose();
            connector.installed.of_mut(purpose).resend = true;
        }
    }

    /// When the next session that must wait for its first profile may have it.
    pub fn next_opening(&self, now: Timestamp) -> Option<Timestamp> {
        self.connectors.iter().map(|connector| connector.opens.1).filter(|&at| at > now).min()
    }
}
