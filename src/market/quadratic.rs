//! A convex quadratic program over non-negative variables, for when the duals are wanted too.

use clarabel::{
    algebra::CscMatrix,
    solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus},
};

/// Minimises `Σ (linear·x + square·x²)` over `x ≥ 0`, under rows of the form `Σ a·x ≤ limit`.
#[derive(Debug, Default)]
pub(crate) struct Quadratic {
    linear: Vec<f64>,
    square: Vec<f64>,
    limits: Vec<f64>,
    entries: Vec<(usize, usize, f64)>,
}

#[derive(Debug)]
pub(crate) struct Optimum {
    /// One for each variable.
    pub values: Vec<f64>,
    /// What one more unit of each row's limit would save.
    pub duals: Vec<f64>,
}

impl Quadratic {
    /// Adds a row and returns its number.
    pub fn row(&mut self, limit: f64) -> usize {
        self.limits.push(limit);
        self.limits.len() - 1
    }

    /// Adds a variable, with its coefficient in each row that it enters, and returns its number.
    pub fn variable(
        &mut self,
        linear: f64,
        square: f64,
        rows: impl IntoIterator<Item = (usize, f64)>,
    ) -> usize {
        let variable = self.linear.len();
        self.linear.push(linear);
        self.square.push(square);
        self.entries.extend(rows.into_iter().map(|(row, weight)| (row, variable, weight)));
        variable
    }

    /// `None` if there is no optimum, or the solver cannot reach it.
    pub fn solve(mut self) -> Option<Optimum> {
        let (variables, rows) = (self.linear.len(), self.limits.len());
        if variables == 0 {
            return Some(Optimum { values: Vec::new(), duals: vec![0.0; rows] });
        }
        self.entries.extend((0..variables).map(|variable| (rows + variable, variable, -1.0)));
        self.limits.resize(rows + variables, 0.0);
        let (at_row, at_column, weights) = self.entries.into_iter().collect();
        let matrix =
            CscMatrix::new_from_triplets(rows + variables, variables, at_row, at_column, weights);
        let diagonal: Vec<usize> = (0..variables).filter(|&at| self.square[at] > 0.0).collect();
        let doubled = diagonal.iter().map(|&at| 2.0 * self.square[at]).collect();
        let curvature =
            CscMatrix::new_from_triplets(variables, variables, diagonal.clone(), diagonal, doubled);
        let settings = DefaultSettings { verbose: false, ..DefaultSettings::default() };
        let cones = [NonnegativeConeT(rows + variables)];
        let mut solver =
            DefaultSolver::new(&curvature, &self.linear, &matrix, &self.limits, &cones, settings)
                .ok()?;
        solver.solve();
        let solution = solver.solution;
        matches!(solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved).then(|| {
            Optimum {
                values: solution.x.iter().map(|value| value.max(0.0)).collect(),
                duals: solution.z[..rows].iter().map(|dual| dual.max(0.0)).collect(),
            }
        })
    }
}
