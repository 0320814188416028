//! What drivers pay: bills, the ledger, and the use of permits.

mod bill;
mod permit;
mod permits;

pub use bill::{Bill, Item};
pub use permit::Permit;
pub use permits::Permits;
