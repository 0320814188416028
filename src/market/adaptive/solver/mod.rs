//! The plan as a minimum-cost flow of energy, in periods of minutes to hours.

pub mod circuits;
pub mod model;
pub mod peak_cost;
pub mod peak_search;
pub mod pools;
pub mod program;
mod simplex;
pub mod timeline;
