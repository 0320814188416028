//! A driver's bid outlasts a transaction that the charger has ended, as in a power cut.

use crate::{
    grid::OutletId,
    site::{BidInput, Session, charging::Charging},
    units::{Money, Span, WattHours},
};

/// After this long, a car that starts at the same connector with the same card is on a new visit.
const SAME_VISIT: Span = Span::minutes(12 * 60);

/// What is left of the bid of the last session at `outlet`, if the one that is there now continues it.
pub fn rest_of_last_bid(charging: &Charging, outlet: OutletId) -> Option<BidInput> {
    let (cx, new) = (&charging.cx, charging.sessions.at(outlet)?);
    let mut earlier = charging.sessions.of_charger(cx.topology.charger_at(outlet));
    let last =
        earlier.find(|session| session.connector == new.connector && session.id != new.id)?;
    let end = last.end.as_ref().filter(|end| end.is_by_restart() || end.is_chargers_own())?;
    let continues = last.id_tag == new.id_tag && new.started - end.at <= SAME_VISIT;
    let rest = rest(last.sources().driver.as_ref().filter(|_| continues)?, last);
    rest.check(cx.now()).is_ok().then_some(rest)
}

/// `bid`, less what `session` has taken and paid. Values are prorated.
fn rest(bid: &BidInput, session: &Session) -> BidInput {
    let taken = session.meter.energy;
    let less = |energy: WattHours| (energy - taken).max(WattHours(1.0));
    let prorated = |energy: WattHours, value: Money| value * (less(energy) / energy);
    let menu = bid.menu.iter().filter(|(energy, _)| *energy > taken);
    BidInput {
        energy: bid.energy.map(less),
        value: bid.value.map(|value| prorated(session.request.energy.max(WattHours(1.0)), value)),
        budget: bid.budget.map(|budget| (budget - session.bill.total()).max(Money::ZERO)),
        menu: menu.map(|&(energy, value)| (less(energy), prorated(energy, value))).collect(),
        at_least: bid.at_least.map(less),
        ..*bid
    }
}
