//! Simulated chargers for a live gateway, with a past behind them.

mod live;
mod past;

pub use live::play;
pub use past::rehearse;
