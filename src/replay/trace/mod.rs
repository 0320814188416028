//! Reads charging sessions from a user's export, or from the built-in months.

mod amount;
mod columns;
mod doubts;
mod entry;
mod field;
mod layout;
mod losses;
mod sessions;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, path::Path};

use chrono::NaiveDate;
use chrono_tz::Tz;

use self::{
    columns::Columns,
    doubts::Doubts,
    entry::Entry,
    field::Field,
    losses::Losses,
    sessions::{Sessions, StationUse},
};
use super::stay::Stay;
use crate::{
    input::{Clock, Error, Evidence, Remarks, Table, Text, Written, Zone, counted, key, quoted},
    units::Timestamp,
};
pub use layout::Layout;

const BUILT_IN: &[u8] = include_bytes!("../../../fixtures/acn/caltech-2019-08-09.csv.gz");
/// The most sessions before `--from` that are kept to learn from.
const MOST_HISTORY: usize = 100_000;
/// About so many offsets from UTC are compared with the regions' clocks.
const OFFSETS: usize = 500;

/// The sessions of one file.
#[derive(Debug, Clone, PartialEq)]
pub struct Trace {
    /// In order of arrival. Of a very large file, only those that the replay needs.
    pub stays: Vec<Stay>,
    /// Of the whole file.
    pub stations: Vec<StationUse>,
    /// How many rows were left out, for each reason.
    pub skipped: BTreeMap<String, u64>,
    pub remarks: Remarks,
    /// Where a replay starts unless told otherwise. Earlier stays are history.
    pub from: Option<NaiveDate>,
    /// Where the stations stand, as far as the flags, the site or the file tell.
    pub zone: Tz,
}

/// The first and the last local date of the arrivals that will be replayed.
pub type Dates = [Option<NaiveDate>; 2];

/// What is left of a file once its text is dropped.
struct Parsed {
    sessions: Sessions,
    skipped: BTreeMap<String, u64>,
    zone: Tz,
    /// Which columns were taken, and how their times were read.
    taken: String,
    remarks: Remarks,
}

/// Reads `path`, or without one Caltech's September 2019 with August as history.
pub fn read(
    path: Option<&Path>,
    layout: &Layout,
    site_zone: Option<Tz>,
    dates: Dates,
) -> Result<Trace, Error> {
    let Some(path) = path else {
        let zone = layout.timezone.or(site_zone);
        let trace =
            parse(&Text::decode(BUILT_IN.to_vec(), None)?, &Layout::default(), zone)?.finish(dates);
        return Ok(Trace {
            from: NaiveDate::from_ymd_opt(2019, 9, 1),
            remarks: Remarks::default(),
            ..trace
        });
    };
    let text = Text::read_table(path, layout.encoding).map_err(|e| e.in_file(path))?;
    let hint = if text.guessed { ". The file is not UTF-8, so it may need --encoding" } else { "" };
    let parsed = parse(&text, layout, site_zone)
        .map_err(|e| Error::new(format!("{e}{hint}")).in_file(path))?;
    drop(text);
    let mut trace = parsed.finish(dates);
    trace.remarks.notes.iter_mut().for_each(|note| *note = format!("{}: {note}", path.display()));
    Ok(trace)
}

fn parse(text: &Text, layout: &Layout, site_zone: Option<Tz>) -> Result<Parsed, Error> {
    let mut remarks = Remarks::default();
    let table = Table::of(text, |header| columns::known(header, layout), &mut remarks)?;
    if table.sample.is_empty() {
        return Err(Error::new("has no sessions: it needs a header, and a row for each"));
    }
    let columns = Columns::find(&table, layout, &mut remarks)?;
    let (clock, zone, first) = clock(&table, &columns, layout, site_zone, &mut remarks)?;
    let (mut sessions, mut losses, mut doubts) =
        (Sessions::default(), Losses::default(), Doubts::default());
    for row in table.rows() {
        match Entry::read(&table, &row, &columns, &mut losses).and_then(|entry| entry.stay(&clock))
        {
            Ok(stay) => {
                doubts.add(row.line, &stay);
                sessions.push(stay);
            }
            Err(skip) => losses.skip(row.line, skip),
        }
    }
    if sessions.len() == 0 {
        return Err(losses.into_error());
    }
    let chosen =
        [Field::Energy, Field::EnergyWh].iter().any(|&field| layout.heading(field).is_some());
    doubts.judge(layout, chosen, &mut remarks)?;
    if table.cut_short {
        remarks.warn("the file is cut short, so later sessions may be missing");
    }
    let mut names = table.rows().take_while(|_| text.guessed);
    if let Some(name) =
        names.find_map(|row| row.get(columns.station).filter(|name| !name.is_ascii()).map(quoted))
    {
        remarks.warn(format!(
            "the file is not UTF-8, and is read as Windows-1252: if {name} is misspelled, name its encoding with --encoding",
        ));
    }
    remarks.warnings.extend(losses.warnings());
    let taken =
        [table.place.clone(), Some(columns.describe(&table.header)), Some(clock.describe(&first))];
    let taken = taken.into_iter().flatten().collect::<Vec<_>>().join("; ");
    Ok(Parsed { sessions, skipped: losses.skipped(), zone, taken, remarks })
}

