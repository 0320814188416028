//! Where the times and values are in a JSON reply, and how they become periods.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, bail, ensure};
use chrono::{DateTime, NaiveDateTime, TimeZone};
use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::period::Period;
use crate::{
    feeds::{checks::OneOrMany, field},
    input::quoted,
    units::{Span, Timestamp},
};

const MAX_ROWS: usize = 20_000;
/// Where steps are this short, a longer distance between two rows means that rows are missing.
const SHORT_STEP: Span = Span::minutes(60);

/// Where the times and values are in a JSON reply. A path is keys joined by dots, or a JSON Pointer.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "ServiceReply")]
pub struct Layout {
    /// The path of the rows, or several paths. By default the whole reply. The rows are a list of
    /// objects, an object of parallel lists, or an object whose keys are the times.
    #[serde(default)]
    pub list: OneOrMany<String>,
    /// The path, within a row, of the time when it begins.
    pub start: Option<String>,
    /// The path of the time when it ends. By default it lasts one step.
    pub end: Option<String>,
    /// The path of its value. Leave it out where the times are keys, each with a number.
    pub value: Option<String>,
    /// Such as "EUR/MWh" or "ct/kWh" for prices, and "W" or "kW" for solar power.
    pub unit: String,
    /// The path of a forecast's low estimate.
    pub low: Option<String>,
    /// The path of a forecast's high estimate.
    pub high: Option<String>,
    /// Whether a forecast's values hold at their times, and change evenly in between.
    #[serde(default)]
    pub instant: bool,
    /// Rows that have another text at one of these paths are left out, as in `{ area = "SE3" }`.
    #[serde(default)]
    pub only: BTreeMap<String, String>,
    /// The path, within the reply, of the link to its next page.
    pub next: Option<String>,
    /// The zone of times that have no offset, such as "UTC" or "Europe/Oslo".
    pub timezone: Option<String>,
}

/// A row with its times read.
pub struct Row {
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
    /// None where the service has no value for that time.
    pub value: Option<f64>,
    pub low: Option<f64>,
    pub high: Option<f64>,
    pub json: Value,
}

impl Layout {
    /// `zone` is that of times without an offset.
    pub fn rows(&self, reply: &Value, zone: Option<impl TimeZone>) -> Result<Vec<Row>> {
        let whole = [String::new()];
        let paths = Some(self.list.as_slice()).filter(|paths| !paths.is_empty()).unwrap_or(&whole);
        // One of several lists may be absent, as tomorrow's is in the morning.
        let lists: Vec<_> = paths.iter().filter_map(|path| field::find(reply, path)).collect();
        ensure!(!lists.is_empty(), "it {}", field::missing(reply, &paths[0]));
        let mut objects = Vec::new();
        for list in lists {
            objects.extend(self.objects(list)?);
        }
        ensure!(objects.len() <= MAX_ROWS, "it has over {MAX_ROWS} rows");
        objects.retain(|(_, row)| {
            let other = |(path, wanted): (&String, &String)| {
                field::find(row, path).is_some_and(|own| own != wanted.as_str())
            };
            !self.only.iter().any(other)
        });
        let mut rows: Vec<Row> = Vec::new();
        for (number, (key, json)) in (1..).zip(objects) {
            let row = self.row(key, json, zone.as_ref(), rows.last());
            rows.push(row.with_context(|| format!("row {number}"))?);
        }
        if let Some(first) = rows.first().filter(|_| rows.iter().all(|row| row.value.is_none())) {
            let path = self.value.as_deref().unwrap_or_default();
            ensure!(
                field::entry(&first.json, path).is_some(),
                "row 1 {}",
                field::missing(&first.json, path)
            );
        }
        Ok(rows)
    }

    pub fn zone(&self) -> Result<Option<Tz>, String> {
        let parse = |name: &String| {
            name.parse().map_err(|_| "must be a zone such as \"UTC\" or \"Europe/Oslo\"".to_owned())
        };
        self.timezone.as_ref().map(parse).transpose()
    }

    /// Each row, with its key if that is its time.
    fn objects(&self, list: &Value) -> Result<Vec<(Option<Value>, Value)>> {
        let timed_by = self.start.as_ref().or(self.end.as_ref());
        match (list, timed_by) {
            (Value::Array(rows), Some(_)) => {
                Ok(rows.iter().map(|row| (None, row.clone())).collect())
            }
            (Value::Object(rows), None) => {
                Ok(rows.iter().map(|(time, row)| (Some(json!(time)), row.clone())).collect())
            }
            (Value::Object(_), Some(_)) => {
                let paths = [&self.start, &self.end, &self.value, &self.low, &self.high];
                let mut rows = Vec::new();
                for (index, path) in paths.into_iter().flatten().enumerate() {
                    let column = field::find(list, path);
                    let column =
                        column.ok_or_else(|| anyhow!("it {}", field::missing(list, path)))?;
                    let column =
                        column.as_array().with_context(|| format!("{path:?} is no list"))?;
                    if index == 0 {
                        rows = vec![(None, json!({})); column.len().min(MAX_ROWS + 1)];
                    }
                    ensure!(column.len() == rows.len(), "{path:?} has not one value for each time");
                    for ((_, row), value) in rows.iter_mut().zip(column) {
                        row[path] = value.clone();
                    }
                }
                Ok(rows)
            }
            (Value::Array(_), None) => {
                bail!("it is a list, so `reply` must name a `start` or an `end`")
            }
            (other, _) => bail!("it has {} where its rows should be", shown(other)),
        }
    }

