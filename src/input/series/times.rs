//! Which columns of a series hold its times, and whether those begin or end their periods.

use chrono::{NaiveDate, TimeDelta};

use crate::input::{
    Error,
    date::{Date, Kind, Written},
    dialect::{Dialect, TimesAre},
    header::Header,
    quoted,
    row::Row,
    table::Table,
    words::Meaning::{self, End, Local, Start},
    zone::Zone,
};

pub const PARTS: [&str; 5] = ["year", "month", "day", "hour", "minute"];
/// Headings of times that are about the file, and not about the period of a row.
const ASIDE: [&str; 6] = ["created", "updated", "modified", "published", "issued", "retrieved"];

pub struct Times {
    columns: Columns,
    /// What the headings say of the zone.
    zone: Option<Zone>,
    zone_column: Option<usize>,
    /// Each time is the end of its row's period.
    pub are_ends: bool,
    /// Neither a heading nor the user says whether they are.
    pub assumed: bool,
    /// PVGIS writes an hour's output under some minute of that hour.
    pub pvgis: bool,
}

enum Columns {
    /// Those of [`PARTS`].
    Parts([Option<usize>; 5]),
    /// A date, and the number of an hour, which counts from `first`.
    Hour {
        date: usize,
        hour: usize,
        first: u32,
    },
    Whole {
        time: Moment,
        end: Option<Moment>,
    },
}

/// A column with a time, and the one with its date if that stands apart.
#[derive(Clone, Copy)]
struct Moment {
    date: Option<usize>,
    time: usize,
}

impl Times {
    pub fn find(table: &Table, dialect: &Dialect) -> Result<Self, Error> {
        let header = &table.header;
        if table.sample.is_empty() {
            return Err(Error::new("has no rows under its header"));
        }
        if header.columns().next().is_some_and(|first| Written::parse(header.name(first)).is_some())
        {
            return Err(Error::new("has no header: add a first row that names the columns"));
        }
        let kinds: Vec<Option<Kind>> = header.columns().map(|column| kind(table, column)).collect();
        let parts = PARTS.map(|part| header.find(part).filter(|&column| kinds[column].is_none()));
        let (columns, main) = match parts {
            [_, Some(_), Some(_), Some(hour), _] => (Columns::Parts(parts), hour),
            _ => whole(table, &kinds)?,
        };
        let pvgis = table.mostly(main, |cell| cell.len() == 13 && cell.find(':') == Some(8));
        // A time beside a local time that differs from it is the same time in UTC.
        let differs = |other: usize| table.sample.iter().any(|row| row.get(other) != row.get(main));
        let local = |column: usize| header.meanings(column).has(Local) && kinds[column].is_some();
        let beside_local = !local(main)
            && header.columns().any(|c| local(c) && kinds[c] == kinds[main] && differs(c));
        let utc = (pvgis || beside_local) && dialect.timezone.is_none();
        let dated = match columns {
            Columns::Whole { time, .. } => time.date,
            Columns::Hour { date, .. } => Some(date),
            Columns::Parts(_) => None,
        };
        let meanings = header.meanings(main);
        let (spans, counts) = match columns {
            Columns::Whole { end, .. } => {
                (end.is_some() || table.mostly(main, |c| range(c).is_some()), false)
            }
            Columns::Hour { .. } => (false, true),
            Columns::Parts(_) => (false, false),
        };
        let by_heading = meanings.has(End) && !meanings.has(Start);
        Ok(Self {
            columns,
            zone: header
                .zone(main)
                .or(dated.and_then(|date| header.zone(date)))
                .or(utc.then_some(Zone::Offset(0))),
            zone_column: header.find("timezone tz").filter(|_| dialect.timezone.is_none()),
            are_ends: !spans
                && dialect.times.map_or(by_heading && !counts, |times| times == TimesAre::End),
            assumed: !spans && !counts && dialect.times.is_none() && !meanings.any(&[Start, End]),
            pvgis,
        })
    }

