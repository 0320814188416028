//! Builds the views that the API and the pages read. Nothing here changes the site.

mod session;
mod site;

pub use session::{open_sessions, show_session};
pub use site::{counters, gauges, overview};
