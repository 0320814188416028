//! Holds what a plan wants to the limits. Nothing is sent from here.

use super::{Connector, Dispatch, pass::Pass, periods};
use crate::{
    grid::{OutletId, Schedule},
    site::context::Context,
    units::Amps,
};

impl Dispatch {
    /// Works out what each charger may get whose one limit has no end, so that the plan gives the
    /// rest to others. Call it before each plan.
    pub fn review_lasting_room(&mut self, cx: &Context) {
        let endless = |c: &Connector| c.in_session && c.is_endless() && c.is_controllable();
        self.connectors.iter_mut().for_each(|connector| connector.shortfall.set_lasting_room(None));
        if !self.connectors.iter().any(endless) {
            return;
        }
        let pass = Pass::of(cx).present_only();
        let contested = self.lasting_room_contested == Some(pass.present);
        let counted = |connector: &Connector| {
            let reserved = connector.reserved(pass.now, pass.present);
            match connector.target.as_ref().filter(|_| contested && endless(connector)) {
                Some(target) => target.combine(&reserved, pass.present, Amps::max),
                None => reserved,
            }
        };
        let reserved: Vec<Schedule> = self.connectors.iter().map(counted).collect();
        let mut timeline = pass.timeline(reserved.iter(), None);
        for (index, connector) in self.connectors.iter_mut().enumerate().filter(|c| endless(c.1)) {
            let full = Schedule::constant(pass.present, connector.max_current());
            let room = timeline.clip(OutletId(index), &connector.steps(), &reserved[index], &full);
            let from = |slot| periods::merged(&room, slot, 1).at(slot);
            let mut lasting = Schedule::constant(pass.present, from(pass.present));
            for &(slot, _) in room.steps_after(pass.present) {
                lasting.push(slot, from(slot));
            }
            let lowered = lasting.at(pass.present) < room.at(pass.present);
            connector.shortfall.set_lasting_room(lowered.then_some(lasting));
        }
    }

    /// Holds the targets to the limits, whatever the mechanism proposed. One-period chargers go
    /// first, since what they get now they hold until a limit ends it.
    pub(super) fn fit_targets(&mut self, pass: &Pass) {
        self.limit_non_compliant(pass);
        let planned =
            |connector: &Connector| connector.is_controllable() && connector.target.is_some();
        if !self.must_check
            && pass.safe.is_none()
            && !self.connectors.iter().any(|connector| {
                connector.target.is_some()
                    && (connector.max_periods() == 1 || connector.minimum().0 > 0.0)
            })
        {
            return;
        }
        let mut reserved: Vec<Schedule> = self
            .connectors
            .iter()
            .map(|connector| connector.reserved(pass.now, pass.present))
            .collect();
        let reach = self
            .connectors
            .iter()
            .filter_map(|connector| connector.target.as_ref()?.steps().last())
            .map(|step| step.0)
            .max();
        let present = pass.present;
        let mut timeline = pass.present_only().timeline(reserved.iter(), reach);
        let mut order: Vec<usize> =
            (0..self.connectors.len()).filter(|&index| planned(&self.connectors[index])).collect();
        order.sort_by_key(|&index| self.connectors[index].max_periods() > 1);
        for &index in order.iter().filter(|&&index| self.connectors[index].max_periods() > 1) {
            // A later limit must not go to the first car alone, if it has room for every minimum.
            let (connector, has) = (&self.connectors[index], &reserved[index]);
            let (steps, target) = (connector.steps(), connector.target.clone().unwrap_or_default());
            let least = target.map(present + 1, |current| current.min(steps.min()));
            let kept = timeline.clip(OutletId(index), &steps, has, &least).combine(
                has,
                present,
                Amps::max,
            );
            timeline.change(OutletId(index), has, &kept);
            reserved[index] = kept;
        }
        for index in order {
            let connector = &mut self.connectors[index];
            let Some(mut target) = connector.target.take() else { continue };
            if connector.max_periods() == 1 {
                target = Schedule::constant(present, target.at(present));
            }
            target = timeline.clip(OutletId(index), &connector.steps(), &reserved[index], &target);
            if connector.is_endless() {
                target = periods::merged(&target, present, 1);
            }
            timeline.change(
                OutletId(index),
                &reserved[index],
                &target.combine(&reserved[index], present, Amps::max),
            );
            connector.target = Some(target);
        }
    }

    /// Raises each target to its offer, for as long as that fits beside all other targets.
    pub(super) fn offer_leftovers(&mut self, pass: &Pass, offers: &[(OutletId, Schedule)]) {
        let present = pass.present;
        let Some(reach) =
            offers.iter().filter_map(|(_, offer)| offer.steps().last()).map(|step| step.0).max()
        else {
            return;
        };
        let needs = |connector: &Connector| match &connector.target {
            Some(target) if connector.is_controllable() => {
                target.map(present, |current| current.max(connector.floor()))
            }
            _ => connector.reserved(pass.now, present),
        };
        let needed: Vec<Schedule> = self.connectors.iter().map(needs).collect();
        let mut timeline = pass.present_only().timeline(needed.iter(), Some(reach));
        for (outlet, offer) in offers {
            let (connector, has) = (&mut self.connectors[outlet.0], &needed[outlet.0]);
            let mut target = timeline.clip(*outlet, &connector.steps(), has, offer);
            let gap = target.beside(offer, present).find(|(_, fits, offered)| fits < offered);
            if let Some((gap, ..)) = gap {
                target.push(gap, Amps::ZERO);
            }
            if !connector.is_endless() || target == *offer {
                let counted = if connector.max_periods() > 1 || target != *offer {
                    target.clone()
                } else {
                    Schedule::constant(present, target.at(present))
                };
                timeline.change(*outlet, has, &counted.combine(has, present, Amps::max));
                connector.target = Some(target);
            }
        }
    }
}
