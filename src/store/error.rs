//! Why the store could not do something.

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Url(String),
    #[error("cannot open the database {store}: {cause}")]
    Open { store: String, cause: Box<Error> },
    #[error(
        "it has format {found}, from a newer release, and this one reads up to format {known}; \
         nothing was changed: upgrade wattbid, or restore an older backup"
    )]
    Newer { found: i64, known: i64 },
    #[error("another wattbid is using the database {0}; stop it first")]
    InUse(String),
    #[error("another gateway has taken over the site")]
    Fenced,
    #[error("the cursor is not one that this list gave out")]
    Cursor,
    /// The database is locked, full, down or slow. The same request may work later.
    #[error("{0}")]
    Unavailable(String),
    /// The request itself is at fault.
    #[error("{0}")]
    Refused(String),
    /// A record is damaged. The text names it, and it stays in the store as it is.
    #[error("{0}")]
    Unreadable(String),
}

impl Error {
    /// Names the record in an error from reading its row.
    pub(super) fn in_record(self, record: impl std::fmt::Display) -> Self {
        Self::Unreadable(format!("the stored {record} cannot be read: {self}"))
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match error {
            sqlx::Error::Database(error) => {
                let message = error.message().to_owned();
                if is_about_the_data(error.as_ref()) {
                    Self::Refused(message)
                } else {
                    Self::Unavailable(message)
                }
            }
            sqlx::Error::ColumnDecode { .. } => Self::Unreadable(error.to_string()),
            sqlx::Error::PoolTimedOut => {
                Self::Unavailable("no connection to the database could be had in time".into())
            }
            error => Self::Unavailable(error.to_string()),
        }
    }
}

fn is_about_the_data(error: &dyn sqlx::error::DatabaseError) -> bool {
    const SQLITE_TOOBIG: u32 = 18;
    const SQLITE_CONSTRAINT: u32 = 19;
    let code = error.code().unwrap_or_default();
    if error.try_downcast_ref::<sqlx::postgres::PgDatabaseError>().is_some() {
        // Bad data, a constraint, a size limit, a trigger.
        ["22", "23", "54", "P0"].iter().any(|class| code.starts_with(class))
    } else {
        code.parse().is_ok_and(|code: u32| matches!(code & 0xff, SQLITE_TOOBIG | SQLITE_CONSTRAINT))
    }
}
