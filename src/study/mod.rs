//! Each paper's own experiment, run again with our mechanisms and a seed.

mod assignment;
mod auc2charge;
mod outcome;
mod permits;
mod reservation;
mod soft_deadline;
mod statistics;

use outcome::Outcome;

/// A paper's experiment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Study {
    /// Correa et al. 2020: Caltech's bill with solar power, V2V and demand response
    SoftDeadline,
    /// Tucker, Ferguson and Alizadeh 2019: 1,000 drivers book among nine locations
    Reservation,
    /// Xiang et al. 2015: 100 to 500 cars bid in every hour
    #[value(name = "auc2charge")]
    Auc2Charge,
    /// Tucker and Alizadeh 2018: prices steer 61 arrivals among 16 chargers
    Assignment,
    /// Deshpande and Murali: permits for a small, a large and a long day
    Permits,
}

impl Study {
    /// The same seed gives the same outcome.
    pub fn run(self, seed: u64) -> anyhow::Result<Outcome> {
        match self {
            Self::SoftDeadline => soft_deadline::run(seed),
            Self::Reservation => reservation::run(seed),
            Self::Auc2Charge => auc2charge::run(seed),
            Self::Assignment => Ok(assignment::run(seed)),
            Self::Permits => permits::run(seed),
        }
    }
}
