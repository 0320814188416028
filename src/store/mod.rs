//! What outlives the process: SQLite or PostgreSQL behind one interface.
//!
//! A site writes through its [`Tenure`], and everyone else reads through the [`Store`].

mod copy;
mod error;
mod history;
mod lease;
mod location;
mod page;
mod rows;
mod schema;
mod sessions;
mod sql;
mod tenure;
mod tokens;
mod writer;

#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use copy::{backup, transfer};
pub use error::Error;
pub use history::LogFilter;
pub use lease::Member;
pub use location::Lock;
pub use page::{Page, Stored};
pub use rows::word;
pub use sessions::{SessionFilter, SessionPage, UnreadableSession};
pub use tenure::Tenure;
pub use tokens::{Role, digest, new_secret};

use location::Location;
use sql::Database;
use writer::Writer;

/// An open store. Clones share its connections.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

struct Shared {
    location: Location,
    database: Database,
    writer: Writer,
}

impl Store {
    /// Opens the store at `url`, and creates it or brings its format up to date.
    pub async fn open(url: &str) -> Result<Self, Error> {
        let location = Location::parse(url)?;
        let database = async {
            let database = location.connect().await?;
            schema::migrate(&database).await?;
            Ok(database)
        };
        let database = database.await.map_err(|error| location.blame(error))?;
        let writer = Writer::start(database.clone());
        Ok(Self(Arc::new(Shared { location, database, writer })))
    }

    /// Whether several nodes can use it at once.
    pub fn is_shared(&self) -> bool {
        self.database().is_postgres()
    }

    /// Keeps other gateways off a SQLite file for as long as the result lives.
    pub fn lock(&self) -> Result<Lock, Error> {
        self.0.location.lock()
    }

    /// Waits for what is being written, and closes every connection.
    pub async fn close(&self) {
        self.database().close().await;
    }

    fn database(&self) -> &Database {
        &self.0.database
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Store({})", self.0.location)
    }
}