/// Goes through the times once. Gives their clock, the stations' zone, and the first arrival.
fn clock(
    table: &Table,
    columns: &Columns,
    layout: &Layout,
    site_zone: Option<Tz>,
    remarks: &mut Remarks,
) -> Result<(Clock, Tz, Written), Error> {
    let (mut evidence, mut named, mut unzoned) = (Evidence::default(), None, false);
    let (mut arrivals, mut every) = (Vec::new(), 1);
    let times = table.rows().filter_map(|row| Some((Entry::times(&row, columns)?, row)));
    for (index, ([arrival, departure], row)) in times.enumerate() {
        evidence.add(row.line, &arrival, &departure);
        unzoned |= arrival.zone.is_none();
        named = named.or_else(|| {
            let place = row.get(columns.arrival.zone).and_then(Zone::parse);
            [place, arrival.zone].into_iter().find_map(|zone| zone?.region())
        });
        if index % every == 0 {
            arrivals.push(arrival);
        }
        if arrivals.len() > 2 * OFFSETS {
            (arrivals, every) = (arrivals.into_iter().step_by(2).collect(), every * 2);
        }
    }
    let dialect = layout.dialect();
    if let Some(refusal) = evidence.swap(&dialect).filter(|_| !layout.allow_long_stays) {
        return Err(refusal);
    }
    let mut clock = evidence.clock(&dialect, Tz::UTC)?;
    let zone = layout.timezone.or(site_zone).or(named).or_else(|| region(&arrivals, &clock));
    clock.zone = layout.file_timezone.or(zone).unwrap_or(Tz::UTC);
    if layout.timezone.is_none() {
        let flag = "name theirs with --timezone, such as --timezone Europe/London";
        if unzoned && layout.file_timezone.is_none() {
            remarks.warn(format!("the times name no zone, and are read as {}: {flag}", clock.zone));
        } else if zone.is_none() {
            remarks.warn(format!("the stations' time zone is unknown, and taken as UTC: {flag}"));
        }
    }
    Ok((clock, zone.unwrap_or(Tz::UTC), arrivals.first().copied().unwrap_or_default()))
}

/// A region that has the offsets of these times. UTC says nothing of a place.
fn region(times: &[Written], clock: &Clock) -> Option<Tz> {
    let offset = |time: &Written| match time.zone? {
        Zone::Offset(ahead) => Some((clock.instant(time, Timestamp::MIN)?, ahead)),
        _ => None,
    };
    let offsets: Vec<_> = times.iter().filter_map(offset).collect();
    Zone::region_with(&offsets).filter(|&region| region != Tz::UTC)
}

impl Parsed {
    fn finish(self, [from, to]: Dates) -> Trace {
        let Self { mut sessions, skipped, zone, taken, mut remarks } = self;
        sessions.sort();
        let (all, stations) = (sessions.len(), sessions.stations());
        let date = |time: Timestamp| time.local(zone).date_naive();
        let [first, last] = [0, all - 1].map(|index| date(sessions.arrival(index)));
        remarks.note(format!(
            "{taken}; {} at {}, from {first} to {last} in {zone}",
            counted(all, "session"),
            counted(stations.len(), "station")
        ));
        let mut keys = BTreeMap::new();
        let twin = |own: &'_ StationUse| {
            Some([keys.insert(own.id.to_lowercase(), own.id.clone())?, own.id.clone()])
        };
        if let Some([one, other]) =
            stations.iter().filter(|own| !key(&own.id).is_empty()).find_map(twin)
        {
            remarks.warn(format!(
                "{} and {} differ only in letter case, and count as two stations",
                quoted(&one),
                quoted(&other)
            ));
        }

        let before = sessions.count_while(|time| from.is_some_and(|from| date(time) < from));
        let until = sessions.count_while(|time| to.is_none_or(|to| date(time) <= to));
        let start = before.saturating_sub(MOST_HISTORY);
        if start > 0 {
            remarks.note(format!(
                "only the last {MOST_HISTORY} sessions before --from are learned from"
            ));
        }
        let stays = match before < until {
            true => sessions.stays(std::slice::from_ref(&(start..until))),
            // The first and the last let the refusal say when the trace runs.
            false => sessions.stays(&[0..1, all - 1..all]),
        };
        Trace { stays, stations, skipped, remarks, from: None, zone }
    }
}
