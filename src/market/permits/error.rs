//! Why a day could not be priced or scheduled.

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum Error {
    #[error("{field}: {problem}")]
    Invalid { field: String, problem: String },
    #[error("the solver failed; look for prices, energies or demands of very different sizes")]
    Solver,
}
