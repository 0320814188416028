//! A file of one value over time, as solar and price files are.

use chrono::{NaiveDate, TimeDelta};
use chrono_tz::Tz;

use super::{
    Clock, Dialect, Error, Header, Numbers, Row, Table, Written, Zone, date::Date, quoted,
    table::words,
};
use crate::units::{Span, Timestamp};

const TIMES: &str = "timestamp datetime time start starttime from validfrom intervalstart \
    periodstart deliverystart startsat mtu mtucetcest zeit uhrzeit von";
const DATES: &str = "date startdate datum";
const ENDS: &str = "end endtime to until validto intervalend deliveryend bis";
const PARTS: [&str; 5] = ["year", "month", "day", "hour", "minute"];

/// The rows of such a file, with their times as they are written.
pub struct Series {
    pub points: Vec<Point>,
    /// The words that may name the values' unit: the user's, or else those of the heading and the cells.
    pub unit: Vec<String>,
    pub heading: String,
}

pub struct Point {
    pub line: u64,
    pub start: Written,
    end: Option<Written>,
    /// None where the file has a gap.
    pub value: Option<f64>,
}

/// A value, from `start` up to `end`.
pub struct Period {
    pub line: u64,
    pub start: Timestamp,
    pub end: Timestamp,
    pub value: f64,
}

/// Where a row's time stands.
enum Times {
    /// The columns of [`PARTS`].
    Parts([Option<usize>; 5]),
    Whole {
        date: Option<usize>,
        time: usize,
        end: Option<usize>,
    },
}

impl Series {
    /// The values are under the user's heading, or else one that holds the earliest of `hints`.
    pub fn parse(text: &str, hints: &str, dialect: &Dialect) -> Result<Self, Error> {
        let hinted = |header: &Header| match &dialect.column {
            Some(name) => header.named(name),
            None => hints
                .split(' ')
                .find_map(|hint| header.keys().iter().position(|k| k.contains(hint))),
        };
        let table = Table::parse(text, |header| {
            let times = PARTS.iter().chain(&[TIMES, DATES]).filter_map(|keys| header.find(keys));
            times.chain(hinted(header)).count()
        })?;
        let header = &table.header;
        let times = Times::find(&table)?;
        let others =
            || (0..header.keys().len()).filter(|&c| !times.uses(c) && !header.name(c).is_empty());
        let only = others().next().filter(|_| others().count() == 1 && dialect.column.is_none());
        let column = hinted(header).or(only).ok_or_else(|| {
            let (remedy, all) = (dialect.remedy("column", "HEADING"), header.list());
            Error::new(format!(
                "name the column of the values with {remedy}. The headings are {all}"
            ))
        })?;

        let numbers = Numbers::of(&table, column, dialect)?;
        let mut unit = header.name(column).to_owned();
        let mut points = Vec::new();
        for row in &table.rows {
            if table.overflows(row) {
                return Err(Error::at(row.line, "has more cells than the header"));
            }
            let (start, end) = times.read(header, row)?;
            let number = |cell| {
                numbers
                    .read(cell)
                    .ok_or_else(|| Error::at(row.line, format!("{} is not a number", quoted(cell))))
            };
            let value = row.get(column).map(number).transpose()?;
            if let Some((_, own)) = value.as_ref().filter(|(_, own)| !unit.ends_with(own)) {
                if unit != header.name(column) {
                    return Err(Error::at(
                        row.line,
                        format!("{} is not the unit of the rows above", quoted(own)),
                    ));
                }
                unit = format!("{unit} {own}");
            }
            points.push(Point {
                line: row.line,
                start,
                end,
                value: value.map(|(number, _)| number),
            });
        }
        if points.iter().all(|point| point.value.is_none()) {
            return Err(Error::new(format!("has no values under {}", quoted(header.name(column)))));
        }
        let unit = dialect.unit.as_ref().unwrap_or(&unit).replace('¢', " cent ");
        let unit = words(&unit);
        Ok(Self { points, unit, heading: quoted(header.name(column)) })
    }

    /// In order. A row with no end lasts until the next, but no longer than most rows do if they keep a beat.
    pub fn periods(mut self, zone: Tz, dialect: &Dialect) -> Result<Vec<Period>, Error> {
        let next = self.points.iter().skip(1).chain(self.points.last());
        let pairs = self.points.iter().zip(next).map(|(a, b)| (a.line, a.start, b.start));
        let clock = Clock::settle(pairs, dialect, zone)?;
        let local = |point: Option<&Point>| point?.start.local(clock.order);
        if local(self.points.first()) > local(self.points.last()) {
            self.points.reverse();
        }
        let mut rows = Vec::new();
        let mut previous = Timestamp::MIN;
        for point in &self.points {
            let instant = |time, after| {
                clock.instant(time, after).ok_or_else(|| {
                    Error::at(
                        point.line,
                        "the date is missing, has no year, or is not in the calendar",
                    )
                })
            };
            previous = instant(&point.start, previous)?;
            let end = point.end.as_ref().map(|end| instant(end, previous)).transpose()?;
            rows.push((previous, end, point));
        }
        // Some files keep an empty row for the hour that spring skips.
        rows.sort_by_key(|&(start, _, point)| (start, point.value.is_none()));
        rows.dedup_by(|b, a| a.0 == b.0 && (b.2.value.is_none() || a.2.value == b.2.value));
        if let Some([a, b]) = rows.array_windows().find(|[a, b]| a.0 == b.0) {
            return Err(Error::at(
                b.2.line,
                format!(
                    "{} has another value on line {}. If the times are not those of {}, name their zone with {}",
                    b.0,
                    a.2.line,
                    clock.zone,
                    dialect.remedy("timezone", "UTC")
                ),
            ));
        }

        let steps: Vec<Span> = rows.array_windows().map(|[a, b]| b.0 - a.0).collect();
        let mut periods = Vec::new();
        for (index, &(start, end, point)) in rows.iter().enumerate() {
            let Some(value) = point.value else { continue };
            let end =
                end.or_else(|| Some(start + length(&steps, index)?)).filter(|&end| end > start);
            let end =
                end.ok_or_else(|| Error::at(point.line, "needs a later end, or a row after it"))?;
            periods.push(Period { line: point.line, start, end, value });
        }
        Ok(periods)
    }
}

