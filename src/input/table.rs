//! Finds the table in a text: its separator, its header under any title, and its rows.

use csv::{ReaderBuilder, StringRecord};

use super::{Error, Written, json, quoted};

const SEPARATORS: [u8; 4] = *b",;\t|";
/// How many rows of title may stand above the header.
const LONGEST_TITLE: usize = 100;
const MOST_ROWS: usize = 2_000_000;
const MOST_CELLS: usize = 50_000_000;
pub(super) const MOST_COLUMNS: usize = 1000;

/// The rows of a CSV or JSON file, less the empty ones.
#[derive(Debug, Default)]
pub struct Table {
    pub header: Header,
    pub rows: Vec<Row>,
    /// None in JSON.
    pub separator: Option<u8>,
    /// The file stops in the middle.
    pub cut_short: bool,
    cells: usize,
}

/// The names of a table's columns.
#[derive(Debug, Default)]
pub struct Header {
    names: Vec<String>,
    keys: Vec<String>,
}

#[derive(Debug)]
pub struct Row {
    pub line: u64,
    cells: StringRecord,
}

/// A name with its case, spaces, accents and punctuation taken out.
pub fn key(name: &str) -> String {
    let plain = |c| match c {
        'à'..='å' => 'a',
        'è'..='ë' => 'e',
        'ì'..='ï' => 'i',
        'ò'..='ö' => 'o',
        'ù'..='ü' => 'u',
        other => other,
    };
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).map(plain).collect()
}

/// The words of a heading, as keys. A unit that was taken apart, as in "K Wh", is one word.
pub fn words(heading: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for word in heading.split(|c: char| !c.is_alphanumeric()).map(key).filter(|w| !w.is_empty()) {
        match words.last_mut() {
            Some(last)
                if matches!(
                    (&**last, &*word),
                    ("k" | "m", "w" | "wh") | ("w" | "kw" | "mw", "h")
                ) =>
            {
                *last += &word
            }
            _ => words.push(word),
        }
    }
    words
}

impl Table {
    /// The header is the first row in which `known` counts the most columns, or else the widest.
    pub fn parse(text: &str, known: impl Fn(&Header) -> usize) -> Result<Self, Error> {
        if let Some(table) = json::table(text) {
            return table;
        }
        let mut best = None;
        for separator in SEPARATORS {
            for (index, row) in rows(text, separator).take(LONGEST_TITLE).enumerate() {
                if row.cells.len() > MOST_COLUMNS {
                    return Err(Error::at(row.line, format!("has over {MOST_COLUMNS} columns")));
                }
                let width = row.cells().filter(|cell| !cell.is_empty()).count();
                let known = if width > 1 { known(&row.cells().collect()) } else { 0 };
                let merit = if known > 1 { (known, 0) } else { (0, width) };
                if best.is_none_or(|(most, _, _)| merit > most) {
                    best = Some((merit, separator, index));
                }
            }
        }
        let (_, separator, index) = best.ok_or_else(|| Error::new("is empty"))?;
        let mut rows = rows(text, separator).skip(index);
        let header = rows.next().map(|row| row.cells().collect()).unwrap_or_default();
        let mut table = Self { header, separator: Some(separator), ..Self::default() };
        let mut rows = rows.peekable();
        let names = table.header.names.clone();
        if let Some(units) = rows.next_if(Row::holds_units) {
            for (name, unit) in table.header.names.iter_mut().zip(units.cells()) {
                if unit.contains(char::is_alphabetic) {
                    *name = format!("{name} ({unit})");
                }
            }
        }
        // Files that were joined end to end repeat their header.
        for row in rows.filter(|row| !row.cells().eq(&names) && !row.is_remark()) {
            table.push(row)?;
        }
        Ok(table)
    }

    /// Whether a separator inside a value has pushed `row` beyond the header.
    pub fn overflows(&self, row: &Row) -> bool {
        row.cells.iter().skip(self.header.names.len()).any(|cell| !clean(cell).is_empty())
    }

    pub(super) fn push(&mut self, row: Row) -> Result<(), Error> {
        self.cells += row.cells.len();
        if self.rows.len() == MOST_ROWS || self.cells > MOST_CELLS {
            let limit = format!("is over the limit of {MOST_ROWS} rows or {MOST_CELLS} cells");
            return Err(Error::new(format!("{limit}: split it")));
        }
        self.rows.push(row);
        Ok(())
    }
}

