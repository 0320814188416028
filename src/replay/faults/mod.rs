//! Things going wrong on purpose.

mod disk;
mod scenario;
pub mod simulation;
mod weather;

pub use disk::Disk;
pub use weather::{Faults, Weather};
