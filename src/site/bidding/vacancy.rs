//! Which connectors are free for a car that is still to come. Bookings, quotes and recommendations ask.

use std::collections::BTreeMap;

use super::Bidding;
use crate::{
    grid::OutletId,
    market::{Car, CarId, Request},
    site::{
        Assignment, BidInput, ConnectorId, HORIZON, Refusal, Status, charging::Charging,
        context::Context, sessions::default_request,
    },
    units::{Timestamp, WattHours},
};

/// When a car that is announced for `at` arrives.
pub fn arrival_time(cx: &Context, at: Option<Timestamp>) -> Result<Timestamp, Refusal> {
    match at.unwrap_or(cx.now()) {
        at if at + cx.spec().booking_grace < cx.now() => {
            Err(Refusal::invalid("arrival", "must not be in the past"))
        }
        at if at > cx.now() + HORIZON => Err(Refusal::invalid("arrival", "must be within 7 days")),
        at => Ok(at.max(cx.now())),
    }
}

/// What the mechanism sees of a car that is not there yet.
pub fn coming_car(charging: &Charging, id: CarId, outlet: OutletId, request: Request) -> Car {
    Car {
        rates: charging.dispatch.connector(outlet).steps(),
        plugged: false,
        best_effort: false,
        ..Car::new(id, charging.cx.topology.network(), outlet, request)
    }
}

impl Bidding {
    /// The connectors that are free for the whole of a stay, those with the least on their supply first.
    pub fn free_outlets(
        &self,
        charging: &Charging,
        request: &Request,
        except: Option<CarId>,
    ) -> Vec<OutletId> {
        let (cx, topology) = (&charging.cx, &charging.cx.topology);
        let network = topology.network();
        let mut taken = vec![false; network.outlets().len()];
        let hold = cx.spec().booking_hold;
        for booking in self.bookings.values().filter(|b| b.is_live() && Some(b.id) != except) {
            let overlaps = booking.request.arrival - hold < request.departure
                && request.arrival - hold < booking.request.departure;
            if let Some(outlet) = booking
                .connector_id
                .as_ref()
                .and_then(|connector_id| topology.at(connector_id))
                .filter(|_| overlaps)
            {
                taken[outlet.0] = true;
            }
        }
        for car in charging.all_active() {
            let leaves = car.session.request.departure.max(cx.now());
            taken[car.outlet.0] |= request.arrival - hold <= leaves;
        }
        let mut loads: BTreeMap<(bool, usize), usize> = BTreeMap::new();
        let groups = |outlet: OutletId| {
            [
                network.outlet(outlet).feed.map(|feed| (true, feed)),
                Some((false, network.outlet(outlet).circuit)),
            ]
        };
        for group in topology.outlets().filter(|outlet| taken[outlet.0]).flat_map(groups).flatten()
        {
            *loads.entry(group).or_default() += 1;
        }
        let works = |outlet: &OutletId| {
            let status = topology.status(*outlet);
            let out_of_use = matches!(status, Status::Faulted | Status::Unavailable)
                || !charging.dispatch.connector(*outlet).is_confirmed();
            let blocked = matches!(status, Status::Occupied | Status::Finishing)
                && request.arrival <= cx.now();
            !(taken[outlet.0]
                || out_of_use
                || blocked
                || charging.dispatch.connector(*outlet).is_non_compliant())
        };
        let mut free: Vec<OutletId> = topology.outlets().filter(works).collect();
        let load = |group: Option<(bool, usize)>| {
            group.and_then(|group| loads.get(&group)).copied().unwrap_or(0)
        };
        free.sort_by_key(|&outlet| {
            (!topology.charger_of(outlet).is_online(), groups(outlet).map(load))
        });
        free
    }

    /// The connector for a stay: the one that was asked for, if any, and if it is free.
    pub fn outlet_for(
        &self,
        charging: &Charging,
        request: &Request,
        connector_id: Option<&ConnectorId>,
    ) -> Result<Option<OutletId>, Refusal> {
        let wanted = charging.cx.topology.named_outlet("charger", connector_id)?;
        Ok(self
            .free_outlets(charging, request, None)
            .into_iter()
            .find(|&outlet| wanted.is_none_or(|wanted| wanted == outlet)))
    }

    /// Recommends a connector to a driver who would rather park `near` one.
    pub fn recommend(
        &mut self,
        charging: &Charging,
        energy: Option<WattHours>,
        near: Option<&ConnectorId>,
    ) -> Result<Assignment, Refusal> {
        let cx = &charging.cx;
        BidInput { energy, ..BidInput::default() }.check(cx.now())?;
        let near = cx.topology.named_outlet("near", near)?;
        let free = self.free_outlets(charging, &default_request(cx.spec(), cx.now()), None);
        Ok(self.banks.recommend(cx, &free, energy.unwrap_or(cx.spec().default_energy), near))
    }
}
