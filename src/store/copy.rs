//! Copying a whole store: to a backup file, or to another database.

use std::{
    fmt,
    fs::{self, File},
    path::Path,
    time::Duration,
};

use super::{
    Error, Store,
    location::{Location, private_file, unavailable, with_suffix},
    rows::{Kind, TABLES, Table},
    schema,
    sql::{Connection, Database, Row, Value},
};

const ROWS_AT_A_TIME: usize = 2048;
const TIMEOUT: Duration = Duration::from_secs(600);

/// Each table's name, and how many of its rows were copied.
#[derive(Debug, Default)]
pub struct Copied(pub Vec<(&'static str, u64)>);

/// Copies the store as it is at one moment into a new SQLite file. A gateway may be serving from it.
/// The file appears whole or not at all.
pub async fn backup(url: &str, file: &Path) -> Result<Copied, Error> {
    let cannot_write = |error| Error::Refused(format!("cannot write {}: {error}", file.display()));
    if file.symlink_metadata().is_ok() {
        return Err(cannot_write("it exists already; name a new file".to_owned()));
    }
    let source = open_source(&Location::parse(url)?).await?;
    let partial = with_suffix(file, &format!(".partial-{}", std::process::id()));
    private_file()
        .create_new(true)
        .open(&partial)
        .map_err(|error| cannot_write(error.to_string()))?;
    let copied = async {
        let copied = fill(&source, &partial).await?;
        publish(&partial, file).map_err(unavailable)?;
        Ok(copied)
    };
    let copied: Result<_, Error> = copied.await;
    source.close().await;
    for suffix in ["", "-journal", "-wal", "-shm"] {
        fs::remove_file(with_suffix(&partial, suffix)).ok();
    }
    copied.map_err(|error| cannot_write(error.to_string()))
}

/// Copies a SQLite store that no gateway is using into an empty store, in one transaction.
pub async fn transfer(from: &str, to: &str) -> Result<Copied, Error> {
    let from = Location::parse(from)?;
    if !matches!(from, Location::File(_)) {
        return Err(Error::Refused(format!(
            "{from} is not a SQLite file; `wattbid backup` makes one of it"
        )));
    }
    let source = open_source(&from).await?;
    let _lock = from.lock()?;
    let target = Store::open(to).await?;
    let copied = async {
        let _lock = target.lock()?;
        copy(&source, target.database()).await
    };
    let copied = copied.await;
    source.close().await;
    target.close().await;
    copied
}

impl fmt::Display for Copied {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> =
            self.0.iter().map(|(name, rows)| format!("{rows:>12}  {name}")).collect();
        f.write_str(&lines.join("\n"))
    }
}

async fn open_source(location: &Location) -> Result<Database, Error> {
    let source = async {
        let source = location.inspect().await?;
        match schema::version(&source).await? {
            0 => Err(Error::Refused("it is empty: no gateway has served from it".into())),
            _ => Ok(source),
        }
    };
    source.await.map_err(|error| location.name_in(error))
}

async fn fill(source: &Database, file: &Path) -> Result<Copied, Error> {
    let target = Location::File(file.to_owned()).connect().await?;
    let copied = async {
        schema::migrate(&target).await?;
        let copied = copy(source, &target).await?;
        target.merge_journal().await?;
        Ok(copied)
    };
    let copied = copied.await;
    target.close().await;
    copied
}

fn publish(partial: &Path, file: &Path) -> std::io::Result<()> {
    File::open(partial)?.sync_all()?;
    fs::rename(partial, file)?;
    if cfg!(unix) {
        let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty());
        File::open(folder.unwrap_or(Path::new(".")))?.sync_all()?;
    }
    Ok(())
}

async fn copy(source: &Database, target: &Database) -> Result<Copied, Error> {
    let (mut reading, mut writing) = (source.begin_reading().await?, target.begin().await?);
    (reading.timeout, writing.timeout) = (TIMEOUT, TIMEOUT);
    for side in [&mut reading, &mut writing].into_iter().filter(|side| side.is_postgres()) {
        // One transaction is idle while the other counts a large table.
        side.script("SET LOCAL idle_in_transaction_session_timeout = 0").await?;
    }
    for table in TABLES {
        if count(&mut writing, table).await? > 0 {
            return Err(Error::Refused(format!(
                "the target is not empty (it has {}), so nothing was copied; name a new database",
                table.name
            )));
        }
    }
    let mut copied = Copied::default();
    // A store of an older format lacks the newer tables.
    let present = schema::tables(&mut reading).await?;
    for table in TABLES.iter().filter(|table| present.iter().any(|name| name == table.name)) {
        copy_table(&mut reading, &mut writing, table).await?;
        let (had, has) = (count(&mut reading, table).await?, count(&mut writing, table).await?);
        if had != has {
            return Err(Error::Refused(format!("{} has {had} rows, its copy {has}", table.name)));
        }
        copied.0.push((table.name, has));
    }
    reading.commit().await?;
    writing.commit().await?;
    Ok(copied)
}

async fn copy_table(
    from: &mut Connection,
    to: &mut Connection,
    table: &Table,
) -> Result<(), Error> {
    let (width, key) = (table.columns.len(), table.names()[..table.key].join(", "));
    let after = format!("WHERE ({key}) > ({})", vec!["?"; table.key].join(", "));
    let mut last = Vec::new();
    loop {
        let condition = if last.is_empty() { "" } else { &after };
        let sql = format!("{} {condition} ORDER BY {key} LIMIT {ROWS_AT_A_TIME}", table.select());
        let rows = from.run(&sql, &last).await?;
        if rows.is_empty() {
            return Ok(());
        }
        let values = rows.iter().flat_map(|row| values_of(row, table));
        let values = values.collect::<Result<Vec<_>, _>>()?;
        to.run_over((&table.insert(), ""), width, &values).await?;
        last = values[values.len() - width..][..table.key].to_vec();
    }
}

fn values_of(row: &Row, table: &Table) -> impl Iterator<Item = Result<Value, Error>> {
    table.columns.iter().enumerate().map(|(column, (_, kind))| match kind {
        Kind::Int => row.maybe_int(column).map(Value::Int),
        Kind::Real => row.maybe_real(column).map(Value::Real),
        Kind::Text => row.maybe_text(column).map(Value::Text),
    })
}

async fn count(connection: &mut Connection, table: &Table) -> Result<u64, Error> {
    let rows = connection.run(&format!("SELECT count(*) FROM {}", table.name), &[]).await?;
    rows.first().map_or(Ok(0), |row| Ok(row.int(0)? as u64))
}
