//! Numbers with a decimal point or a decimal comma, grouped digits, and a unit or a currency.

use super::{Decimal, Dialect, Error, Table, quoted, words::narrow};

/// Reads the numbers of one column, which all have the same decimal mark.
#[derive(Debug, Clone, Copy)]
pub struct Numbers(Decimal);

impl Numbers {
    /// Takes the mark from the user, the column, the other columns or the separator, in that order.
    pub fn of(table: &Table, column: usize, dialect: &Dialect) -> Result<Self, Error> {
        // The rows are parsed anew for each pass, so one pass keeps what the others would need.
        let marked = |row: super::Row| {
            Some((row.line, row.get(column).filter(|c| c.contains(['.', ',']))?.to_owned()))
        };
        let own = table.rows().filter_map(marked).take(if dialect.decimal.is_some() {
            0
        } else {
            10_000
        });
        let own: Vec<(u64, String)> = own.collect();
        let own = || own.iter().map(|(line, cell)| (*line, cell.as_str()));
        let others = || table.sample.iter().flat_map(|row| row.cells());
        // JSON's own numbers have a point.
        let json = table
            .is_json()
            .then_some(Decimal::Point)
            .filter(|_| own().all(|(_, cell)| !cell.contains(',')));
        let shown = dialect.decimal.or(json).or_else(|| vote(own().map(|(_, cell)| cell)));
        let plain = |cell: &&str| !cell.contains(char::is_alphabetic);
        if let Some(mark) = shown.or_else(|| vote(others().filter(plain))) {
            return Ok(Self(mark));
        }
        // Semicolons suggest a decimal comma, and so make a lone point the doubtful mark.
        let semicolons = table.separator == b';';
        let with = |mark| {
            own().find(|(_, cell)| cell.contains(mark) && Self(Decimal::Comma).read(cell).is_some())
        };
        let (name, doubtful) = if semicolons { ("point", with('.')) } else { ("comma", with(',')) };
        match doubtful {
            None if semicolons && with(',').is_some() => Ok(Self(Decimal::Comma)),
            None => Ok(Self(Decimal::Point)),
            Some((line, cell)) => Err(Error::at(
                line,
                format!(
                    "the {name} in {} may mark a fraction or thousands: say which with {} or {}",
                    quoted(cell),
                    dialect.remedy("decimal", "comma"),
                    dialect.remedy("decimal", "point"),
                ),
            )),
        }
    }

    /// The number in `cell`, which is finite, and the unit after it.
    pub fn read(self, cell: &str) -> Option<(f64, String)> {
        let plain = matches!(self.0, Decimal::Point)
            && cell.bytes().all(|b| b.is_ascii_digit() || b == b'.');
        if plain && let Ok(number) = cell.parse::<f64>() {
            return number.is_finite().then(|| (number, String::new()));
        }
        let cell = narrow(cell);
        let (negative, digits, unit) = split(&cell)?;
        let (mark, group) = match self.0 {
            Decimal::Point => ('.', ','),
            Decimal::Comma => (',', '.'),
        };
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let groups: Vec<&str> =
            whole.split(|c: char| c == group || c.is_whitespace() || "'’".contains(c)).collect();
        if let [first, middle @ .., last] = &groups[..] {
            // India groups by two above the thousands.
            let regular = last.len() == 3 && middle.iter().all(|g| (2..=3).contains(&g.len()));
            if !regular || !(1..=3).contains(&first.len()) || first.starts_with('0') {
                return None;
            }
        }
        let point = if fraction.is_empty() { "" } else { "." };
        let number: f64 = format!("{}{point}{fraction}", groups.concat()).parse().ok()?;
        number.is_finite().then_some((if negative { -number } else { number }, unit.to_owned()))
    }
}

/// Whether `cell` is a number under either decimal mark.
pub fn is_number(cell: &str) -> bool {
    [Decimal::Point, Decimal::Comma].into_iter().any(|mark| Numbers(mark).read(cell).is_some())
}

/// The mark under which more of `cells` are numbers.
fn vote<'a>(cells: impl Iterator<Item = &'a str>) -> Option<Decimal> {
    let reads = |mark, cell| i64::from(Numbers(mark).read(cell).is_some());
    let marked = cells.filter(|cell| cell.contains(['.', ','])).take(10_000);
    match marked.map(|cell| reads(Decimal::Point, cell) - reads(Decimal::Comma, cell)).sum() {
        0i64 => None,
        1.. => Some(Decimal::Point),
        _ => Some(Decimal::Comma),
    }
}

/// Whether a cell is negative, its digits with their marks, and what follows them.
fn split(cell: &str) -> Option<(bool, &str, &str)> {
    const MINUS: [char; 3] = ['-', '−', '–'];
    let start = cell.find(|c: char| c.is_ascii_digit() || c == '.' || c == ',')?;
    let end = cell.rfind(|c: char| c.is_ascii_digit())? + 1;
    let (before, digits, after) = (&cell[..start], cell.get(start..end)?, &cell[end..]);
    let currency =
        before.trim_matches(|c: char| MINUS.contains(&c) || "+($€£¥₹ \u{a0}".contains(c));
    let code = currency.len() == 3 && currency.bytes().all(|byte| byte.is_ascii_uppercase());
    let negative = before.contains(MINUS) || before.contains('(') || after == "-";
    let unit = after.trim_matches(|c: char| c.is_whitespace() || ".)-".contains(c));
    (currency.is_empty() || code).then_some((negative, digits, unit))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(text: &str) -> Result<Vec<Option<f64>>, Error> {
        let table = Table::parse(text, |header| 2 * usize::from(header.find("y").is_some()))?;
        let numbers = Numbers::of(&table, 0, &Dialect::default())?;
        Ok(table.rows().map(|row| Some(numbers.read(row.get(0)?)?.0)).collect())
    }

    #[test]
    fn a_column_has_one_decimal_mark() {
        for (text, first) in [
            ("x,y\n7.932,a", 7.932),
            ("x;y\n7,932;a", 7.932),
            ("x\ty\n7,932\ta\n0,5\tb", 7.932),
            ("x\ty\n7,932\t2.5", 7932.0),
            ("x;y\n7.932;a\n12,5;b", 7932.0),
            ("x,y\n\"$1,234.50\",a", 1234.5),
            ("x;y\n−1\u{a0}234,5 €;a", -1234.5),
            ("x;y\n1'234.5;a", 1234.5),
            ("x,y\n1.5E-2 kWh,a", 0.015),
            ("x,y\n(.5),a", -0.5),
            ("x,y\n６．５,a", 6.5),
        ] {
            assert_eq!(column(text).unwrap()[0], Some(first), "{text}");
        }
        assert_eq!(column("x;y\n1.5\n2.5\n3,5\n1e999\ninf;a\n1 2").unwrap()[2..], [None; 4]);
    }

    #[test]
    fn a_mark_that_may_be_either_is_not_guessed() {
        for text in ["x\ty\n7,932\ta", "x;y\n22.300;a\n7.100;b"] {
            let message = column(text).unwrap_err().to_string();
            assert!(
                message.starts_with("line 2") && message.contains("format.decimal"),
                "{message}"
            );
        }
        assert_eq!(column("x;y\n22.300;a\n0.750;b").unwrap(), [Some(22.3), Some(0.75)]);
    }
}
