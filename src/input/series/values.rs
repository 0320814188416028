//! Which column of a series holds its values, and which rows where each time has several.

use std::collections::{BTreeMap, BTreeSet};

use super::layouts::Layout;
use crate::input::{
    Error, dialect::Dialect, header::Header, number::is_number, quoted, remarks::Remarks, row::Row,
    table::Table, words::key,
};

/// The rows whose `column` has this `label`.
pub struct Choice {
    pub column: usize,
    pub label: String,
}

/// Whether a heading holds `hint`. A hint of up to three letters must be a word of its own.
pub fn holds(header: &Header, column: usize, hint: &str) -> bool {
    let key = header.key(column);
    key.contains(hint) && (hint.len() > 3 || header.words(column).any(|word| word == hint))
}

/// The column that the user names, or the layout's, or else one of numbers with the earliest of `hints`.
pub fn column(
    table: &Table,
    times: &[usize],
    (hints, layout): (&str, Option<&Layout>),
    dialect: &Dialect,
    remarks: &mut Remarks,
) -> Result<usize, Error> {
    let header = &table.header;
    let remedy = dialect.remedy("column", "HEADING");
    if let Some(name) = &dialect.column {
        let (name, found) = (quoted(name), header.named(name));
        return found.ok_or_else(|| {
            Error::new(format!("no column is headed {name}. The headings are {}", header.list()))
        });
    }
    let others = header.columns().filter(|c| !times.contains(c) && !header.name(*c).is_empty());
    let others: Vec<usize> = others.collect();
    let numeric = |&column: &usize| {
        table.mostly(column, is_number) && !super::times::names_a_time(header, column)
    };
    let numbers: Vec<usize> = others.iter().copied().filter(numeric).collect();
    let hinted = |among: &[usize], hint| {
        Vec::from_iter(among.iter().copied().filter(|&c| holds(header, c, hint)))
    };
    let filled: Vec<usize> =
        others.iter().copied().filter(|&c| table.mostly(c, is_number)).collect();
    let by_hint = hints.split(' ').map(|hint| hinted(&filled, hint));
    let alone = [numbers, others].into_iter().filter(|columns| columns.len() == 1);
    let mut choices =
        layout.map(|layout| layout.values(header)).into_iter().chain(by_hint).chain(alone);
    let Some(choices) = choices.find(|columns| !columns.is_empty()) else {
        let all = header.list();
        return Err(Error::new(format!(
            "name the column of the values with {remedy}. The headings are {all}"
        )));
    };
    if let [first, rest @ ..] = &choices[..]
        && !rest.is_empty()
    {
        let rest: Vec<String> = rest.iter().take(5).map(|&column| header.quoted(column)).collect();
        remarks.warn(format!(
            "the values are taken from {}, the first of several such columns, and not from {}: choose with {remedy}",
            header.quoted(*first),
            rest.join(" or ")
        ));
    }
    Ok(choices[0])
}

/// The rows to read, if the user chooses some, or if most times have several that a label tells apart.
pub fn rows(
    table: &Table,
    (times, values): (&[usize], usize),
    layout: Option<&Layout>,
    dialect: &Dialect,
) -> Result<Option<Choice>, Error> {
    let header = &table.header;
    if let Some(wish) = &dialect.rows {
        let choice = wish.split_once('=').and_then(|(name, label)| {
            Some(Choice { column: header.named(name)?, label: label.trim().to_owned() })
        });
        let choice = choice.filter(|choice| table.rows().any(|row| choice.takes(&row)));
        return choice.map(Some).ok_or_else(|| {
            let (wish, all) = (quoted(wish), header.list());
            Error::new(format!(
                "no row has {wish}, which must be a heading, = and a value. The headings are {all}"
            ))
        });
    }
    let time = |row: &Row| {
        times.iter().map(|&c| row.get(c).unwrap_or_default()).collect::<Vec<_>>().join(" ")
    };
    let mut counts = BTreeMap::<String, usize>::new();
    table.rows().for_each(|row| *counts.entry(time(&row)).or_default() += 1);
    let repeated: BTreeSet<&String> =
        counts.iter().filter(|(_, n)| **n > 1).map(|(time, _)| time).take(20).collect();
    if counts.values().filter(|&&count| count > 1).count() * 2 <= counts.len() {
        return Ok(None);
    }
    let rows: Vec<Row> =
        table.rows().filter(|row| repeated.contains(&time(row))).take(10_000).collect();
    let tells_apart = |&column: &usize| {
        let labelled = rows.iter().map(|row| (time(row), row.get(column)));
        column != values && labelled.collect::<BTreeSet<_>>().len() == rows.len()
    };
    let labels = |column: usize| BTreeSet::from_iter(rows.iter().filter_map(|row| row.get(column)));
    let Some(column) =
        header.columns().filter(tells_apart).min_by_key(|&column| labels(column).len())
    else {
        return Ok(None);
    };
    let labels = Vec::from_iter(labels(column));
    if let Some(label) =
        layout.and_then(|layout| layout.label).filter(|label| labels.contains(label))
    {
        return Ok(Some(Choice { column, label: label.to_owned() }));
    }
    let example = format!("{}={}", header.name(column), labels.first().unwrap_or(&""))
        .escape_debug()
        .to_string();
    Err(Error::new(format!(
        "each time has a row for each {}, such as {}: choose one, as in {}",
        header.quoted(column),
        labels.iter().take(5).map(|label| quoted(label)).collect::<Vec<_>>().join(", "),
        dialect.remedy("rows", &example)
    )))
}

impl Choice {
    pub fn takes(&self, row: &Row) -> bool {
        row.get(self.column).is_some_and(|label| {
            label == self.label || key(label) == key(&self.label) && !key(label).is_empty()
        })
    }
}