    /// Those that were taken, the main one first.
    pub fn columns(&self) -> Vec<usize> {
        let mut columns: Vec<usize> = match self.columns {
            Columns::Parts(parts) => parts.into_iter().flatten().collect(),
            Columns::Hour { date, hour, .. } => vec![date, hour],
            Columns::Whole { time, end } => {
                let both = [Some(time), end].into_iter().flatten();
                both.flat_map(|moment| [moment.date, Some(moment.time)]).flatten().collect()
            }
        };
        let mut seen = Vec::new();
        columns.retain(|column| {
            !seen.contains(column) && {
                seen.push(*column);
                true
            }
        });
        columns
    }

    /// A row's time, and its end if it has both.
    pub fn read(&self, row: &Row) -> Result<(Written, Option<Written>), Error> {
        let parse = |cell: &str| {
            Written::parse(cell).ok_or_else(|| {
                Error::at(row.line, format!("{} is not a date or a time", quoted(cell)))
            })
        };
        let zone = self.zone.or_else(|| Zone::parse(row.get(self.zone_column)?));
        let zoned = |time: Written| Written { zone: time.zone.or(zone), ..time };
        let (time, end) = match self.columns {
            Columns::Whole { time, end } => (time, end),
            Columns::Parts(columns) => {
                let fault = || Error::at(row.line, "its month, day and hour are not a time");
                return Ok((zoned(from_parts(row, columns).ok_or_else(fault)?), None));
            }
            Columns::Hour { date, hour, first } => {
                let hour = whole_number(row.get(hour)).and_then(|hour| hour.checked_sub(first));
                let hour = hour.filter(|&hour| hour < 24).ok_or_else(|| {
                    Error::at(
                        row.line,
                        "its hour is not one of a day's 24: export the file with times in UTC",
                    )
                })?;
                let time = Some(TimeDelta::hours(hour.into()));
                return Ok((
                    zoned(Written { time, ..parse(row.get(date).unwrap_or_default())? }),
                    None,
                ));
            }
        };
        let dated = |cell, date: Option<usize>| {
            let day = row.get(date).map(parse).transpose()?;
            Ok::<_, Error>(zoned(parse(cell)?.or(day.unwrap_or_default())))
        };
        let cell = row.get(time.time).unwrap_or_default();
        let (start, end) = match range(cell) {
            Some((start, end)) => (start, Some((end, None))),
            None => (
                cell,
                end.and_then(|end| {
                    Some((row.get(end.time)?, end.date.filter(|&d| Some(d) != time.date)))
                }),
            ),
        };
        let mut start = dated(start, time.date)?;
        if self.pvgis {
            start.time = start.time.map(|time| TimeDelta::hours(time.num_hours()));
        }
        let end = end.map(|(cell, date)| dated(cell, date)).transpose()?;
        Ok((
            start,
            end.map(|end| Written { zone: end.zone.or(start.zone), ..end.following(start) }),
        ))
    }
}

/// Whether a heading is that of a time.
pub fn names_a_time(header: &Header, column: usize) -> bool {
    header.meanings(column).any(&[Meaning::Date, Meaning::Time, Start, End])
        || PARTS.contains(&header.key(column))
}

/// What most cells of a column are. A large number is a time only under a heading that says so.
fn kind(table: &Table, column: usize) -> Option<Kind> {
    let header = &table.header;
    let amount = header.meanings(column).any(&[Meaning::Energy, Meaning::Meter, Meaning::Duration]);
    let may_count = !amount && (column == 0 || names_a_time(header, column));
    let cells = table.cells(column).map(|cell| range(cell).map_or(cell, |(start, _)| start));
    let counts = |cell: &str| cell.replace(',', ".").parse::<f64>().is_ok();
    Kind::of(cells.map(|cell| if counts(cell) && !may_count { "?" } else { cell }))
}

