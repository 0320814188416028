//! What a study found, for people and as JSON.

use serde::Serialize;
use serde_json::{Map, Value};

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Outcome {
    pub paper: &'static str,
    pub seed: u64,
    /// What was run, and what stands in for inputs that the paper does not give.
    pub method: &'static str,
    pub tables: Vec<Table>,
    pub findings: Vec<Finding>,
}

/// One of the paper's claims, beside what we measured.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Finding {
    pub claim: &'static str,
    pub result: String,
    pub agrees: bool,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Table {
    pub title: &'static str,
    /// Each column's key in a row, and the decimals that it is shown with.
    #[serde(skip)]
    pub columns: Vec<(&'static str, usize)>,
    pub rows: Vec<Map<String, Value>>,
}

impl Table {
    pub fn new(title: &'static str, columns: &[(&'static str, usize)]) -> Self {
        Self { title, columns: columns.to_vec(), rows: Vec::new() }
    }

    /// Adds a row: first its text, then its numbers.
    pub fn push(&mut self, labels: &[&str], numbers: &[f64]) {
        let number = |&number: &f64| match number.fract() == 0.0 {
            true => Value::from(number as i64),
            false => Value::from(number),
        };
        let cells =
            labels.iter().map(|&label| Value::from(label)).chain(numbers.iter().map(number));
        self.rows.push(self.columns.iter().map(|(key, _)| (*key).to_owned()).zip(cells).collect());
    }

    /// How many of its columns are text.
    pub fn labels(&self) -> usize {
        self.rows.first().map_or(0, |row| row.values().filter(|cell| cell.is_string()).count())
    }

    /// The headings, then each row.
    pub fn text(&self) -> Vec<Vec<String>> {
        let headings =
            self.columns.iter().map(|(key, _)| key.replace("_percent", " %").replace('_', " "));
        let cells = |row: &Map<String, Value>| {
            let cell = |&(key, decimals): &(&str, usize)| match row.get(key) {
                Some(Value::String(text)) => text.clone(),
                other => {
                    other.and_then(Value::as_f64).map_or("-".into(), |x| format!("{x:.decimals$}"))
                }
            };
            self.columns.iter().map(cell).collect()
        };
        std::iter::once(headings.collect()).chain(self.rows.iter().map(cells)).collect()
    }
}
