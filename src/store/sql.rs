//! One way to run SQL on either database. Statements mark their values with `?`.

use std::{borrow::Cow, fmt::Write, time::Duration};

use sqlx::{
    AssertSqlSafe, Column as _, PgPool, Postgres, Row as _, Sqlite, SqlitePool,
    pool::PoolConnection, postgres::PgRow, sqlite::SqliteRow,
};

use super::Error;
use crate::units::Timestamp;

/// How long PostgreSQL may take to answer, before the connection is given up.
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);
const READ_TIMEOUT: Duration = Duration::from_secs(30);
/// PostgreSQL's text cannot hold a NUL, so there it is this character and `0`.
const ESCAPE: char = '\u{1}';

/// Readers have connections of their own, so that no query holds up a write.
#[derive(Clone)]
pub enum Database {
    Sqlite {
        readers: SqlitePool,
        writer: SqlitePool,
    },
    Postgres {
        readers: PgPool,
        writer: PgPool,
        /// What this process's connections are called on the server.
        name: String,
    },
}

/// A connection from a pool. A transaction that is open when it is dropped is rolled back.
pub struct Connection {
    link: Option<Link>,
    in_transaction: bool,
    pub timeout: Duration,
}

enum Link {
    Sqlite(PoolConnection<Sqlite>),
    Postgres(PoolConnection<Postgres>),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Int(Option<i64>),
    Real(Option<f64>),
    Text(Option<String>),
}

pub enum Row {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

/// An array of [`Value`]s.
macro_rules! values {
    ($($value:expr),* $(,)?) => { [$($crate::store::sql::Value::from($value)),*] };
}
pub(super) use values;

impl Database {
    pub fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres { .. })
    }

    pub async fn read(&self, sql: &str, values: &[Value]) -> Result<Vec<Row>, Error> {
        self.reader().await?.run(sql, values).await
    }

    /// Runs one statement as a transaction of its own.
    pub async fn write(&self, sql: &str, values: &[Value]) -> Result<Vec<Row>, Error> {
        let mut transaction = self.begin().await?;
        let rows = transaction.run(sql, values).await?;
        transaction.commit().await?;
        Ok(rows)
    }

    /// Begins a transaction that writes.
    pub async fn begin(&self) -> Result<Connection, Error> {
        let (link, begin) = match self {
            Self::Sqlite { writer, .. } => {
                (Link::Sqlite(writer.acquire().await?), "BEGIN IMMEDIATE")
            }
            Self::Postgres { writer, .. } => (Link::Postgres(writer.acquire().await?), "BEGIN"),
        };
        let mut connection =
            Connection { link: Some(link), in_transaction: true, timeout: WRITE_TIMEOUT };
        connection.script(begin).await?;
        Ok(connection)
    }

    /// Begins a transaction that sees the store as it is at one moment.
    pub async fn begin_reading(&self) -> Result<Connection, Error> {
        let mut connection = self.reader().await?;
        connection.in_transaction = true;
        let isolated = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
        connection.script(if self.is_postgres() { isolated } else { "BEGIN" }).await?;
        Ok(connection)
    }

    /// Makes a SQLite file stand alone, so that it can be read without writing beside it.
    pub async fn merge_journal(&self) -> Result<(), Error> {
        if let Self::Sqlite { readers, writer } = self {
            readers.close().await;
            sqlx::raw_sql("PRAGMA journal_mode = DELETE").execute(writer).await?;
        }
        Ok(())
    }

    pub async fn close(&self) {
        match self {
            // The writer goes last, and folds the journal into the file.
            Self::Sqlite { readers, writer } => {
                readers.close().await;
                writer.close().await;
            }
            Self::Postgres { readers, writer, .. } => {
                let both = async { tokio::join!(readers.close(), writer.close()) };
                tokio::time::timeout(WRITE_TIMEOUT, both).await.ok();
            }
        }
    }

    async fn reader(&self) -> Result<Connection, Error> {
        let link = match self {
            Self::Sqlite { readers, .. } => Link::Sqlite(readers.acquire().await?),
            Self::Postgres { readers, .. } => Link::Postgres(readers.acquire().await?),
        };
        Ok(Connection { link: Some(link), in_transaction: false, timeout: READ_TIMEOUT })
    }
}

/// Binds values to a query of either database.
macro_rules! bound {
    ($sql:expr, $values:expr, $text:expr) => {
        $values.iter().fold(sqlx::query(AssertSqlSafe($sql)), |query, value| match value {
            Value::Int(number) => query.bind(number),
            Value::Real(number) => query.bind(number),
            Value::Text(text) => query.bind(text.as_deref().map($text)),
        })
    };
}

impl Connection {
    pub fn is_postgres(&self) -> bool {
        matches!(self.link, Some(Link::Postgres(_)))
    }

