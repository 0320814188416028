//! One slot's auction, solved exactly over a fixed range, with VCG payments.
//!
//! The range is a knapsack for each group inside one for the site. Tables of the best welfare are
//! built from both ends, so the welfare without any one bidder is a single pass over two of them.

use super::lot::{Award, Item, Lot};

/// Capacity is counted in at most this many units.
const MOST_UNITS: f64 = 4096.0;

/// An item as the tables see it: the units that it takes, and its value above the reserve.
type Choice = (usize, f64);

/// The best welfare by the number of units. A *head* is for bidders who may use that many; a *tail*
/// is for bidders who find that many already used.
type Table = Vec<f64>;

/// One award, or none, for each of the lot's menus.
pub(super) fn clear(lot: &Lot) -> Vec<Option<Award>> {
    let wanted: f64 = lot.groups.iter().map(|group| group.capacity).sum();
    let unit = lot.step * (lot.capacity.min(wanted) / lot.step / MOST_UNITS).ceil().max(1.0);
    let units = |power: f64| (power / unit + 1e-9) as usize;
    let choice = |item: &Item| ((item.power / unit - 1e-9).ceil() as usize, item.surplus());
    let menus: Vec<Vec<Choice>> =
        lot.menus.iter().map(|menu| menu.iter().map(choice).collect()).collect();
    // Rounding sizes up must not make a capacity scarce that has room for every largest bid.
    let widest = |&bidder: &usize| menus[bidder].iter().map(|choice| choice.0).max().unwrap_or(0);
    let largest =
        |&bidder: &usize| lot.menus[bidder].iter().map(|item| item.power).fold(0.0, f64::max);
    let room_for = |bidders: &[usize], capacity: f64| {
        let ample = bidders.iter().map(largest).sum::<f64>() <= capacity + 1e-6;
        if ample { bidders.iter().map(widest).sum() } else { units(capacity) }
    };
    let rooms: Vec<usize> =
        lot.groups.iter().map(|group| room_for(&group.bidders, group.capacity)).collect();
    let total =
        if wanted <= lot.capacity + 1e-6 { rooms.iter().sum() } else { units(lot.capacity) };

    let heads: Vec<Vec<Table>> = (lot.groups.iter().zip(&rooms))
        .map(|(group, &room)| {
            let mut heads = vec![vec![0.0]];
            for &bidder in &group.bidders {
                let head = &heads[heads.len() - 1];
                heads.push(extend(head, &menus[bidder], room.min(total)));
            }
            heads
        })
        .collect();
    let whole = |group: usize| &heads[group][heads[group].len() - 1];
    let mut tails: Vec<Table> =
        vec![(0..=total).map(|at| -lot.premium(at as f64 * unit)).collect()];
    for group in (1..heads.len()).rev() {
        tails.push(precede(whole(group), &tails[tails.len() - 1], total + 1));
    }

    let mut awards = vec![None; menus.len()];
    let (mut used, mut before) = (0, vec![0.0]);
    for (index, (group, after)) in lot.groups.iter().zip(tails.iter().rev()).enumerate() {
        let mut room = best_split(whole(index), &after[used..]).0;
        used += room;
        let mut tail = precede(&before, after, rooms[index].min(total) + 1);
        let welfare = best_split(whole(index), &tail).1;
        for (&bidder, head) in group.bidders.iter().zip(&heads[index]).rev() {
            if let Some(item) = pick(head, &menus[bidder], room) {
                room -= menus[bidder][item].0;
                let Item { value, .. } = lot.menus[bidder][item];
                let payment = value - (welfare - best_split(head, &tail).1);
                awards[bidder] = Some(Award { item, payment: payment.min(value).max(0.0) });
            }
            tail = prepend(&menus[bidder], &tail);
        }
        if index + 1 < heads.len() {
            let mut parts: Vec<Choice> = whole(index).iter().copied().enumerate().collect();
            parts.dedup_by(|more, fewer| more.1 <= fewer.1);
            before = extend(&before, &parts, total);
        }
    }
    awards
}

/// `head` with one more bidder. It is only as long as the units that they could fill.
fn extend(head: &[f64], menu: &[Choice], most: usize) -> Table {
    let widest = menu.iter().map(|choice| choice.0).max().unwrap_or(0);
    let mut padded = head.to_vec();
    padded.resize((head.len() + widest).min(most + 1), head[head.len() - 1]);
    let mut longer = padded.clone();
    for &(units, gain) in menu.iter().filter(|choice| choice.1 > 0.0 && choice.0 < padded.len()) {
        raise(&mut longer[units..], &padded, gain);
    }
    longer
}

/// `tail` with one more bidder.
fn prepend(menu: &[Choice], tail: &[f64]) -> Table {
    let mut longer = tail.to_vec();
    for &(units, gain) in menu.iter().filter(|choice| choice.1 > 0.0 && choice.0 < tail.len()) {
        raise(&mut longer, &tail[units..], gain);
    }
    longer
}

/// The first `length` entries of `tail` with all of `head`'s bidders added.
fn precede(head: &[f64], tail: &[f64], length: usize) -> Table {
    let mut longer = tail[..length].to_vec();
    for (units, &gain) in head.iter().enumerate().skip(1) {
        if gain > head[units - 1] {
            raise(&mut longer, &tail[units..], gain);
        }
    }
    longer
}

/// Written without a branch or an index, so that it compiles to vector instructions.
fn raise(table: &mut [f64], from: &[f64], gain: f64) {
    for (best, &other) in table.iter_mut().zip(from) {
        let offer = other + gain;
        *best = if offer > *best { offer } else { *best };
    }
}

/// The fewest units for `head` that give the most welfare with `tail`, and that welfare.
fn best_split(head: &[f64], tail: &[f64]) -> (usize, f64) {
    let sums = head.iter().zip(tail).map(|(head, tail)| head + tail).enumerate();
    sums.fold((0, f64::NEG_INFINITY), |best, next| if next.1 > best.1 { next } else { best })
}

/// The item with which `head` and this bidder make the most of `room`.
fn pick(head: &[f64], menu: &[Choice], room: usize) -> Option<usize> {
    let rest = |units: usize| head[(room - units).min(head.len() - 1)];
    let mut best = (None, rest(0));
    for (item, &(units, gain)) in menu.iter().enumerate() {
        if units <= room && rest(units) + gain > best.1 {
            best = (Some(item), rest(units) + gain);
        }
    }
    best.0
}
