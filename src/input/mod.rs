//! Reads the files that people bring, however they were saved.

mod cell;
mod clock;
mod date;
mod dialect;
mod document;
mod duration;
pub(crate) mod entsoe;
mod header;
mod json;
mod load;
mod number;
mod power;
mod prices;
mod remarks;
mod row;
mod series;
mod solar;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod urdb;
mod words;
mod workbook;
mod zone;

use std::{fmt::Display, path::Path};

pub(crate) use cell::csv_cell;
pub(crate) use clock::{Clock, Evidence, LEAP};
pub(crate) use date::{Kind, Written};
pub use dialect::{DateOrder, Decimal, Encoding};
pub(crate) use dialect::{Dialect, Settings, TimesAre};
pub(crate) use document::read_json;
pub(crate) use duration::duration;
pub(crate) use header::Header;
pub(crate) use load::load;
pub(crate) use number::{Numbers, is_number};
pub(crate) use prices::prices;
pub(crate) use remarks::Remarks;
pub(crate) use row::Row;
pub(crate) use solar::solar;
pub(crate) use table::Table;
pub(crate) use text::{Text, read_text};
pub(crate) use urdb::urdb;
pub(crate) use words::{Meaning, key};
pub(crate) use zone::{Zone, zone_flag};

/// Why a file could not be read, in words for its user.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }

    pub fn at(line: u64, message: impl Display) -> Self {
        Self(format!("line {line}: {message}"))
    }

    pub fn in_file(self, path: &Path) -> Self {
        Self(format!("{}: {self}", path.display()))
    }
}

/// A number with its noun, such as "1 session" or "2 sessions".
pub fn counted(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A cell as a message shows it: short, and with no control characters.
pub fn quoted(cell: &str) -> String {
    match cell.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &cell[..end]),
        None => format!("{cell:?}"),
    }
}
