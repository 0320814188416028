//! What people see: the operator's dashboard, the driver's page, and the reports of replays.

mod chart;
mod parts;
mod report;
mod words;

pub use report::{compare_report, replay_report};
