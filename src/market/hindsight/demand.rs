//! The demand charges in the program.
//!
//! Steps, and tiers that get cheaper, are not convex. The program prices them by their convex
//! envelope, and branches on the billed peak until that is exact.

use std::{collections::BTreeMap, sync::Arc};

use super::program::{Program, Row};
use crate::{
    grid::{BillingMonth, BillingPeriod, DemandCharge, DemandPrice},
    units::{Timestamp, Watts},
};

/// After so many programs the best schedule so far is taken.
const MOST_BRANCHES: usize = 60;
/// A peak must be this many kW under a step to stay off it, which is more than the solver's error.
const UNDER_STEP: f64 = 1e-3;
/// Bills that differ by less than this are the same.
const GAP: f64 = 0.01;

/// What the site imports from one time to another.
pub(super) struct Import {
    pub start: Timestamp,
    pub end: Timestamp,
    pub month: BillingMonth,
    pub kw: Row,
    /// The most that it can be.
    pub most_kw: f64,
}

/// The variable of a billed peak, and what it costs.
pub(super) struct Billed {
    peak: usize,
    price: DemandPrice,
    /// How many times the price is due.
    times: f64,
    most_kw: f64,
}

/// Adds a billed peak for each billing period of `charge`.
pub(super) fn billed_peaks(
    program: &mut Program,
    charge: &Arc<DemandCharge>,
    imports: &[Import],
) -> Vec<Billed> {
    let Some((first, last)) = imports.first().zip(imports.last()).map(|(a, b)| (a.month, b.month))
    else {
        return Vec::new();
    };
    let yearly = charge.period == BillingPeriod::Year;
    let period = |month: BillingMonth| if yearly { month.january() } else { month };
    let mut windows: BTreeMap<BillingMonth, BTreeMap<Timestamp, Row>> = BTreeMap::new();
    for import in imports {
        let start = charge.window_start(import.start);
        let share = ((import.end - import.start).hours() / charge.window().hours()).min(1.0);
        let weight = charge.weight_at(start);
        if weight > 0.0 {
            let of_period = windows.entry(period(import.month)).or_default();
            of_period.entry(start).or_default().add_row(&import.kw, share * weight);
        }
    }
    let measure = |(period, windows)| (period, measured(program, charge, &windows));
    let measured: BTreeMap<BillingMonth, usize> = windows.into_iter().map(measure).collect();
    let most_kw =
        imports.iter().map(|import| import.most_kw).fold(charge.floor.kw(), f64::max) + 1.0;
    let months: Vec<BillingMonth> = (first.0..=last.0).map(BillingMonth).collect();
    let periods = months.chunk_by(|&a, &b| period(a) == period(b));
    let bill = |months: &[BillingMonth]| {
        let (month, peak) = (months[0], program.variable(f64::INFINITY));
        program.at_most(Row::from_iter([(peak, -1.0)]), -charge.floor.kw());
        let earlier = charge.ratchet.into_iter().flat_map(|ratchet| {
            let counted = (1..=ratchet.lookback).map(|back| month.back(back));
            counted
                .filter(move |month| ratchet.months[month.index()])
                .map(move |month| (month, ratchet.share))
        });
        for (month, share) in [(period(month), 1.0)].into_iter().chain(earlier) {
            if let Some(&measured) = measured.get(&month) {
                program.at_most(Row::from_iter([(measured, share), (peak, -1.0)]), 0.0);
            }
        }
        let times = charge.monthly_share(month) * months.len() as f64;
        Billed { peak, price: charge.price(month).clone(), times, most_kw }
    };
    periods.filter(|months| charge.applies_in(months[0])).map(bill).collect()
}

/// A variable that is at least the mean of the highest of `windows`.
fn measured(
    program: &mut Program,
    charge: &DemandCharge,
    windows: &BTreeMap<Timestamp, Row>,
) -> usize {
    let level = program.variable(f64::INFINITY);
    // The sum of the n highest is the least of n times a level, plus all that lies above it.
    let mut excesses = BTreeMap::new();
    for (&start, import) in windows {
        let mut over = import.clone();
        over.add(level, -1.0);
        if charge.peaks > 1 {
            let rival =
                (start.local(charge.zone).date_naive(), Some(start).filter(|_| !charge.one_a_day));
            over.add(
                *excesses.entry(rival).or_insert_with(|| program.variable(f64::INFINITY)),
                -1.0,
            );
        }
        program.at_most(over, 0.0);
    }
    if excesses.is_empty() {
        return level;
    }
    let (mean, share) =
        (program.variable(f64::INFINITY), (charge.peaks.min(excesses.len()) as f64).recip());
    let terms = excesses.into_values().map(|excess| (excess, share));
    program.at_most(terms.chain([(level, 1.0), (mean, -1.0)]).collect(), 0.0);
    mean
}

