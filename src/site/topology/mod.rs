//! The site's chargers and their connectors. Each connector is an outlet of the network.

mod charger;
mod counted;
mod layout;
mod remap;
mod removed;

pub use charger::QUEUE_PAUSE;
pub use counted::Counted;
pub use layout::Topology;
pub use remap::Remap;
pub use removed::{Load, RESERVED_FOR};
