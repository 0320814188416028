//! Injected faults, and the store in memory that a crashed gateway restarts from.

pub mod cpms;
mod disk;
mod injector;

pub use disk::Disk;
pub use injector::{Contact, FaultInjector, Faults, Mix};
