//! A link's other side: the CPMS, which sees the charger as if it were directly connected.
//!
//! `relay` decides which call goes next, and which the gateway must answer itself. `upstream` is the
//! connection, `backlog` what is owed after an outage, and `history` what the CPMS has been told.

mod backlog;
mod call;
mod history;
mod relay;
mod thinning;
mod upstream;

pub use call::DeferredReport;
pub use history::own_reservation_id;
pub use relay::{CpmsFrame, CpmsView, Proxy};