    /// The clause that locks the rows of a `SELECT`. SQLite's writer has locked the whole file.
    pub fn for_update(&self) -> &'static str {
        if self.is_postgres() { "FOR UPDATE" } else { "" }
    }

    /// The most rows in one statement. SQLite has no round trips to save, and keeps each statement's last values.
    pub fn most_rows(&self) -> usize {
        if self.is_postgres() { 256 } else { 32 }
    }

    pub async fn run(&mut self, sql: &str, values: &[Value]) -> Result<Vec<Row>, Error> {
        match self.link.as_mut().ok_or_else(timed_out)? {
            Link::Sqlite(link) => {
                let rows = bound!(sql, values, Cow::Borrowed).fetch_all(&mut **link).await?;
                Ok(rows.into_iter().map(Row::Sqlite).collect())
            }
            Link::Postgres(link) => {
                let rows = bound!(numbered(sql), values, escape).fetch_all(&mut **link);
                let rows = tokio::time::timeout(self.timeout, rows).await;
                Ok(rows.map_err(|_| self.abandon())??.into_iter().map(Row::Postgres).collect())
            }
        }
    }

    /// Runs statements that take no values.
    pub async fn script(&mut self, sql: &str) -> Result<(), Error> {
        let script = sqlx::raw_sql(AssertSqlSafe(sql));
        match self.link.as_mut().ok_or_else(timed_out)? {
            Link::Sqlite(link) => {
                script.execute(&mut **link).await?;
            }
            Link::Postgres(link) => {
                let done = tokio::time::timeout(self.timeout, script.execute(&mut **link)).await;
                done.map_err(|_| self.abandon())??;
            }
        }
        Ok(())
    }

    /// Runs `head (?, ..), (?, ..) tail` over `values`, which are rows of `width` laid end to end.
    pub async fn run_over(
        &mut self,
        (head, tail): (&str, &str),
        width: usize,
        mut values: &[Value],
    ) -> Result<Vec<Row>, Error> {
        let mut found = Vec::new();
        let row = format!("({})", vec!["?"; width].join(","));
        while values.len() >= width {
            // Only powers of two, so that few statements need to be prepared.
            let count = self.most_rows().min(1 << (values.len() / width).ilog2());
            let (now, later) = values.split_at(count * width);
            let sql = format!("{head} {} {tail}", vec![row.as_str(); count].join(","));
            found.extend(self.run(&sql, now).await?);
            values = later;
        }
        Ok(found)
    }

    pub async fn commit(mut self) -> Result<(), Error> {
        self.script("COMMIT").await?;
        self.in_transaction = false;
        Ok(())
    }

    /// Drops the connection without a closing handshake, which an unresponsive server would not answer.
    fn abandon(&mut self) -> Error {
        if let Some(Link::Postgres(link)) = self.link.take() {
            drop(link.detach());
        }
        timed_out()
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        match (
            self.link.take().filter(|_| self.in_transaction),
            tokio::runtime::Handle::try_current(),
        ) {
            (Some(Link::Sqlite(mut link)), Ok(runtime)) => {
                // It fails, harmlessly, if SQLite has rolled back by itself, as on a full disk.
                runtime.spawn(async move { sqlx::raw_sql("ROLLBACK").execute(&mut *link).await });
            }
            (Some(Link::Sqlite(link)), Err(_)) => drop(link.detach()),
            (Some(Link::Postgres(link)), _) => drop(link.detach()),
            (None, _) => {}
        }
    }
}

impl Row {
    pub fn int(&self, column: usize) -> Result<i64, Error> {
        self.maybe_int(column)?.ok_or_else(|| self.missing(column))
    }

    pub fn real(&self, column: usize) -> Result<f64, Error> {
        self.maybe_real(column)?.ok_or_else(|| self.missing(column))
    }

    pub fn time(&self, column: usize) -> Result<Timestamp, Error> {
        self.int(column).map(Timestamp)
    }

    pub fn text(&self, column: usize) -> Result<String, Error> {
        self.maybe_text(column)?.ok_or_else(|| self.missing(column))
    }

    pub fn maybe_int(&self, column: usize) -> Result<Option<i64>, Error> {
        Ok(match self {
            Self::Sqlite(row) => row.try_get(column)?,
            Self::Postgres(row) => row.try_get(column)?,
        })
    }

    pub fn maybe_real(&self, column: usize) -> Result<Option<f64>, Error> {
        Ok(match self {
            Self::Sqlite(row) => row.try_get(column)?,
            Self::Postgres(row) => row.try_get(column)?,
        })
    }

    pub fn maybe_text(&self, column: usize) -> Result<Option<String>, Error> {
        Ok(match self {
            Self::Sqlite(row) => row.try_get(column)?,
            Self::Postgres(row) => row.try_get::<Option<String>, _>(column)?.map(unescape),
        })
    }

    fn missing(&self, column: usize) -> Error {
        let name = match self {
            Self::Sqlite(row) => row.column(column).name(),
            Self::Postgres(row) => row.column(column).name(),
        };
        Error::Unreadable(format!("its column `{name}` is empty"))
    }
}

macro_rules! into_value {
    ($($type:ty: $name:ident => $value:expr;)*) => {$(
        impl From<$type> for Value {
            fn from($name: $type) -> Self {
                $value
            }
        }
    )*};
}

into_value! {
    i64: number => Self::Int(Some(number));
    u64: number => Self::Int(Some(number.try_into().unwrap_or(i64::MAX)));
    Option<i64>: number => Self::Int(number);
    Timestamp: time => Self::Int(Some(time.0));
    f64: number => Some(number).into();
    // The two databases differ on what is not a number.
    Option<f64>: number => Self::Real(number.filter(|number| number.is_finite()));
    &str: text => Self::Text(Some(text.to_owned()));
    String: text => Self::Text(Some(text));
    Option<String>: text => Self::Text(text);
}

fn timed_out() -> Error {
    Error::Unavailable("the database did not answer in time".into())
}

fn numbered(sql: &str) -> String {
    let mut parts = sql.split('?');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.zip(1..).fold(first, |mut sql, (part, number)| {
        write!(sql, "${number}{part}").ok();
        sql
    })
}

fn escape(text: &str) -> Cow<'_, str> {
    if text.contains(['\0', ESCAPE]) {
        text.replace(ESCAPE, "\u{1}1").replace('\0', "\u{1}0").into()
    } else {
        text.into()
    }
}

fn unescape(text: String) -> String {
    if text.contains(ESCAPE) {
        text.replace("\u{1}0", "\0").replace("\u{1}1", "\u{1}")
    } else {
        text
    }
}