    fn row(
        &self,
        key: Option<Value>,
        json: Value,
        zone: Option<&impl TimeZone>,
        before: Option<&Row>,
    ) -> Result<Row> {
        let at = |path: &Option<String>| cell(&json, path.as_deref()?);
        let read = |value: Option<&Value>, after| value.map(|v| time(v, zone, after)).transpose();
        let start = read(key.as_ref().or(at(&self.start)), before.and_then(|row| row.start))?;
        let end = read(at(&self.end), start.or(before.and_then(|row| row.end)))?;
        if let Some(path) = self.start.as_ref().or(self.end.as_ref()) {
            ensure!(cell(&json, path).is_some(), "it {}", field::missing(&json, path));
        }
        let number = |value: Option<&Value>| {
            let read =
                |v| field::number(v).with_context(|| format!("{} is not a number", shown(v)));
            value.map(read).transpose()
        };
        Ok(Row {
            start,
            end,
            value: number(cell(&json, self.value.as_deref().unwrap_or_default()))?,
            low: number(at(&self.low))?,
            high: number(at(&self.high))?,
            json,
        })
    }

    /// The rows that have a value, in order. A row whose own end is null lasts until `open_end`.
    pub fn periods(&self, mut rows: Vec<Row>, open_end: Timestamp) -> Result<Vec<Period>> {
        let time = |row: &Row| row.start.or(row.end).unwrap_or_default();
        rows.sort_by_key(time);
        let differ = |[a, b]: &&[Row; 2]| time(a) == time(b) && a.value != b.value;
        if let Some([row, _]) = rows.array_windows().find(differ) {
            bail!("it has two values for {}; `only` under `reply` can choose one", time(row));
        }
        rows.dedup_by_key(|row| time(row));
        let gaps: Vec<Span> = rows.array_windows().map(|[a, b]| time(b) - time(a)).collect();
        let mut periods = Vec::new();
        for (index, row) in rows.iter().enumerate() {
            let (Some(value), next) = (row.value, rows.get(index + 1)) else { continue };
            let step = |gap| step(&gaps, gap).context("it has one row, whose length is unknown");
            let (start, end, end_value) = match (row.start, row.end) {
                _ if self.instant => match next.filter(|next| next.value.is_some()) {
                    Some(next) => (time(row), time(next), next.value),
                    None => continue,
                },
                (Some(start), Some(end)) => (start, end, None),
                (Some(start), None) if self.end.is_some() => {
                    (start, next.map_or(open_end, time), None)
                }
                (Some(start), None) => (start, start + step(index)?, None),
                (None, _) => (time(row) - step(index.saturating_sub(1))?, time(row), None),
            };
            if row.end.is_none() && end <= start {
                continue;
            }
            ensure!(start < end, "the row from {start} ends at {end}, which is no later");
            // A long row that a later one overlaps gives way to it.
            let end = next.and_then(|next| next.start).map_or(end, |next| next.min(end));
            periods.push(Period { start, end, value, end_value, low: row.low, high: row.high });
        }
        Ok(periods)
    }
}

/// The length of the step in gap number `index` between rows, or in the last gap if there is no such.
fn step(gaps: &[Span], index: usize) -> Option<Span> {
    let index = index.min(gaps.len().checked_sub(1)?);
    let neighbours = [index.checked_sub(1), Some(index + 1)].into_iter().flatten();
    let usual = neighbours.filter_map(|index| gaps.get(index).copied()).max();
    Some(usual.filter(|&usual| usual <= SHORT_STEP).map_or(gaps[index], |u| u.min(gaps[index])))
}

/// A row made from parallel lists has each whole path as a key.
fn cell<'a>(row: &'a Value, path: &str) -> Option<&'a Value> {
    row.get(path).filter(|value| !value.is_null()).or_else(|| field::find(row, path))
}

/// In the hour that autumn repeats, a time without an offset is the first that is later than `after`.
fn time(
    value: &Value,
    zone: Option<&impl TimeZone>,
    after: Option<Timestamp>,
) -> Result<Timestamp> {
    let wrong = || anyhow!("{} is neither an ISO 8601 time nor Unix time", shown(value));
    if let Some(number) = field::number(value) {
        // Seconds or milliseconds, from 2001 to 2096. Other numbers are hours, or dates run together.
        let milliseconds = [number * 1e3, number].into_iter().find(|ms| (1e12..4e12).contains(ms));
        return milliseconds.map(|ms| Timestamp(ms as i64)).ok_or_else(wrong);
    }
    let text =
        value.as_str().ok_or_else(wrong)?.trim().replacen(' ', "T", 1).replace('Z', "+00:00");
    let forms = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M"];
    let offset = |form: &&str| DateTime::parse_from_str(&text, &format!("{form}%#z")).ok();
    if let Some(time) = forms.iter().find_map(offset) {
        return Ok(time.into());
    }
    let local = forms.iter().find_map(|form| NaiveDateTime::parse_from_str(&text, form).ok());
    let local = local.ok_or_else(wrong)?;
    let zone = zone
        .with_context(|| format!("{} has no offset; set `timezone` under `reply`", shown(value)))?;
    let both = zone.from_local_datetime(&local).map(Timestamp::from);
    let first = both.earliest().filter(|&first| Some(first) > after);
    first.or(both.latest()).with_context(|| format!("the clocks skip {local}; check `timezone`"))
}

fn shown(value: &Value) -> String {
    quoted(&value.as_str().map_or_else(|| value.to_string(), str::to_owned))
}
