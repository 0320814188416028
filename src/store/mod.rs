//! The database: SQLite or PostgreSQL behind one interface.
//!
//! A site writes through its [`SiteLease`], and everyone else reads through the [`Store`].

mod chargers;
mod copy;
mod erasure;
mod error;
mod handle;
mod history;
mod holders;
mod lease_timer;
mod location;
mod membership;
mod page;
mod postgres;
mod refused;
mod retention;
mod rows;
mod schema;
mod secret;
mod sessions;
mod site_lease;
mod sql;
mod tokens;
mod writer;

#[cfg(test)]
mod tests;

pub use chargers::{ChangedPassword, StoredCharger, StoredChargers, read_chargers};
pub use copy::{backup, transfer};
pub use error::Error;
pub use handle::Store;
pub use history::LogFilter;
pub use holders::DriverLink;
pub use location::{Lock, check_url};
pub use membership::Member;
pub use page::{Page, Stored};
pub use refused::{Refused, RefusedKind};
pub use rows::word;
pub use secret::{digest, new_secret};
pub use sessions::{CardPeriod, SessionFilter, SessionPage, UnreadableSession};
pub use site_lease::SiteLease;
pub use tokens::Role;
