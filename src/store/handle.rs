//! The open store: its connections, and the task that writes for all sites.

use std::sync::Arc;

use super::{
    Error,
    location::{Location, Lock},
    schema,
    sql::Database,
    writer::Writer,
};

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
        let database = database.await.map_err(|error| location.name_in(error))?;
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

    pub(super) fn database(&self) -> &Database {
        &self.0.database
    }

    pub(super) fn writer(&self) -> &Writer {
        &self.0.writer
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Store({})", self.0.location)
    }
}
