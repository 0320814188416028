//! The calls between a charger and the gateway that have no answer yet, in both directions.

pub mod answer;
pub mod incoming;
pub mod queue;
pub mod task;
