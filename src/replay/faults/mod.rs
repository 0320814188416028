//! Injected faults, and the store in memory that a crashed gateway restarts from.

mod disk;
mod injector;

pub use disk::Disk;
pub use injector::{FaultInjector, Faults};
