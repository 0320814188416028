//! From the relaxation to whole cars: a dive, then branch and bound.
//!
//! Effort is counted in nodes and patterns, never in seconds, so that an answer repeats.

use microlp::{
    ComparisonOp, LinearExpr, OptimizationDirection, Problem, SolutionStatus, SolveOptions,
    Variable,
};

use super::{
    pattern::Search,
    program::{Column, Program, Relaxation, Selection},
};

/// Money too small to tell two answers apart.
pub(super) const TOLERANCE: f64 = 1e-6;
/// Branch and bound gets this many nodes, divided by the number of columns.
const BRANCHING_EFFORT: usize = 3_000_000;
const LISTING_EFFORT: usize = 400_000;
const MOST_LISTED: usize = 5_000;
/// The segments of a demand's worth on each side of its best count, before they widen.
const EXACT_SEGMENTS: u32 = 64;

impl Program<'_> {
    /// The best selection found, and a bound on the best there is.
    pub fn solve(&mut self, relaxation: &Relaxation) -> (Selection, f64) {
        let mut best = self.dive(relaxation).unwrap_or_default();
        self.fill(&mut best, relaxation);
        if relaxation.bound - self.value(&best) <= TOLERANCE {
            return (best, relaxation.bound);
        }
        let known = std::mem::take(&mut self.columns);
        self.branch(known, &mut best, relaxation);
        let proven = self
            .contenders(relaxation, relaxation.bound - self.value(&best))
            .is_some_and(|columns| self.branch(columns, &mut best, relaxation));
        self.fill(&mut best, relaxation);
        let bound = if proven { self.value(&best) } else { relaxation.bound };
        (best, bound)
    }

    /// Rounds one fractional count after another, solving again for the rest each time.
    fn dive(&self, relaxation: &Relaxation) -> Option<Selection> {
        let model = self.model(&self.columns, relaxation, false);
        let mut solution = model.problem.solve().ok()?.into_solution().ok()?;
        let mut room = Room::new(self);
        let mut counts = vec![0; self.columns.len()];
        loop {
            let beyond = |at: usize| solution.var_value(model.counts[at]) - f64::from(counts[at]);
            let Some(at) = (0..counts.len())
                .filter(|&at| beyond(at) > 1e-4)
                .max_by(|&a, &b| beyond(a).total_cmp(&beyond(b)))
            else {
                return Some(selection(&self.columns, counts));
            };
            // What is already decided fits, so a count that the solver wants raised can be.
            let wanted = ((beyond(at) + 1e-4) as u32).max(1);
            let cars = wanted.min(room.for_column(&self.columns[at]));
            if cars == 0 {
                return Some(selection(&self.columns, counts));
            }
            room.take(&self.columns[at], cars);
            counts[at] += cars;
            let at_least = [(model.counts[at], 1.0)];
            let next = solution.add_constraint(at_least, ComparisonOp::Ge, counts[at].into());
            match next.ok().and_then(|outcome| outcome.into_solution().ok()) {
                Some(next) => solution = next,
                None => return Some(selection(&self.columns, counts)),
            }
        }
    }

    /// Adds cars wherever the chargers left idle can serve one at a gain.
    fn fill(&self, selection: &mut Selection, relaxation: &Relaxation) {
        let mut room = Room::new(self);
        for (column, cars) in &selection.0 {
            room.take(column, *cars);
        }
        let next_car = |room: &Room, index: usize| {
            let demand = &self.demands[index];
            let served = demand.most - room.cars[index];
            demand.worth(served + 1) - demand.worth(served)
        };
        let mut order: Vec<usize> = (0..self.demands.len()).collect();
        let margin = |index: usize| next_car(&room, index) - relaxation.least_costs[index];
        order.sort_by(|&a, &b| margin(b).total_cmp(&margin(a)));
        while !order.is_empty() {
            order.retain(|&index| {
                let closed = |&free: &u32| if free == 0 { f64::INFINITY } else { 0.0 };
                let rents: Vec<f64> = room.cells.iter().map(closed).collect();
                let column = (room.cars[index] > 0)
                    .then(|| Search::new(self.day, self.demands[index].stay, &rents).cheapest())
                    .flatten()
                    .map(|pattern| Column::new(self.day, index, pattern))
                    .filter(|column| column.cost + TOLERANCE < next_car(&room, index));
                let Some(column) = column else { return false };
                room.take(&column, 1);
                selection.0.push((column, 1));
                true
            });
        }
    }

    /// Every column that could be in a selection within `gap` of the bound, if they are few.
    fn contenders(&self, relaxation: &Relaxation, gap: f64) -> Option<Vec<Column>> {
        let (mut columns, mut effort) = (Vec::new(), LISTING_EFFORT);
        for (index, demand) in self.demands.iter().enumerate() {
            let most = relaxation.least_costs[index].min(demand.worth(1)) + gap + TOLERANCE;
            let patterns = Search::new(self.day, demand.stay, &relaxation.rents)
                .all_within(most, &mut effort)?;
            columns.extend(patterns.into_iter().map(|found| Column::new(self.day, index, found)));
            if columns.len() > MOST_LISTED {
                return None;
            }
        }
        Some(columns)
    }

    /// Improves `best` if it can, and tells whether nothing made of `columns` is better.
    fn branch(
        &self,
        mut columns: Vec<Column>,
        best: &mut Selection,
        relaxation: &Relaxation,
    ) -> bool {
        let mut start = vec![0; columns.len()];
        for (chosen, cars) in &best.0 {
            let same =
                |known: &Column| (known.demand, &known.pattern) == (chosen.demand, &chosen.pattern);
            let at = columns.iter().position(same).unwrap_or_else(|| {
                columns.push(chosen.clone());
                start.push(0);
                start.len() - 1
            });
            start[at] += cars;
        }
        let model = self.model(&columns, relaxation, true);
        let mut options = SolveOptions::default();
        options.node_limit = Some((BRANCHING_EFFORT / columns.len().max(100)) as u64);
        options.warm_start =
            Some(model.counts.iter().copied().zip(start.into_iter().map(f64::from)).collect());
        let outcome = model.problem.solve_with(options).ok();
        let Some(solution) = outcome.and_then(|outcome| outcome.into_solution().ok()) else {
            return false;
        };
        let counts = model.counts.iter().map(|&count| solution.var_value(count).round() as u32);
        let found = selection(&columns, counts.collect());
        if self.value(&found) > self.value(best) {
            *best = found;
        }
        // The model understates counts inside a wide segment, so those must be out of the running.
        let gap = relaxation.bound - self.value(best);
        let exact = self.demands.iter().all(|demand| {
            demand.most <= EXACT_SEGMENTS
                || demand.square == 0.0
                || demand.square * f64::from(EXACT_SEGMENTS).powi(2) > gap
        });
        exact && solution.status() == SolutionStatus::Optimal
    }

    fn model(&self, columns: &[Column], relaxation: &Relaxation, whole: bool) -> Model {
        let mut problem = Problem::new(OptimizationDirection::Maximize);
        let mut cells = vec![LinearExpr::empty(); self.day.cells()];
        let mut served = vec![LinearExpr::empty(); self.demands.len()];
        let room = Room::new(self);
        let mut counts = Vec::new();
        for column in columns {
            let most = room.for_column(column);
            let count = if whole {
                problem.add_integer_var(-column.cost, (0, most as i32))
            } else {
                problem.add_var(-column.cost, (0.0, most.into()))
            };
            column.cells.iter().for_each(|&cell| cells[cell].add(count, 1.0));
            served[column.demand].add(count, 1.0);
            counts.push(count);
        }
        for ((demand, mut row), &cost) in
            self.demands.iter().zip(served).zip(&relaxation.least_costs)
        {
            // Worth is concave, so the solver fills its segments in order.
            let ends = if demand.square > 0.0 {
                segment_ends(demand.best_count(cost), demand.most)
            } else {
                vec![0, demand.most]
            };
            for pair in ends.windows(2).filter(|pair| pair[1] > pair[0]) {
                let cars = f64::from(pair[1] - pair[0]);
                let slope = (demand.worth(pair[1]) - demand.worth(pair[0])) / cars;
                row.add(problem.add_var(slope, (0.0, cars)), -1.0);
            }
            problem.add_constraint(row, ComparisonOp::Eq, 0.0);
        }
        for (row, &chargers) in cells.into_iter().zip(&room.cells) {
            problem.add_constraint(row, ComparisonOp::Le, chargers.into());
        }
        Model { problem, counts }
    }
}