/// How long row `index` lasts. One long step amid equal ones is a gap.
fn length(steps: &[Span], index: usize) -> Option<Span> {
    let Some(&own) = steps.get(index) else { return steps.last().copied() };
    let around = steps[index.saturating_sub(2)..steps.len().min(index + 3)].iter();
    let others: Vec<Span> = around.copied().filter(|&step| step != own).collect();
    match others[..] {
        [beat, _, _, ..] if own >= beat * 2 && others.iter().all(|&step| step == beat) => {
            Some(beat)
        }
        _ => Some(own),
    }
}

impl Times {
    fn find(table: &Table) -> Result<Self, Error> {
        let header = &table.header;
        let first = table.rows.first().ok_or_else(|| Error::new("has no rows under its header"))?;
        if header.keys().first().is_some_and(|_| Written::parse(header.name(0)).is_some()) {
            return Err(Error::new("has no header: add a first row that names the columns"));
        }
        if let parts @ [_, Some(_), Some(_), Some(_), _] = PARTS.map(|part| header.find(part)) {
            return Ok(Self::Parts(parts));
        }
        let dated = |&column: &usize| {
            let start = first.get(column).and_then(|cell| cell.split(" - ").next());
            start.and_then(Written::parse).is_some_and(|time| time.date.is_some())
        };
        let date = header.find(DATES);
        let time = header.find(TIMES).or_else(|| header.find("hour")).or(date);
        let time = time.or_else(|| (0..header.keys().len()).find(dated)).ok_or_else(|| {
            Error::new(format!(
                "has no column of times: head one \"time\". The headings are {}",
                header.list()
            ))
        })?;
        Ok(Self::Whole { date, time, end: header.find(ENDS).filter(|&end| end != time) })
    }

    fn uses(&self, column: usize) -> bool {
        match *self {
            Self::Parts(parts) => parts.contains(&Some(column)),
            Self::Whole { date, time, end } => [date, Some(time), end].contains(&Some(column)),
        }
    }

    fn read(&self, header: &Header, row: &Row) -> Result<(Written, Option<Written>), Error> {
        let (date, time, end) = match *self {
            Self::Whole { date, time, end } => (date, time, end),
            Self::Parts(columns) => {
                let start = from_parts(row, columns);
                return Ok((
                    start.ok_or_else(|| {
                        Error::at(row.line, "its month, day and hour are not a time")
                    })?,
                    None,
                ));
            }
        };
        let parse = |cell: &str| {
            Written::parse(cell).ok_or_else(|| {
                Error::at(row.line, format!("{} is not a date or a time", quoted(cell)))
            })
        };
        let cell = row.get(time).unwrap_or_default();
        let (start, end) = match cell.split_once(" - ").filter(|_| Written::parse(cell).is_none()) {
            Some((start, end)) => (start, Some(end)),
            None => (cell, row.get(end)),
        };
        // A heading that says CET means the region's clocks, summer time included.
        let zone = header.words(time).find_map(|word| match Zone::parse(&word)? {
            Zone::Abbreviation("CET", _, region) => Some(Zone::Region(region)),
            zone => Some(zone),
        });
        let day = row.get(date).filter(|_| date != Some(time)).map(parse).transpose()?;
        let start =
            parse(start)?.or(day.unwrap_or_default()).or(Written { zone, ..Written::default() });
        let end = end.map(parse).transpose()?;
        Ok((start, end.map(|end| Written { zone: end.zone.or(zone), ..end.following(start) })))
    }
}

fn from_parts(row: &Row, columns: [Option<usize>; 5]) -> Option<Written> {
    let [year, month, day, hour, minute] = columns.map(|column| {
        let number: f64 = row.get(column)?.replace(',', ".").parse().ok()?;
        (number.fract() == 0.0 && (0.0..3000.0).contains(&number)).then_some(number as u32)
    });
    let date = match columns[0] {
        Some(_) => Date::Known(NaiveDate::from_ymd_opt(year? as i32, month?, day?)?),
        None => Date::Yearless(month?, day?),
    };
    let minutes = hour.filter(|&hour| hour < 24)? * 60 + columns[4].map_or(Some(0), |_| minute)?;
    Some(Written { date: Some(date), time: Some(TimeDelta::minutes(minutes.into())), zone: None })
}
