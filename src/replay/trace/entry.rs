//! One row of a trace: first as it is written, then as a stay.

use super::{
    amount::Amount,
    columns::{Columns, When},
    losses::{Losses, Skip},
};
use crate::{
    input::{self, Clock, Row, Table, Written, Zone, quoted},
    replay::stay::Stay,
    units::{Money, Span, Timestamp, WattHours},
};

/// Several times what the largest lorry holds.
const MOST_KWH: f64 = 5000.0;
const LONGEST_STAY: Span = Span::days(366);

/// A session whose times still wait for the file's date order and zone.
pub struct Entry {
    arrival: Written,
    end: End,
    stated_departure: Option<Written>,
    /// All but the times.
    stay: Stay,
}

enum End {
    At(Written),
    After(Span),
}

impl Entry {
    pub fn read(
        table: &Table,
        row: &Row,
        columns: &Columns,
        losses: &mut Losses,
    ) -> Result<Self, Skip> {
        if table.overflows(row) {
            let last = row.cells().filter(|cell| !cell.is_empty()).last();
            return Err(Skip("it has more cells than the header", last.map(quoted)));
        }
        let arrival = time(row, &columns.arrival, "its arrival is not a date and time")?;
        let arrival = arrival.ok_or(Skip("it has no arrival", None))?;
        let end = match &columns.duration {
            Some(column) => duration(row, column)?.map(End::After),
            None => {
                time(row, &columns.departure, "its departure is not a date and time")?.map(End::At)
            }
        };
        let end = end.ok_or(Skip("it has no departure", None))?;
        let station = row.get(columns.station).ok_or(Skip("it has no station", None))?;
        let kwh = number(row, Some(&columns.energy), "its energy is not a number")?;
        let start = number(row, columns.meter_start.as_ref(), "its meter reading is not a number")?;
        let kwh = match columns.meter_start {
            Some(_) => kwh.zip(start).map(|(stop, start)| crate::units::tidy(stop - start)),
            None => kwh,
        };
        let kwh = kwh.filter(|&kwh| kwh > 0.0).ok_or(Skip("it took no energy", None))?;
        if kwh > MOST_KWH {
            let why =
                "its energy is over 5,000 kWh (for watt-hours, use --column energy-wh=HEADING)";
            return Err(Skip(why, row.get(columns.energy.column).map(quoted)));
        }

        let mut ignore = |skip| losses.ignore(row.line, skip);
        let value =
            number(row, columns.value.as_ref(), "its value is not a number, and is ignored");
        let value = value.map_err(&mut ignore).ok().flatten();
        let (stated_kwh, stated_departure) =
            stated(row, columns).map_err(ignore).unwrap_or_default();
        let stay = Stay {
            station: plain_spaces(station),
            connector: row.get(columns.connector).and_then(connector),
            energy: WattHours::from_kwh(kwh),
            stated_energy: stated_kwh.filter(|&kwh| kwh > 0.0).map(WattHours::from_kwh),
            value: value.map(Money::from_units),
            driver: row.get(columns.driver).map(|id| whole(id).to_owned()),
            ..Stay::default()
        };
        Ok(Self { arrival, end, stated_departure, stay })
    }

    /// A row's arrival and departure. They show the order of dates even if the row is skipped.
    pub fn times(row: &Row, columns: &Columns) -> Option<[Written; 2]> {
        let read = |when| time(row, when, "").ok().flatten();
        let arrival = read(&columns.arrival)?;
        Some([arrival, read(&columns.departure).unwrap_or(arrival).or(arrival)])
    }

    pub fn stay(self, clock: &Clock) -> Result<Stay, Skip> {
        let impossible = || Skip("its date is missing or not in the calendar", None);
        let arrival = clock.instant(&self.arrival, Timestamp::MIN).ok_or_else(impossible)?;
        let later = |time: Written| clock.instant(&time.following(self.arrival), arrival);
        let departure = match self.end {
            End::At(time) => later(time).ok_or_else(impossible)?,
            End::After(span) => arrival + span,
        };
        if departure <= arrival {
            return Err(Skip("it does not end after it starts", None));
        }
        if departure - arrival > LONGEST_STAY {
            return Err(Skip("it lasts over a year", None));
        }
        let stated_departure = self.stated_departure.and_then(later);
        Ok(Stay { arrival, departure, stated_departure, ..self.stay })
    }
}