struct Model {
    problem: Problem,
    /// One for each column.
    counts: Vec<Variable>,
}

/// What is still free: chargers in each cell, and cars of each demand.
struct Room {
    cells: Vec<u32>,
    cars: Vec<u32>,
}

impl Room {
    fn new(program: &Program) -> Self {
        let cars = program.demands.iter().map(|demand| demand.most).collect();
        Self { cells: program.day.capacity(), cars }
    }

    fn for_column(&self, column: &Column) -> u32 {
        column.cells.iter().map(|&cell| self.cells[cell]).fold(self.cars[column.demand], u32::min)
    }

    fn take(&mut self, column: &Column, cars: u32) {
        column.cells.iter().for_each(|&cell| self.cells[cell] -= cars);
        self.cars[column.demand] -= cars;
    }
}

fn selection(columns: &[Column], counts: Vec<u32>) -> Selection {
    let used = columns.iter().zip(counts).filter(|&(_, cars)| cars > 0);
    Selection(used.map(|(column, cars)| (column.clone(), cars)).collect())
}

/// Every count near `best`, and the two ends.
fn segment_ends(best: u32, most: u32) -> Vec<u32> {
    let near = best.saturating_sub(EXACT_SEGMENTS)..=(best + EXACT_SEGMENTS).min(most);
    [0].into_iter().chain(near).chain([most]).collect()
}