impl Header {
    /// The column with the earliest of these space-separated keys, which a unit or a zone may follow.
    pub fn find(&self, keys: &str) -> Option<usize> {
        const NOTES: &str = "kwh wh mwh kw w mw utc gmt local localtime hhmmss hhmm \
            h hours min mins minutes s sec seconds usd eur gbp";
        let noted = |rest: &str| rest.is_empty() || NOTES.split(' ').any(|note| note == rest);
        keys.split(' ').find_map(|wanted| {
            let exact = self.keys.iter().position(|key| key == wanted);
            exact.or_else(|| {
                self.keys.iter().position(|k| k.strip_prefix(wanted).is_some_and(noted))
            })
        })
    }

    /// The column that a user means by `name`.
    pub fn named(&self, name: &str) -> Option<usize> {
        let exact = self.names.iter().position(|own| own == name.trim());
        let wanted = key(name);
        exact.or_else(|| self.keys.iter().position(|key| !key.is_empty() && *key == wanted))
    }

    pub fn name(&self, column: usize) -> &str {
        &self.names[column]
    }

    pub fn keys(&self) -> &[String] {
        &self.keys
    }

    /// The words of a column's name, in lower case.
    pub fn words(&self, column: usize) -> impl Iterator<Item = String> {
        words(&self.names[column]).into_iter()
    }

    /// The names, for a message.
    pub fn list(&self) -> String {
        let names = self.names.iter().filter(|name| !name.is_empty()).take(40);
        names.map(|name| quoted(name)).collect::<Vec<_>>().join(", ")
    }

    pub(super) fn push(&mut self, name: &str) {
        self.keys.push(key(name));
        self.names.push(name.to_owned());
    }
}

impl<'a> FromIterator<&'a str> for Header {
    fn from_iter<I: IntoIterator<Item = &'a str>>(names: I) -> Self {
        let mut header = Self::default();
        names.into_iter().for_each(|name| header.push(name));
        header
    }
}

impl Row {
    pub(super) fn new(line: u64, cells: StringRecord) -> Self {
        Self { line, cells }
    }

    /// The cell in `column`, unless it is empty or says that there is no value.
    pub fn get(&self, column: impl Into<Option<usize>>) -> Option<&str> {
        const NOTHING: [&str; 10] =
            ["", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"];
        let cell = clean(self.cells.get(column.into()?)?);
        (!NOTHING.iter().any(|word| cell.eq_ignore_ascii_case(word))).then_some(cell)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(clean)
    }

    /// Whether it has neither numbers nor times, only such cells as kWh and W/m2.
    fn holds_units(&self) -> bool {
        self.cells().all(|cell| {
            !cell.contains(|c: char| c.is_numeric() && !"2²".contains(c)) && !cell.starts_with('2')
        })
    }

    /// Whether it is a note or a total, and not data.
    fn is_remark(&self) -> bool {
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

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let mut reader = ReaderBuilder::new();
    reader.has_headers(false).flexible(true).delimiter(separator);
    // Neither error of the reader can occur: the text is UTF-8, and rows may have any length.
    let records = reader.from_reader(text.as_bytes()).into_records().map_while(Result::ok);
    records.filter(|cells| cells.iter().any(|cell| !clean(cell).is_empty())).map(move |cells| {
        // The reader's position is before the empty lines that it passed over.
        let line = cells.position().map_or(0, |at| {
            let rest = text.as_bytes().iter().skip(at.byte() as usize);
            at.line() + rest.take_while(|&&byte| byte == b'\n').count() as u64
        });
        Row { line, cells }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_header_is_found_under_a_title_whatever_the_separator() {
        for separator in [",", ";", "\t", "|"] {
            let text = "Report, May; all bays\n\n BAY ~Energy (kWh)\n~\n\nA~=\"07\"\n BAY ~Energy (kWh)\nB~n/a\n"
                .replace('~', separator);
            let known = |header: &Header| {
                ["bay", "energy"].map(|k| header.find(k)).iter().flatten().count()
            };
            let table = Table::parse(&text, known).unwrap();
            let rows: Vec<_> = table.rows.iter().map(|r| (r.line, r.get(0), r.get(1))).collect();
            assert_eq!(rows, [(6, Some("A"), Some("07")), (8, Some("B"), None)]);
        }
    }

    #[test]
    fn units_notes_and_totals_are_not_rows() {
        let text = "bay,day,energy\n,-,K Wh\nTotal,2024-05-01,7\n# page 2\n-1.5,Total:,43000\nEnd of report";
        let table = Table::parse(text, |_| 0).unwrap();
        assert_eq!(table.rows.iter().map(|row| row.line).collect::<Vec<_>>(), [3]);
        assert_eq!(table.header.words(2).collect::<Vec<_>>(), ["energy", "kwh"]);
    }
}
