//! Plans and quotes: builds the flow for one moment, solves it, and has it laid out in slots.

pub mod problem;
pub mod quote;
