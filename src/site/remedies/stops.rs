//! Why a transaction has ended, as far as that decides whether its car should charge on.

use crate::{
    site::{End, Session, context::Context, dispatch::Connector},
    units::Span,
};

/// A stop this soon after a limit of zero was caused by it. For a stop that a driver could have
/// made, the time is shorter.
pub const STOP_BY_PAUSE: Span = Span::seconds(90);
const PROMPT_STOP: Span = Span::seconds(10);
/// The same for a stop that gives no reason.
const UNEXPLAINED_STOP: Span = Span::seconds(30);
/// A stop that is older than this has waited in the charger's queue.
pub const QUEUED: Span = Span::seconds(15);

pub enum Stopped {
    /// By a limit of zero, which some chargers take for an order to stop.
    ByPause,
    /// By such a limit or by the driver, so the car is not started again unasked.
    SoonAfterPause,
    /// By a power cut or a reset. The car still wants to charge.
    ByRestart,
    CarLeft,
    Otherwise,
}

pub fn why_stopped(cx: &Context, connector: &Connector, session: &Session, end: &End) -> Stopped {
    let (now, reason) = (cx.now(), end.reason.as_deref());
    let (queued, paused_since) = (now - end.at > QUEUED, connector.paused_since(cx));
    let paused_within =
        |time| paused_since.is_some_and(|at| now - at.max(session.received) <= time);
    // A driver who stops a car that never had current has not been cut off.
    let follows_a_pause =
        |time| paused_within(time) && paused_since > Some(session.received) && !queued;
    // The stop may have crossed the first profile, or have waited in a queue.
    let may_have_had_zero = paused_within(STOP_BY_PAUSE)
        || connector.ends_at_zero()
        || connector.may_have_lost_profiles()
        || connector.may_have_lost_tx_profile()
        || end.at - session.started <= PROMPT_STOP
        || queued
            && (paused_since.is_some() || connector.running().at(cx.slots().at(end.at)).0 == 0.0);
    match reason {
        _ if end.is_by_restart() => Stopped::ByRestart,
        None if follows_a_pause(UNEXPLAINED_STOP) => Stopped::ByPause,
        Some("Local" | "EVDisconnected" | "StoppedByEV") if follows_a_pause(PROMPT_STOP) => {
            Stopped::ByPause
        }
        None | Some("Local" | "StoppedByEV")
            if follows_a_pause(STOP_BY_PAUSE)
                && !session.has_all_it_asked()
                && !session.draw().is_idle(now)
                && !session.bill.is_spent() =>
        {
            Stopped::SoonAfterPause
        }
        Some("EVDisconnected") => Stopped::CarLeft,
        _ if end.is_chargers_own() && may_have_had_zero => Stopped::ByPause,
        _ => Stopped::Otherwise,
    }
}
