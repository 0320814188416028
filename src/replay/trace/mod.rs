//! Reads charging sessions from a user's export, or from the built-in months.

mod columns;
mod entry;
mod layout;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, path::Path};

use chrono::NaiveDate;
use chrono_tz::Tz;

use self::{
    columns::Columns,
    entry::{Entry, Skip},
};
use super::Stay;
use crate::input::{Clock, Error, Table, Text, Zone, quoted};
pub use layout::Layout;

const BUILT_IN: &[u8] = include_bytes!("../../../fixtures/acn/caltech-2019-08-09.csv.gz");

/// The sessions of one file.
#[derive(Debug, Clone, PartialEq)]
pub struct Trace {
    /// In order of arrival.
    pub stays: Vec<Stay>,
    /// How many rows were left out, for each reason.
    pub skipped: BTreeMap<String, u64>,
    pub warnings: Vec<String>,
    /// Where a replay starts unless told otherwise. Earlier stays are history.
    pub from: Option<NaiveDate>,
    /// Where the stations stand, as far as the flags, the site or the file tell.
    pub zone: Tz,
}

/// Reads `path`, or without one Caltech's September 2019 with August as history.
pub fn read(path: Option<&Path>, layout: &Layout, site_zone: Option<Tz>) -> Result<Trace, Error> {
    let Some(path) = path else {
        let zone = layout.timezone.or(site_zone);
        let trace = parse(&Text::decode(BUILT_IN, None)?, &Layout::default(), zone)?;
        return Ok(Trace { from: NaiveDate::from_ymd_opt(2019, 9, 1), ..trace });
    };
    let text = Text::read(path, layout.encoding).map_err(|e| e.in_file(path))?;
    let hint = if text.guessed { ". The file is not UTF-8, so it may need --encoding" } else { "" };
    parse(&text, layout, site_zone).map_err(|e| Error::new(format!("{e}{hint}")).in_file(path))
}

fn parse(text: &Text, layout: &Layout, site_zone: Option<Tz>) -> Result<Trace, Error> {
    let dialect = layout.dialect();
    let table = Table::parse(&text.content, |header| columns::known(header, layout))?;
    if table.rows.is_empty() {
        return Err(Error::new("has no sessions: it needs a header, and a row for each"));
    }
    let columns = Columns::find(&table, layout)?;
    let mut losses = Losses::default();
    let mut entries = Vec::new();
    for row in &table.rows {
        match Entry::read(&table, row, &columns, &mut losses) {
            Ok(entry) => entries.push(entry),
            Err(skip) => losses.skip(row.line, skip),
        }
    }

    let stated_zone = layout.timezone.or(site_zone);
    let times = table.rows.iter().filter_map(|row| Entry::times(row, &columns));
    let mut clock = Clock::settle(times, &dialect, Tz::UTC)?;
    let zone = stated_zone.or_else(|| region(&entries, &clock));
    clock.zone = zone.unwrap_or(Tz::UTC);
    let mut warnings = Vec::new();
    if layout.timezone.is_none() {
        let flag = "name theirs with --timezone, such as --timezone Europe/London";
        if entries.iter().any(|entry| entry.arrival.zone.is_none()) {
            warnings
                .push(format!("the times name no zone, and are read as {}: {flag}", clock.zone));
        } else if zone.is_none() {
            warnings.push(format!("the stations' time zone is unknown, and taken as UTC: {flag}"));
        }
    }

    let mut stays = Vec::new();
    for entry in entries {
        let line = entry.line;
        match entry.stay(&clock) {
            Ok(stay) => stays.push(stay),
            Err(skip) => losses.skip(line, skip),
        }
    }
    if stays.is_empty() {
        return Err(losses.into_error());
    }
    stays.sort_by_key(|stay| stay.arrival);
    if table.cut_short {
        warnings.push("the file is cut short, so later sessions may be missing".to_owned());
    }
    if let Some(stay) = stays.iter().find(|stay| text.guessed && !stay.station.is_ascii()) {
        warnings.push(format!(
            "the file is not UTF-8, and is read as Windows-1252: if {} is misspelled, name its encoding with --encoding",
            quoted(&stay.station)
        ));
    }
    warnings.extend(losses.warnings());
    let skipped = losses.rows.iter().map(|(&why, loss)| (why.to_owned(), loss.count)).collect();
    Ok(Trace { stays, skipped, warnings, from: None, zone: clock.zone })
}

/// The region that the file names, or else one that has its offsets. UTC says nothing of a place.
fn region(entries: &[Entry], clock: &Clock) -> Option<Tz> {
    let named = entries.iter().find_map(|entry| {
        [entry.place, entry.arrival.zone].into_iter().find_map(|zone| match zone? {
            Zone::Region(region) | Zone::Abbreviation(_, _, region) => Some(region),
            Zone::Offset(_) => None,
        })
    });
    named.or_else(|| {
        let offset = |entry: &Entry| match entry.arrival.zone? {
            Zone::Offset(ahead) => Some((entry.arrives(clock)?, ahead)),
            _ => None,
        };
        let sample = entries.iter().step_by(entries.len() / 500 + 1);
        let offsets: Vec<_> = sample.filter_map(offset).collect();
        Zone::region_with(&offsets).filter(|&region| region != Tz::UTC)
    })
}

/// What could not be used, by reason.
#[derive(Default)]
struct Losses {
    rows: BTreeMap<&'static str, Loss>,
    /// Cells that a session can do without.
    cells: BTreeMap<&'static str, Loss>,
}

struct Loss {
    count: u64,
    first_line: u64,
    first_cell: Option<String>,
}

impl Losses {
    fn skip(&mut self, line: u64, skip: Skip) {
        Self::count(&mut self.rows, line, skip);
    }

    fn ignore(&mut self, line: u64, skip: Skip) {
        Self::count(&mut self.cells, line, skip);
    }

    fn count(losses: &mut BTreeMap<&'static str, Loss>, line: u64, Skip(why, cell): Skip) {
        losses.entry(why).or_insert(Loss { count: 0, first_line: line, first_cell: cell }).count +=
            1;
    }

    /// One for each kind of cell that could not be read, since the user may be able to mend it.
    fn warnings(&self) -> impl Iterator<Item = String> {
        let losses = self.rows.iter().chain(&self.cells);
        losses.filter(|(_, loss)| loss.first_cell.is_some()).map(|(why, loss)| loss.describe(why))
    }

    fn into_error(self) -> Error {
        let reasons: Vec<_> = self.rows.iter().map(|(why, loss)| loss.describe(why)).collect();
        Error::new(format!(
            "no row is a session that can be replayed: {}. If a column was mistaken, name the right one with --column",
            reasons.join("; ")
        ))
    }
}

impl Loss {
    fn describe(&self, why: &str) -> String {
        let cell = self.first_cell.as_ref().map(|cell| format!(" ({cell})")).unwrap_or_default();
        let more =
            if self.count > 1 { format!(" and {} more", self.count - 1) } else { String::new() };
        format!("line {}{cell}{more}: {why}", self.first_line)
    }
}
