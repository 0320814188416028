//! Sends the profiles that dispatch has decided on, and takes their outcomes.

use super::{
    Connector, Dispatch, compliance::READ_AFTER, installed::Purpose, pass::Pass, periods::periods,
};
use crate::{
    grid::{Outlet, OutletId, Wiring},
    site::{Action, Instruction, Layer, Outcome, Profile, Urgency, alerts::kind, context::Context},
    units::{Amps, Timestamp},
};

/// What a TxProfile must know of its session.
pub struct Transaction<'a> {
    pub id: &'a str,
    pub started: Timestamp,
    /// The phases that its car uses, if they are known.
    pub phases: Option<u8>,
}

/// Looks up the transaction at a connector.
pub trait Transactions {
    fn transaction_at(&self, outlet: OutletId) -> Option<Transaction<'_>>;
}

impl Dispatch {
    /// Sends cuts now, and increases once they are stored. While `planning`, a plan that may remove
    /// an overload is still to come.
    pub fn run(&mut self, cx: &mut Context, open: &impl Transactions, planning: bool) {
        cx.timers.start_dispatch(cx.now());
        if cx.is_passive() {
            return cx.site_alert(kind::OVERLOAD, None);
        }
        self.review_phases(cx);
        let decisions = self.reconcile(&Pass::of(cx));
        if let Some(wake) = decisions.wake {
            cx.timers.dispatch_at(wake);
        }
        if decisions.replan {
            cx.replan();
        }
        if decisions.owed {
            cx.timers.check_at(cx.now());
        }
        for outlet in decisions.cuts {
            let connector = &mut self.connectors[outlet.0];
            let ticket = connector.opens.0;
            match &mut connector.pending {
                // The charger does not know the transaction until its start is answered.
                Some(pending)
                    if pending.purpose == Purpose::Tx && !cx.journal.is_stored(ticket) =>
                {
                    pending.awaits = Some(ticket);
                    self.awaiting_store.push(outlet);
                }
                _ => self.send(cx, open, outlet, true),
            }
        }
        for outlet in decisions.raises {
            cx.save_charger(cx.topology.charger_at(outlet), Urgency::Now);
            self.awaiting_store.push(outlet);
        }
        match decisions.overloaded {
            Some(true) if !planning && !cx.timers.is_plan_outdated() => {
                let message = "Chargers that cannot be reached or controlled may exceed a limit. All others are cut as far as that helps.";
                cx.site_alert(kind::OVERLOAD, Some(message));
            }
            Some(false) => cx.site_alert(kind::OVERLOAD, None),
            _ => {}
        }
    }

    /// The outlet of a charger whose pending profile has this id.
    pub fn pending_at(&self, cx: &Context, charger: usize, profile: u64) -> Option<OutletId> {
        cx.topology.charger(charger).outlets().iter().copied().find(|outlet| {
            self.connectors[outlet.0].pending.as_ref().is_some_and(|pending| pending.id == profile)
        })
    }

    pub fn take_outcome(
        &mut self,
        cx: &mut Context,
        open: &impl Transactions,
        outlet: OutletId,
        outcome: Outcome,
    ) {
        let (charger, connector) = (cx.topology.charger_at(outlet), &mut self.connectors[outlet.0]);
        let present = cx.slot();
        let plan_inputs =
            |connector: &Connector| (connector.is_controllable(), connector.installed.before_pause);
        let (inputs, non_compliant) = (plan_inputs(connector), connector.is_non_compliant());
        let before = connector.running().at(present);
        let sent = connector.pending.as_ref().filter(|pending| !pending.obsolete);
        let for_session = connector.in_session
            && sent.is_some_and(|sent| sent.purpose == connector.session_purpose());
        let pauses = sent.is_some_and(|sent| for_session && sent.schedule.at(present).0 == 0.0);
        connector.apply_outcome(cx.now(), present, outcome);
        if for_session
            && outcome == Outcome::Accepted
            && connector.target.is_some()
            && std::mem::take(&mut connector.wants_start_current)
        {
            cx.replan();
        }
        if connector.running().at(present) > before
            && (connector.installed.lines != 0 || connector.installed.one_phase)
            || connector.observed.before_cut.0 > 0.0 && outcome == Outcome::Accepted
            || for_session && cx.spec().real_hardware && connector.has_unproven_cut(present, before)
        {
            cx.request_reading(outlet, READ_AFTER);
        }
        if for_session {
            note_refusals(cx, open, outlet, connector, outcome);
        }
        cx.counters.profiles_refused += u64::from(outcome == Outcome::Refused);
        if connector.is_non_compliant() != non_compliant {
            cx.save_charger(charger, Urgency::Now);
            self.review_control(cx, charger);
            self.recheck(cx);
        } else {
            cx.save_charger(charger, Urgency::Soon);
            if plan_inputs(connector) != inputs {
                cx.replan();
            }
        }
        if !matches!(outcome, Outcome::Dropped | Outcome::Unsent) {
            self.set_silent(cx, charger, outcome == Outcome::Unanswered);
        }
        if pauses && !matches!(outcome, Outcome::Refused | Outcome::Unsent) {
            self.car_paused(cx, outlet);
        }
        cx.redispatch();
    }

