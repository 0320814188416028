use rand::RngExt;

use super::{
    lot::Group,
    lottery::{Lottery, scale},
    *,
};
use crate::market::quadratic::Quadratic;

fn menus(random: &mut ChaCha8Rng, bidders: usize) -> Vec<Vec<Item>> {
    let item = |random: &mut ChaCha8Rng| {
        let power = f64::from(random.random_range(2..9));
        Item { power, value: power * random.random_range(0.0..1.0), reserve: power * 0.1 }
    };
    (0..bidders).map(|_| (0..random.random_range(1..4)).map(|_| item(random)).collect()).collect()
}

fn small_lot(random: &mut ChaCha8Rng) -> Lot {
    let mut groups: Vec<Group> = (0..random.random_range(1..4))
        .map(|_| Group { bidders: Vec::new(), capacity: random.random_range(0.0..18.0) })
        .collect();
    for bidder in 0..5 {
        let group = random.random_range(0..groups.len());
        groups[group].bidders.push(bidder);
    }
    let surcharges = vec![(random.random_range(0.0..20.0), 0.2)];
    Lot {
        menus: menus(random, 5),
        groups,
        capacity: random.random_range(0.0..30.0),
        step: 1.0,
        surcharges,
    }
}

/// `None` if the items chosen do not fit.
fn welfare(lot: &Lot, chosen: &[Option<usize>]) -> Option<f64> {
    let item = |bidder: usize| chosen[bidder].map(|item| lot.menus[bidder][item]);
    let power = |group: &Group| {
        group.bidders.iter().filter_map(|&at| item(at)).map(|item| item.power).sum::<f64>()
    };
    let total: f64 = lot.groups.iter().map(power).sum();
    let surplus: f64 = (0..chosen.len()).filter_map(item).map(|item| item.surplus()).sum();
    (total <= lot.capacity && lot.groups.iter().all(|group| power(group) <= group.capacity))
        .then(|| surplus - lot.premium(total))
}

fn brute_force(lot: &Lot, absent: Option<usize>, chosen: &mut Vec<Option<usize>>) -> f64 {
    let Some(menu) = lot.menus.get(chosen.len()) else {
        return welfare(lot, chosen).unwrap_or(f64::NEG_INFINITY);
    };
    let items = if absent == Some(chosen.len()) { 0 } else { menu.len() };
    let mut best = f64::NEG_INFINITY;
    for choice in (0..items).map(Some).chain([None]) {
        chosen.push(choice);
        best = best.max(brute_force(lot, absent, chosen));
        chosen.pop();
    }
    best
}

#[test]
fn the_exact_auction_and_its_payments_equal_brute_force() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..300 {
        let lot = small_lot(&mut random);
        let awards = exact::clear(&lot);
        let chosen: Vec<_> = awards.iter().map(|award| award.map(|award| award.item)).collect();
        let best = brute_force(&lot, None, &mut Vec::new());
        assert!((welfare(&lot, &chosen).unwrap() - best).abs() < 1e-9, "{lot:?}");
        for (bidder, award) in awards.iter().enumerate() {
            let Some(award) = award else { continue };
            let item = lot.menus[bidder][award.item];
            let harm = brute_force(&lot, Some(bidder), &mut Vec::new()) - (best - item.value);
            assert!((award.payment - harm).abs() < 1e-9, "{lot:?}");
            assert!(item.reserve - 1e-9 <= award.payment && award.payment <= item.value);
        }
    }
}

#[test]
fn the_lottery_gives_out_the_fractional_optimum_over_alpha() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for bidders in [1, 3, 8, 40, 40, 120] {
        let menus = menus(&mut random, bidders);
        let capacity = random.random_range(8.0..8.0 + 3.0 * bidders as f64);
        let mut relaxed = Quadratic::default();
        let supply = relaxed.row(capacity);
        for menu in &menus {
            let one = relaxed.row(1.0);
            for item in menu {
                relaxed.variable(-item.surplus(), 0.0, [(supply, item.power), (one, 1.0)]);
            }
        }
        let optimum = relaxed.solve().unwrap().values;

        let lottery = Lottery::new(&menus, capacity);
        let mut mean: Vec<Vec<f64>> = menus.iter().map(|menu| vec![0.0; menu.len()]).collect();
        for (places, chance) in &lottery.tickets {
            let shares: Vec<_> = places.iter().map(|&place| lottery.shares[place].0).collect();
            assert!(
                shares.iter().map(|at| menus[at.bidder][at.item].power).sum::<f64>() <= capacity
            );
            for (&place, share) in places.iter().zip(&shares) {
                assert_eq!(shares.iter().filter(|other| other.bidder == share.bidder).count(), 1);
                mean[share.bidder][share.item] += chance * lottery.keep[place];
            }
        }
        assert!(lottery.tickets.iter().map(|ticket| ticket.1).sum::<f64>() <= 1.0);
        let alpha = scale(&menus, capacity);
        assert!(alpha > std::f64::consts::E);
        for (mean, optimum) in mean.concat().into_iter().zip(optimum) {
            assert!((mean * alpha - optimum).abs() < 1e-3, "{mean} × {alpha} against {optimum}");
        }

        let power = |bidder: usize, item: usize| menus[bidder][item].power;
        let expected: f64 =
            lottery.shares.iter().map(|(at, _)| at.share * power(at.bidder, at.item)).sum();
        let draws = (0..20_000).flat_map(|_| lottery.draw(&mut random));
        let drawn: f64 = draws.map(|(bidder, award)| power(bidder, award.item) / 20_000.0).sum();
        assert!(
            (drawn * alpha - expected).abs() <= 0.1 * expected,
            "{drawn} × {alpha} against {expected}"
        );
    }
}

#[test]
fn no_lie_raises_the_expected_gain_in_the_lottery() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    for _ in 0..100 {
        let truth = menus(&mut random, 5);
        let gain = |told: &[Vec<Item>]| -> f64 {
            let shares =
                Lottery::new(told, 14.0).shares.into_iter().filter(|(at, _)| at.bidder == 0);
            let gains = shares.map(|(at, payment)| {
                assert!(payment <= told[0][at.item].value + 1e-12);
                at.share * (truth[0][at.item].value - payment)
            });
            gains.sum::<f64>() / scale(told, 14.0)
        };
        for _ in 0..10 {
            let mut lie = truth.clone();
            lie[0].iter_mut().for_each(|item| item.value *= random.random_range(0.0..3.0));
            assert!(gain(&lie) <= gain(&truth) + 1e-9);
        }
    }
}
