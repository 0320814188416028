//! The program over patterns, and its relaxation by column generation.

use super::{
    Bin, Day, Error, Stay,
    pattern::{Pattern, Search},
};
use crate::market::quadratic::Quadratic;

const MOST_ROUNDS: usize = 150;

/// Cars with one stay. Serving `n` of them, at most `most`, is worth `linear·n − square·n²`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Demand {
    pub stay: Stay,
    pub linear: f64,
    pub square: f64,
    pub most: u32,
}

/// A pattern for the cars of one demand.
#[derive(Debug, Clone)]
pub(super) struct Column {
    pub demand: usize,
    pub pattern: Pattern,
    pub cells: Vec<usize>,
    pub cost: f64,
}

/// How many cars follow each column.
#[derive(Debug, Clone, Default)]
pub(super) struct Selection(pub Vec<(Column, u32)>);

pub(super) struct Program<'a> {
    pub day: &'a Day,
    pub demands: Vec<Demand>,
    /// Those generated so far.
    pub columns: Vec<Column>,
}

/// Rents on the cells, and what they prove.
pub(super) struct Relaxation {
    pub rents: Vec<f64>,
    /// For each demand, one car's least cost with rents.
    pub least_costs: Vec<f64>,
    /// No selection is worth more. This is the Lagrangian bound, so it holds for any rents.
    pub bound: f64,
}

impl Demand {
    /// Revenue is `price · kWh · permits` (equations 1 and 2).
    pub fn of_bin(bin: &Bin) -> Self {
        let square = bin.kwh / bin.b;
        Self { stay: bin.stay(), linear: bin.a * square, square, most: bin.a as u32 }
    }

    /// Cars that must be served: each is worth more than any schedule could save by dropping it.
    pub fn required(day: &Day, stay: Stay, cars: u32) -> Self {
        Self { stay, linear: 4.0 * dearest_schedule(day), square: 0.0, most: cars }
    }

    pub fn worth(&self, cars: u32) -> f64 {
        f64::from(cars) * (self.linear - self.square * f64::from(cars))
    }

    /// What is left of `cars`' worth when each costs `cost`.
    pub fn surplus(&self, cars: u32, cost: f64) -> f64 {
        if cars == 0 { 0.0 } else { self.worth(cars) - cost * f64::from(cars) }
    }

    /// The number of cars with the most surplus.
    pub fn best_count(&self, cost: f64) -> u32 {
        if cost >= self.linear {
            return 0;
        }
        (((self.linear - cost) / (2.0 * self.square)).round() as u32).min(self.most)
    }
}

/// More than the size of any schedule's cost.
pub(super) fn dearest_schedule(day: &Day) -> f64 {
    let slots = day.slot_prices.len() as f64;
    let prices: f64 = day.slot_prices.iter().map(|price| price.abs()).sum();
    day.chargers.iter().fold(1.0, |sum, class| {
        sum + f64::from(class.count) * (class.kwh_per_slot * prices + 2.0 * day.setup_cost * slots)
    })
}

impl Column {
    pub fn new(day: &Day, demand: usize, pattern: Pattern) -> Self {
        Self { demand, cells: pattern.cells(day).collect(), cost: pattern.cost(day), pattern }
    }

    pub fn cost_with(&self, rents: &[f64]) -> f64 {
        self.cost + self.cells.iter().map(|&cell| rents[cell]).sum::<f64>()
    }
}

impl Selection {
    /// The cars served of each demand.
    pub fn served(&self, demands: usize) -> Vec<u32> {
        let mut served = vec![0; demands];
        for (column, cars) in &self.0 {
            served[column.demand] += cars;
        }
        served
    }

    pub fn cost(&self) -> f64 {
        self.0.iter().fold(0.0, |sum, (column, cars)| sum + column.cost * f64::from(*cars))
    }
}

impl<'a> Program<'a> {
    pub fn new(day: &'a Day, demands: Vec<Demand>) -> Self {
        Self { day, demands, columns: Vec::new() }
    }

    /// The worth of the cars served, less their cost.
    pub fn value(&self, selection: &Selection) -> f64 {
        let served = selection.served(self.demands.len());
        let worth: f64 =
            self.demands.iter().zip(served).map(|(demand, cars)| demand.worth(cars)).sum();
        worth - selection.cost()
    }

    /// Generates patterns until none would improve the program with fractional cars.
    pub fn relax(&mut self) -> Result<Relaxation, Error> {
        let mut best = self.generate(vec![0.0; self.day.cells()]);
        for round in 0..MOST_ROUNDS {
            let Some(rents) = self.rents() else {
                // Late rounds only tighten the bound, so what is in hand is still an answer.
                return if round == 0 { Err(Error::Solver) } else { Ok(best) };
            };
            let known = self.columns.len();
            let relaxation = self.generate(rents);
            if relaxation.bound < best.bound {
                best = relaxation;
            }
            if self.columns.len() == known {
                break;
            }
        }
        Ok(best)
    }

    /// Adds each demand's cheapest pattern under `rents`, where it beats those already known.
    fn generate(&mut self, mut rents: Vec<f64>) -> Relaxation {
        let mut bound = 0.0;
        for (rent, chargers) in rents.iter_mut().zip(self.day.capacity()) {
            bound += *rent * f64::from(chargers);
            if chargers == 0 {
                *rent = f64::INFINITY;
            }
        }
        let mut to_beat: Vec<f64> = self.demands.iter().map(|demand| demand.linear).collect();
        for column in &self.columns {
            to_beat[column.demand] = to_beat[column.demand].min(column.cost_with(&rents));
        }
        let mut least_costs = Vec::new();
        for (index, demand) in self.demands.iter().enumerate() {
            let search = Search::new(self.day, demand.stay, &rents);
            let cost = search.least_cost();
            bound += demand.surplus(demand.best_count(cost), cost);
            least_costs.push(cost);
            if demand.most > 0 && cost + 1e-4 * cost.abs() + 1e-9 < to_beat[index] {
                let pattern = search.cheapest();
                self.columns.extend(pattern.map(|pattern| Column::new(self.day, index, pattern)));
            }
        }
        Relaxation { rents, least_costs, bound }
    }

    /// The duals of the cells, over the known patterns. An interior-point method gives central
    /// ones, with which column generation needs far fewer rounds than with a simplex's.
    fn rents(&self) -> Option<Vec<f64>> {
        let mut program = Quadratic::default();
        for chargers in self.day.capacity() {
            program.row(chargers.into());
        }
        let mut rows = Vec::new();
        for demand in &self.demands {
            let (scheduled, asking) = (program.row(0.0), program.row(demand.most.into()));
            program.variable(-demand.linear, demand.square, [(scheduled, 1.0)]);
            rows.push([(scheduled, -1.0), (asking, 1.0)]);
        }
        for column in &self.columns {
            let cells = column.cells.iter().map(|&cell| (cell, 1.0));
            program.variable(column.cost, 0.0, cells.chain(rows[column.demand]));
        }
        let mut rents = program.solve()?.duals;
        rents.truncate(self.day.cells());
        Some(rents)
    }
}
