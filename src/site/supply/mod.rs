//! Limits and prices from outside, the site's meter, and what the site uses in each demand window.

mod demand;
mod metering;
mod signals;
mod state;

pub use state::SupplyState;
