//! The mechanism's job: the view that it gets, and what becomes of its plan.

mod job;
mod planner;
mod quotes;
mod rounds;
mod targets;
mod trial_run;
mod view;

pub use job::Job;
pub use planner::Planner;
