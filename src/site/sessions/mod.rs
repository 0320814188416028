//! Transactions, their energy, and the estimate of what each car draws.

mod active;
mod bid_state;
mod checkpoint;
mod cross_check;
mod currents;
mod draw;
mod draw_test;
mod erasure;
mod flag;
mod flow;
mod lifecycle;
mod matching;
mod meter;
mod offered;
mod readings;
mod registers;
mod session;
mod statuses;
mod step;
mod table;

pub use active::{Active, BUDGET_STEP, Role};
pub use bid_state::{BidState, default_request};
pub use draw_test::DrawTest;
pub use flag::Flag;
pub use lifecycle::Claim;
pub use meter::{LIVE, Meter};
pub use readings::Owner;
pub use session::{BidSources, BidStatus, End, REMOVED, Session};
pub use step::{Flow, Step};
pub use table::Measured;
pub use table::Sessions;
