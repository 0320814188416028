//! Columns of numbers with a unit.

use crate::input::{Dialect, Error, Numbers, Row, Table, key};

/// Each unit's names, and its size.
pub type Units = &'static [(&'static str, f64)];
pub const ENERGY: Units = &[("kwh", 1.0), ("mwh", 1e3), ("wh", 1e-3)];
pub const TIME: Units = &[
    ("h hr hrs hours std stunden heures uur timer", 1.0),
    ("min mins minutes minuten", 1.0 / 60.0),
    ("s sec secs seconds sek sekunden secondes", 1.0 / 3600.0),
];

/// A column of numbers.
#[derive(Clone, Copy)]
pub struct Amount {
    pub column: usize,
    numbers: Numbers,
    units: Units,
    /// The size of the heading's unit.
    pub scale: Option<f64>,
}

impl Amount {
    pub fn new(
        table: &Table,
        column: usize,
        units: Units,
        dialect: &Dialect,
    ) -> Result<Self, Error> {
        let numbers = Numbers::of(table, column, dialect)?;
        Ok(Self { column, numbers, units, scale: scale(table, column, units) })
    }

    /// The number in `row`, in the unit that it or its heading names, or else one of size `default`.
    pub fn read(&self, row: &Row, default: Option<f64>) -> Option<f64> {
        let (number, unit) = self.numbers.read(row.get(self.column)?)?;
        match unit.is_empty() || self.units.is_empty() {
            true => Some(number * self.scale.or(default)?),
            false => Some(number * size(self.units, &key(&unit))?),
        }
    }

    /// With a heading whose unit has this size.
    pub fn sized(self, size: f64) -> Self {
        Self { scale: Some(size), ..self }
    }
}

/// The size of the unit that a column's heading names.
pub fn scale(table: &Table, column: usize, units: Units) -> Option<f64> {
    // A heading such as energywh runs its words together.
    let key = table.header.key(column);
    let ends = |names: &str| names.split(' ').any(|name| name.len() > 1 && key.ends_with(name));
    let ending = || units.iter().find(|(names, _)| ends(names)).map(|&(_, size)| size);
    table.header.words(column).find_map(|word| size(units, &word)).or_else(ending)
}

fn size(units: Units, name: &str) -> Option<f64> {
    units.iter().find(|(names, _)| names.split(' ').any(|own| own == name)).map(|&(_, size)| size)
}
