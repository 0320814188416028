//! Compares what a connector reports with what its profiles allow, and responds in proportion.
//!
//! A small excess is taken off that car's own limit. A large one counts at once, and the profiles are
//! sent again. If the next reading shows it too, the connector is reserved at its rating.

use super::{
    Connector, Dispatch, STANDBY,
    installed::{ALWAYS, raise_to},
};
use crate::{
    grid::{OutletId, Wiring},
    site::{Reading, Status, Urgency, alerts::kind, context::Context, topology::QUEUE_PAUSE},
    units::{Amps, Slot, Span},
};

/// How long a car has to follow a new limit (IEC 61851-1 allows 5 s).
pub const RESPONSE_TIME: Span = Span::seconds(6);
/// When to ask for the reading that shows the effect of a profile.
pub(super) const READ_AFTER: Span = Span::seconds(7);
/// How far above its limit a meter may read while that limit changes.
const TOLERANCE: Amps = Amps(1.0);
/// What a meter may be off by: so many amps or this share, whichever is more.
const METER_ERROR: (Amps, f64) = (Amps(0.4), 0.025);
/// The most that counts as a small excess, in the same terms.
const SMALL_EXCESS: (Amps, f64) = (Amps(2.0), 0.2);
/// How many readings in a row show that a charger ignores its limit, and that it follows it again.
/// The second is four times as many after each relapse.
const TO_DISTRUST: u8 = 2;
const TO_TRUST: u8 = 3;
const MOST_RELAPSES: u8 = 3;

impl Dispatch {
    /// Frees what a charger held until its pause was seen to work.
    pub fn confirm_pause(&mut self, cx: &mut Context, outlet: OutletId) {
        let connector = &mut self.connectors[outlet.0];
        let before_cut = std::mem::take(&mut connector.observed.before_cut);
        if std::mem::take(&mut connector.installed.before_pause).max(before_cut).0 > 0.0 {
            connector.refresh();
            cx.save_charger(cx.topology.charger_at(outlet), Urgency::Soon);
            cx.replan();
        }
    }

    /// A live reading as it concerns the supply. Some meters report the sum of the phase currents,
    /// which their power cannot tell from a car on one phase. The limit can.
    pub fn on_the_lines(
        &mut self,
        cx: &mut Context,
        outlet: OutletId,
        reading: &Reading,
        limit: Amps,
    ) -> Reading {
        let (connector, wires) = (&mut self.connectors[outlet.0], cx.topology.wires(outlet));
        let mut reading = reading.on(wires);
        let ([Some(sum), None, None], Some(power), Wiring::ToNeutral(lines)) =
            (reading.currents, reading.power, &wires.wiring)
        else {
            return reading;
        };
        let wired = lines.len();
        let (limit, rating) = (connector.limit_for(limit), connector.rates.max());
        let like_one_phase = (0.85..1.15).contains(&(power.0 / (sum.0 * wires.volts)));
        // Just above the limit it may be one phase's current, and then it falls with the limit.
        let slow = connector.installed.sums_phases && connector.ignored_a_cut(sum, limit);
        if !like_one_phase || sum <= limit + share(SMALL_EXCESS, limit) && !slow {
            return reading;
        }
        let each = |phases: usize| sum * (1.0 / phases as f64);
        let at_limit = (0.88..1.12).contains(&(each(wired) / limit));
        // A car on one phase that ignores its limit would draw about the rating.
        let sums = sum > rating * 1.1 || at_limit && sum < rating * 0.9;
        if sums && !std::mem::replace(&mut connector.installed.sums_phases, true) {
            // Its earlier sums may have been taken for a car that ignores its limit.
            connector.installed.ignores &= !at_limit;
            connector.refresh();
            cx.save_charger(cx.topology.charger_at(outlet), Urgency::Soon);
            self.review_control(cx, cx.topology.charger_at(outlet));
            cx.replan();
        }
        let fitting = (2..=wired).find(|&phases| each(phases) <= limit + share(METER_ERROR, limit));
        if at_limit || self.connectors[outlet.0].installed.sums_phases {
            reading.currents[0] = Some(each(fitting.unwrap_or(wired)));
        }
        reading
    }