fn time(row: &Row, when: &When, why: &'static str) -> Result<Option<Written>, Skip> {
    let parse = |cell| Written::parse(cell).ok_or_else(|| Skip(why, Some(quoted(cell))));
    let (date, time) = (row.get(when.date), row.get(when.time));
    let Some(cell) = time.or(date) else { return Ok(None) };
    let mut written = parse(cell)?;
    if let Some(date) = date.filter(|_| written.date.is_none()) {
        written = written.or(parse(date)?);
    }
    if written.time.is_none() {
        return Err(Skip(why, Some(quoted(cell))));
    }
    written.zone = written.zone.or(when.headed);
    if let Some(name) = row.get(when.zone).filter(|_| written.zone.is_none()) {
        // A zone that we do not know counts as none, for which the user gets a warning and a flag.
        written.zone = Zone::parse(name);
    }
    Ok(Some(written))
}

fn number(row: &Row, amount: Option<&Amount>, why: &'static str) -> Result<Option<f64>, Skip> {
    let Some((amount, cell)) = amount.and_then(|a| Some((a, row.get(a.column)?))) else {
        return Ok(None);
    };
    amount.read(row, Some(1.0)).map(Some).ok_or_else(|| Skip(why, Some(quoted(cell))))
}

fn duration(row: &Row, amount: &Amount) -> Result<Option<Span>, Skip> {
    let Some(cell) = row.get(amount.column) else { return Ok(None) };
    let length = input::duration(cell).or_else(|| amount.read(row, None).map(Span::from_hours));
    let why = "its duration is neither h:mm:ss nor a number with a unit (h, min or s) in the cell or heading";
    length.map(Some).ok_or_else(|| Skip(why, Some(quoted(cell))))
}

/// The kilowatt-hours and the departure that the driver gave on arrival.
fn stated(row: &Row, columns: &Columns) -> Result<(Option<f64>, Option<Written>), Skip> {
    const WHY: &str = "what its driver stated cannot be read, and is ignored";
    const NO: [&str; 8] = ["false", "0", "no", "n", "f", "falsch", "faux", "falso"];
    // An unclaimed session's statement is a copy of the truth.
    let denied = |cell: &str| NO.iter().any(|no| whole(cell).eq_ignore_ascii_case(no));
    if columns.claimed.is_some() && row.get(columns.claimed).is_none_or(denied) {
        return Ok((None, None));
    }
    let Some(inputs) = row.get(columns.inputs) else {
        let kwh = number(row, columns.stated_energy.as_ref(), WHY)?;
        return Ok((kwh, time(row, &columns.stated_departure, WHY)?));
    };
    // pandas writes the list as a Python literal.
    let json = [("'", "\""), ("True", "true"), ("False", "false"), ("None", "null")]
        .iter()
        .fold(inputs.to_owned(), |text, (python, json)| text.replace(python, json));
    let list: Vec<serde_json::Map<_, _>> =
        serde_json::from_str(&json).map_err(|_| Skip(WHY, Some(quoted(inputs))))?;
    // Later entries are changes of mind, which nobody knew of on arrival.
    let field =
        |name| list.first()?.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, v)| v);
    let kwh = field("kWhRequested").and_then(|v| v.as_f64().or_else(|| v.as_str()?.parse().ok()));
    Ok((kwh, field("requestedDeparture").and_then(|at| Written::parse(at.as_str()?))))
}

/// No charger's id may hold a tab or a line break, and a no-break space looks like any other.
fn plain_spaces(name: &str) -> String {
    let name = name.replace(['\u{200b}', '\u{feff}', '\u{ad}'], "");
    name.replace(|c: char| c.is_control() || c.is_whitespace(), " ").trim().to_owned()
}

/// A number from 1, or a letter from A.
fn connector(cell: &str) -> Option<u32> {
    match cell.as_bytes() {
        [letter] if letter.is_ascii_alphabetic() => {
            Some(u32::from(letter.to_ascii_lowercase() - b'a') + 1)
        }
        _ => whole(cell).parse().ok().filter(|&number| number > 0),
    }
}

/// pandas writes a column of whole numbers as 3284.0 once any is missing.
fn whole(cell: &str) -> &str {
    let number = cell.strip_suffix(".0").or_else(|| cell.strip_suffix(",0"));
    number.filter(|number| number.bytes().all(|byte| byte.is_ascii_digit())).unwrap_or(cell)
}
