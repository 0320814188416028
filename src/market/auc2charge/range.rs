//! The allocations that an auction may choose among, fixed without reading any value.
//!
//! VCG is truthful only if it finds the best allocation of a range that bids cannot move. Where
//! several limits could bind, bidders that load them alike form a group with a capacity of its own.

use std::collections::BTreeMap;

use super::{lot::Group, menu::Bidder};
use crate::{
    grid::{OutletId, Room},
    market::{Car, View, baseline::turn},
    units::Amps,
};

/// Capacity is handed to the groups in this many rounds.
const ROUNDS: f64 = 64.0;

/// Splits the cars that may bid from those that may not. The cables of one feed take turns.
pub(super) fn one_for_each_feed<'a>(
    view: &View,
    all: Vec<Bidder<'a>>,
) -> (Vec<Bidder<'a>>, Vec<&'a Car>) {
    let (mut bidders, mut left_out) = (Vec::new(), Vec::new());
    let mut feeds: BTreeMap<usize, Vec<Bidder>> = BTreeMap::new();
    for bidder in all {
        match view.network.outlet(bidder.car.outlet).feed {
            _ if bidder.entries.is_empty() => left_out.push(bidder.car),
            Some(feed) => feeds.entry(feed).or_default().push(bidder),
            None => bidders.push(bidder),
        }
    }
    for mut cables in feeds.into_values() {
        bidders.push(cables.remove(turn(view, cables.len())));
        left_out.extend(cables.into_iter().map(|bidder| bidder.car));
    }
    (bidders, left_out)
}

/// Shares the circuits among the groups in proportion to what they ask for. `most` is in watts.
pub(super) fn groups(view: &View, room: &Room, bidders: &[Bidder], most: f64) -> Vec<Group> {
    let spare = |room: &Room, at: usize| {
        let limit = &view.network.limits()[at];
        (limit.amps - room.capacity().building_on(limit) - room.worst_case(at)).0
    };
    let mut full = room.clone();
    bidders.iter().for_each(|bidder| bidder.car.change(&mut full, Amps::ZERO, bidder.top()));
    let binds: Vec<bool> =
        (0..view.network.limits().len()).map(|at| spare(&full, at) < 0.0).collect();
    let mut shares: Vec<Share> = (alike(view, bidders, &binds).into_iter())
        .map(|members| Share::new(view, bidders, members, most))
        .collect();

    let mut room = room.clone();
    let first = turn(view, shares.len());
    let mut rising: Vec<usize> = (first..shares.len()).chain(0..first).collect();
    while !rising.is_empty() {
        rising.retain(|&at| {
            let share = &mut shares[at];
            let outlet = share.outlet;
            // The outlet stands for its whole group, so its own small circuits must not count.
            let holds = |room: &Room| {
                view.network.phasors(outlet).all(|(at, _)| !binds[at] || spare(room, at) > -1e-7)
            };
            let step = (share.wanted.0 / ROUNDS).ceil();
            [step, 1.0, 0.1].into_iter().any(|step| {
                let next = (share.has + Amps(step)).max(share.least).min(share.wanted);
                room.change(outlet, share.has, next);
                if next > share.has && holds(&room) {
                    share.has = next;
                    return true;
                }
                room.change(outlet, next, share.has);
                false
            })
        });
    }
    let group = |share: Share| Group {
        capacity: view.network.outlet(share.outlet).power(share.has).0,
        bidders: share.members,
    };
    shares.into_iter().map(group).collect()
}

/// Sorts bidders by what a watt of theirs adds to each limit that could bind.
fn alike(view: &View, bidders: &[Bidder], binds: &[bool]) -> Vec<Vec<usize>> {
    let mut groups: BTreeMap<Vec<(usize, i64, i64)>, Vec<usize>> = BTreeMap::new();
    for (at, Bidder { car, .. }) in bidders.iter().enumerate() {
        let per_watt = |part: f64| {
            (part / view.network.outlet(car.outlet).watts_per_amp() * 1e12).round() as i64
        };
        let loads = view.network.phasors(car.outlet).filter(|&(limit, _)| binds[limit]);
        let key = loads.map(|(limit, phasor)| (limit, per_watt(phasor.re), per_watt(phasor.im)));
        groups.entry(key.collect()).or_default().push(at);
    }
    groups.into_values().collect()
}

/// A group's capacity, in amps of its first member's outlet.
struct Share {
    members: Vec<usize>,
    outlet: OutletId,
    /// The smallest bid, below which a share is of no use.
    least: Amps,
    wanted: Amps,
    has: Amps,
}

impl Share {
    fn new(view: &View, bidders: &[Bidder], members: Vec<usize>, most: f64) -> Self {
        let outlet = bidders[members[0]].car.outlet;
        let (mut least, mut wanted) = (f64::INFINITY, 0.0);
        for bidder in members.iter().map(|&at| &bidders[at]) {
            let power = |current: Amps| {
                view.network.outlet(bidder.car.outlet).power(current - bidder.car.floor).0
            };
            least = bidder.entries.iter().map(|entry| power(entry.current)).fold(least, f64::min);
            wanted += power(bidder.top());
        }
        let amps = |watts: f64| Amps(watts / view.network.outlet(outlet).watts_per_amp());
        Self {
            members,
            outlet,
            least: amps(least),
            wanted: amps(wanted.min(most)),
            has: Amps::ZERO,
        }
    }
}

impl Bidder<'_> {
    fn top(&self) -> Amps {
        self.entries.iter().map(|entry| entry.current).fold(Amps::ZERO, Amps::max)
    }
}
