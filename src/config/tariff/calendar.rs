//! Days, dates, times of day and holidays, as a tariff spells them.

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    config::error::{Checked, Fault, Within, ensure},
    grid::{DAY, Holiday},
    units::Weekday,
};

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Days {
    Group(Group),
    Listed(#[schemars(length(min = 1))] Vec<Weekday>),
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "DayGroup")]
pub enum Group {
    All,
    Weekdays,
    Weekends,
}

/// Months, from 1 for January.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
pub struct Months(#[schemars(length(min = 1), inner(range(min = 1, max = 12)))] Vec<u32>);

/// Whether each weekday is among `days`, Monday first. By default all are.
pub fn weekdays(days: Option<&Days>) -> [bool; 7] {
    std::array::from_fn(|day| match days {
        None | Some(Days::Group(Group::All)) => true,
        Some(Days::Group(Group::Weekdays)) => day < 5,
        Some(Days::Group(Group::Weekends)) => day >= 5,
        Some(Days::Listed(days)) => days.contains(&Weekday::ALL[day]),
    })
}

/// Whether each month is among `months`, January first. By default all are.
pub fn months(months: Option<&Months>) -> [bool; 12] {
    std::array::from_fn(|month| months.is_none_or(|own| own.0.contains(&(month as u32 + 1))))
}

pub fn day_of_year(text: &str) -> Checked<(u32, u32)> {
    // 2000 has a leap day.
    let real = |&(month, day): &(u32, u32)| NaiveDate::from_ymd_opt(2000, month, day).is_some();
    let fix = "must be a month and then a day, as in \"06-01\" for 1 June";
    pair(text, '-').filter(real).ok_or_else(|| Fault::new("", fix))
}

/// The minutes after midnight of the keys `from` and `to`. `whole_day` says how to write one.
pub fn minutes(from: &str, to: &str, whole_day: &str) -> Checked<[u32; 2]> {
    let from = minute(from).within("from")? % DAY;
    let to = Some(minute(to).within("to")?).filter(|&to| to > 0).unwrap_or(DAY);
    ensure(from != to, "to", &format!("equals `from`; for a whole day, {whole_day}"))?;
    Ok([from, to])
}

pub fn holiday(text: &str) -> Checked<Holiday> {
    let text = text.trim().to_lowercase();
    let holiday = if let Some(days) = text.strip_prefix("easter") {
        let days = days.replace(' ', "");
        let days = if days.is_empty() { Some(0) } else { days.parse().ok() };
        days.filter(|days: &i64| (-80..=80).contains(days)).map(Holiday::Easter)
    } else if let [nth, weekday, "of" | "in", month] =
        text.split_whitespace().collect::<Vec<_>>()[..]
    {
        weekday_of_month(nth, weekday, month)
    } else if let Ok((month, day)) = day_of_year(&text) {
        Some(Holiday::Yearly(month, day))
    } else {
        text.parse().ok().filter(|_| text.len() == 10).map(Holiday::Once)
    };
    let fix = "must be such as \"12-25\", \"2027-03-26\", \"last mon of may\", \"4th thu of nov\" or \"easter+1\"";
    holiday.ok_or_else(|| Fault::new("", fix))
}

fn weekday_of_month(nth: &str, weekday: &str, month: &str) -> Option<Holiday> {
    let nth = match nth {
        "1st" | "first" => Some(1),
        "2nd" | "second" => Some(2),
        "3rd" | "third" => Some(3),
        "4th" | "fourth" => Some(4),
        "last" => None,
        _ => return None,
    };
    let month = month.parse::<chrono::Month>().ok()?.number_from_month();
    Some(Holiday::Weekday { nth, weekday: weekday.parse().ok()?, month })
}

fn minute(text: &str) -> Checked<u32> {
    let text = text.strip_suffix(":00").filter(|rest| rest.contains(':')).unwrap_or(text);
    let real = |&(hour, minute): &(u32, u32)| hour < 24 && minute < 60 || (hour, minute) == (24, 0);
    let fix = "must be a time of day from \"00:00\" to \"24:00\"";
    let (hour, minute) = pair(text, ':').filter(real).ok_or_else(|| Fault::new("", fix))?;
    Ok(hour * 60 + minute)
}

fn pair(text: &str, separator: char) -> Option<(u32, u32)> {
    let (first, second) = text.trim().split_once(separator)?;
    Some((first.parse().ok()?, second.parse().ok()?))
}
