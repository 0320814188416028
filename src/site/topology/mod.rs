//! The site's chargers and their connectors. Each connector is an outlet of the network.

mod charger;
mod layout;
mod remap;

pub use charger::QUEUE_PAUSE;
pub use layout::Topology;
pub use remap::Remap;
