//! The reports of `replay` and `compare`: one HTML file each, with no script and nothing to fetch.

mod compare;
mod layout;
mod replay;

pub use compare::compare_report;
pub use replay::replay_report;
