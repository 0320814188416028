//! The shapes in which JSON holds a table.

use std::{borrow::Cow, fmt};

use serde::{Deserialize, Deserializer, de};
use serde_json::value::RawValue;

use crate::input::{date::Written, header::Header, words::key};

const DEEPEST: usize = 12;
/// So many lists are compared, and so many items of a list are searched for inner ones.
const MOST_LISTS: usize = 500;
/// Keys beside a list, or around it, that hold for each of its rows.
const SHARED: [&str; 4] = ["unit", "units", "currency", "timezone"];

type Fields<'a> = Vec<(String, Cow<'a, str>)>;

/// Something that can be read as a table.
pub struct Found<'a> {
    pub path: String,
    shape: Shape<'a>,
    shared: Fields<'a>,
}

enum Shape<'a> {
    /// An object for each row, with the time that is its key, if it has one.
    Objects(Vec<(Option<String>, &'a RawValue)>),
    /// Names, and a list of cells for each row.
    Arrays(Vec<String>, Vec<&'a RawValue>),
    /// A list of cells for each name, and the times that are their keys, if they have any.
    Columns(Vec<(String, Vec<&'a RawValue>)>, Vec<String>),
}

/// The members of an object, in the file's order.
struct Members<'a>(Vec<(String, &'a RawValue)>);

struct Search<'a, 'k> {
    found: Vec<Found<'a>>,
    known: &'k dyn Fn(&Header) -> usize,
}

/// Every table in a file of these values. `known` counts the columns of a header that are of use.
pub fn lists<'a>(values: &[&'a RawValue], known: &dyn Fn(&Header) -> usize) -> Vec<Found<'a>> {
    let mut search = Search { found: Vec::new(), known };
    match values {
        [one] => {
            search.value(one, "", &[], 0);
            if search.found.is_empty() && is_object(one) {
                let single = Found::new("", Shape::Objects(vec![(None, one)]), &[]);
                search.found.extend(Some(single).filter(|single| known(&single.header()) > 1));
            }
        }
        several => search.list(several.to_vec(), "", &[], 0),
    }
    search.found
}

