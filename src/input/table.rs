//! Finds the table in a file: its sheet or list, its separator, and its header under any title.

use std::borrow::Cow;

use super::{
    Error,
    header::{Header, MOST_COLUMNS},
    json, quoted,
    remarks::Remarks,
    row::{Row, rows},
    text::Text,
};

const SEPARATORS: [u8; 4] = *b",;\t|";
/// The header is among the first so many rows. The search ends early if it is among the usual ones.
const USUAL_TITLE: usize = 100;
const LONGEST_TITLE: usize = 1000;
const MOST_LINES: usize = 5_000_000;
/// How many rows are kept to tell what the columns hold.
const SAMPLE: usize = 500;

/// The rows of a file. They are parsed anew each time that they are asked for, to save memory.
#[derive(Debug, Default)]
pub struct Table<'a> {
    pub header: Header,
    /// Its first rows.
    pub sample: Vec<Row>,
    pub separator: u8,
    /// The file stops in the middle.
    pub cut_short: bool,
    /// Which of the file's sheets or lists it is.
    pub place: Option<String>,
    text: Cow<'a, str>,
    /// The rows of title, header and units.
    skipped: usize,
    /// The header as it is written.
    names: Vec<String>,
    /// For JSON, the line of each row.
    lines: Option<Vec<u64>>,
}

impl<'a> Table<'a> {
    /// The table of `text`, or of the sheet in whose header `known` counts the most columns.
    pub fn of(
        text: &'a Text,
        known: impl Fn(&Header) -> usize,
        remarks: &mut Remarks,
    ) -> Result<Self, Error> {
        if text.sheets.is_empty() {
            return Self::parse(&text.content, known);
        }
        let mut tables = Vec::new();
        for (name, cells) in &text.sheets {
            let table = Self::separated(cells, b",", &known).ok().filter(|t| !t.sample.is_empty());
            tables.extend(table.map(|table| (known(&table.header), name, table)));
        }
        tables.sort_by_key(|(known, _, table)| std::cmp::Reverse((*known, table.text.len())));
        let mut tables = tables.into_iter();
        let (_, name, table) =
            tables.next().ok_or_else(|| Error::new("has no sheet with a table"))?;
        for (_, other, _) in tables.filter(|(_, _, other)| other.names == table.names) {
            let [name, other] = [name, other].map(|name| quoted(name));
            remarks.warn(format!(
                "the sheet {other} is not read, though it has the headings of {name}: put their rows in one sheet"
            ));
        }
        Ok(Self { place: Some(format!("the sheet {}", quoted(name))), ..table })
    }

    /// The table in CSV or JSON.
    pub fn parse(text: &'a str, known: impl Fn(&Header) -> usize) -> Result<Self, Error> {
        if text.trim_start().starts_with('<') {
            return Err(Error::new(
                "is XML or a web page, and not a table: export it as CSV, as JSON or as a workbook",
            ));
        }
        let Some(list) = json::list(text, &known).transpose()? else {
            return Self::separated(text, &SEPARATORS, known);
        };
        let table = Self {
            header: list.header,
            separator: b',',
            cut_short: list.cut_short,
            place: Some(list.path)
                .filter(|p| !p.is_empty())
                .map(|p| format!("the list {}", quoted(&p))),
            text: list.rows.into(),
            lines: Some(list.lines),
            ..Self::default()
        };
        Ok(Self { sample: table.rows().take(SAMPLE).collect(), ..table })
    }

