//! A second-order cone program, written row by row and solved by Clarabel.

use clarabel::{
    algebra::CscMatrix,
    solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT},
};

/// A constant plus a weighted sum of variables.
#[derive(Debug, Clone, Default)]
pub(super) struct Row {
    constant: f64,
    terms: Vec<(usize, f64)>,
}

#[derive(Clone, Default)]
pub(super) struct Program {
    tops: Vec<f64>,
    /// Each of these is zero.
    equalities: Vec<Row>,
    /// Each of these is at most zero.
    inequalities: Vec<Row>,
    /// In each three of these, the first is at most minus the length of the other two.
    cones: Vec<Row>,
}

impl Row {
    pub fn constant(constant: f64) -> Self {
        Self { constant, terms: Vec::new() }
    }

    pub fn add(&mut self, variable: usize, weight: f64) {
        self.terms.push((variable, weight));
    }

    pub fn add_row(&mut self, other: &Self, times: f64) {
        self.constant += other.constant * times;
        self.terms.extend(other.terms.iter().map(|&(variable, weight)| (variable, weight * times)));
    }

    pub fn negated(&self) -> Self {
        let mut row = Self::default();
        row.add_row(self, -1.0);
        row
    }

    pub fn at(&self, point: &[f64]) -> f64 {
        self.terms
            .iter()
            .fold(self.constant, |sum, &(variable, weight)| sum + weight * point[variable])
    }

    fn less(self, constant: f64) -> Self {
        Self { constant: self.constant - constant, ..self }
    }
}

impl FromIterator<(usize, f64)> for Row {
    fn from_iter<I: IntoIterator<Item = (usize, f64)>>(terms: I) -> Self {
        Self { constant: 0.0, terms: terms.into_iter().collect() }
    }
}

impl Program {
    /// A new variable, from zero to `top`.
    pub fn variable(&mut self, top: f64) -> usize {
        let variable = self.tops.len();
        self.tops.push(top);
        self.at_most(Row::from_iter([(variable, -1.0)]), 0.0);
        if top.is_finite() {
            self.at_most(Row::from_iter([(variable, 1.0)]), top);
        }
        variable
    }

    pub fn top(&self, variable: usize) -> f64 {
        self.tops[variable]
    }

    pub fn exactly(&mut self, row: Row, value: f64) {
        self.equalities.push(row.less(value));
    }

    pub fn at_most(&mut self, row: Row, bound: f64) {
        self.inequalities.push(row.less(bound));
    }

    pub fn no_longer_than(&mut self, vector: [Row; 2], length: f64) {
        self.cones.push(Row::constant(-length));
        self.cones.extend(vector);
    }

    /// The value of each variable where `cost` is least.
    pub fn minimise(&self, cost: &Row) -> Result<Vec<f64>, String> {
        let count = self.tops.len();
        if count == 0 {
            return Ok(Vec::new());
        }
        let mut costs = vec![0.0; count];
        for &(variable, weight) in &cost.terms {
            costs[variable] += weight;
        }
        let (mut rows, mut columns, mut weights, mut bounds) = (vec![], vec![], vec![], vec![]);
        for row in self.equalities.iter().chain(&self.inequalities).chain(&self.cones) {
            for &(variable, weight) in &row.terms {
                rows.push(bounds.len());
                columns.push(variable);
                weights.push(weight);
            }
            bounds.push(-row.constant);
        }
        let mut cones = vec![
            SupportedConeT::ZeroConeT(self.equalities.len()),
            SupportedConeT::NonnegativeConeT(self.inequalities.len()),
        ];
        cones.resize(2 + self.cones.len() / 3, SupportedConeT::SecondOrderConeT(3));
        let matrix = CscMatrix::new_from_triplets(bounds.len(), count, rows, columns, weights);
        let settings =
            DefaultSettings { verbose: false, tol_gap_rel: 1e-7, ..DefaultSettings::default() };
        let quadratic = CscMatrix::zeros((count, count));
        let mut solver = DefaultSolver::new(&quadratic, &costs, &matrix, &bounds, &cones, settings)
            .map_err(|error| error.to_string())?;
        solver.solve();
        match solver.solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => Ok(solver.solution.x),
            status => Err(format!("the solver ended with {status}")),
        }
    }
}
