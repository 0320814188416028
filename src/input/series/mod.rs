//! A file of one value over time, as files of prices, solar output and load are.

mod layouts;
mod periods;
mod times;
mod values;

use std::path::Path;

pub use self::periods::{Period, Point, span_of};
use self::{layouts::Layout, times::Times};
use super::{
    Error, Numbers,
    date::Written,
    dialect::Dialect,
    header::Header,
    quoted,
    remarks::Remarks,
    table::Table,
    text::Text,
    words::{Meanings, words},
};

/// The rows of such a file, with their times as they are written.
pub struct Series {
    pub points: Vec<Point>,
    /// The words that may name the values' unit: the user's, or else those that the file has.
    pub unit: Vec<String>,
    /// That of the values, in quotes.
    pub heading: String,
    pub meanings: Meanings,
    pub are_ends: bool,
    /// Nothing says whether the times begin or end their periods.
    assumed: bool,
    /// Which columns and rows were taken.
    taken: String,
}

impl Series {
    /// Reads a file, and gives it to `convert`. Remarks and errors then name the file.
    pub fn read<T>(
        path: &Path,
        hints: &str,
        dialect: &Dialect,
        remarks: &mut Remarks,
        convert: impl FnOnce(Self, &mut Remarks) -> Result<T, Error>,
    ) -> Result<T, Error> {
        remarks.about(path, |remarks| {
            let text = Text::read_table(path, dialect.encoding)?;
            convert(Self::parse(&text, hints, dialect, remarks)?, remarks)
        })
    }

    /// The values are under the user's heading, or else one that holds the earliest of `hints`.
    pub fn parse(
        text: &Text,
        hints: &str,
        dialect: &Dialect,
        remarks: &mut Remarks,
    ) -> Result<Self, Error> {
        let known = |header: &Header| {
            let named = dialect.column.as_ref().and_then(|name| header.named(name));
            let hinted = |column| hints.split(' ').any(|hint| values::holds(header, column, hint));
            let timed =
                header.columns().filter(|&column| times::names_a_time(header, column)).count();
            timed.min(2)
                + usize::from(
                    named.is_some()
                        || header.columns().any(|c| hinted(c) && !times::names_a_time(header, c)),
                )
        };
        let table = Table::of(text, known, remarks)?;
        let header = &table.header;
        let times = Times::find(&table, dialect)?;
        let layout = if times.pvgis { Some(&layouts::PVGIS) } else { Layout::of(header) };
        let time_columns = times.columns();
        let column = values::column(&table, &time_columns, (hints, layout), dialect, remarks)?;
        let choice = values::rows(&table, (&time_columns, column), layout, dialect)?;
        let numbers = Numbers::of(&table, column, dialect)?;
        let unit_column =
            header.find("unit units uom einheit unite eenheid enhet").filter(|&c| c != column);
        let (mut points, mut unit) = (Vec::new(), None::<String>);
        for row in table.rows().filter(|row| choice.as_ref().is_none_or(|choice| choice.takes(row)))
        {
            let value = row.get(column).map(|cell| numbers.read(cell).ok_or(cell));
            let (start, end) = match times.read(&row) {
                // A legend or a credit under the table.
                Err(_)
                    if !matches!(value, Some(Ok(_)))
                        && row.cells().find(|cell| !cell.is_empty()).is_some_and(is_prose) =>
                {
                    continue;
                }
                _ if table.overflows(&row) => {
                    return Err(Error::at(row.line, "has more cells than the header"));
                }
                read => read?,
            };
            let value = value
                .transpose()
                .map_err(|cell| Error::at(row.line, format!("{} is not a number", quoted(cell))))?;
            let own = value.as_ref().and_then(|(_, own)| {
                if own.is_empty() { row.get(unit_column) } else { Some(&**own) }
            });
            if let Some(own) =
                own.filter(|own| unit.get_or_insert_with(|| (*own).to_owned()) != own)
            {
                return Err(Error::at(
                    row.line,
                    format!("{} is not the unit of the rows above", quoted(own)),
                ));
            }
            points.push(Point {
                line: row.line,
                start,
                end,
                value: value.map(|(number, _)| number),
            });
        }
        let heading = header.quoted(column);
        if points.iter().all(|point| point.value.is_none()) {
            return Err(Error::new(format!("has no values under {heading}")));
        }
        if table.cut_short {
            remarks.warn("the file is cut short, so later rows may be missing");
        }

        let fitting = |layout: &&Layout| {
            layout.name != "PVGIS" && layout.name != "CAISO"
                || layout.values(header).contains(&column)
        };
        let layout = layout.filter(fitting);
        let stated = [Some(header.name(column)), layout.map(|layout| layout.unit), unit.as_deref()];
        let stated = dialect
            .unit
            .clone()
            .unwrap_or_else(|| stated.into_iter().flatten().collect::<Vec<_>>().join(" "));
        let names: Vec<String> = time_columns.iter().map(|&column| header.quoted(column)).collect();
        let taken = [
            layout.map(|layout| format!("{}'s layout", layout.name)),
            table.place.clone(),
            choice.map(|choice| {
                format!(
                    "the rows whose {} is {}",
                    header.quoted(choice.column),
                    quoted(&choice.label)
                )
            }),
            Some(format!(
                "{} from {}",
                if times.are_ends { "ends of periods" } else { "periods" },
                names.join(" and ")
            )),
            Some(format!("values from {heading}")),
        ];
        Ok(Self {
            points,
            unit: words(&stated.replace('¢', " cent ")),
            heading,
            meanings: header.meanings(column),
            are_ends: times.are_ends,
            assumed: times.assumed,
            taken: taken.into_iter().flatten().collect::<Vec<_>>().join("; "),
        })
    }

    /// Which columns and rows were taken, with the values in `unit`.
    pub fn describe(&self, unit: &str) -> String {
        format!("{}, {unit}", self.taken)
    }

    /// In order, with a note of what was taken. Times that name no zone are those of `zone`.
    pub fn periods(
        self,
        (zone, unit): (chrono_tz::Tz, &str),
        dialect: &Dialect,
        remarks: &mut Remarks,
    ) -> Result<Vec<Period>, Error> {
        let taken = self.describe(unit);
        let first = self.points.first().map(|point| point.start).unwrap_or_default();
        let (periods, clock) = periods::of(self.points, self.are_ends, zone, dialect)?;
        if self.assumed && periods::look_like_ends(&periods, zone) {
            remarks.warn(format!(
                "the times are taken as the starts of their periods, but run from just after a midnight up to one: if they are the ends, say {}",
                dialect.remedy("times", "end")
            ));
        }
        remarks.note(format!("{taken}; {}; {}", clock.describe(&first), span_of(&periods, zone)));
        Ok(periods)
    }
}

fn is_prose(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_alphabetic() || "*#(©".contains(c))
        && Written::parse(cell).is_none()
}