    /// The header is the first row in which `known` counts the most columns, or else the widest
    /// that holds no data.
    fn separated(
        text: &'a str,
        separators: &[u8],
        known: impl Fn(&Header) -> usize,
    ) -> Result<Self, Error> {
        if memchr::memchr_iter(b'\n', text.as_bytes()).count() > MOST_LINES {
            return Err(Error::new(format!("is over the limit of {MOST_LINES} lines: split it")));
        }
        let mut best = None;
        for range in [0..USUAL_TITLE, USUAL_TITLE..LONGEST_TITLE] {
            for &separator in separators {
                let rows = rows(text, separator).enumerate().take(range.end).skip(range.start);
                for (index, row) in rows {
                    if row.width() > MOST_COLUMNS {
                        return Err(Error::at(
                            row.line,
                            format!("has over {MOST_COLUMNS} columns"),
                        ));
                    }
                    let width = row.cells().filter(|cell| !cell.is_empty()).count();
                    let names = width > 1 && !row.holds_data();
                    let known = if width > 1 { known(&row.cells().collect()) } else { 0 };
                    // A row of data may happen to hold words such as "Charger" and "Plug out".
                    let merit = if known > 1 { (1, names, known) } else { (0, names, width) };
                    if best.is_none_or(|(most, _, _)| merit > most) {
                        best = Some((merit, separator, index));
                    }
                }
            }
            if best.is_some_and(|((known, ..), ..)| known > 0) {
                break;
            }
        }
        let (merit, separator, index) = best.ok_or_else(|| Error::new("is empty"))?;
        if merit.2 < 2 && rows(text, separator).nth(LONGEST_TITLE).is_some() {
            return Err(Error::new(format!(
                "has no header of several columns: a title above it may have at most {} rows",
                LONGEST_TITLE - 1
            )));
        }
        let mut top = rows(text, separator).skip(index);
        let names: Vec<String> =
            top.next().iter().flat_map(Row::cells).map(str::to_owned).collect();
        let mut header: Header = names.iter().map(String::as_str).collect();
        let units = top.next().filter(Row::holds_units);
        for (column, unit) in header.columns().zip(units.iter().flat_map(Row::cells)) {
            if unit.contains(char::is_alphabetic) {
                header.add_unit(column, unit);
            }
        }
        let skipped = index + 1 + usize::from(units.is_some());
        let table =
            Self { header, separator, text: text.into(), skipped, names, ..Self::default() };
        Ok(Self { sample: table.rows().take(SAMPLE).collect(), ..table })
    }

    /// Without empty rows, notes and totals.
    pub fn rows(&self) -> impl Iterator<Item = Row> {
        rows(&self.text, self.separator).skip(self.skipped).filter_map(|mut row| {
            if let Some(lines) = &self.lines {
                row.line = lines.get(row.record).copied().unwrap_or_default();
                return Some(row);
            }
            // Files that were joined end to end repeat their header.
            (!row.cells().eq(&self.names) && !row.is_remark()).then_some(row)
        })
    }

    pub fn is_json(&self) -> bool {
        self.lines.is_some()
    }

    /// The sample's cells in `column` that have a value.
    pub fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        self.sample.iter().filter_map(move |row| row.get(column))
    }

    /// Whether `column` has values, and at least half of its first ones pass `test`.
    pub fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let passed: Vec<bool> = self.cells(column).take(50).map(test).collect();
        !passed.is_empty() && passed.iter().filter(|&&passed| passed).count() * 2 >= passed.len()
    }

    /// Whether a separator inside a value has pushed `row` beyond the header.
    pub fn overflows(&self, row: &Row) -> bool {
        row.width() > self.header.columns().len()
    }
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
            let rows: Vec<_> = table.sample.iter().map(|r| (r.line, r.get(0), r.get(1))).collect();
            assert_eq!(rows, [(6, Some("A"), Some("07")), (8, Some("B"), None)]);
        }
    }

    #[test]
    fn units_notes_and_totals_are_not_rows() {
        let text = "bay,day,energy\n,-,K Wh\nTotal,2024-05-01,7\n# page 2\n-1.5,Total:,43000\nEnd of report";
        let table = Table::parse(text, |_| 0).unwrap();
        assert_eq!(table.rows().map(|row| row.line).collect::<Vec<_>>(), [3]);
        assert_eq!(table.header.words(2).collect::<Vec<_>>(), ["energy", "kwh"]);
    }

    #[test]
    fn a_header_with_no_known_name_is_not_lost_to_a_decimal_comma_or_a_long_title() {
        let table = Table::parse("x;y\n2024-05-01 10:00;1,5\n2024-05-01 11:00;2,5", |_| 0).unwrap();
        assert_eq!(
            (table.header.list(), table.sample[0].get(1)),
            ("\"x\", \"y\"".into(), Some("1,5"))
        );
        let titled = |rows| "Report note\n".repeat(rows) + "x,y\n1,2";
        assert_eq!(Table::parse(&titled(500), |_| 0).unwrap().sample[0].line, 502);
        assert!(Table::parse(&titled(1000), |_| 0).unwrap_err().to_string().contains("999 rows"));
    }
}
