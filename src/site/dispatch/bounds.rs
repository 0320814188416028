//! Upper bounds from a CPMS or an operator, which the mechanism plans under.

use super::Dispatch;
use crate::{
    grid::{OutletId, Schedule},
    site::{Bound, ChargerId, Refusal, Urgency, context::Context},
    units::{Amps, Slots, Timestamp},
};

impl Dispatch {
    /// Sets the bound of one origin, or with `None` lifts it.
    pub fn set_bound(
        &mut self,
        cx: &mut Context,
        id: &ChargerId,
        connector: u32,
        origin: String,
        bound: Option<Bound>,
    ) -> Result<(), Refusal> {
        let index = cx.topology.named(id)?;
        let mut limits =
            bound.iter().flat_map(|bound| &bound.periods).filter_map(|period| period.1);
        if limits.any(|limit| !(0.0..=f64::MAX).contains(&limit.0)) {
            return Err(Refusal::invalid("limit", "must be at minimum 0"));
        }
        let bounds = &mut self.chargers[index].bounds;
        let before = match bound.clone() {
            Some(bound) => bounds.insert((connector, origin), bound),
            None => bounds.remove(&(connector, origin)),
        };
        if before != bound {
            cx.save_charger(index, Urgency::Now);
            cx.replan();
        }
        Ok(())
    }

    /// The lowest of an outlet's bounds. One on the whole charger is split evenly among its cars.
    pub fn ceiling(&self, cx: &Context, outlet: OutletId) -> Option<Schedule> {
        let (index, connector) = (cx.topology.charger_at(outlet), cx.topology.number(outlet));
        let (charger, outlets) = (&self.chargers[index], cx.topology.charger(index).outlets());
        if charger.bounds.is_empty() {
            return None;
        }
        let rates = &self.connectors[outlet.0].rates;
        let bounds = charger.bounds.iter().filter(|((on, _), _)| [0, connector].contains(on));
        let each = bounds.map(|(&(on, _), bound)| {
            let cars = || outlets.iter().filter(|other| self.connectors[other.0].in_session);
            let (count, position) = if on == 0 {
                (cars().count().max(1), cars().take_while(|&&other| other != outlet).count())
            } else {
                (1, 0)
            };
            // If there is too little for each to have its minimum, the first connectors get it.
            let share = |limit: Amps| {
                let served = ((limit / rates.min()) as usize).clamp(1, count);
                if position < served {
                    (limit * (1.0 / served as f64)).min(rates.max())
                } else {
                    Amps::ZERO
                }
            };
            let periods = bound
                .periods
                .iter()
                .map(|&(start, limit)| (start, limit.map_or(rates.max(), share)));
            in_slots(periods, rates.max(), cx.now(), cx.slots())
        });
        each.reduce(|lowest, next| lowest.combine(&next, cx.slot(), Amps::min))
    }
}

/// Each slot gets the lowest limit that touches what is left of it.
fn in_slots(
    periods: impl Iterator<Item = (Timestamp, Amps)>,
    before: Amps,
    now: Timestamp,
    slots: Slots,
) -> Schedule {
    let mut schedule = Schedule::constant(slots.at(now), before);
    for (start, limit) in periods {
        let slot = slots.at(start.max(now));
        let whole = start <= now || start == slots.start(slot);
        schedule.push(slot, if whole { limit } else { schedule.at(slot).min(limit) });
        schedule.push(slot + 1, limit);
    }
    schedule
}
