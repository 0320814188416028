//! The sites' records as rows, and back.

use serde::{Serialize, de::DeserializeOwned};

use super::{
    Error, digest,
    sql::{Row, Value, values},
};
use crate::{
    market::CarId,
    site::{LedgerEntry, LogEntry, Reading, Session, Usage},
    units::{Amps, Money, WattHours, Watts},
};

/// PostgreSQL cannot index much more than 2 KB.
const LONGEST_KEY: usize = 512;

pub struct Table {
    pub name: &'static str,
    /// Those of the primary key come first.
    pub columns: &'static [(&'static str, Kind)],
    /// How many columns the primary key has.
    pub key: usize,
}

#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Int,
    Real,
    Text,
}

macro_rules! tables {
    ($($constant:ident $name:literal, $key:literal: $($column:ident $kind:ident),*;)*) => {
        $(pub const $constant: Table = Table {
            name: $name,
            columns: &[$((stringify!($column), Kind::$kind)),*],
            key: $key,
        };)*
        /// Everything that a copy of the store holds. Leases stay behind.
        pub const TABLES: &[Table] = &[$($constant),*];
    };
}

tables! {
    SITES "sites", 1: id Text, fence Int;
    SESSIONS "sessions", 2: site Text, id Int, charger Text, id_tag Text, owner Text, started Int,
        ended Int, energy Real, amount Int, provisional Int, archived Int, finished Int, body Text;
    LEDGER "ledger", 3: site Text, session Int, number Int, at Int, kind Text, energy Real,
        amount Int;
    SAMPLES "samples", 3: site Text, at Int, session Int, energy Real, power Real, l1 Real, l2 Real,
        l3 Real, charge Real;
    USAGE "usage", 2: site Text, start Int, chargers Real, building Real, solar Real, imported Real,
        allowed Real, energy_cost Int;
    LOG "log", 2: site Text, number Int, at Int, topic Text, kind Text, subject Text, message Text;
    DOCUMENTS "documents", 3: site Text, kind Text, slot Text, key Text, body Text;
    TOKENS "tokens", 1: name Text, role Text, digest Text, created Int;
    DRIVER_LINKS "driver_links", 2: site Text, card Text, id_tag Text, digest Text, since Int,
        created Int;
    FORMER_HOLDERS "former_holders", 3: site Text, card Text, removed Int, name Text;
    SETTINGS "settings", 1: name Text, value Text;
    CHARGERS "chargers", 1: id Text, site Text, body Text;
    PASSWORDS "charger_passwords", 1: charger Text, replaces Text, accepted Text, pending Text;
    REFUSED "refused", 3: kind Text, site Text, id Text, cause Text, reason Text, source Text,
        at Int, tries Int;
}

impl Table {
    pub fn names(&self) -> Vec<&'static str> {
        self.columns.iter().map(|(name, _)| *name).collect()
    }

    /// The start of a query whose rows suit this table's `read_` function.
    pub fn select(&self) -> String {
        format!("SELECT {} FROM {}", self.names().join(", "), self.name)
    }

    pub fn insert(&self) -> String {
        format!("INSERT INTO {} ({}) VALUES", self.name, self.names().join(", "))
    }
}

/// `finished` is kept only if the session has ended.
pub fn session(site: &str, session: &Session, finished: i64) -> Result<[Value; 13], Error> {
    let body = serde_json::to_string(session)
        .map_err(|error| Error::Refused(format!("session {}: {error}", session.id.0)))?;
    let end = session.end.as_ref();
    Ok(values![
        site,
        session.id.0,
        indexable(&session.charger.0),
        session.id_tag.as_deref().map(tag_key),
        session.owner.as_deref().map(indexable),
        session.started,
        end.map(|end| end.at.0),
        session.energy().0,
        session.bill.total().0,
        i64::from(end.is_some_and(|end| end.provisional)),
        i64::from(session.archived),
        end.map(|_| finished),
        body,
    ])
}

/// Reads a row that begins with `site, id, body`.
pub fn read_session(row: &Row) -> Result<Session, Error> {
    named(row, "session", || {
        serde_json::from_str(&row.text(2)?).map_err(|error| Error::Unreadable(error.to_string()))
    })
}

