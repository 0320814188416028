//! Rows and cells of a trace that cannot be used.

use std::collections::BTreeMap;

use crate::input::Error;

/// Why a row or a cell is left out, with the cell if it could not be read.
pub struct Skip(pub &'static str, pub Option<String>);

/// What could not be used, by reason.
#[derive(Default)]
pub struct Losses {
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
    pub fn skip(&mut self, line: u64, skip: Skip) {
        Self::count(&mut self.rows, line, skip);
    }

    pub fn ignore(&mut self, line: u64, skip: Skip) {
        Self::count(&mut self.cells, line, skip);
    }

    fn count(losses: &mut BTreeMap<&'static str, Loss>, line: u64, Skip(why, cell): Skip) {
        losses.entry(why).or_insert(Loss { count: 0, first_line: line, first_cell: cell }).count +=
            1;
    }

    /// One for each kind of cell that could not be read, since the user may be able to mend it.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let losses = self.rows.iter().chain(&self.cells);
        losses.filter(|(_, loss)| loss.first_cell.is_some()).map(|(why, loss)| loss.describe(why))
    }

    /// How many rows were left out, for each reason.
    pub fn skipped(&self) -> BTreeMap<String, u64> {
        self.rows.iter().map(|(&why, loss)| (why.to_owned(), loss.count)).collect()
    }

    pub fn into_error(self) -> Error {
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
