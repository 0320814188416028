//! Excel and OpenDocument workbooks.

use std::io::Cursor;

use calamine::{Data, ExcelDateTime, Reader};
use chrono::{Datelike, NaiveDate, NaiveDateTime, SubsecRound, TimeDelta, Timelike};

use super::{Error, duration, row::write_row};

/// The most bytes that the parts of a workbook may have, once they are unpacked.
const LARGEST: u64 = 512 << 20;

pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

/// Each sheet's name, and its cells as comma-separated text with a line for each row.
pub fn sheets(bytes: &[u8]) -> Result<Vec<(String, String)>, Error> {
    // A zip archive's directory gives each part's unpacked size, 24 bytes into its entry.
    let size = |at: usize| Some(u32::from_le_bytes(bytes.get(at + 24..at + 28)?.try_into().ok()?));
    let parts = memchr::memmem::find_iter(bytes, b"PK\x01\x02").filter_map(size);
    if bytes.starts_with(b"PK") && parts.map(u64::from).sum::<u64>() > LARGEST {
        return Err(Error::new(format!(
            "unpacks to over {} MiB: save the sheet as CSV",
            LARGEST >> 20
        )));
    }
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(|_| {
        Error::new(
            "is a zip archive, or a workbook that is damaged or has a password: unpack it, or save the sheet as CSV",
        )
    })?;
    let mut sheets = Vec::new();
    for name in workbook.sheet_names() {
        let cells = workbook.worksheet_range(&name).map_err(|error| {
            Error::new(format!(
                "the sheet {} cannot be read ({error}): save it as CSV",
                super::quoted(&name)
            ))
        })?;
        let mut text = "\n".repeat(cells.start().map_or(0, |(row, _)| row.min(1 << 20) as usize));
        for row in cells.rows() {
            let row: Vec<String> = row.iter().map(cell).collect();
            let filled = row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
            write_row(&mut text, row[..filled].iter().map(String::as_str));
        }
        sheets.push((name, text));
    }
    Ok(sheets)
}

fn cell(value: &Data) -> String {
    match value {
        Data::DateTime(time) => spelled(time).unwrap_or_else(|| time.as_f64().to_string()),
        Data::Float(number) => {
            let text = number.to_string();
            // A fourth decimal keeps 7.932 from looking like thousands.
            let doubtful = text.split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3);
            if doubtful { text + "0" } else { text }
        }
        // OpenDocument writes a time of day as a duration, such as PT18H00M00S.
        Data::DurationIso(text) => {
            duration(text).map_or_else(|| text.clone(), |span| clock(span.hours() * 3600.0))
        }
        Data::DateTimeIso(text) => text.parse().map_or_else(|_| text.clone(), to_the_second),
        other => other.to_string(),
    }
}

fn spelled(time: &ExcelDateTime) -> Option<String> {
    if time.is_duration() || time.as_f64() < 367.0 {
        return Some(clock(time.as_f64() * 86_400.0));
    }
    let (year, month, day, hour, minute, second, millis) = time.to_ymd_hms_milli();
    let date = NaiveDate::from_ymd_opt(year.into(), month.into(), day.into())?;
    let seconds = (i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second);
    let time = TimeDelta::seconds(seconds) + TimeDelta::milliseconds(millis.into());
    Some(to_the_second(date.and_hms_opt(0, 0, 0)? + time))
}

/// Spreadsheets hold times as fractions of a day, so 18:00 may have become 17:59:59.999997.
fn to_the_second(time: NaiveDateTime) -> String {
    let time = time.round_subsecs(0);
    // A time without a date is one of the spreadsheet's day zero.
    match time.year() {
        1899 => clock(time.num_seconds_from_midnight().into()),
        _ => time.to_string(),
    }
}

/// A length of time, or a time of day, as h:mm:ss.
fn clock(seconds: f64) -> String {
    let seconds = seconds.round() as i64;
    format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_an_opendocument_time_is_read_to_the_second() {
        for text in ["PT37H00M00S", "PT37H", "P1DT13H", "PT36H59M59.999997S"] {
            assert_eq!(cell(&Data::DurationIso(text.to_owned())), "37:00:00", "{text}");
        }
        for (text, read) in [
            ("2024-06-10T23:59:59.999997", "2024-06-11 00:00:00"),
            ("2024-06-10T18:00:00Z", "2024-06-10T18:00:00Z"),
            ("2024-06-10", "2024-06-10"),
            ("1899-12-30T18:00:00", "18:00:00"),
        ] {
            assert_eq!(cell(&Data::DateTimeIso(text.to_owned())), read);
        }
    }
}
