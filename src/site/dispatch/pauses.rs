//! Keeps cars from being paused for a moment. For some seconds after a charger has come or gone,
//! plans rest on sessions that may be over, and change with each message.

use super::{Connector, Dispatch, pass::Pass, periods};
use crate::{
    grid::{OutletId, Schedule},
    site::context::Context,
    units::{Amps, Span},
};

/// How long a charger takes to report what happened while it was away, and so how long a pause waits.
pub(super) const SETTLING: Span = Span::seconds(20);

impl Dispatch {
    /// Call it when a charger comes or goes.
    pub(super) fn unsettle_if_busy(&mut self, cx: &Context, charger: usize) {
        let mut outlets = cx.topology.charger(charger).outlets().iter();
        if outlets.any(|outlet| self.connectors[outlet.0].in_session) {
            self.unsettle(cx);
        }
    }

    /// Call it when a charger sends a message from its queue.
    pub fn note_queue(&mut self, cx: &Context, charger: usize) {
        self.unsettle(cx);
        for outlet in cx.topology.charger(charger).outlets() {
            self.connectors[outlet.0].queue_until = self.unsettled_until;
        }
    }

    /// Call it when more news of a session is likely to follow in a moment.
    pub fn unsettle(&mut self, cx: &Context) {
        self.unsettled_until = cx.now() + SETTLING;
    }

    /// Leaves their minimum to the charging cars that the plan would pause, if only increases need it.
    pub(super) fn delay_pauses(&mut self, cx: &mut Context) {
        let (now, present, mut delayed) = (cx.now(), cx.slot(), Vec::new());
        for (index, connector) in self.connectors.iter_mut().enumerate() {
            let pauses = connector.planned
                && connector.target.as_ref().is_some_and(|target| target.at(present).0 == 0.0)
                && connector.is_controllable()
                && connector.running().at(present).0 > 0.0;
            let since = pauses.then(|| connector.pause_wanted_since.unwrap_or(now));
            connector.pause_wanted_since = since;
            if let Some(since) =
                since.filter(|&at| at < self.unsettled_until && now < at + SETTLING)
            {
                delayed.push((OutletId(index), since + SETTLING));
            }
        }
        if delayed.is_empty() || !cx.spec().real_hardware {
            return;
        }
        let pass = Pass::of(cx).present_only();
        let without_increase =
            |connector: &Connector| {
                let reserved = connector.reserved(now, present);
                match connector.target.as_ref().filter(|_| connector.is_controllable()) {
                    Some(target) => target
                        .combine(connector.running(), present, Amps::min)
                        .combine(&reserved, present, Amps::max),
                    None => reserved,
                }
            };
        let counted: Vec<Schedule> = self.connectors.iter().map(without_increase).collect();
        let mut timeline = pass.timeline(counted.iter(), None);
        for &(outlet, until) in &delayed {
            let (connector, has) = (&self.connectors[outlet.0], &counted[outlet.0]);
            let least = connector.steps().min().min(connector.running().at(present));
            let endless = connector.is_endless();
            let wanted = match endless {
                true => Schedule::constant(present, least),
                false => Schedule::between(present, cx.slots().at(until) + 2, least),
            };
            let mut kept = timeline.clip(outlet, &connector.steps(), has, &wanted);
            if endless {
                kept = periods::merged(&kept, present, 1);
            }
            let kept = self.runnable(cx, outlet, &kept);
            timeline.change(outlet, has, &kept.combine(has, present, Amps::max));
            let target = &mut self.connectors[outlet.0].target;
            *target = target.take().map(|target| target.combine(&kept, present, Amps::max));
        }
        delayed.into_iter().for_each(|(_, until)| cx.housekeeping_at(until));
    }
}
