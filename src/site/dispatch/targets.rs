//! Takes what a plan wants for each connector.

use super::{Connector, Dispatch, pass::Pass};
use crate::{
    grid::{OutletId, Schedule},
    site::{alerts::kind, context::Context},
    units::{Amps, Span},
};

/// No schedule gives more than its fallback beyond this. The end moves on in steps, so that it
/// seldom changes a profile.
const REACH: Span = Span::days(8);
const REACH_STEP: Span = Span::minutes(12 * 60);

/// What a plan wants for one session.
pub struct Target {
    pub schedule: Option<Schedule>,
    /// The mechanism made the schedule.
    pub planned: bool,
    /// The car takes nothing because of its charger, so it still wants current.
    pub held_back: bool,
    /// The most that the car takes, if that is well below its limit.
    pub car_cap: Option<Amps>,
}

impl Dispatch {
    pub fn set_target(&mut self, cx: &Context, outlet: OutletId, target: Target) {
        let schedule = target.schedule.map(|schedule| self.runnable(cx, outlet, &schedule));
        let (ceiling, present) = (self.ceiling(cx, outlet), cx.slot());
        let cap = target.car_cap.filter(|_| target.planned && ceiling.is_none());
        let connector = &mut self.connectors[outlet.0];
        connector.cut_can_wait =
            cap.zip(schedule.as_ref()).is_some_and(|(cap, schedule)| schedule.at(present) >= cap);
        if let Some(ceiling) =
            ceiling.filter(|_| connector.max_periods() > 1 && connector.pending.is_none())
        {
            // A bound that begins later must hold even if the link is down by then.
            let ceiling = ceiling.map(present, |top| top.max(connector.floor()));
            let (above, purpose) =
                (connector.running().exceeds(&ceiling, present), connector.session_purpose());
            connector.installed.of_mut(purpose).resend |= above && schedule.is_some();
        }
        connector.target_changed |= target.planned && connector.target != schedule;
        (connector.target, connector.planned) = (schedule, target.planned);
        connector.held_back = target.held_back;
    }

    /// Holds the targets to the limits, then raises each to its offer from what is left over.
    pub fn fit(&mut self, cx: &mut Context, offers: &[(OutletId, Schedule)]) {
        let runnable =
            |(outlet, offer): &(OutletId, Schedule)| (*outlet, self.runnable(cx, *outlet, offer));
        let (offers, pass): (Vec<_>, _) = (offers.iter().map(runnable).collect(), Pass::of(cx));
        let gets_current = |connector: &Connector| {
            connector.max_periods() == 1
                && connector.target.as_ref().is_some_and(|t| t.at(pass.present).0 > 0.0)
        };
        let planned: Vec<bool> = self.connectors.iter().map(gets_current).collect();
        let lasting = |connectors: &[Connector]| -> Vec<Amps> {
            let endless = connectors.iter().filter(|c| c.is_endless() && c.is_controllable());
            endless.filter_map(|c| Some(c.target.as_ref()?.at(pass.present))).collect()
        };
        let before = lasting(&self.connectors);
        self.fit_targets(&pass);
        let contested = before.len() > 1 && lasting(&self.connectors) != before;
        self.offer_leftovers(&pass, &offers);
        for (connector, planned) in self.connectors.iter_mut().zip(planned) {
            let no_room = connector.shortfall.has_no_lasting_room(pass.present);
            let withheld = (planned || no_room && (connector.planned || connector.held_back))
                && connector.is_controllable()
                && !gets_current(connector);
            connector.shortfall.set_withheld(withheld);
        }
        if contested && self.lasting_room_contested.replace(cx.slot()) != Some(cx.slot()) {
            // The plan gave them more than fits, and the next gives that to others.
            self.unsettle(cx);
            cx.replan();
        }
        self.delay_pauses(cx);
        self.review_slowed(cx);
        self.review_unexplained(cx);
    }

    /// Tells the operator of each car that charges slower now because of a later limit.
    fn review_slowed(&mut self, cx: &mut Context) {
        let present = cx.slot();
        for (index, connector) in self.connectors.iter_mut().enumerate() {
            let planned = connector.target.as_ref().filter(|_| connector.planned);
            let minimum = connector.minimum();
            if let Some(slowed) = connector.shortfall.review_slowed(planned, minimum, present) {
                let message = "It takes only one limit, with no end, so its car is held to a coming limit already. Check its clock, and that it takes TxProfiles.";
                cx.connector_alert(kind::NO_SCHEDULE, OutletId(index), slowed.then_some(message));
            }
        }
    }

    /// `schedule` in the charger's steps, under its bounds, and with an end.
    pub(super) fn runnable(&self, cx: &Context, outlet: OutletId, schedule: &Schedule) -> Schedule {
        if schedule.steps().is_empty() {
            return Schedule::default();
        }
        let (connector, present) = (&self.connectors[outlet.0], cx.slot());
        let steps = connector.steps();
        let step = |current: Amps| if current.0 > 0.0 { steps.floor(current) } else { Amps::ZERO };
        let mut schedule = match self.ceiling(cx, outlet) {
            Some(ceiling) => {
                schedule.combine(&ceiling, present, |current, top| step(current).min(step(top)))
            }
            None => schedule.map(present, step),
        };
        if !connector.is_non_compliant() {
            schedule.push(cx.slots().at(cx.now().floor(REACH_STEP) + REACH), Amps::ZERO);
        }
        schedule
    }
}
