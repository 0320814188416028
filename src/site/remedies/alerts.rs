//! The alert for a car that should be charging and is not.

use super::{ALERT_AFTER, Remedies, waiting::Alert};
use crate::{
    grid::OutletId,
    site::{Status, alerts::kind, charging::Charging},
    units::Span,
};

/// How long the alert outlasts its cause while the car is still not charging. A profile may be on its
/// way, or another cause may follow.
const LINGER: Span = Span::seconds(100);

const NO_STOP: &str = "The charger says that the transaction is over, and has sent no stop. If the car should charge, plug it in again.";
const NO_END: &str = "The charger takes only one limit, with no end, and a coming limit leaves no room for it. Check its clock, and that it takes TxProfiles.";
const NO_PROFILE: &str = "The plan gives the car current, but its limit is still zero: its charger has not accepted the new limit, or another charger has not confirmed a cut.";

impl Remedies {
    /// Raises the alert with the first cause that has lasted long enough, or clears it.
    pub(super) fn review_alert(&mut self, charging: &mut Charging, outlet: OutletId) {
        let waiting = self.waiting.get(&outlet).filter(|car| car.overdue).map(|car| car.cause());
        let stall = || self.stalls.get(&outlet).and_then(|stall| stall.cause);
        let cause = match waiting.or_else(|| stall().map(str::to_owned)) {
            None => self.other_cause(charging, outlet).map(str::to_owned),
            known => known,
        };
        let (status, cx) = (charging.cx.topology.status(outlet), &mut charging.cx);
        if let Some(cause) = cause {
            let before = self.alerts.insert(outlet, Alert { cause: cause.clone(), ends: None });
            if before.is_none_or(|before| before.cause != cause) {
                cx.connector_alert(kind::NOT_CHARGING, outlet, None);
                cx.connector_alert(kind::NOT_CHARGING, outlet, Some(&cause));
                if cause == NO_STOP {
                    // It refuses the profile of a transaction that is over, which frees the current.
                    charging.dispatch.resend(cx, cx.topology.charger_at(outlet));
                }
            }
        } else if let Some(alert) = self.alerts.get_mut(&outlet) {
            let drawing = charging.sessions.measured(outlet).is_some_and(|last| last.drawing);
            let over = drawing || matches!(status, Status::Charging | Status::Available);
            let ends = *alert.ends.get_or_insert(cx.now() + LINGER);
            if over || ends <= cx.now() {
                self.alerts.remove(&outlet);
                cx.connector_alert(kind::NOT_CHARGING, outlet, None);
            } else {
                cx.timers.check_at(ends);
            }
        }
    }

    /// A cause for which there is no remedy.
    fn other_cause(&mut self, charging: &mut Charging, outlet: OutletId) -> Option<&'static str> {
        let Charging { cx, dispatch, sessions } = charging;
        let shortfall = dispatch.connector(outlet).shortfall();
        let unstopped = cx.topology.status(outlet) == Status::Finishing
            && sessions.at(outlet).is_some_and(|session| !session.outlasts_the_cable());
        let (since, cause) = if unstopped {
            (*self.unstopped.entry(outlet).or_insert(cx.now()), NO_STOP)
        } else {
            self.unstopped.remove(&outlet);
            (shortfall.owed_since()?, if shortfall.is_withheld() { NO_END } else { NO_PROFILE })
        };
        if cx.now() < since + ALERT_AFTER {
            cx.timers.check_at(since + ALERT_AFTER);
            return None;
        }
        Some(cause)
    }
}
