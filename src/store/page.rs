//! Lists that are read a page at a time, newest first. Rows that arrive meanwhile shift no page.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use super::{
    Error,
    sql::{Database, Row, Value, values},
};

/// The most items on one page.
pub const LONGEST: usize = 10_000;

#[derive(Debug, Clone, PartialEq)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The cursor of the next page, if there is one.
    pub next: Option<String>,
}

/// A record and the site that it belongs to.
#[derive(Debug, Clone, PartialEq)]
pub struct Stored<T> {
    pub site: String,
    pub item: T,
}

/// A query whose rows begin with a site and a number.
pub(super) struct Listing {
    sql: String,
    values: Vec<Value>,
}

/// What a list is sorted by: a time, then a number, then the site.
pub(super) struct Order {
    pub time: &'static str,
    /// Where in a row the time is.
    pub time_column: usize,
    pub number: &'static str,
}

impl Listing {
    pub fn new(select: &str) -> Self {
        Self { sql: format!("{select} WHERE 1 = 1"), values: Vec::new() }
    }

    /// Adds a condition with one `?`, if there is a value for it.
    pub fn maybe(self, condition: &str, value: Option<impl Into<Value>>) -> Self {
        match value {
            Some(value) => self.and(condition, [value.into()]),
            None => self,
        }
    }

    pub fn and(mut self, condition: &str, values: impl IntoIterator<Item = Value>) -> Self {
        self.sql = format!("{} AND {condition}", self.sql);
        self.values.extend(values);
        self
    }

    /// For a query that needs no pages, such as a sum.
    pub async fn rows(self, database: &Database) -> Result<Vec<Row>, Error> {
        database.read(&self.sql, &self.values).await
    }

    pub async fn page<T>(
        mut self,
        database: &Database,
        Order { time, time_column, number }: Order,
        (cursor, limit): (Option<&str>, usize),
        read: fn(&Row) -> Result<T, Error>,
    ) -> Result<Page<Stored<T>>, Error> {
        if let Some(cursor) = cursor {
            let after = decode(cursor).ok_or(Error::Cursor)?;
            self = self.and(&format!("({time}, {number}, site) < (?, ?, ?)"), after);
        }
        let limit = limit.clamp(1, LONGEST);
        let sql = format!("{} ORDER BY {time} DESC, {number} DESC, site DESC LIMIT ?", self.sql);
        self.values.push((limit as u64 + 1).into());
        let rows = database.read(&sql, &self.values).await?;
        let next = if rows.len() > limit {
            let last = &rows[limit - 1];
            let place = format!("{} {} {}", last.int(time_column)?, last.int(1)?, last.text(0)?);
            Some(URL_SAFE_NO_PAD.encode(place))
        } else {
            None
        };
        let items =
            rows.iter().take(limit).map(|r| Ok(Stored { site: r.text(0)?, item: read(r)? }));
        Ok(Page { items: items.collect::<Result<_, Error>>()?, next })
    }
}

fn decode(cursor: &str) -> Option<[Value; 3]> {
    let place = String::from_utf8(URL_SAFE_NO_PAD.decode(cursor).ok()?).ok()?;
    let (time, rest) = place.split_once(' ')?;
    let (number, site) = rest.split_once(' ')?;
    Some(values![time.parse::<i64>().ok()?, number.parse::<i64>().ok()?, site])
}
