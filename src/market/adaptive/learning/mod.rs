//! What is learned from finished stays.

pub mod history;
mod record;
pub mod service;
pub mod stays;