/// The columns of times that are written out, and the main one.
fn whole(table: &Table, kinds: &[Option<Kind>]) -> Result<(Columns, usize), Error> {
    let header = &table.header;
    let is_end =
        |column: usize| header.meanings(column).has(End) && !header.meanings(column).has(Start);
    // A time that names its zone cannot be mistaken, so it comes before a local one.
    let rank = |&column: &usize| {
        let aside = header.words(column).any(|word| ASIDE.contains(&&*word));
        let zoned = header.zone(column).is_some()
            || table.mostly(column, |cell| {
                Written::parse(cell).is_some_and(|time| time.zone.is_some())
            });
        let meanings = header.meanings(column);
        (aside, !zoned, meanings.has(Local), !meanings.has(Start), !names_a_time(header, column))
    };
    let best = |kind: Kind, end: bool| {
        let fits = |&column: &usize| kinds[column] == Some(kind) && is_end(column) == end;
        header.columns().filter(fits).min_by_key(rank)
    };
    let moment = |end: bool| {
        let date = best(Kind::Date, end).or(best(Kind::Date, !end));
        let full = best(Kind::Full, end).map(|time| Moment { date: None, time });
        let apart = best(Kind::Time, end)
            .filter(|_| end || date.is_some())
            .map(|time| Moment { date, time });
        full.filter(|full| apart.is_none() || !rank(&full.time).0).or(apart)
    };
    let (start, end) = (moment(false), moment(true));
    if let Some(time) =
        start.or(end.filter(|end| end.date.is_some() || kinds[end.time] == Some(Kind::Full)))
    {
        return Ok((Columns::Whole { time, end: start.and(end) }, time.time));
    }
    let Some(date) = best(Kind::Date, false).or(best(Kind::Date, true)) else {
        let named = header.columns().find(|&column| names_a_time(header, column));
        return Err(Error::new(match named.map(|column| (column, table.cells(column).next())) {
            Some((column, None)) => format!("has no times under {}", header.quoted(column)),
            Some((column, Some(cell))) => format!(
                "has no column of dates: {} holds {}. Write times as in 2024-05-01T10:00+02:00",
                header.quoted(column),
                quoted(cell)
            ),
            None => format!(
                "has no column of times: head one \"time\". The headings are {}",
                header.list()
            ),
        }));
    };
    let is_hour = |word: String| {
        ["hour", "hr", "he", "stunde", "heure", "hora", "ora", "uur"].contains(&&*word)
    };
    let Some(hour) = header.columns().find(|&c| c != date && header.words(c).any(is_hour)) else {
        let end = best(Kind::Date, true)
            .filter(|&end| end != date)
            .map(|time| Moment { date: None, time });
        return Ok((Columns::Whole { time: Moment { date: None, time: date }, end }, date));
    };
    let hours = || table.rows().filter_map(|row| whole_number(row.get(hour)));
    let from_one = is_end(hour) || header.key(hour) == "he" || hours().any(|hour| hour == 24);
    Ok((Columns::Hour { date, hour, first: from_one.into() }, hour))
}

/// The two ends of `10:00-11:00`, or of two whole times with a dash between spaces.
fn range(cell: &str) -> Option<(&str, &str)> {
    let clock = |part: &str| part.len() <= 8 && part.contains(':');
    let bare =
        cell.split_once(['-', '–']).filter(|(start, end)| clock(start.trim()) && clock(end.trim()));
    let spaced = || {
        let both = cell.split_once(" - ").or_else(|| cell.split_once(" – "))?;
        Written::parse(both.0).is_some_and(|start| start.time.is_some()).then_some(both)
    };
    bare.or_else(spaced).map(|(start, end)| (start.trim(), end.trim()))
}

fn whole_number(cell: Option<&str>) -> Option<u32> {
    let number: f64 = cell?.replace(',', ".").parse().ok()?;
    (number.fract() == 0.0 && (0.0..3000.0).contains(&number)).then_some(number as u32)
}

fn from_parts(row: &Row, columns: [Option<usize>; 5]) -> Option<Written> {
    let [year, month, day, hour, minute] = columns.map(|column| whole_number(row.get(column)));
    let date = match columns[0] {
        Some(_) => Date::Known(NaiveDate::from_ymd_opt(year? as i32, month?, day?)?),
        None => Date::Yearless(month?, day?),
    };
    let minutes = hour.filter(|&hour| hour < 24)? * 60 + columns[4].map_or(Some(0), |_| minute)?;
    Some(Written { date: Some(date), time: Some(TimeDelta::minutes(minutes.into())), zone: None })
}
