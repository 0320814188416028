//! Decides which profiles to send now: cuts at once, and increases where there is room.

use super::{
    Connector, Dispatch,
    connector::PendingProfile,
    installed::Purpose,
    pass::Pass,
    timeline::Timeline,
    updates::{Update, WAIT_FOR_STORE},
};
use crate::{
    grid::{OutletId, Schedule},
    site::timers::earlier,
    units::{Amps, Span, Timestamp},
};

/// How long an increase waits for cuts that are on their way, before it takes what is free without them.
const WAIT_FOR_CUTS: Span = Span::seconds(2);

#[derive(Debug, Default)]
pub struct Decisions {
    /// Outlets whose new profile only lowers, and can be sent now.
    pub cuts: Vec<OutletId>,
    /// Outlets whose new profile awaits the store.
    pub raises: Vec<OutletId>,
    pub wake: Option<Timestamp>,
    /// Set by a check that has nothing left to cut: whether the worst cases still exceed a limit.
    pub overloaded: Option<bool>,
    /// A cut has become overdue, so others must make the room.
    pub replan: bool,
    /// A car is owed current, and no profile is on its way to it.
    pub owed: bool,
}

impl Dispatch {
    /// Lowers what should be lower, and raises what has room.
    pub(super) fn reconcile(&mut self, pass: &Pass) -> Decisions {
        let mut decisions = Decisions::default();
        let (mut updates, mut store_is_slow, mut cutting) = (Vec::new(), false, None);
        if self.must_check {
            self.release_kept_defaults(pass);
        }
        for (index, connector) in self.connectors.iter_mut().enumerate() {
            if connector.is_unused() {
                continue;
            }
            if self.must_check {
                decisions.replan |= connector.note_overdue(pass, &mut decisions.wake);
            }
            connector.note_owed(pass);
            store_is_slow |=
                connector.take_back_if_stuck(pass, self.must_check, &mut decisions.wake);
            cutting = cutting.max(connector.cutting_since(pass));
            if let Some(update) = connector.update(pass, &mut decisions.wake) {
                updates.push((OutletId(index), update));
            }
        }
        let raising = updates.iter().any(|(outlet, update)| {
            update.schedule.exceeds(&self.connectors[outlet.0].worst_case, pass.first)
        });
        let mut timeline = (raising || self.must_check).then(|| {
            let reach = updates
                .iter()
                .filter_map(|(_, update)| update.schedule.steps().last())
                .map(|step| step.0)
                .max();
            pass.timeline(self.connectors.iter().map(|connector| &connector.worst_case), reach)
        });
        let fits = timeline.as_ref().filter(|_| self.must_check).map(Timeline::fits);
        if let Some(timeline) = &mut timeline {
            self.add_needed_cuts(pass, timeline, &mut updates, fits == Some(false));
        }
        // Pure cuts go first, so that the increases know what to wait for.
        updates.sort_by_key(|(outlet, update)| !update.lowers(&self.connectors[outlet.0], pass));
        let cuts_now = updates.iter().any(|(outlet, update)| {
            update.schedule.at(pass.present) < self.connectors[outlet.0].running().at(pass.present)
        });
        for (outlet, update) in updates {
            let connector = &self.connectors[outlet.0];
            let sent = connector.is_non_compliant().then(|| connector.sent());
            let has = sent.as_ref().unwrap_or(&connector.worst_case);
            let raises = update.schedule.exceeds(has, pass.first);
            let confirmed = (fits == Some(false) && sent.is_none()).then(|| connector.confirmed());
            let mut fitted = match (timeline.as_mut(), confirmed.flatten()) {
                // It may hold less than it is counted at, and then anything above that is an increase.
                (Some(timeline), Some(confirmed)) => {
                    timeline.change(outlet, has, &confirmed);
                    let fitted =
                        timeline.clip(outlet, &connector.steps(), &confirmed, &update.schedule);
                    timeline.change(outlet, &confirmed, has);
                    fitted
                }
                _ if raises && store_is_slow => {
                    decisions.wake = earlier(decisions.wake, pass.now + WAIT_FOR_STORE);
                    let lower = |a: Amps, b: Amps| connector.steps().floor(a.min(b));
                    update.schedule.combine(has, pass.first, lower)
                }
                (Some(timeline), _) if raises && sent.is_none() => {
                    timeline.clip(outlet, &connector.steps(), has, &update.schedule)
                }
                _ => update.schedule.clone(),
            };
            if sent.is_some() {
                fitted = self.clip_non_compliant(pass, outlet, &fitted);
            }
            let connector = &mut self.connectors[outlet.0];
            let present = fitted.at(pass.present);
            if fitted.at(pass.first) < present && connector.running().at(pass.present) <= present {
                // Another charger's slow clock may still be in the slot before.
                decisions.wake =
                    earlier(decisions.wake, pass.supply.slots.start(pass.present) + pass.skew);
                continue;
            }
            let waited =
                cutting.map(|since| since + WAIT_FOR_CUTS).filter(|&until| until > pass.now);
            if let Some(until) =
                waited.filter(|_| fitted != update.schedule && !update.lowers(connector, pass))
            {
                decisions.wake = earlier(decisions.wake, until);
                connector.target_changed = true;
                continue;
            }
            let Some(schedule) = update.finish(connector, pass, &fitted) else { continue };
            let charges = connector.running().at(pass.first).0 > 0.0;
            let gives = |schedule: &Schedule| schedule.at(pass.present).0 > 0.0;
            let pauses = charges && gives(&update.schedule) && !gives(&schedule);
            if pauses && (cutting.is_some() || cuts_now) && fits != Some(false) {
                // The cut that is on its way may leave room for it to charge on.
                connector.target_changed = true;
                continue;
            }
            let before = connector.worst_case.clone();
            let raises = schedule.exceeds(sent.as_ref().unwrap_or(&before), pass.first);
            self.next_id += 1;
            let awaits = raises.then_some(pass.ticket);
            connector.pending = Some(PendingProfile {
                id: self.next_id,
                purpose: update.purpose,
                schedule,
                since: pass.now,
                awaits,
                repeat: false,
                obsolete: false,
                overdue: false,
                clears_tx: connector.in_session
                    && connector.session_purpose() == Purpose::TxDefault,
            });
            connector.refresh();
            cutting = cutting.max(connector.cutting_since(pass));
            if self.must_check {
                connector.note_overdue(pass, &mut decisions.wake);
            }
            if raises {
                connector.raised_at = Some(pass.now);
                timeline
                    .iter_mut()
                    .for_each(|timeline| timeline.change(outlet, &before, &connector.worst_case));
                decisions.raises.push(outlet);
                decisions.wake = earlier(decisions.wake, pass.now + WAIT_FOR_STORE);
            } else {
                decisions.cuts.push(outlet);
            }
        }
        decisions.owed = self
            .connectors
            .iter()
            .any(|c| c.shortfall.owed_since().is_some() && c.pending.is_none());
        if decisions.owed && self.release_kept_defaults(pass) {
            decisions.wake = Some(pass.now);
        }
        let settled = |connector: &Connector| {
            connector.pending.is_none() && connector.grace_until(pass.now).is_none()
        };
        decisions.overloaded =
            fits.filter(|&fits| fits || self.connectors.iter().all(settled)).map(|fits| !fits);
        self.must_check &= fits != Some(true);
        decisions
    }

