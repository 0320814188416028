//! A session, with its present limit and its plan.

use crate::{
    grid::Schedule,
    market::{CarId, Wait},
    site::{
        Answer, HORIZON, Refusal, Session, SessionView, charging::Charging, context::Context,
        sessions::Active,
    },
    units::{Amps, Slot, Watts},
};

/// The open sessions, oldest first.
pub fn open_sessions(charging: &Charging) -> impl Iterator<Item = &Session> {
    let mut open: Vec<_> = charging.sessions.open().collect();
    open.sort_unstable_by_key(|session| session.id);
    open.into_iter()
}

pub fn show_session(charging: &Charging, id: CarId) -> Result<Answer, Refusal> {
    Ok(Answer::Session(Box::new(session_view(charging, charging.sessions.named(id)?))))
}

pub fn session_view(charging: &Charging, session: &Session) -> SessionView {
    let cx = &charging.cx;
    let active = charging.sessions.outlet_of(cx, session.id).and_then(|at| charging.active_at(at));
    let plan = active.map(|active| planned_power(cx, &active)).unwrap_or_default();
    let waiting = active.and_then(|active| charging.sessions.waiting(active.outlet));
    let waiting = waiting.map(|wait| {
        if wait == Wait::Peak && rises_when_cheaper(cx, &plan) { Wait::Price } else { wait }
    });
    SessionView {
        session: session.clone(),
        allowed: active.map_or(Amps::ZERO, |active| active.connector.running().at(cx.slot())),
        plan: plan
            .into_iter()
            .map(|(slot, power)| (cx.slots().start(slot).max(cx.now()), power))
            .collect(),
        waiting,
        idle: active.is_some_and(|active| active.is_idle()),
    }
}

/// A plan that waits for a lower price also keeps the present load low, which a mechanism reports as
/// holding the peak. The price is then the reason that a driver can act on.
fn rises_when_cheaper(cx: &Context, plan: &[(Slot, Watts)]) -> bool {
    let present =
        plan.first().filter(|step| step.0 <= cx.slot()).map_or(Watts::ZERO, |step| step.1);
    let price = |slot: Slot| cx.supply().price_at(cx.slots().start(slot));
    plan.iter().find(|step| step.1 > present).is_some_and(|step| price(step.0) < price(cx.slot()))
}

/// When each power begins, up to the point where the car should have what it asked for.
pub fn planned_power(cx: &Context, active: &Active) -> Vec<(Slot, Watts)> {
    let (connector, present, slots) = (active.connector, cx.slot(), cx.slots());
    let nothing = Schedule::default();
    let schedule = match connector.target().filter(|_| connector.is_controllable()) {
        _ if active.is_idle() => &nothing,
        Some(target) => target,
        None => connector.running(),
    };
    let car = active.car();
    let mut left = car.wanted().max(car.owed());
    let mut steps = Vec::new();
    for (first, end, current) in schedule.runs(present, slots.at(cx.now() + HORIZON)) {
        let (power, from) = (car.power(current), slots.start(first).max(cx.now()));
        steps.push((first, power));
        let energy = power.over(slots.start(end) - from);
        if power.0 > 0.0 && energy >= left {
            steps.push((slots.from(from + left.at(power)).max(first + 1), Watts::ZERO));
            return steps;
        }
        left -= energy;
    }
    if steps.last().is_some_and(|step| step.1.0 > 0.0) {
        steps.push((slots.at(cx.now() + HORIZON), Watts::ZERO));
    }
    steps
}
