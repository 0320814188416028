//! The paper's randomised auction, Algorithm 2, which is truthful in expectation.
//!
//! It is written for one limit, so each group is auctioned apart, under its share of the site's.

use std::f64::consts::E;

use rand::RngExt;

use super::lot::{Award, Item, Lot};
use crate::market::quadratic::Quadratic;

const MOST_ROUNDS: usize = 50;

/// The share of one item that the fractional auction gives to its bidder.
#[derive(Debug, Clone, Copy)]
pub(super) struct Share {
    pub bidder: usize,
    pub item: usize,
    pub share: f64,
}

/// A distribution over feasible allocations whose mean is the fractional optimum over `α`.
#[derive(Debug)]
pub(super) struct Lottery {
    /// Each with the payment that is due if it is won.
    pub shares: Vec<(Share, f64)>,
    /// Each lists places in `shares`, and has a chance. With the chance left over nobody wins.
    pub tickets: Vec<(Vec<usize>, f64)>,
    /// Tickets may hold a share too often. Its winner keeps it with this chance.
    pub keep: Vec<f64>,
}

/// One award, or none, for each of the lot's menus.
pub(super) fn clear(lot: &Lot, random: &mut impl RngExt) -> Vec<Option<Award>> {
    let mut awards = vec![None; lot.menus.len()];
    let wanted: f64 = lot.groups.iter().map(|group| group.capacity).sum();
    let sold = lot.capacity.min(wanted);
    // Payments must not depend on who else wins, so all pay for the dearest source in reach.
    let surcharge: f64 =
        lot.surcharges.iter().filter(|tier| tier.0 < sold).map(|tier| tier.1).sum();
    let mut left = sold;
    for group in &lot.groups {
        let dearer = |item: &Item| Item { reserve: item.reserve + surcharge * item.power, ..*item };
        let menus: Vec<Vec<Item>> =
            group.bidders.iter().map(|&at| lot.menus[at].iter().map(dearer).collect()).collect();
        // A share too small for any one bid would be wasted.
        let largest = menus.iter().flatten().map(|item| item.power).fold(0.0, f64::max);
        let capacity = (group.capacity * sold / wanted).max(largest).min(group.capacity).min(left);
        left -= capacity;
        for (bidder, award) in Lottery::new(&menus, capacity).draw(random) {
            awards[group.bidders[bidder]] = Some(award);
        }
    }
    awards
}

/// Theorem 2's `α`, from the sizes of the bids alone. The theorem needs a supply above the largest
/// bid; below twice that, the value at twice holds for our form of Algorithm 3.
pub(super) fn scale(menus: &[Vec<Item>], capacity: f64) -> f64 {
    let (mut largest, mut spread): (f64, f64) = (0.0, 1.0);
    for menu in menus {
        let sizes = || menu.iter().map(|item| item.power).filter(|&power| power <= capacity);
        let most = sizes().fold(0.0, f64::max);
        largest = largest.max(most);
        spread = spread.max(most / sizes().fold(f64::INFINITY, f64::min));
    }
    1.0 + spread * (E - 1.0) / (1.0 - (largest / capacity).min(0.5))
}

impl Lottery {
    pub fn new(menus: &[Vec<Item>], capacity: f64) -> Self {
        let steps = steps(menus, capacity);
        let (optimum, welfare) = fractional(menus, &steps, capacity, None);
        let mut shares = Vec::new();
        for own in optimum.chunk_by(|a, b| a.bidder == b.bidder) {
            let item = |share: &Share| menus[share.bidder][share.item];
            let gain: f64 = own.iter().map(|share| share.share * item(share).surplus()).sum();
            // Lines 3, 4 and 9, on values net of the reserve.
            let without = fractional(menus, &steps, capacity, Some(own[0].bidder)).1;
            let part = ((without - (welfare - gain)) / gain).clamp(0.0, 1.0);
            shares.extend(
                own.iter()
                    .map(|share| (*share, item(share).reserve + part * item(share).surplus())),
            );
        }
        let scale = scale(menus, capacity);
        let targets: Vec<f64> = optimum.iter().map(|share| share.share / scale).collect();
        let sizes: Vec<(usize, f64)> =
            optimum.iter().map(|at| (at.bidder, menus[at.bidder][at.item].power)).collect();
        let tickets = decompose(&sizes, &targets, capacity);
        let mut held = vec![0.0; targets.len()];
        for (places, chance) in &tickets {
            places.iter().for_each(|&place| held[place] += chance);
        }
        let keep =
            targets.iter().zip(held).map(|(target, held)| (target / held).min(1.0)).collect();
        Self { shares, tickets, keep }
    }

