//! The store's format, and the steps from each version of it to the next.

use std::time::Duration;

use super::{
    Error,
    sql::{Connection, Database, values},
};

/// A released step never changes: add another.
const MIGRATIONS: &[Migration] = &[
    Migration {
        both: include_str!("migrations/1.sql"),
        sqlite: include_str!("migrations/1.sqlite.sql"),
        postgres: include_str!("migrations/1.postgres.sql"),
    },
    Migration { both: include_str!("migrations/2.sql"), sqlite: "", postgres: "" },
    Migration { both: include_str!("migrations/3.sql"), sqlite: "", postgres: "" },
];

/// The format that this release writes.
pub const LATEST: i64 = MIGRATIONS.len() as i64;

/// The advisory lock under which one node at a time migrates: "wattbid" in ASCII.
const MIGRATING: i64 = 0x0077_6174_7462_6964;

struct Migration {
    both: &'static str,
    sqlite: &'static str,
    postgres: &'static str,
}

/// The store's format, or 0 if it is empty. Fails if this release cannot use it.
pub async fn version(database: &Database) -> Result<i64, Error> {
    let mut reading = database.begin_reading().await?;
    let version = read_version(&mut reading).await?;
    reading.commit().await?;
    Ok(version)
}

/// Applies the missing steps, all or none.
pub async fn migrate(database: &Database) -> Result<(), Error> {
    if version(database).await? == LATEST {
        return Ok(());
    }
    let mut transaction = database.begin().await?;
    transaction.timeout = Duration::from_secs(3600);
    let postgres = transaction.is_postgres();
    if postgres {
        let lock = format!("SET LOCAL lock_timeout = 0; SELECT pg_advisory_xact_lock({MIGRATING})");
        transaction.script(&lock).await?;
    }
    let found = read_version(&mut transaction).await?;
    if found == 0 {
        let first = "CREATE TABLE wattbid_schema (version BIGINT NOT NULL);
                     INSERT INTO wattbid_schema VALUES (0)";
        transaction.script(first).await?;
    }
    for step in MIGRATIONS.iter().skip(found as usize) {
        let (clustered, own) =
            if postgres { ("", step.postgres) } else { ("WITHOUT ROWID", step.sqlite) };
        transaction.script(&(step.both.replace("{clustered}", clustered) + own)).await?;
    }
    transaction.run("UPDATE wattbid_schema SET version = ?", &values![LATEST]).await?;
    transaction.commit().await
}

/// The names of the tables that are there.
pub async fn tables(connection: &mut Connection) -> Result<Vec<String>, Error> {
    let sql = if connection.is_postgres() {
        "SELECT CAST(tablename AS TEXT) FROM pg_tables WHERE schemaname = current_schema()"
    } else {
        "SELECT name FROM sqlite_master WHERE type = 'table'"
    };
    connection.run(sql, &[]).await?.iter().map(|row| row.text(0)).collect()
}

async fn read_version(connection: &mut Connection) -> Result<i64, Error> {
    let tables = tables(connection).await?;
    if !tables.iter().any(|table| table == "wattbid_schema") {
        // PostgreSQL's extensions bring tables of their own.
        return match tables.first().filter(|_| !connection.is_postgres()) {
            Some(table) => Err(Error::Refused(format!(
                "it is another program's database, with a table {table:?}; name a new file"
            ))),
            None => Ok(0),
        };
    }
    let rows = connection.run("SELECT version FROM wattbid_schema", &[]).await?;
    match rows.first().map(|row| row.int(0)).transpose()? {
        Some(found) if found > LATEST => Err(Error::Newer { found, known: LATEST }),
        Some(found) if found > 0 => Ok(found),
        _ => Err(Error::Unreadable("the table wattbid_schema names no format".into())),
    }
}
