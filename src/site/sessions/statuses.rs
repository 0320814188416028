//! What a connector's status says about its car.

use super::{LIVE, Sessions};
use crate::{
    grid::OutletId,
    site::{Status, context::Context, dispatch::Dispatch, topology::QUEUE_PAUSE},
    units::Timestamp,
};

impl Sessions {
    /// Takes a status that is dated `at`.
    pub fn set_status(
        &mut self,
        cx: &mut Context,
        dispatch: &mut Dispatch,
        outlet: OutletId,
        status: Status,
        at: Timestamp,
    ) {
        self.count_offered(cx, dispatch, outlet);
        let (now, before) = (cx.now(), cx.topology.set_status(&mut cx.journal, outlet, status));
        let Some(session) = self.at_mut(outlet) else {
            if status != Status::Charging {
                self.connectors[outlet.0].measured = None;
            }
            // An old `Charging` is from a queue, or from a charger that has been charging all along.
            if status == Status::Charging
                && now - dispatch.connector(outlet).taken_at(now, at) > LIVE
            {
                return cx.request_reading(outlet, QUEUE_PAUSE);
            }
            return dispatch.check_status(cx, outlet, status);
        };
        let session_goes_on = session.outlasts_the_cable();
        let (draw, connector) = (&mut session.draw, dispatch.connector(outlet));
        let (idle, offered) = (draw.is_idle(now), connector.running().at(cx.slot()).0 > 0.0);
        match status {
            Status::Charging => {
                draw.suspended(now, false);
                if offered && !connector.overshoots() {
                    draw.set_flowing();
                }
            }
            Status::Available => draw.unplugged(now),
            _ if before == Status::Available => draw.suspended(now, false),
            Status::SuspendedByCar if offered => draw.suspended(now, true),
            _ => {}
        }
        if draw.is_idle(now) != idle || (before == Status::Faulted) != (status == Status::Faulted) {
            cx.replan();
        }
        let at_connector = &mut self.connectors[outlet.0];
        at_connector.held_back &= status != Status::SuspendedByCar;
        if status == Status::Available && session_goes_on {
            dispatch.unsettle(cx);
        }
        if status == Status::SuspendedByCharger {
            if before != status {
                // An earlier reading does not show that the car still draws.
                at_connector.measured = None;
            }
            dispatch.confirm_pause(cx, outlet);
        }
        if status != Status::Charging && status != before {
            dispatch.car_paused(cx, outlet);
        }
    }
}
