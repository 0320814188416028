//! Where a store is, and how connections to it are set up.

use std::{
    fmt,
    fs::{File, OpenOptions, TryLockError},
    path::{Path, PathBuf},
    time::Duration,
};

use sqlx::{
    ConnectOptions, Connection,
    pool::PoolOptions,
    postgres::PgConnectOptions,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePool, SqliteSynchronous},
};

use super::{Error, postgres, schema, sql::Database};

/// How long a write waits for another program's lock.
const LOCK_WAIT: Duration = Duration::from_secs(2);
const CONNECTION_WAIT: Duration = Duration::from_secs(4);
const READERS: u32 = 4;
/// All sites write through one connection. The others are for leases and operators' changes.
const POSTGRES_WRITERS: u32 = 4;

/// Held by the one gateway that serves from a SQLite file.
#[derive(Debug)]
pub struct Lock {
    _file: Option<File>,
}

/// A store's address. It is displayed without its password.
#[derive(Clone)]
pub(super) enum Location {
    Memory,
    File(PathBuf),
    Postgres(Box<PgConnectOptions>),
}

impl Location {
    pub fn parse(url: &str) -> Result<Self, Error> {
        match url.split_once(':') {
            Some(("sqlite", rest)) => match rest.strip_prefix("//").unwrap_or(rest) {
                "" => Err(Error::Url("name a file, as in sqlite://wattbid.db".into())),
                ":memory:" => Ok(Self::Memory),
                path => Ok(Self::File(sqlite_file(path)?)),
            },
            Some(("postgres" | "postgresql", _)) => match url.parse() {
                Ok(options) => Ok(Self::Postgres(Box::new(postgres::verifying(options, url)))),
                Err(error) => Err(Error::Url(format!(
                    "expected postgres://USER:PASSWORD@HOST/DATABASE ({error})"
                ))),
            },
            _ => {
                Err(Error::Url("a store is sqlite://FILE or postgres://USER@HOST/DATABASE".into()))
            }
        }
    }

    /// Connects for reading and writing. A file is created if need be.
    pub async fn connect(&self) -> Result<Database, Error> {
        match self {
            Self::Memory => {
                let only = sqlite_pool(SqliteConnectOptions::new().in_memory(true), 1);
                Ok(Database::Sqlite { readers: only.clone(), writer: only })
            }
            Self::File(path) => {
                if !path.exists() {
                    private_file().create(true).open(path).map_err(unavailable)?;
                }
                // Connecting to write changes a file's journal, so its format is checked first.
                let probe = self.inspect().await?;
                let version = schema::version(&probe).await;
                probe.close().await;
                version?;
                let options = file_options(path).synchronous(SqliteSynchronous::Full);
                let writer = sqlite_pool(options.journal_mode(SqliteJournalMode::Wal), 1);
                let readers = file_options(path).pragma("query_only", "on");
                Ok(Database::Sqlite { readers: sqlite_pool(readers, READERS), writer })
            }
            Self::Postgres(options) => {
                let database = connect_postgres(options).await?;
                postgres::require_unicode(&database).await?;
                Ok(database)
            }
        }
    }

    /// Connects to a store that exists, and changes nothing.
    pub async fn inspect(&self) -> Result<Database, Error> {
        let path = match self {
            Self::File(path) => path,
            Self::Memory => return Box::pin(self.connect()).await,
            Self::Postgres(options) => return connect_postgres(options).await,
        };
        if path.metadata().map_err(unavailable)?.is_dir() {
            return Err(Error::Refused("it is a folder; name a file in it".into()));
        }
        let only = sqlite_pool(file_options(path).read_only(true), 1);
        Ok(Database::Sqlite { readers: only.clone(), writer: only })
    }

    pub fn lock(&self) -> Result<Lock, Error> {
        let Self::File(path) = self else { return Ok(Lock { _file: None }) };
        // A file of its own, since closing any handle on the database would drop SQLite's locks.
        let file = path
            .canonicalize()
            .and_then(|path| private_file().create(true).open(with_suffix(&path, "-lock")));
        let file = file.map_err(|error| self.name_in(unavailable(error)))?;
        match file.try_lock() {
            Ok(()) => Ok(Lock { _file: Some(file) }),
            Err(TryLockError::WouldBlock) => Err(Error::InUse(self.to_string())),
            Err(TryLockError::Error(error)) => Err(self.name_in(unavailable(error))),
        }
    }

    /// Names the store in an error from opening it.
    pub fn name_in(&self, cause: Error) -> Error {
        Error::Open { store: self.to_string(), cause: Box::new(cause) }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory => f.write_str("sqlite::memory:"),
            Self::File(path) => write!(f, "sqlite://{}", path.display()),
            Self::Postgres(options) => {
                let database = options.get_database().unwrap_or_default();
                write!(f, "postgres://{}:{}/{database}", options.get_host(), options.get_port())
            }
        }
    }
}

/// Options for a file that only its owner may read, as it holds drivers' tags and bills.
pub(super) fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true);
    options
}

pub(super) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub(super) fn unavailable(error: std::io::Error) -> Error {
    Error::Unavailable(error.to_string())
}

/// Refuses a SQLite URL that names no usable file, without opening anything.
pub fn check_url(url: &str) -> Result<(), Error> {
    if url.starts_with("sqlite") { Location::parse(url).map(drop) } else { Ok(()) }
}

/// Other programs take what follows a `?` for options. An earlier release made a file of that name, which still opens.
fn sqlite_file(path: &str) -> Result<PathBuf, Error> {
    let file = PathBuf::from(path);
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    match name.split_once('?').filter(|_| !file.exists()) {
        Some((_, options)) => Err(Error::Url(format!(
            "a SQLite address takes no options, so remove `?{options}`; the file is created if it is missing"
        ))),
        None => Ok(file),
    }
}

fn file_options(path: &Path) -> SqliteConnectOptions {
    SqliteConnectOptions::new()
        .filename(path)
        .busy_timeout(LOCK_WAIT)
        .pragma("journal_size_limit", "16777216")
        // In KiB. The system caches the file as well.
        .pragma("cache_size", "-512")
}

fn sqlite_pool(options: SqliteConnectOptions, size: u32) -> SqlitePool {
    PoolOptions::new()
        .max_connections(size)
        .acquire_timeout(CONNECTION_WAIT)
        .idle_timeout(None)
        .max_lifetime(None)
        .test_before_acquire(false)
        .connect_lazy_with(options.disable_statement_logging())
}

async fn connect_postgres(options: &PgConnectOptions) -> Result<Database, Error> {
    let name = format!("wattbid {}", &super::new_secret()?[..12]);
    let options = options
        .clone()
        .application_name(&name)
        .options([("lock_timeout", format!("{}ms", LOCK_WAIT.as_millis()))])
        .options([("client_min_messages", "warning")])
        .disable_statement_logging();
    // Connect once without a pool, which would retry until its timeout and hide the cause.
    let first = tokio::time::timeout(CONNECTION_WAIT, options.connect()).await;
    first.map_err(|_| sqlx::Error::PoolTimedOut)?.map_err(postgres::explain)?.close().await?;
    let pool = |size| {
        PoolOptions::new()
            .max_connections(size)
            .acquire_timeout(CONNECTION_WAIT)
            .connect_lazy_with(options.clone())
    };
    Ok(Database::Postgres { readers: pool(READERS), writer: pool(POSTGRES_WRITERS), name })
}
