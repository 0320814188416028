//! Simulated chargers for a live gateway, and earlier sessions to fill its store.

mod live;
mod past;

pub use live::play;
pub use past::replay_into_store;
