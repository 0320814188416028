//! One date or time, in any usual spelling. What it leaves open, its column settles.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

use super::{
    DateOrder, Zone,
    words::{key, narrow},
};

/// How the months' names begin in English, German, French, Spanish, Italian and Dutch.
const MONTHS: [&str; 12] = [
    "jan ene gen",
    "feb fev",
    "mar mrz maa mrt",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott",
    "nov",
    "dec dez dic",
];
/// Words that say nothing of a time, besides the English weekdays.
const FILLERS: &str = "t at of de om um a uhr h st nd rd th er mo di mi do fr sa so";
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// The parts of a time that a cell holds.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Written {
    pub date: Option<Date>,
    /// Since the date's midnight.
    pub time: Option<TimeDelta>,
    pub zone: Option<Zone>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Date {
    Known(NaiveDate),
    /// Three numbers that do not show their order. Those with dots between them are day first by custom.
    Numbers {
        numbers: [u32; 3],
        dotted: bool,
    },
    /// A month and a day.
    Yearless(u32, u32),
}

/// What the cells of a column of times hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A date with its time.
    Full,
    /// A date alone, or with a midnight that names no other zone than UTC.
    Date,
    /// A time of day alone.
    Time,
}

impl Kind {
    /// None unless at least half of the first `cells` are times.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Option<Self> {
        let cells: Vec<_> = cells.take(100).map(Written::parse).collect();
        let times =
            || cells.iter().flatten().filter(|time| time.date.is_some() || time.time.is_some());
        if times().next().is_none() || times().count() * 2 < cells.len() {
            return None;
        }
        let midnight = |time: &Written| {
            time.time.is_none_or(|time| time.is_zero())
                && time.zone.is_none_or(|zone| zone == Zone::Offset(0))
        };
        Some(match times().filter(|time| time.date.is_some()).count() * 2 >= times().count() {
            true if times().all(midnight) => Self::Date,
            true => Self::Full,
            false => Self::Time,
        })
    }
}

impl Written {
    pub fn parse(cell: &str) -> Option<Self> {
        if cell.len() > 100 {
            return None;
        }
        if let Ok(at) = DateTime::parse_from_rfc3339(cell) {
            // The commonest spelling takes a short cut, unless it has a fraction or a leap second.
            if let Some(date) = calendar(at.year().max(100) as u32, at.month(), at.day())
                && at.timestamp_subsec_nanos() == 0
            {
                let zone = Some(Zone::Offset(at.offset().local_minus_utc()));
                let time = Some(at.time() - NaiveTime::MIN);
                return Some(Self { date: Some(Date::Known(date)), time, zone });
            }
        }
        if let Some(written) = plain_iso(cell.as_bytes()) {
            return Some(written);
        }
        let text = narrow(cell).replace(|c: char| c.is_whitespace(), " ").replace(['−', '–'], "-");
        let text = text.to_lowercase().replace("a.m.", "am").replace("p.m.", "pm");
        counted(&text).or_else(|| spelled(&compact(&text).unwrap_or(text)))
    }

    /// The wall-clock time. A date alone is its midnight.
    pub fn local(&self, order: DateOrder) -> Option<NaiveDateTime> {
        let midnight = self.date?.in_order(order)?.and_time(NaiveTime::MIN);
        midnight.checked_add_signed(self.time.unwrap_or_default())
    }

    /// As the end of something that began at `start`: a time of day with no date is the next such time.
    pub fn following(self, start: Self) -> Self {
        let overnight = self.date.is_none() && self.time < start.time;
        let time = self.time.map(|time| time + TimeDelta::days(overnight.into()));
        Self { date: self.date.or(start.date), time, zone: self.zone }
    }

    /// With the parts that it lacks taken from `other`.
    pub fn or(self, other: Self) -> Self {
        Self {
            date: self.date.or(other.date),
            time: self.time.or(other.time),
            zone: self.zone.or(other.zone),
        }
    }
}

impl Date {
    pub fn in_order(self, order: DateOrder) -> Option<NaiveDate> {
        match (self, order) {
            (Self::Known(date), _) => Some(date),
            (Self::Yearless(..), _) => None,
            (Self::Numbers { numbers: [day, month, year], .. }, DateOrder::Dmy)
            | (Self::Numbers { numbers: [month, day, year], .. }, DateOrder::Mdy)
            | (Self::Numbers { numbers: [year, month, day], .. }, DateOrder::Ymd) => {
                calendar(year, month, day)
            }
        }
    }
}

fn calendar(year: u32, month: u32, day: u32) -> Option<NaiveDate> {
    let year = if year < 100 { year + 2000 } else { year };
    NaiveDate::from_ymd_opt(i32::try_from(year).ok()?, month, day)
        .filter(|date| (1900..2200).contains(&date.year()))
}

