//! Limits and prices from outside, the site's meter, and what the site uses in each demand window.

mod charges;
mod demand;
mod energy;
mod hold;
mod lines;
mod metering;
mod signals;
mod state;
mod windows;

pub use state::SupplyState;
