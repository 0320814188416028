//! The cheapest way to cover a demand with at most one rate in each slot.
//!
//! This is a multiple-choice knapsack. Prices are linear, so the greedy answer is right but for a
//! few slots near the last one that it takes. A dynamic program widens from that slot, dropping
//! every state that the fractional bound rules out, and nearly always ends after one or two.

/// The program keeps the best answer so far once it has made this many states.
const MOST_STATES: usize = 20_000;

/// One slot on sale.
#[derive(Debug, Clone, Copy)]
pub(super) struct SlotOffer<'a> {
    /// For each unit. Never negative.
    pub price: f64,
    /// The units that each rate delivers, rising.
    pub sizes: &'a [i64],
}

#[derive(Clone, Copy)]
struct State {
    /// Units beyond the demand; negative while short of it.
    excess: i64,
    /// Relative to the greedy start.
    cost: f64,
    /// The state before, and the slot and size that led here.
    from: Option<(usize, usize, i64)>,
}

impl SlotOffer<'_> {
    fn largest(&self) -> i64 {
        self.sizes.last().copied().unwrap_or(0)
    }
}

/// The size to take from each slot, 0 for none. `slots` are in rising order of price; among
/// equal answers the earlier slots win. `None` if all of them together fall short.
pub(super) fn cover(slots: &[SlotOffer], demand: i64) -> Option<Vec<i64>> {
    let sizes = slots.iter().flat_map(|slot| slot.sizes);
    let step = sizes.fold(0, |step, &size| if step == 1 { 1 } else { gcd(size, step) });
    let mut excess = -demand - (-demand).rem_euclid(step.max(1));
    let mut taken = vec![0; slots.len()];
    let mut edge = 0;
    while excess < 0 {
        let largest = slots.get(edge)?.largest();
        if excess + largest >= 0 {
            break;
        }
        taken[edge] = largest;
        excess += largest;
        edge += 1;
    }
    if excess >= 0 {
        return Some(taken);
    }

    let mut states = vec![State { excess, cost: 0.0, from: None }];
    let mut live = vec![0];
    let (mut best, mut least) = (0, f64::INFINITY);
    // The slots in `below..above` have been tried at every size.
    let (mut below, mut above) = (edge, edge);
    while !live.is_empty() && (below > 0 || above < slots.len()) && states.len() < MOST_STATES {
        let slot = if below == 0 || (above < slots.len() && above - edge <= edge - below) {
            above += 1;
            above - 1
        } else {
            below -= 1;
            below
        };
        let SlotOffer { price, sizes } = slots[slot];
        let to_add = slots.get(above).map_or(f64::INFINITY, |next| next.price);
        let to_drop = below.checked_sub(1).map_or(0.0, |next| slots[next].price);
        let bound = |state: &State| {
            state.cost - state.excess as f64 * if state.excess < 0 { to_add } else { to_drop }
        };
        for before in live.clone() {
            for &size in sizes.iter().chain(&[0]).filter(|&&size| size != taken[slot]) {
                let change = size - taken[slot];
                let state = State {
                    excess: states[before].excess + change,
                    cost: states[before].cost + price * change as f64,
                    from: Some((before, slot, size)),
                };
                if bound(&state) < least - 1e-12 {
                    if state.excess >= 0 && state.cost < least - 1e-12 {
                        (best, least) = (states.len(), state.cost);
                    }
                    live.push(states.len());
                    states.push(state);
                }
            }
        }
        live.sort_by(|&a, &b| {
            let (a, b) = (&states[a], &states[b]);
            b.excess.cmp(&a.excess).then(a.cost.total_cmp(&b.cost))
        });
        let mut cheapest = f64::INFINITY;
        live.retain(|&at| {
            let undominated = states[at].cost < cheapest;
            cheapest = cheapest.min(states[at].cost);
            undominated && bound(&states[at]) < least - 1e-12
        });
    }
    while let Some((before, slot, size)) = states[best].from {
        taken[slot] = size;
        best = before;
    }
    Some(taken)
}

pub(crate) fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn brute_force(slots: &[SlotOffer], demand: i64) -> f64 {
        let Some((first, rest)) = slots.split_first() else {
            return if demand > 0 { f64::INFINITY } else { 0.0 };
        };
        (first.sizes.iter().chain(&[0]))
            .map(|&size| first.price * size as f64 + brute_force(rest, demand - size))
            .fold(f64::INFINITY, f64::min)
    }

    #[test]
    fn the_cover_costs_what_brute_force_finds() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..2000 {
            let ladders: Vec<Vec<i64>> = (0..random.random_range(0..7))
                .map(|_| (6..=32).filter(|_| random.random_bool(0.1)).collect())
                .collect();
            let mut slots: Vec<SlotOffer> = (ladders.iter())
                .map(|sizes| SlotOffer {
                    price: f64::from(random.random_range(0..8)) * 0.05,
                    sizes,
                })
                .collect();
            slots.sort_by(|a, b| a.price.total_cmp(&b.price));
            let demand = random.random_range(0..90);
            let least = brute_force(&slots, demand);
            let Some(taken) = cover(&slots, demand) else {
                assert!(least.is_infinite());
                continue;
            };
            let mut cost = 0.0;
            for (slot, &size) in slots.iter().zip(&taken) {
                assert!(size == 0 || slot.sizes.contains(&size));
                cost += slot.price * size as f64;
            }
            assert!(taken.iter().sum::<i64>() >= demand);
            assert!((cost - least).abs() < 1e-9, "{taken:?} for {demand} from {slots:?}");
        }
    }
}
