//! Which connectors are free for a stay. Bookings, quotes and recommended bays all ask.

use std::collections::BTreeMap;

use crate::{
    grid::OutletId,
    market::{CarId, Request},
    site::{ConnectorId, HORIZON, Refusal, Site, Status},
    units::Timestamp,
};

impl Site {
    /// When a car that is announced for `at` arrives.
    pub(in crate::site) fn arrival(&self, at: Option<Timestamp>) -> Result<Timestamp, Refusal> {
        match at.unwrap_or(self.now) {
            at if at + self.spec.booking_grace < self.now => {
                Err(Refusal::invalid("arrival", "must not be in the past"))
            }
            at if at > self.now + HORIZON => {
                Err(Refusal::invalid("arrival", "must be within 7 days"))
            }
            at => Ok(at.max(self.now)),
        }
    }

    /// The connectors that are free for the whole of a stay, those with the least on their supply first.
    pub(in crate::site) fn free_outlets(
        &self,
        request: &Request,
        except: Option<CarId>,
    ) -> Vec<OutletId> {
        let network = &self.chargers.network;
        let mut taken = vec![false; network.outlets().len()];
        let hold = self.spec.booking_hold;
        for booking in self.bookings.values().filter(|b| b.is_live() && Some(b.id) != except) {
            let overlaps = booking.request.arrival - hold < request.departure
                && request.arrival - hold < booking.request.departure;
            if let Some(outlet) = booking
                .connector_id
                .as_ref()
                .and_then(|connector_id| self.chargers.at(connector_id))
                .filter(|_| overlaps)
            {
                taken[outlet.0] = true;
            }
        }
        for (outlet, id) in self.chargers.seated() {
            let leaves = self
                .sessions
                .get(&id)
                .map_or(self.now, |session| session.request.departure.max(self.now));
            taken[outlet.0] |= request.arrival - hold <= leaves;
        }
        let mut loads: BTreeMap<(bool, usize), usize> = BTreeMap::new();
        let groups = |outlet: OutletId| {
            [
                network.outlet(outlet).feed.map(|feed| (true, feed)),
                Some((false, network.outlet(outlet).circuit)),
            ]
        };
        for group in
            self.chargers.outlets().filter(|outlet| taken[outlet.0]).flat_map(groups).flatten()
        {
            *loads.entry(group).or_default() += 1;
        }
        let works = |outlet: &OutletId| {
            let status = self.chargers.bays[outlet.0].status;
            let out_of_use = matches!(status, Status::Faulted | Status::Unavailable);
            let blocked = matches!(status, Status::Occupied | Status::Finishing)
                && request.arrival <= self.now;
            !(taken[outlet.0] || out_of_use || blocked || self.dispatch.ports[outlet.0].defiant())
        };
        let mut free: Vec<OutletId> = self.chargers.outlets().filter(works).collect();
        let load = |group: Option<(bool, usize)>| {
            group.and_then(|group| loads.get(&group)).copied().unwrap_or(0)
        };
        free.sort_by_key(|&outlet| (!self.chargers.of(outlet).online, groups(outlet).map(load)));
        free
    }

    /// The connector for a stay: the one that was asked for, if any, and if it is free.
    pub(in crate::site) fn outlet_for(
        &self,
        request: &Request,
        connector_id: Option<&ConnectorId>,
    ) -> Result<Option<OutletId>, Refusal> {
        let wanted = self.named_outlet("charger", connector_id)?;
        Ok(self
            .free_outlets(request, None)
            .into_iter()
            .find(|&outlet| wanted.is_none_or(|wanted| wanted == outlet)))
    }
}