    /// Lets the default profiles fall that still have the limit of an ended session. True if there were any.
    fn release_kept_defaults(&mut self, pass: &Pass) -> bool {
        let any = self.connectors.iter().any(|c| pass.now < c.default_kept_until);
        self.connectors.iter_mut().for_each(|c| c.default_kept_until = Timestamp::MIN);
        any
    }

    /// Adds an update for each charger whose outdated schedule exceeds a limit, or blocks an increase that matters.
    fn add_needed_cuts(
        &self,
        pass: &Pass,
        timeline: &mut Timeline,
        updates: &mut Vec<(OutletId, Update)>,
        overloaded: bool,
    ) {
        let first = pass.first;
        let mut planned = None;
        for (outlet, update) in updates.iter() {
            let connector = &self.connectors[outlet.0];
            if update.schedule.exceeds(&connector.worst_case, first)
                && update.misses(
                    connector,
                    pass,
                    &timeline.clip(
                        *outlet,
                        &connector.steps(),
                        &connector.worst_case,
                        &update.schedule,
                    ),
                )
            {
                let raised = update.schedule.combine(&connector.worst_case, first, Amps::max);
                planned.get_or_insert_with(|| timeline.clone()).change(
                    *outlet,
                    &connector.worst_case,
                    &raised,
                );
            }
        }
        let Some(mut planned) = planned.or_else(|| overloaded.then(|| timeline.clone())) else {
            return;
        };
        // A cut that is already decided counts as made.
        let mut wanted = vec![None; self.connectors.len()];
        for (position, (outlet, _)) in updates.iter().enumerate() {
            wanted[outlet.0] = Some(position);
        }
        for (index, connector) in self.connectors.iter().enumerate() {
            let coming = wanted[index]
                .map(|position| &updates[position].1.schedule)
                .or(connector.pending.as_ref().map(|f| &f.schedule));
            if let Some(coming) = coming.filter(|_| connector.is_controllable()) {
                let lowered = connector.worst_case_after(coming, first);
                if let Some(position) = wanted[index]
                    .filter(|_| planned.blocks(OutletId(index), &connector.worst_case, &lowered))
                {
                    updates[position].1.forced = true;
                }
                planned.change(OutletId(index), &connector.worst_case, &lowered);
            }
        }
        for (index, connector) in
            self.connectors.iter().enumerate().filter(|(index, connector)| {
                wanted[*index].is_none() && connector.pending.is_none()
            })
        {
            let Some(update) = connector.forced_update(pass) else { continue };
            let lowered = connector.worst_case_after(&update.schedule, first);
            if planned.blocks(OutletId(index), &connector.worst_case, &lowered) {
                planned.change(OutletId(index), &connector.worst_case, &lowered);
                updates.push((OutletId(index), update));
            }
        }
    }
}