pub fn ledger(site: &str, entry: &LedgerEntry) -> [Value; 7] {
    let LedgerEntry { session, number, at, kind, energy, amount } = *entry;
    values![site, session.0, i64::from(number), at, word(&kind), energy.0, amount.0]
}

pub fn read_ledger(row: &Row) -> Result<LedgerEntry, Error> {
    let (session, number) = (row.int(1)?, row.int(2)?);
    named(row, &format!("ledger line {number} of session"), || {
        Ok(LedgerEntry {
            session: CarId(session as u64),
            number: number as u32,
            at: row.time(3)?,
            kind: from_word(row.text(4)?)?,
            energy: WattHours(row.real(5)?),
            amount: Money(row.int(6)?),
        })
    })
}

pub fn sample(site: &str, session: CarId, reading: &Reading) -> [Value; 9] {
    let [l1, l2, l3] = reading.currents.map(|current| current.map(|amps| amps.0));
    let (energy, power) = (reading.energy.map(|e| e.0), reading.power.map(|p| p.0));
    values![site, reading.at, session.0, energy, power, l1, l2, l3, reading.charge]
}

pub fn read_sample(row: &Row) -> Result<Reading, Error> {
    let amps = |column| row.maybe_real(column).map(|amps| amps.map(Amps));
    named(row, "meter sample at", || {
        Ok(Reading {
            at: row.time(1)?,
            energy: row.maybe_real(3)?.map(WattHours),
            power: row.maybe_real(4)?.map(Watts),
            currents: [amps(5)?, amps(6)?, amps(7)?],
            charge: row.maybe_real(8)?,
        })
    })
}

pub fn usage(site: &str, usage: &Usage) -> [Value; 8] {
    let Usage { start, chargers, building, solar, import, limit, energy_cost } = *usage;
    let limit = limit.map(|limit| limit.0);
    values![site, start, chargers.0, building.0, solar.0, import.0, limit, energy_cost.0]
}

pub fn read_usage(row: &Row) -> Result<Usage, Error> {
    let watts = |column| row.real(column).map(Watts);
    named(row, "demand window at", || {
        Ok(Usage {
            start: row.time(1)?,
            chargers: watts(2)?,
            building: watts(3)?,
            solar: watts(4)?,
            import: watts(5)?,
            limit: row.maybe_real(6)?.map(Watts),
            energy_cost: Money(row.int(7)?),
        })
    })
}

pub fn log(site: &str, number: u64, entry: &LogEntry) -> [Value; 7] {
    let LogEntry { at, topic, kind, subject, message } = entry.clone();
    values![site, number, at, word(&topic), kind, subject, message]
}

pub fn read_log(row: &Row) -> Result<LogEntry, Error> {
    named(row, "log entry", || {
        Ok(LogEntry {
            at: row.time(2)?,
            topic: from_word(row.text(3)?)?,
            kind: row.text(4)?,
            subject: row.text(5)?,
            message: row.text(6)?,
        })
    })
}

/// Runs `read` on a row that begins with a site and the number or time of a record, and names that
/// record in any error.
fn named<T>(row: &Row, noun: &str, read: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    read().map_err(|error| match (row.text(0), row.int(1)) {
        (Ok(site), Ok(number)) => error.in_record(format_args!("{noun} {number} of site {site}")),
        _ => error.in_record(noun),
    })
}

/// Text from outside, in a form that an index can hold.
pub fn indexable(text: &str) -> String {
    if text.len() <= LONGEST_KEY { text.to_owned() } else { format!("sha256:{}", digest(text)) }
}

/// OCPP compares id tags without regard to case.
pub fn tag_key(id_tag: &str) -> String {
    indexable(&id_tag.to_ascii_uppercase())
}

/// The word for a variant that has no fields, in a column and in the API alike.
pub fn word(variant: &impl Serialize) -> String {
    match serde_json::to_value(variant) {
        Ok(serde_json::Value::String(word)) => word,
        _ => String::new(),
    }
}

pub fn from_word<T: DeserializeOwned>(word: String) -> Result<T, Error> {
    serde_json::from_value(word.into()).map_err(|error| Error::Unreadable(error.to_string()))
}