    /// Step 3.
    pub fn draw(&self, random: &mut impl RngExt) -> Vec<(usize, Award)> {
        let mut draw: f64 = random.random();
        let ticket = self.tickets.iter().find(|(_, chance)| {
            draw -= chance;
            draw < 0.0
        });
        (ticket.into_iter().flat_map(|(places, _)| places))
            .filter(|&&place| random.random::<f64>() < self.keep[place])
            .map(|&place| {
                let (Share { bidder, item, .. }, payment) = self.shares[place];
                (bidder, Award { item, payment })
            })
            .collect()
    }
}

/// A move along the upper hull of one bidder's items.
struct Step {
    bidder: usize,
    item: usize,
    power: f64,
    gain: f64,
}

/// Every bidder's steps, the steepest first. Taking them in turn solves the linear relaxation.
fn steps(menus: &[Vec<Item>], capacity: f64) -> Vec<Step> {
    let mut steps = Vec::new();
    for (bidder, menu) in menus.iter().enumerate() {
        let (mut power, mut surplus, mut slope) = (0.0, 0.0, f64::INFINITY);
        while let Some(step) = (menu.iter().enumerate())
            .filter(|(_, to)| to.power > power && to.power <= capacity && to.surplus() > surplus)
            .map(|(item, to)| Step {
                bidder,
                item,
                power: to.power - power,
                gain: to.surplus() - surplus,
            })
            .max_by(|a, b| (a.gain / a.power).total_cmp(&(b.gain / b.power)))
        {
            (power, surplus) = (menu[step.item].power, menu[step.item].surplus());
            // Rounding must not let a later step of one bidder sort before an earlier one.
            slope = slope.min(step.gain / step.power);
            steps.push((slope, step));
        }
    }
    steps.sort_by(|a, b| b.0.total_cmp(&a.0));
    steps.into_iter().map(|(_, step)| step).collect()
}

/// Step 1: the fractional optimum in order of bidder, and its welfare.
fn fractional(
    menus: &[Vec<Item>],
    steps: &[Step],
    mut room: f64,
    absent: Option<usize>,
) -> (Vec<Share>, f64) {
    let mut whole: Vec<Option<Share>> = vec![None; menus.len()];
    let (mut shares, mut welfare) = (Vec::new(), 0.0);
    for step in steps.iter().filter(|step| Some(step.bidder) != absent) {
        let share = (room / step.power).min(1.0);
        let taken = Share { bidder: step.bidder, item: step.item, share };
        welfare += share * step.gain;
        room -= step.power;
        if share < 1.0 {
            if let Some(smaller) = &mut whole[step.bidder] {
                smaller.share = 1.0 - share;
            }
            shares.extend((share > 1e-9).then_some(taken));
            break;
        }
        whole[step.bidder] = Some(taken);
    }
    shares.extend(whole.into_iter().flatten());
    shares.sort_by_key(|share| share.bidder);
    (shares, welfare)
}

/// Step 2, equations 14 and 15, by column generation. `sizes` holds each share's bidder and power.
fn decompose(sizes: &[(usize, f64)], targets: &[f64], capacity: f64) -> Vec<(Vec<usize>, f64)> {
    let mut tickets: Vec<_> =
        targets.iter().enumerate().map(|(place, &target)| (vec![place], target)).collect();
    let mut duals = vec![1.0; targets.len()];
    for _ in 0..MOST_ROUNDS {
        if tickets.iter().map(|ticket| ticket.1).sum::<f64>() <= 1.0 {
            break;
        }
        tickets.push((greedy(sizes, &duals, capacity), 0.0));
        let mut master = Quadratic::default();
        for target in targets {
            master.row(-target);
        }
        for (places, _) in &tickets {
            master.variable(1.0, 0.0, places.iter().map(|&place| (place, -1.0)));
        }
        let Some(optimum) = master.solve() else { break };
        tickets.iter_mut().zip(optimum.values).for_each(|(ticket, chance)| ticket.1 = chance);
        duals = optimum.duals;
    }
    tickets
}

/// Algorithm 3: each bidder's most valuable bid, by falling value per watt. The paper stops once
/// the largest bid might not fit; going on with those that do can only add value.
fn greedy(sizes: &[(usize, f64)], values: &[f64], capacity: f64) -> Vec<usize> {
    let by_value = |a: &usize, b: &usize| values[*a].total_cmp(&values[*b]);
    let places: Vec<usize> = (0..sizes.len()).collect();
    let mut best: Vec<usize> = (places.chunk_by(|&a, &b| sizes[a].0 == sizes[b].0))
        .filter_map(|own| own.iter().copied().max_by(by_value))
        .collect();
    let single = best.iter().copied().max_by(by_value);
    best.sort_by(|&a, &b| (values[b] / sizes[b].1).total_cmp(&(values[a] / sizes[a].1)));
    let mut room = capacity;
    best.retain(|&place| {
        let fits = sizes[place].1 <= room;
        room -= if fits { sizes[place].1 } else { 0.0 };
        fits
    });
    let total: f64 = best.iter().map(|&place| values[place]).sum();
    single.filter(|&place| values[place] > total).map_or(best, |place| vec![place])
}