impl<'a> Search<'a, '_> {
    fn value(
        &mut self,
        value: &'a RawValue,
        path: &str,
        shared: &[(String, Cow<'a, str>)],
        depth: usize,
    ) {
        if depth > DEEPEST || self.found.len() > MOST_LISTS {
            return;
        }
        match is_object(value) {
            true => self.object(&members(value), path, shared, depth),
            false => self.list(items(value), path, shared, depth),
        }
    }

    fn list(
        &mut self,
        list: Vec<&'a RawValue>,
        path: &str,
        shared: &[(String, Cow<'a, str>)],
        depth: usize,
    ) {
        let Some(&first) = list.first() else { return };
        let inner = list[..list.len().min(MOST_LISTS)].to_vec();
        let cells = items(first);
        if is_object(first) {
            let rows = list.into_iter().map(|item| (None, item)).collect();
            let found = Found::new(path, Shape::Objects(rows), shared);
            // The lists inside a session or a price are its details.
            let of_use = (self.known)(&found.header()) > 1;
            self.found.push(found);
            if of_use {
                return;
            }
        } else if !cells.is_empty() && cells.iter().all(|cell| is_scalar(cell)) {
            let is_name = |cell: &&RawValue| {
                cell.get().starts_with('"') && Written::parse(&text(cell)).is_none()
            };
            let shape = match cells.iter().all(is_name) {
                true => Shape::Arrays(
                    cells.iter().map(|c| text(c).into()).collect(),
                    list[1..].to_vec(),
                ),
                false => {
                    Shape::Arrays((1..=cells.len()).map(|n| format!("column {n}")).collect(), list)
                }
            };
            return self.found.push(Found::new(path, shape, shared));
        }
        for (index, item) in inner.into_iter().enumerate().filter(|(_, item)| !is_scalar(item)) {
            self.value(item, &below(path, &index.to_string()), shared, depth + 1);
        }
    }

    fn object(
        &mut self,
        own: &[(String, &'a RawValue)],
        path: &str,
        shared: &[(String, Cow<'a, str>)],
        depth: usize,
    ) {
        let mut shared = shared.to_vec();
        for (name, value) in own.iter().filter(|(n, v)| is_scalar(v) && SHARED.contains(&&*key(n)))
        {
            shared.insert(0, (name.clone(), text(value)));
        }
        let mut push = |shape| self.found.push(Found::new(path, shape, &shared));
        if let Some(times) = keys_of_rows(own) {
            let rows = own.iter().map(|&(_, value)| value);
            return push(match is_object(own[0].1) {
                true => {
                    let mut times = times.into_iter();
                    Shape::Objects(rows.map(|row| (times.next(), row)).collect())
                }
                false => Shape::Columns(vec![("value".to_owned(), rows.collect())], times),
            });
        }
        let member = |wanted| own.iter().find(|(name, _)| name == wanted).map(|&(_, v)| items(v));
        if let Some((names, rows)) = member("columns").zip(member("data"))
            && rows.first().is_some_and(|row| !is_object(row))
        {
            return push(Shape::Arrays(names.iter().map(|name| text(name).into()).collect(), rows));
        }
        let mut columns = Vec::new();
        for (name, value) in own.iter().filter(|(_, value)| !is_scalar(value)) {
            match column(value) {
                Some((cells, times)) => columns.push((name.clone(), cells, times)),
                None => self.value(value, &below(path, name), &shared, depth + 1),
            }
        }
        if let Some((_, longest, times)) =
            columns.iter().rev().max_by_key(|(_, cells, _)| cells.len())
        {
            let alike =
                columns.iter().filter(|own| own.1.len() == longest.len() && own.2 == *times);
            let alike: Vec<_> =
                alike.map(|(name, cells, _)| (name.clone(), cells.clone())).collect();
            if alike.len() > 1 || !times.is_empty() {
                self.found.push(Found::new(path, Shape::Columns(alike, times.clone()), &shared));
            }
        }
    }
}

impl<'a> Found<'a> {
    fn new(path: &str, shape: Shape<'a>, shared: &[(String, Cow<'a, str>)]) -> Self {
        Self { path: path.to_owned(), shape, shared: shared.to_vec() }
    }

    pub fn len(&self) -> usize {
        match &self.shape {
            Shape::Objects(rows) => rows.len(),
            Shape::Arrays(_, rows) => rows.len(),
            Shape::Columns(columns, _) => columns[0].1.len(),
        }
    }

    /// The keys of its first row.
    pub fn names(&self) -> Vec<String> {
        self.records().take(1).flat_map(|(_, fields)| fields).map(|(name, _)| name).collect()
    }

    pub fn header(&self) -> Header {
        self.names().iter().map(String::as_str).collect()
    }

    /// Whether it lies where more rows of `other` would: as deep, and under the same unit.
    pub fn continues(&self, other: &Self) -> bool {
        self.path.matches('/').count() == other.path.matches('/').count()
            && self.shared == other.shared
    }

    /// Each row's text in the file, and its cells by name.
    pub fn records(&self) -> impl Iterator<Item = (&'a str, Fields<'a>)> {
        (0..self.len()).map(|index| {
            let time = |time: Option<&String>| {
                Vec::from_iter(time.map(|t| ("time".to_owned(), Cow::from(t.clone()))))
            };
            let (start, mut fields): (&RawValue, Fields) = match &self.shape {
                Shape::Objects(rows) => {
                    let (key, row) = &rows[index];
                    let mut fields = time(key.as_ref());
                    flatten(row, "", &mut fields);
                    (row, fields)
                }
                Shape::Arrays(names, rows) => {
                    let cells = items(rows[index]).into_iter().map(text);
                    (rows[index], names.iter().cloned().zip(cells).collect())
                }
                Shape::Columns(columns, times) => {
                    let mut fields = time(times.get(index));
                    fields.extend(
                        columns.iter().map(|(name, cells)| (name.clone(), text(cells[index]))),
                    );
                    (columns[0].1[index], fields)
                }
            };
            for (name, value) in &self.shared {
                if fields.iter().all(|(own, _)| own != name) {
                    fields.push((name.clone(), value.clone()));
                }
            }
            (start.get(), fields)
        })
    }
}

/// If the keys are times, those. If they count rows, as pandas writes them, none.
fn keys_of_rows(members: &[(String, &RawValue)]) -> Option<Vec<String>> {
    let keys = || members.iter().map(|(key, _)| key);
    let first = members.first()?.1;
    if keys().take(20).all(|key| Written::parse(key).is_some_and(|time| time.date.is_some())) {
        return (is_object(first) || is_scalar(first)).then(|| keys().cloned().collect());
    }
    keys().zip(0..).all(|(key, index)| key.parse() == Ok(index)).then(Vec::new)
}

/// The cells of a list or a map of plain values, and their times if those are the keys.
fn column(value: &RawValue) -> Option<(Vec<&RawValue>, Vec<String>)> {
    // Looking at the first character spares a large list of objects from being parsed once more.
    if !is_object(value) && value.get()[1..].trim_start().starts_with(['{', '[']) {
        return None;
    }
    let (cells, times) = match is_object(value) {
        true => {
            let members = members(value);
            (members.iter().map(|&(_, cell)| cell).collect(), keys_of_rows(&members)?)
        }
        false => (items(value), Vec::new()),
    };
    is_scalar(cells.first()?).then_some((cells, times))
}

/// An inner object's keys come after its own and a slash. A list stays as it is written.
fn flatten<'a>(object: &'a RawValue, path: &str, fields: &mut Fields<'a>) {
    for (name, value) in members(object) {
        let name = if path.is_empty() { name } else { below(path, &name) };
        match is_object(value) && name.matches('/').count() < 3 {
            true => flatten(value, &name, fields),
            false => fields.push((name, text(value))),
        }
    }
}

fn below(path: &str, name: &str) -> String {
    if path.is_empty() { name.to_owned() } else { format!("{path}/{name}") }
}

fn is_object(value: &RawValue) -> bool {
    value.get().starts_with('{')
}

fn is_scalar(value: &RawValue) -> bool {
    !value.get().starts_with(['{', '['])
}

/// Nothing, unless it is an object.
fn members(value: &RawValue) -> Vec<(String, &RawValue)> {
    serde_json::from_str(value.get()).map(|Members(members)| members).unwrap_or_default()
}

/// Nothing, unless it is a list.
fn items(value: &RawValue) -> Vec<&RawValue> {
    serde_json::from_str(value.get()).unwrap_or_default()
}

fn text(value: &RawValue) -> Cow<'_, str> {
    let raw = value.get();
    match raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(plain) if !plain.contains('\\') => plain.into(),
        Some(_) => serde_json::from_str::<String>(raw).map_or(raw.into(), Cow::from),
        None => raw.into(),
    }
}

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> de::Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: de::MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
