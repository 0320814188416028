//! One row of a table.

use csv::{ReaderBuilder, StringRecord};

use super::date::Written;

#[derive(Debug)]
pub struct Row {
    pub line: u64,
    /// Counted from 0, with the rows whose cells are all empty.
    pub(super) record: usize,
    cells: StringRecord,
}

/// The rows of CSV that are not empty.
pub(super) fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let mut reader = ReaderBuilder::new();
    reader.has_headers(false).flexible(true).delimiter(separator);
    // Neither error of the reader can occur: the text is UTF-8, and rows may have any length.
    let records =
        reader.from_reader(text.as_bytes()).into_records().map_while(Result::ok).enumerate();
    let filled = records.filter(|(_, cells)| cells.iter().any(|cell| !clean(cell).is_empty()));
    filled.map(move |(record, cells)| {
        // The reader's position is before the empty lines that it passed over.
        let line = cells.position().map_or(0, |at| {
            let rest = text.as_bytes().get(at.byte() as usize..).unwrap_or_default();
            at.line() + rest.iter().take_while(|&&byte| byte == b'\n').count() as u64
        });
        Row { line, record, cells }
    })
}

/// Appends a row to comma-separated text.
pub(super) fn write_row<'a>(text: &mut String, cells: impl IntoIterator<Item = &'a str>) {
    for cell in cells {
        match cell.contains([',', '"', '\n', '\r']) {
            true => {
                text.extend(["\"", &cell.replace('"', "\"\"").replace(['\n', '\r'], " "), "\","])
            }
            false => text.extend([cell, ","]),
        }
    }
    text.push_str(",\n");
}

impl Row {
    /// The cell in `column`, unless it is empty or says that there is no value.
    pub fn get(&self, column: impl Into<Option<usize>>) -> Option<&str> {
        const NOTHING: [&str; 11] =
            ["", "-", "na", "n/a", "n/e", "#n/a", "nan", "nat", "null", "none", "\\n"];
        let cell = clean(self.cells.get(column.into()?)?);
        (!NOTHING.iter().any(|word| cell.eq_ignore_ascii_case(word))).then_some(cell)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(clean)
    }

    /// How many cells it has, up to its last that is not empty.
    pub(super) fn width(&self) -> usize {
        self.cells.len() - self.cells.iter().rev().take_while(|cell| clean(cell).is_empty()).count()
    }

    /// Whether a cell is a number or a time, as none of a header is.
    pub(super) fn holds_data(&self) -> bool {
        let numeric = |cell: &str| cell.contains(char::is_numeric);
        let data =
            |cell: &str| !cell.contains(char::is_alphabetic) || Written::parse(cell).is_some();
        self.cells().any(|cell| numeric(cell) && data(cell))
    }

    /// Whether it has neither numbers nor times, only such cells as kWh and W/m2.
    pub(super) fn holds_units(&self) -> bool {
        self.cells().all(|cell| {
            !cell.contains(|c: char| c.is_numeric() && !"2²".contains(c)) && !cell.starts_with('2')
        })
    }

    /// Whether it is a note or a total, and not data.
    pub(super) fn is_remark(&self) -> bool {
        const TOTALS: [&str; 9] = [
            "total",
            "totals",
            "grand total",
            "subtotal",
            "sum",
            "summe",
            "gesamt",
            "average",
            "mean",
        ];
        let mut filled = self.cells().filter(|cell| !cell.is_empty());
        if let (Some(only), None) = (filled.next(), filled.next()) {
            return only.starts_with('#') || !only.contains(char::is_numeric);
        }
        let total = |cell: &str| {
            let cell = cell.trim_end_matches(':');
            TOTALS.iter().any(|word| word.eq_ignore_ascii_case(cell))
        };
        // A station may be called Total, but its row has a date. A sum may look like a spreadsheet's.
        let dated = |cell: &str| {
            !cell.replace(',', ".").parse().is_ok_and(|sum: f64| sum < 1e8)
                && Written::parse(cell).is_some_and(|time| time.date.is_some())
        };
        self.cells().any(total) && !self.cells().any(dated)
    }
}

/// Without padding, and without the marks by which a spreadsheet keeps a cell as text.
fn clean(cell: &str) -> &str {
    let plain = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_alphanumeric);
    if plain(cell.as_bytes().first()) && plain(cell.as_bytes().last()) {
        return cell;
    }
    let blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{200e}');
    let cell = cell.trim_matches(blank);
    let quoted = cell.strip_prefix("=\"").or_else(|| cell.strip_prefix('"'));
    let inner = quoted.and_then(|rest| rest.strip_suffix('"'));
    inner.or_else(|| cell.strip_prefix('\'')).unwrap_or(cell).trim_matches(blank)
}
