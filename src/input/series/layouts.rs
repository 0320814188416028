//! Exports of prices and solar output that leave something unsaid, and what their makers document.

use crate::input::header::Header;

/// A layout that its headings give away.
pub struct Layout {
    pub name: &'static str,
    /// Keys that headings begin with. The first is that of the values.
    marks: &'static [&'static str],
    pub unit: &'static str,
    /// Of its rows for each time, the label of the one that is meant.
    pub label: Option<&'static str>,
}

const LAYOUTS: [Layout; 5] = [
    Layout {
        name: "Octopus",
        marks: &["valueincvat", "validfrom"],
        unit: "pence/kWh",
        label: None,
    },
    Layout {
        name: "Nord Pool",
        marks: &["entryperarea", "deliverystart"],
        unit: "MWh",
        label: None,
    },
    Layout { name: "Tibber", marks: &["total", "startsat"], unit: "kWh", label: None },
    Layout { name: "CAISO", marks: &["mw", "lmptype"], unit: "USD/MWh", label: Some("LMP") },
    Layout { name: "Solcast", marks: &["pvestimate", "periodend"], unit: "kW", label: None },
];
/// It is known by the spelling of its times.
pub const PVGIS: Layout = Layout { name: "PVGIS", marks: &["p"], unit: "W", label: None };

impl Layout {
    pub fn of(header: &Header) -> Option<&'static Self> {
        let has = |mark: &&str| header.columns().any(|column| header.key(column).starts_with(mark));
        LAYOUTS.iter().find(|layout| layout.marks.iter().all(has))
    }

    /// The columns of its values: the one that has its key, or else all that begin with it.
    pub fn values(&self, header: &Header) -> Vec<usize> {
        let with = |test: fn(&str, &str) -> bool| {
            Vec::from_iter(
                header.columns().filter(|&column| test(header.key(column), self.marks[0])),
            )
        };
        Some(with(|key, mark| key == mark))
            .filter(|exact| !exact.is_empty())
            .unwrap_or_else(|| with(|key, mark| key.starts_with(mark)))
    }
}