    /// Judges a live reading of `drawn`, taken while the limit was from `lowest` to `highest`.
    pub fn check_reading(
        &mut self,
        cx: &mut Context,
        outlet: OutletId,
        drawn: Amps,
        (lowest, highest): (Amps, Amps),
    ) {
        if drawn < STANDBY {
            self.confirm_pause(cx, outlet);
        }
        let connector = &mut self.connectors[outlet.0];
        if !connector.installed.seen {
            return;
        }
        connector.observed.drawn = Some(drawn);
        let sent = connector.limit_for(highest);
        let small = connector.in_session
            && highest.0 > 0.0
            && drawn - sent <= share(SMALL_EXCESS, sent)
            && !connector.ignored_a_cut(drawn, sent);
        let corrected = connector.installed.excess.is_some() && lowest == highest;
        let tolerance = if corrected { METER_ERROR.0 } else { TOLERANCE };
        let over = drawn > highest + tolerance && !small;
        if std::mem::replace(&mut connector.observed.within_limit, !over) == over
            && connector.installed.ignores
        {
            cx.replan();
        }
        if small
            && lowest == highest
            && connector.is_controllable()
            && connector.learn_excess(drawn, highest)
        {
            cx.save_charger(cx.topology.charger_at(outlet), Urgency::Soon);
            cx.replan();
        }
        if lowest == highest && std::mem::take(&mut connector.observed.before_cut).0 > 0.0 {
            connector.observed.follows_cuts = !over && drawn + TOLERANCE > sent;
            connector.refresh();
            cx.redispatch();
        }
        if connector.may_yet_follow_cut(cx.slot(), drawn, highest) {
            cx.request_reading(outlet, READ_AFTER);
        }
        if connector.notice_default(cx.slot(), drawn, lowest) {
            cx.redispatch();
        }
        let follows = drawn <= highest + TOLERANCE
            && drawn > highest - TOLERANCE * 1.5
            && highest.0 > 0.0
            && highest < connector.rates.max() - TOLERANCE * 2.0;
        let installed = &mut connector.installed;
        let (counts, enough) = match installed.ignores {
            true => (follows, TO_TRUST << (2 * installed.relapses)),
            false => (over, TO_DISTRUST),
        };
        connector.streak = if counts { connector.streak + 1 } else { 0 };
        let turned = connector.streak >= enough;
        if turned {
            (connector.streak, installed.ignores, installed.excess) = (0, !installed.ignores, None);
            installed.relapses =
                (installed.relapses + u8::from(!installed.ignores)).min(MOST_RELAPSES);
            connector.observed.ignored_without_session = installed.ignores && !connector.in_session;
            (installed.tx_default.resend, installed.tx.resend) =
                (installed.ignores, installed.ignores);
            if small && lowest == highest {
                connector.learn_excess(drawn, highest);
            }
            connector.refresh();
        }
        if over && connector.installed.evidence.0 > 0.0 && connector.unknown_since.take().is_some()
        {
            // The reading confirms its status or an earlier reading, so the others wait no longer.
            cx.replan();
        }
        self.set_evidence(cx, outlet, if over { drawn } else { Amps::ZERO });
        if turned {
            let charger = cx.topology.charger_at(outlet);
            cx.save_charger(charger, Urgency::Now);
            self.review_control(cx, charger);
            self.recheck(cx);
        }
    }

    /// Judges a live status of a connector that has no session.
    pub fn check_status(&mut self, cx: &mut Context, outlet: OutletId, status: Status) {
        let connector = &self.connectors[outlet.0];
        if status != Status::Charging {
            self.connectors[outlet.0].streak = 0;
            self.set_evidence(cx, outlet, Amps::ZERO);
        } else if connector.installed.seen && connector.installed.evidence.0 == 0.0 {
            // A fallback current would explain it, and the reading will tell.
            let default = connector.installed.tx_default.accepted.as_ref();
            let explained = default.map_or(connector.fallback, |held| held.at(cx.slot())).0 > 0.0;
            let current = if explained { Amps::ZERO } else { connector.rates.max() };
            self.set_evidence(cx, outlet, current);
            cx.request_reading(outlet, READ_AFTER);
            if self.connectors[outlet.0].installed.evidence.0 > 0.0 {
                // The status may be a late one, and not every charger sends a reading on request.
                cx.request_status(outlet, QUEUE_PAUSE);
            }
        }
    }

    /// Tells the operator of each connector for which current is reserved that no session explains.
    pub(super) fn review_unexplained(&mut self, cx: &mut Context) {
        for (index, connector) in self.connectors.iter_mut().enumerate() {
            let unexplained = !connector.in_session
                && (connector.is_ready() || connector.unexplained)
                && connector.installed.evidence.0 > 0.0
                && connector.grace_until(cx.now()).is_none();
            if std::mem::replace(&mut connector.unexplained, unexplained) != unexplained {
                let message = "It reports that it is charging, but has no transaction. That current stays reserved. Check whether it is in free mode.";
                cx.connector_alert(
                    kind::UNCONTROLLED,
                    OutletId(index),
                    unexplained.then_some(message),
                );
            }
        }
    }

