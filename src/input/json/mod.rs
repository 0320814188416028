//! Finds the list in a JSON file, at any depth, and lays it out as rows.

mod find;
mod repair;

use std::collections::HashMap;

use serde_json::{Deserializer, value::RawValue};

use self::find::Found;
pub use self::repair::strict;
use super::{
    Error,
    header::{Header, MOST_COLUMNS},
    row::write_row,
};

/// The most bytes of rows. Keys that few objects share leave many empty cells.
const LARGEST: usize = 512 << 20;

/// A list as a table.
#[derive(Debug, Default)]
pub struct List {
    pub header: Header,
    /// As comma-separated text.
    pub rows: String,
    /// The line at which each row begins.
    pub lines: Vec<u64>,
    /// The keys that lead to it.
    pub path: String,
    pub cut_short: bool,
}

/// None if `text` is not JSON. Of several lists, the longest in which `known` counts two columns.
pub fn list(text: &str, known: &dyn Fn(&Header) -> usize) -> Option<Result<List, Error>> {
    let remark = |line: &&str| {
        line.is_empty() || ["//", "#", "```"].iter().any(|mark| line.starts_with(mark))
    };
    let first = text.lines().map(str::trim).find(|line| !remark(line))?;
    if !first.starts_with(['[', '{']) {
        return None;
    }
    let text = strict(text);
    let start = text.trim_start();
    let inside = start.get(1..)?.trim_start();
    let opens = if start.starts_with('[') { &['{', '[', ']'][..] } else { &['"', '}'] };
    inside.starts_with(opens).then(|| {
        let closed = repair::closed(&text);
        let list = longest(closed.as_deref().unwrap_or(&text), known)?;
        Ok(List { cut_short: closed.is_some(), ..list })
    })
}

fn longest(text: &str, known: &dyn Fn(&Header) -> usize) -> Result<List, Error> {
    let values = values(text)?;
    let mut lists = find::lists(&values, known);
    let merit = |list: &Found| (known(&list.header()).min(2), list.len());
    let best = (0..lists.len()).rev().max_by_key(|&at| merit(&lists[at]));
    let best = lists.remove(best.ok_or_else(|| Error::new(no_list(text)))?);
    // Pages, and today's and tomorrow's prices, are one list.
    let names = best.names();
    let alike = lists.iter().filter(|list| list.continues(&best) && list.names() == names);
    let parts: Vec<&Found> = [&best].into_iter().chain(alike).collect();
    let paths: Vec<&str> = parts.iter().take(3).map(|part| &*part.path).collect();
    let mut list = List { path: paths.join(" and "), ..List::default() };
    let (mut names, mut columns) = (Vec::new(), HashMap::new());
    let (mut line, mut counted) = (1, 0);
    for (start, fields) in parts.iter().flat_map(|part| part.records()) {
        let at = start.as_ptr() as usize - text.as_ptr() as usize;
        if at < counted {
            (line, counted) = (1, 0);
        }
        line += text[std::mem::replace(&mut counted, at)..at].matches('\n').count() as u64;
        let mut cells = vec![""; names.len()];
        for (name, value) in &fields {
            let column = columns.get(name).copied().unwrap_or_else(|| {
                columns.insert(name.clone(), names.len());
                names.push(name.clone());
                cells.push("");
                names.len() - 1
            });
            cells[column] = value;
        }
        if names.len() > MOST_COLUMNS || list.rows.len() > LARGEST {
            return Err(Error::at(
                line,
                format!("has too many different keys; the limit is {MOST_COLUMNS}"),
            ));
        }
        write_row(&mut list.rows, cells);
        list.lines.push(line);
    }
    Ok(List { header: names.iter().map(String::as_str).collect(), ..list })
}

/// The one value of the text, or that of each line.
fn values(text: &str) -> Result<Vec<&RawValue>, Error> {
    let (mut values, mut rest) = (Vec::new(), text);
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == ',');
        let mut stream = Deserializer::from_str(rest).into_iter();
        match stream.next() {
            None => return Ok(values),
            Some(Ok(value)) => values.push(value),
            Some(Err(error)) => {
                let cause = error.to_string();
                let cause = cause.split(" at line ").next().unwrap_or_default();
                let line =
                    text[..text.len() - rest.len()].matches('\n').count() + error.line().max(1);
                return Err(Error::at(line as u64, format!("the JSON is broken: {cause}")));
            }
        }
        rest = &rest[stream.byte_offset()..];
    }
}

/// A service's error is short, and says more than we can.
fn no_list(text: &str) -> String {
    let start: String = text.split_whitespace().take(20).collect::<Vec<_>>().join(" ");
    format!("holds no list of rows; it begins {}", super::quoted(&start.replace('"', "'")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_found_in_every_shape() {
        let known = |header: &Header| header.find_all("time price").count();
        for text in [
            r#"{"links": [{"a": 1}, {"a": 2}, {"a": 3}], "x": {"homes": [{"today": [{"time": 1700000000, "price": 5}],
                "tomorrow": [{"time": 1700003600, "price": 6}]}]}}"#,
            r#"{"time": [1700000000, 1700003600], "price": [5, 6], "areas": ["DE"]}"#,
            r#"{"columns": ["time", "price"], "data": [[1700000000, 5], [1700003600, 6]]}"#,
            r#"[["time", "price"], [1700000000, 5], [1700003600, 6]]"#,
            r#"{"time": {"0": 1700000000, "1": 1700003600}, "price": {"0": 5, "1": 6}}"#,
            r#"{"result": {"price": {"1700000000": 5, "1700003600": 6}}}"#,
            r#"{"data": {"1700000000": {"price": 5}, "1700003600": {"price": 6}}}"#,
            r#"{"time": 1700000000, "price": 5} {"time": 1700003600, "price": "6"} {"time": 17"#,
            r#"{"Data": [{"time": 1700000000, "price": 5}, {"time": 1700003600, "price": 6}, {"time": [1, 2"#,
        ] {
            let list = list(text, &known).unwrap().unwrap();
            assert_eq!(list.header.list(), r#""time", "price""#, "{text}");
            assert_eq!(list.rows, "1700000000,5,,\n1700003600,6,,\n", "{text}");
        }
    }

    #[test]
    fn nested_keys_and_a_unit_beside_the_list_become_columns() {
        let text = "{\"unit\": \"EUR/MWh\", \"list\": [\n{\"area\": {\"SE3\": 5}},\n\n{\"area\": {\"SE3\": 6}}]}";
        let list = list(text, &|_| 0).unwrap().unwrap();
        assert_eq!((list.header.list(), list.lines), (r#""area/SE3", "unit""#.into(), vec![2, 4]));
    }
}
