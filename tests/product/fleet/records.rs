//! A store as another program sees it.

use std::path::Path;

use sqlx::{AnyConnection, AssertSqlSafe, Connection, Row, any::AnyRow};
use tokio::runtime::{Builder, Runtime};

pub struct Database {
    url: String,
    runtime: Runtime,
}

/// A stored session, with energies in whole Wh.
#[derive(Debug, PartialEq, Eq)]
pub struct Record {
    pub tag: String,
    pub ended: bool,
    pub energy: i64,
    pub billed: i64,
}

impl Database {
    pub fn new(url: &str) -> Self {
        sqlx::any::install_default_drivers();
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        Self { url: url.to_owned(), runtime }
    }

    pub fn file(path: &Path) -> Self {
        Self::new(&format!("sqlite://{}", path.display()))
    }

    pub fn sessions(&self) -> Vec<Record> {
        let sql = "SELECT coalesce(id_tag, ''), coalesce(ended, 0), energy,
            (SELECT coalesce(sum(ledger.energy), 0.0) FROM ledger
             WHERE ledger.site = sessions.site AND session = sessions.id)
            FROM sessions ORDER BY site, id";
        let record = |row: &AnyRow| Record {
            tag: row.get(0),
            ended: row.get::<i64, _>(1) != 0,
            energy: row.get::<f64, _>(2).round() as i64,
            billed: row.get::<f64, _>(3).round() as i64,
        };
        self.query(sql).iter().map(record).collect()
    }

    pub fn query(&self, sql: &str) -> Vec<AnyRow> {
        self.holding(sql, |rows| rows)
    }

    /// Runs several statements.
    pub fn script(&self, sql: &str) {
        self.runtime.block_on(async {
            let mut connection = AnyConnection::connect(&self.url).await.unwrap();
            sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await.unwrap();
            connection.close().await.unwrap();
        });
    }

    /// Runs `sql`, and keeps its connection, with any locks, until `meanwhile` is done.
    pub fn holding<T>(&self, sql: &str, meanwhile: impl FnOnce(Vec<AnyRow>) -> T) -> T {
        let mut connection = self.runtime.block_on(AnyConnection::connect(&self.url)).unwrap();
        let rows = sqlx::query(AssertSqlSafe(sql)).fetch_all(&mut connection);
        let outcome = meanwhile(self.runtime.block_on(rows).unwrap());
        self.runtime.block_on(connection.close()).unwrap();
        outcome
    }
}
