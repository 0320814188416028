//! Reads a JSON list of objects as a table, as far as it goes.

use std::collections::{BTreeMap, HashMap};

use serde_json::{Deserializer, value::RawValue};

use super::{Error, Row, Table, table::MOST_COLUMNS};

/// The keys under which an object may hold the list.
const LISTS: [&str; 4] = ["\"_items\"", "\"items\"", "\"sessions\"", "\"data\""];

/// None if `text` is not JSON. It may be a list, an object that holds one, or an object on each line.
pub fn table(text: &str) -> Option<Result<Table, Error>> {
    let remark = |line: &&str| {
        line.is_empty() || ["//", "#", "```"].iter().any(|mark| line.starts_with(mark))
    };
    text.lines()
        .map(str::trim)
        .find(|line| !remark(line))
        .filter(|line| line.starts_with(['[', '{']))?;
    let text = &strict(text);
    let start = text.trim_start();
    let inside = start.get(1..)?.trim_start();
    let list = match start.as_bytes()[0] {
        b'[' if inside.starts_with(['{', ']']) => Some(inside),
        b'{' if inside.starts_with(['"', '}']) => LISTS.iter().find_map(|name| {
            let (_, rest) = start.split_once(name)?;
            rest.trim_start().strip_prefix(':')?.trim_start().strip_prefix('[')
        }),
        _ => return None,
    };
    Some(objects(text, list.unwrap_or(start), list.is_some()))
}

/// Without the comments, code fences and trailing commas that people leave in JSON, and with null
/// for Python's NaN. Lines keep their numbers.
pub fn strict(text: &str) -> String {
    let mut json = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(next) = rest.chars().next() {
        let (length, stand_in) = if next == '"' {
            let mut escaped = false;
            let closes = |c| {
                let closes = c == '"' && !escaped;
                escaped = c == '\\' && !escaped;
                closes
            };
            (rest[1..].find(closes).map_or(rest.len(), |at| at + 2), None)
        } else if ["//", "#", "```"].iter().any(|mark| rest.starts_with(mark)) {
            (rest.find('\n').unwrap_or(rest.len()), Some(""))
        } else if let Some(word) =
            ["NaN", "Infinity", "-Infinity"].iter().find(|w| rest.starts_with(**w))
        {
            (word.len(), Some("null"))
        } else {
            let trailing = next == ',' && rest[1..].trim_start().starts_with([']', '}']);
            (next.len_utf8(), trailing.then_some(""))
        };
        json.push_str(stand_in.unwrap_or(&rest[..length]));
        rest = &rest[length..];
    }
    json
}

/// Reads objects one by one from `rest`, the tail of `text`, so that a cut loses only the last.
fn objects<'a>(text: &'a str, mut rest: &'a str, in_list: bool) -> Result<Table, Error> {
    let mut table = Table::default();
    let mut columns = HashMap::new();
    let (mut line, mut counted) = (1, 0);
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == ',');
        let at = text.len() - rest.len();
        line += text[counted..at].matches('\n').count() as u64;
        counted = at;
        if rest.starts_with(']') {
            return Ok(table);
        }
        let mut stream = Deserializer::from_str(rest).into_iter::<BTreeMap<String, &RawValue>>();
        let object = match stream.next() {
            Some(Ok(object)) => object,
            Some(Err(e)) if !e.is_eof() => {
                let cause = e.to_string();
                let cause = cause.split(" at line ").next().unwrap_or_default();
                let line = line + (e.line() as u64).saturating_sub(1);
                return Err(Error::at(line, format!("the JSON is broken: {cause}")));
            }
            end => {
                table.cut_short = in_list || end.is_some();
                return Ok(table);
            }
        };
        rest = &rest[stream.byte_offset()..];
        let mut cells = vec![String::new(); columns.len()];
        for (name, value) in object {
            let column = *columns.entry(name).or_insert_with_key(|name| {
                table.header.push(name);
                cells.push(String::new());
                cells.len() - 1
            });
            if column == MOST_COLUMNS {
                return Err(Error::at(line, format!("has over {MOST_COLUMNS} different keys")));
            }
            let raw = value.get();
            let string = raw.starts_with('"').then(|| serde_json::from_str(raw).ok()).flatten();
            cells[column] = string.unwrap_or_else(|| raw.to_owned());
        }
        table.push(Row::new(line, cells.into()))?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loose_json_is_made_strict_but_its_strings_stay() {
        let loose = "```json\n// note\n[{\"a\\\"#,]\\\\\": NaN,},\n]\n```";
        assert_eq!(strict(loose), "\n\n[{\"a\\\"#,]\\\\\": null}\n]\n");
    }
}