    /// Sends the profiles whose batch is now stored.
    pub fn send_stored(&mut self, cx: &mut Context, open: &impl Transactions) {
        for outlet in std::mem::take(&mut self.awaiting_store) {
            let connector = &mut self.connectors[outlet.0];
            let Some(pending) = connector.pending.as_mut() else { continue };
            match pending.awaits {
                None => {}
                Some(ticket) if !cx.journal.is_stored(ticket) => self.awaiting_store.push(outlet),
                // It was fitted for another slot.
                Some(_) if cx.slots().at(pending.since) != cx.slot() => {
                    connector.take_back();
                    cx.timers.dispatch_at(cx.now());
                }
                Some(_) => {
                    (pending.awaits, pending.since) = (None, cx.now());
                    self.send(cx, open, outlet, false);
                }
            }
        }
    }

    /// Call it when a limit may have fallen or a worst case has grown.
    pub fn recheck(&mut self, cx: &mut Context) {
        self.must_check = true;
        self.take_back_increases();
        cx.replan();
    }

    /// Takes back the profiles that still wait for the store.
    pub fn take_back_increases(&mut self) {
        for outlet in std::mem::take(&mut self.awaiting_store) {
            self.connectors[outlet.0].take_back();
        }
    }

    fn send(
        &mut self,
        cx: &mut Context,
        open: &impl Transactions,
        outlet: OutletId,
        only_lowers: bool,
    ) {
        let (connector, wires) = (&self.connectors[outlet.0], cx.topology.wires(outlet));
        let Some(pending) = &connector.pending else { return };
        let transaction = open.transaction_at(outlet).filter(|_| pending.purpose == Purpose::Tx);
        let phases = transaction.as_ref().and_then(|transaction| transaction.phases);
        let for_session = connector.in_session && pending.purpose == connector.session_purpose();
        let phases = if connector.installed.one_phase && for_session { Some(1) } else { phases };
        let mut periods = periods(&pending.schedule, cx.now(), cx.slots(), cx.spec().skew);
        if pending.purpose == connector.session_purpose() {
            periods.iter_mut().for_each(|period| period.1 = connector.limit_for(period.1));
        }
        let valid_to = periods.get(1).map(|end| end.0).filter(|_| connector.max_periods() == 1);
        if valid_to.is_some() {
            periods.truncate(1);
        }
        let currents = periods.iter().map(|period| period.1).filter(|current| current.0 > 0.0);
        let lowest = currents.fold(connector.rates.max(), Amps::min);
        let mut profile = Profile {
            id: pending.id,
            connector: cx.topology.number(outlet),
            layer: transaction.map_or(Layer::TxDefault, |transaction| Layer::Tx {
                transaction: transaction.id.to_owned(),
                started: transaction.started,
            }),
            // The charger itself keeps each phase to its rating.
            watts_per_amp: if is_full_power(connector, lowest) {
                wires.watts_per_amp()
            } else {
                connector.limit_watts_per_amp(wires, phases)
            },
            valid_to,
            phases: limit_phases(connector, wires, phases, lowest),
            cut: only_lowers || periods[0].1 < connector.running().at(cx.slot()),
            periods,
        };
        if let Some(wanted) = profile.phases.filter(|_| for_session) {
            let volts = wires.volts;
            let phases = self.steady_phases(cx, outlet, wanted, profile.periods[0].1.0 > 0.0);
            if phases != wanted {
                // One phase's power is safe on any number of them.
                (profile.phases, profile.watts_per_amp) = (Some(phases), volts);
            }
        }
        self.chargers[cx.topology.charger_at(outlet)].profiles_sent += 1;
        cx.counters.profiles_sent += 1;
        cx.send(Action::Profile { charger: cx.topology.charger_of(outlet).id().clone(), profile });
    }
}

/// Whether a limit may be the charger's whole rating. Not while the car counts on fewer phases: a
/// charger that switches by the power would go back to all of them.
fn is_full_power(connector: &Connector, lowest: Amps) -> bool {
    lowest >= connector.rates.max()
        && !connector.installed.one_phase
        && connector.installed.lines == 0
}

/// The phases that a limit of `lowest` and above is meant for, with a car on `car`. `None` for DC.
fn limit_phases(
    connector: &Connector,
    wires: &Outlet,
    car: Option<u8>,
    lowest: Amps,
) -> Option<u8> {
    let wired = wires.wiring.phases() as u8;
    let phases = match car {
        Some(1) if connector.installed.one_phase => 1,
        _ if !connector.takes_watts() || is_full_power(connector, lowest) => wired,
        Some(phases) => phases.min(wired),
        // One phase's watts would be below the minimum if they were spread over all.
        None if lowest.0 + 1e-6 < connector.steps().min().0 * f64::from(wired) => 1,
        None => wired,
    };
    (wires.wiring != Wiring::Dc).then_some(phases)
}

/// Asks whether the transaction still runs when its TxProfile is refused, and raises an alert if the
/// charger goes on refusing while it holds an earlier one.
fn note_refusals(
    cx: &mut Context,
    open: &impl Transactions,
    outlet: OutletId,
    connector: &Connector,
    outcome: Outcome,
) {
    match (outcome, connector.installed.tx.refusals, open.transaction_at(outlet)) {
        (Outcome::Refused, 1, Some(transaction)) => {
            cx.instruct_at(
                outlet,
                Instruction::ReportTransaction { transaction: transaction.id.to_owned() },
            );
        }
        (Outcome::Refused, 2.., _) if !connector.is_non_compliant() => {
            let message = "It refuses new profiles for this car. Its last limit stays reserved.";
            cx.connector_alert(kind::REFUSES, outlet, Some(message));
        }
        (Outcome::Accepted, ..) if cx.alerts.all().next().is_some() => {
            cx.connector_alert(kind::REFUSES, outlet, None)
        }
        _ => {}
    }
}