/// The point where `cost` and the charges on the `billed` peaks are least together.
pub(super) fn minimise(
    program: &Program,
    cost: &Row,
    billed: &[Billed],
) -> Result<Vec<f64>, String> {
    let mut open =
        vec![(f64::NEG_INFINITY, Vec::from_iter(billed.iter().map(|own| [0.0, own.most_kw])))];
    let mut best: Option<(f64, Vec<f64>)> = None;
    for _ in 0..MOST_BRANCHES {
        open.sort_by(|a, b| b.0.total_cmp(&a.0));
        let Some((_, ranges)) =
            open.pop().filter(|(bound, _)| best.as_ref().is_none_or(|best| bound + GAP < best.0))
        else {
            break;
        };
        let (mut relaxed, mut total) = (program.clone(), cost.clone());
        let charges: Vec<Row> = billed
            .iter()
            .zip(&ranges)
            .map(|(own, &range)| own.envelope(&mut relaxed, range))
            .collect();
        charges.iter().for_each(|charge| total.add_row(charge, 1.0));
        let point = match relaxed.minimise(&total) {
            Ok(point) => point,
            // The building's own load may rule a low step out.
            Err(_) if best.is_some() => continue,
            Err(error) => return Err(error),
        };
        let gap = |(own, charge): (&Billed, &Row)| own.cost(point[own.peak]) - charge.at(&point);
        let gaps: Vec<f64> = billed.iter().zip(&charges).map(gap).collect();
        let (bound, widest) =
            (total.at(&point), (0..gaps.len()).max_by(|&a, &b| gaps[a].total_cmp(&gaps[b])));
        if let Some(at) = widest.filter(|&at| gaps[at] > GAP) {
            let [low, high] = ranges[at];
            let apart = |edge: &f64| (edge - point[billed[at].peak]).abs();
            if let Some(edge) =
                billed[at].edges(ranges[at]).min_by(|a, b| apart(a).total_cmp(&apart(b)))
            {
                for half in [[edge, high], [low, edge - UNDER_STEP]] {
                    let mut ranges = ranges.clone();
                    ranges[at] = half;
                    open.push((bound, ranges));
                }
            }
        }
        let real = bound + gaps.iter().sum::<f64>();
        if best.as_ref().is_none_or(|best| real < best.0) {
            best = Some((real, point));
        }
    }
    best.map(|(_, point)| point).ok_or_else(|| "no program was solved".to_owned())
}

impl Billed {
    fn cost(&self, kw: f64) -> f64 {
        self.price.of(Watts::from_kw(kw.max(0.0))).units() * self.times
    }

    /// Where a tier or a step begins within a range of kW.
    fn edges(&self, [low, high]: [f64; 2]) -> impl Iterator<Item = f64> {
        let edges = self.price.entries().iter().map(|(from, _)| from.kw());
        edges.filter(move |&edge| low + UNDER_STEP < edge && edge < high)
    }

    /// Holds the peak within a range, and gives the highest convex function under its cost there.
    fn envelope(&self, program: &mut Program, [low, high]: [f64; 2]) -> Row {
        if let DemandPrice::Tiers(tiers) = &self.price
            && let [(_, price)] = tiers[..]
        {
            return Row::from_iter([(self.peak, price.units() * self.times)]);
        }
        program.at_most(Row::from_iter([(self.peak, 1.0)]), high);
        let before = if matches!(self.price, DemandPrice::Steps(_)) { UNDER_STEP } else { 0.0 };
        let corners = [low]
            .into_iter()
            .chain(self.edges([low, high]).map(|edge| edge - before))
            .chain([high]);
        let slope = |a: f64, b: f64| (self.cost(b) - self.cost(a)) / (b - a);
        let mut hull: Vec<f64> = Vec::new();
        for corner in corners {
            while matches!(hull[..], [.., a, b] if slope(a, b) >= slope(a, corner)) {
                hull.pop();
            }
            hull.push(corner);
        }
        let charge = program.variable(f64::INFINITY);
        program.at_most(Row::from_iter([(charge, -1.0)]), -self.cost(low));
        for &[a, b] in hull.array_windows() {
            let line = Row::from_iter([(self.peak, slope(a, b)), (charge, -1.0)]);
            program.at_most(line, slope(a, b) * a - self.cost(a));
        }
        Row::from_iter([(charge, 1.0)])
    }
}
