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
        self.fit_targets(&pass);
        self.offer_leftovers(&pass, &offers);
        let withheld = self.connectors.iter().zip(planned).map(|(connector, planned)| {
            let no_room =
                connector.lasting_room().is_some_and(|room| room.at(pass.present).0 == 0.0);
            (planned || no_room && connector.planned)
                && connector.is_controllable()
                && !gets_current(connector)
        });
        for (index, withheld) in withheld.collect::<Vec<_>>().into_iter().enumerate() {
            if std::mem::replace(&mut self.connectors[index].withheld, withheld) != withheld {
                let cause = "The charger takes only one limit, with no end, and a coming limit leaves no room for it. Check its clock, and that it takes TxProfiles.";
                cx.connector_alert(kind::NOT_CHARGING, OutletId(index), withheld.then_some(cause));
            }
        }
    }

    /// `schedule` in the charger's steps, under its bounds, and with an end.
    fn runnable(&self, cx: &Context, outlet: OutletId, schedule: &Schedule) -> Schedule {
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