/// A short cut for `2019-09-01 21:00`, which may have a `T`, seconds and a `Z`. Large traces are written so.
fn plain_iso(cell: &[u8]) -> Option<Written> {
    let (cell, zone) =
        cell.strip_suffix(b"Z").map_or((cell, None), |rest| (rest, Some(Zone::Offset(0))));
    let &[
        y1,
        y2,
        y3,
        y4,
        b'-',
        m1,
        m2,
        b'-',
        d1,
        d2,
        b' ' | b'T',
        h1,
        h2,
        b':',
        n1,
        n2,
        ref rest @ ..,
    ] = cell
    else {
        return None;
    };
    let two = |a: u8, b: u8| Some(char::from(a).to_digit(10)? * 10 + char::from(b).to_digit(10)?);
    let second = match *rest {
        [] => 0,
        [b':', a, b] => two(a, b)?,
        _ => return None,
    };
    let date = calendar(two(y1, y2)? * 100 + two(y3, y4)?, two(m1, m2)?, two(d1, d2)?)?;
    let time = NaiveTime::from_hms_opt(two(h1, h2)?, two(n1, n2)?, second)? - NaiveTime::MIN;
    Some(Written { date: Some(Date::Known(date)), time: Some(time), zone })
}

/// A spreadsheet's days since 1899, or Unix seconds or milliseconds.
fn counted(text: &str) -> Option<Written> {
    let number: f64 = text.replace(',', ".").parse().ok()?;
    let (millis, zone) = match number {
        30_000.0..80_000.0 => (((number - 25_569.0) * 86_400.0).round() * 1e3, None),
        5e8..5e9 => (number * 1e3, Some(Zone::Offset(0))),
        5e11..5e12 => (number, Some(Zone::Offset(0))),
        _ => return None,
    };
    let at = DateTime::from_timestamp_millis(millis as i64)?;
    let time = Some(at.time() - NaiveTime::MIN);
    Some(Written { date: Some(Date::Known(at.date_naive())), time, zone })
}

/// Puts the punctuation into `20190901T095618Z` and its shorter forms.
fn compact(text: &str) -> Option<String> {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    if ![8, 12, 14].contains(&digits(text)) {
        return None;
    }
    let time = text[8..].trim_start_matches(['t', ' ', '_', ':']);
    let time = match digits(time) {
        4 => format!("{}:{}", &time[..2], &time[2..]),
        6 => format!("{}:{}:{}", &time[..2], &time[2..4], &time[4..]),
        _ => time.to_owned(),
    };
    Some(format!("{}-{}-{} {time}", &text[..4], &text[4..6], &text[6..8]))
}

fn spelled(text: &str) -> Option<Written> {
    let Some((start, end)) = find_time(text) else {
        return Some(Written { date: Some(date(text)??), ..Written::default() });
    };
    let mut after = text[end..].trim_start();
    let half = ["am", "pm"].into_iter().find(|half| {
        after.strip_prefix(half).is_some_and(|rest| !rest.starts_with(char::is_alphabetic))
    });
    after = &after[half.map_or(0, str::len)..];
    let (mut zone, mut rest) = (None, text[..start].to_owned());
    // JavaScript ends with the zone's long name in brackets, and Java with its region.
    let (after, remark) = after.split_once(['(', '[']).unwrap_or((after, ""));
    for word in after.split(' ') {
        match Zone::parse(word) {
            Some(named) if zone.is_none_or(|z| z == Zone::Offset(0)) => zone = Some(named),
            Some(_) => {}
            None if word.starts_with('+') => return None,
            None => rest.extend([" ", word]),
        }
    }
    let zone = zone.or_else(|| Zone::parse(remark));
    Some(Written { date: date(&rest)?, time: Some(time(&text[start..end], half)?), zone })
}

/// Where `9:56:18.5`, `9h56`, the `9` of `9 pm`, or `9.56` after a date stands.
fn find_time(text: &str) -> Option<(usize, usize)> {
    let bytes = text.as_bytes();
    let digit = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_digit);
    let between =
        |marks: &[u8], at: usize| marks.contains(&bytes[at]) && digit(at - 1) && digit(at + 1);
    let last_word =
        text.rfind(' ').filter(|&space| text[..space].contains(|c: char| c.is_ascii_digit()));
    let mark = (1..bytes.len()).find(|&at| between(b":h", at));
    let mark = mark.or_else(|| (last_word? + 1..bytes.len()).find(|&at| between(b".", at)));
    let mark = mark.or_else(|| {
        let hour = text.strip_suffix("am").or_else(|| text.strip_suffix("pm"))?;
        Some(hour.trim_end().len())
    })?;
    let start = mark - (0..mark).rev().take_while(|&at| digit(at)).count();
    let end = (mark.max(1)..bytes.len()).find(|&at| !digit(at) && !between(b":h.,", at));
    (start < mark).then_some((start, end.unwrap_or(bytes.len())))
}

