//! What drivers pay: bills, the ledger, and the use of permits.

mod bill;
mod discount;
mod permit;
mod permit_room;
mod permits;

pub use bill::{Bill, Item};
pub use discount::Conditions;
pub use permit::Permit;
pub use permits::Permits;
