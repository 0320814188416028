//! What goes into a site and what comes out.

mod bid_input;
mod command;
mod control;
mod event;
mod ids;
mod overview;
mod refusal;
mod report;
mod spec;

pub use bid_input::*;
pub use command::*;
pub use control::*;
pub use event::*;
pub use ids::*;
pub use overview::*;
pub use refusal::*;
pub use report::*;
pub use spec::*;