fn time(text: &str, half: Option<&str>) -> Option<TimeDelta> {
    let mut parts = text.split([':', 'h', '.', ',']);
    let mut next = || parts.next().map_or(Some(0), |part| part.parse::<u8>().ok().map(i64::from));
    let (hour, minute, second) = (next()?, next()?, next()?);
    let millis: i64 = format!("{:0<3.3}", parts.next().unwrap_or_default()).parse().ok()?;
    let hour = match half {
        Some("am") if hour == 12 => 0,
        Some("pm") if hour < 12 => hour + 12,
        _ => hour,
    };
    let time = TimeDelta::milliseconds(((hour * 60 + minute) * 60 + second) * 1000 + millis);
    (minute < 60 && second <= 60 && time <= TimeDelta::days(1)).then_some(time)
}

/// None if `text` is not a date, and `Some(None)` if it is blank.
fn date(text: &str) -> Option<Option<Date>> {
    let runs = |keep: fn(char) -> bool| text.split(move |c| !keep(c)).filter(|run| !run.is_empty());
    let mut month = None;
    for word in runs(char::is_alphabetic).map(key) {
        let begins = |names: &&str| names.split(' ').any(|name| word.starts_with(name));
        if let Some(index) = MONTHS.iter().position(begins) {
            month = Some(index as u32 + 1);
        } else if !WEEKDAYS.iter().any(begins)
            && !FILLERS.split(' ').any(|filler| filler == word)
            && !["年", "月", "日"].contains(&&*word)
        {
            return None;
        }
    }
    let numbers = runs(|c| c.is_ascii_digit()).map(|run| run.parse().ok());
    // Some exports write the year 2014 as 0014.
    let year_first = runs(|c| c.is_ascii_digit()).next().is_some_and(|run| run.len() == 4);
    let known = |year, month, day| calendar(year, month, day).map(Date::Known);
    Some(Some(match (month, &numbers.collect::<Option<Vec<u32>>>()?[..]) {
        (None, []) => return Some(None),
        (None, &[year @ 100..=u32::MAX, month, day])
        | (Some(month), &[year @ 100..=u32::MAX, day] | &[day, year]) => known(year, month, day)?,
        (None, &[year, month, day]) if year_first => known(year, month, day)?,
        (None, &[a, b, c]) => Date::Numbers { numbers: [a, b, c], dotted: text.contains('.') },
        (Some(month), &[day]) => Date::Yearless(month, day),
        _ => return None,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utc(cell: &str) -> Option<String> {
        let written = Written::parse(cell)?;
        let zone = written.zone.unwrap_or(Zone::Offset(0));
        Some(zone.instants(written.local(DateOrder::Dmy)?)[0].to_string())
    }

    #[test]
    fn every_spelling_gives_the_same_time() {
        for cell in [
            "2019-09-01T21:00:00Z",
            "2019-09-01 14:00:00-07:00",
            "2019-09-01 14:00:00.000000 -0700 PDT",
            "2019-09-01T23:00+02:00[Europe/Paris]",
            "2019-09-01 15:00 America/Denver",
            "2019/09/01 21:00:00+00",
            "2019-09-02 02:30 UTC+5:30",
            "20190901T210000Z",
            "201909012100",
            "2019-09-01T21:00Z",
            "2019-09-01 21:00:00",
            "20190901:2100",
            "0019-09-01 21:00",
            "Sun, 01 Sep 2019 21:00:00 GMT",
            "Sun Sep  1 14:00:00 PDT 2019",
            "Sun Sep 01 2019 23:00:00 GMT+0200 (Central European Summer Time)",
            "September 1st, 2019 at 9:00\u{202f}p.m.",
            "1-SEP-19 9 PM",
            "1/9/19 9:00:00 pm",
            "01.09.2019, 21:00 Uhr",
            "1.9.2019 21.00.00",
            "1 sept. 2019 21h00",
            "2019年9月1日 21:00",
            "43709.875",
            "43709,875",
            "1567371600",
            "1567371600000",
        ] {
            assert_eq!(utc(cell).as_deref(), Some("2019-09-01T21:00:00Z"), "{cell}");
        }
        assert_eq!(utc("2019-08-31 24:00"), utc("Sep 1, 2019 12:00 am"));
    }

    #[test]
    fn what_is_no_time_is_not_read_as_one() {
        for cell in [
            "Totals",
            "12",
            "pm",
            "2019-02-30 10:00",
            "2019-09-01 25:00",
            "2019-09-01 10:61",
            "2019-09-01 10:00 XYZ",
            "2019-09-01 10:00+99",
            "9999-12-31 00:00",
        ] {
            assert_eq!(utc(cell), None, "{cell}");
        }
    }
}
