//! The task that runs each site on this node, and how messages reach it.

pub mod directory;
pub mod failure;
pub mod host;
pub mod inbox;
mod saver;
mod task;