    /// Sets what a connector was seen to draw beyond its profiles. Zero is proof that it keeps to them.
    pub(super) fn set_evidence(&mut self, cx: &mut Context, outlet: OutletId, current: Amps) {
        let connector = &mut self.connectors[outlet.0];
        // The rating of a non-compliant connector is reserved already.
        let covered = connector.is_non_compliant() && current <= connector.rates.max() + TOLERANCE;
        let current = if covered { Amps::ZERO } else { current.min(connector.rates.max() * 3.0) };
        let before = std::mem::replace(&mut connector.installed.evidence, current);
        if before == current {
            return;
        }
        if before.0 == 0.0 {
            connector.installed.unconfirmed = false;
            connector.unknown_since.get_or_insert(cx.now());
            // It may only have lost its profiles.
            connector.installed.resend_both();
            cx.request_reading(outlet, READ_AFTER);
        }
        connector.end_grace();
        connector.refresh();
        let rose = current > before;
        cx.save_charger(
            cx.topology.charger_at(outlet),
            if rose { Urgency::Now } else { Urgency::Soon },
        );
        if rose { self.recheck(cx) } else { cx.replan() }
    }
}

impl Connector {
    /// Whether its limit has just fallen from `before` to below its car's current, and it has not been
    /// seen to follow such a cut. Others get that current, so the next periodic reading is too late.
    pub(super) fn has_unproven_cut(&mut self, present: Slot, before: Amps) -> bool {
        let drawn = self.observed.drawn.unwrap_or(before);
        let limit = self.running().at(present);
        let cuts = limit < before && limit + METER_ERROR.0 < drawn && !self.is_non_compliant();
        self.observed.was_cut = cuts || self.observed.was_cut && limit <= before;
        cuts && !self.observed.met_a_cut
    }

    /// Takes a reading after such a cut. True if it is above the new limit, and too early to hold that
    /// against the charger, since its car may still be at `highest`.
    fn may_yet_follow_cut(&mut self, present: Slot, drawn: Amps, highest: Amps) -> bool {
        let (limit, observed) = (self.running().at(present), &mut self.observed);
        let above = drawn > limit + METER_ERROR.0;
        let at_limit = limit.0 > 0.0 && !above && drawn > limit - TOLERANCE * 1.5;
        observed.met_a_cut |= observed.was_cut && at_limit;
        let asks = observed.was_cut && !observed.met_a_cut && above && limit < highest;
        asks && self.pending.is_none()
            && !self.installed.tx.may_hold_more()
            && !self.installed.tx_default.may_hold_more()
    }

    /// A car that takes just what the default profile allows may be slow, or its charger may have
    /// discarded the TxProfile. True if that is now to be sent again.
    fn notice_default(&mut self, present: Slot, drawn: Amps, limit: Amps) -> bool {
        let default = self.installed.tx_default.accepted.as_ref().map(|held| held.at(present));
        let at_default = default.is_some_and(|default| {
            let near = share(SMALL_EXCESS, default) * 0.5;
            default.0 > 0.0 && (drawn - default).0.abs() <= near.0 && drawn + TOLERANCE < limit
        });
        let first = !std::mem::replace(&mut self.observed.at_default, at_default) && at_default;
        self.installed.tx.resend |= first;
        first
    }

    /// Whether the limit has fallen to `sent` since its car's excess was learned, and its current has not.
    /// Just below its own maximum, a car that takes a few percent too much does the same.
    fn ignored_a_cut(&self, drawn: Amps, sent: Amps) -> bool {
        drawn > sent * 1.1
            && self.installed.excess.is_some_and(|(excess, at)| {
                at - sent > METER_ERROR.0 && (drawn - (at + excess)).0.abs() < (at - sent).0 * 0.3
            })
    }

    /// Learns how much more than the limit that was sent its car takes, when it may take `allowed`.
    /// True if its profile must be sent again.
    fn learn_excess(&mut self, drawn: Amps, allowed: Amps) -> bool {
        let (sent, purpose) = (self.limit_for(allowed), self.session_purpose());
        let error = share(METER_ERROR, allowed);
        let too_much = drawn > allowed + error;
        // A car that takes less than was sent has slowed down, which says nothing of its excess.
        // But an excess that no cut has borne out may have been a sum of the phases.
        let too_little = self.installed.excess.is_some()
            && (drawn + error >= sent || !self.observed.follows_cuts)
            && drawn + TOLERANCE * 1.5 < allowed;
        let excess = Some((drawn - sent, sent)).filter(|_| drawn > sent + error);
        let changed = match (excess, self.installed.excess) {
            (Some((new, _)), Some((old, _))) => {
                too_much || too_little && (new - old).0.abs() > error.0
            }
            _ => too_much || too_little,
        };
        if !changed || self.pending.is_some() {
            return false;
        }
        self.installed.excess = excess;
        let state = self.installed.of_mut(purpose);
        state.resend = true;
        if let Some(accepted) = state.accepted.as_ref().filter(|_| too_much) {
            // Until the lower limit is accepted, nothing is increased against what it really takes.
            let real = accepted.map(ALWAYS, |current| current * (drawn / allowed));
            raise_to(&mut state.declined, &real);
        }
        self.refresh();
        true
    }
}

/// The larger of so many amps and a share of `current`.
fn share((least, share): (Amps, f64), current: Amps) -> Amps {
    least.max(current * share)
}
