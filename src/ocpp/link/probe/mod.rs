//! Tries what a connected charger can do.
//!
//! A probe can only lower a charger. The meter is tried with bounds that pass through dispatch; the
//! forms of profile are tried with a limit of zero, and then the site's own profiles are sent again.

mod forms;
mod meter;
mod report;
mod run;

pub use report::ProbeReport;
pub use run::{PROBE_TIME, Probe};
