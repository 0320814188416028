//! Which column holds what: by the user's word, or by its heading and its cells.

use std::collections::{BTreeMap, BTreeSet};

use clap::ValueEnum;

use super::{
    amount::{self, Amount, ENERGY, TIME, Units},
    field::Field,
    layout::Layout,
};
use crate::input::{
    Error, Header, Kind, Meaning, Remarks, Table, Zone, duration, is_number, quoted,
};

/// Unmarked meter readings that mostly rise by more than this in a session are watt-hours.
const MOST_KWH: f64 = 300.0;

/// Where each field stands in one table.
pub struct Columns {
    pub station: usize,
    pub connector: Option<usize>,
    pub arrival: When,
    pub departure: When,
    /// In hours.
    pub duration: Option<Amount>,
    /// In kilowatt-hours: that of the session, or the meter's reading at its end.
    pub energy: Amount,
    /// The meter's reading at the start, if `energy` is a reading too.
    pub meter_start: Option<Amount>,
    pub stated_energy: Option<Amount>,
    pub stated_departure: When,
    pub value: Option<Amount>,
    pub driver: Option<usize>,
    /// Whether the driver stated anything.
    pub claimed: Option<usize>,
    /// ACN-Data's list of what the driver stated.
    pub inputs: Option<usize>,
}

/// The columns that together give a time.
#[derive(Clone, Copy, Default)]
pub struct When {
    pub date: Option<usize>,
    pub time: Option<usize>,
    pub zone: Option<usize>,
    /// The zone that the heading names.
    pub headed: Option<Zone>,
}

/// How many columns of `header` are known to hold a field.
pub fn known(header: &Header, layout: &Layout) -> usize {
    let of_field = |&field: &Field| match named(header, layout, field) {
        Ok(Some([_, column])) => column,
        _ => field
            .candidates(header)
            .first()
            .copied()
            .or_else(|| header.find(field.date_headings()?)),
    };
    BTreeSet::from_iter(Field::value_variants().iter().filter_map(of_field)).len()
}

struct Search<'a> {
    table: &'a Table<'a>,
    header: &'a Header,
    layout: &'a Layout,
    remarks: &'a mut Remarks,
}

impl Columns {
    pub fn find(table: &Table, layout: &Layout, remarks: &mut Remarks) -> Result<Self, Error> {
        let header = &table.header;
        let mut search = Search { table, header, layout, remarks };
        let zone = search.one(Field::Zone, |_| false)?;
        let arrival = search.when(Field::Arrival, zone)?;
        let own_zone = header.find("endtimezone").filter(|_| layout.heading(Field::Zone).is_none());
        let (departure, duration) = search.end(own_zone.or(zone), &arrival)?;
        let energy = search.energy()?;
        let driver = search.one(Field::Driver, |c| table.cells(c).next().is_some())?;
        let station = search.station(driver.filter(|_| arrival.exists() && energy.is_some()))?;
        let needed = [
            ("station", station.is_some()),
            ("arrival", arrival.exists()),
            ("departure", departure.exists() || duration.is_some()),
            ("energy", energy.is_some()),
        ];
        let missing: Vec<_> = needed.iter().filter(|(_, found)| !found).map(|&(f, _)| f).collect();
        let (Some(station), Some((energy, meter_start)), true) =
            (station, energy, missing.is_empty())
        else {
            let flag = |&field: &&str| match field {
                "departure" => "--column departure=HEADING (or duration=HEADING)".to_owned(),
                field => format!("--column {field}=HEADING"),
            };
            return Err(Error::new(format!(
                "no column is known to hold the {}: say which does with {}. The headings are {}",
                missing.join(", "),
                missing.iter().map(flag).collect::<Vec<_>>().join(" "),
                header.list()
            )));
        };
        let small = |cell: &str| cell.len() <= 2;
        Ok(Self {
            station,
            connector: search.one(Field::Connector, |c| {
                Field::Connector.is_usual(header, c) || table.mostly(c, small)
            })?,
            arrival,
            departure,
            duration,
            energy,
            meter_start,
            stated_energy: search.amount(Field::StatedEnergy, ENERGY)?,
            stated_departure: search.when(Field::StatedDeparture, zone)?,
            value: search.amount(Field::Value, &[])?,
            driver,
            claimed: header.find("claimed"),
            inputs: header
                .find("userinputs")
                .filter(|&column| table.cells(column).next().is_some()),
        })
    }

    /// Each field with its heading, for a note.
    pub fn describe(&self, header: &Header) -> String {
        let one = |column: Option<usize>| column.map(|column| header.quoted(column));
        let when = |when: &When| {
            let date = one(when.date.filter(|&date| Some(date) != when.time));
            date.into_iter().chain(one(when.time)).reduce(|date, time| format!("{date} and {time}"))
        };
        let unit = match self.energy.scale {
            Some(1e-3) => "Wh",
            Some(1e3) => "MWh",
            _ => "kWh",
        };
        let less = self.meter_start.map(|start| format!(" less {}", header.quoted(start.column)));
        let energy =
            format!("{}{} in {unit}", header.quoted(self.energy.column), less.unwrap_or_default());
        let fields = [
            (Field::Station, one(Some(self.station))),
            (Field::Connector, one(self.connector)),
            (Field::Arrival, when(&self.arrival)),
            (Field::Departure, when(&self.departure)),
            (Field::Duration, one(self.duration.map(|amount| amount.column))),
            (Field::Energy, Some(energy)),
            (
                Field::StatedEnergy,
                one(self.inputs.or(self.stated_energy.map(|amount| amount.column))),
            ),
            (Field::StatedDeparture, one(self.inputs).or(when(&self.stated_departure))),
            (Field::Value, one(self.value.map(|amount| amount.column))),
            (Field::Driver, one(self.driver)),
        ];
        let taken =
            fields.into_iter().filter_map(|(field, from)| Some(format!("{field} from {}", from?)));
        taken.collect::<Vec<_>>().join(", ")
    }
}

impl When {
    fn exists(&self) -> bool {
        self.date.or(self.time).is_some()
    }
}

impl Search<'_> {
    /// The user's column, or the first candidate that `holds` the field, or else one with a usual heading.
    fn one(&self, field: Field, holds: impl Fn(usize) -> bool) -> Result<Option<usize>, Error> {
        if let Some([_, column]) = named(self.header, self.layout, field)? {
            return Ok(column);
        }
        let candidates = field.candidates(self.header);
        let usual = candidates.first().copied().filter(|&c| field.is_usual(self.header, c));
        Ok(candidates.into_iter().find(|&column| holds(column)).or(usual))
    }

    fn amount(&self, field: Field, units: Units) -> Result<Option<Amount>, Error> {
        let column = self.one(field, |column| self.table.mostly(column, is_number))?;
        column
            .map(|column| Amount::new(self.table, column, units, &self.layout.dialect()))
            .transpose()
    }

    fn kind(&self, column: usize) -> Option<Kind> {
        Kind::of(self.table.cells(column))
    }

    fn when(&self, field: Field, zone: Option<usize>) -> Result<When, Error> {
        let [date, time] = match named(self.header, self.layout, field)? {
            Some(named) => named,
            None => self.times(field),
        };
        // Zaptec's API writes UTC, and does not say so.
        let zaptec = ["deviceid", "chargerid", "startdatetime"]
            .iter()
            .all(|key| self.header.find(key).is_some());
        let unmarked = zaptec && self.table.is_json() && self.layout.file_timezone.is_none();
        let headed = time.into_iter().chain(date).find_map(|column| self.header.zone(column));
        Ok(When { date, time, zone, headed: headed.or(unmarked.then_some(Zone::Offset(0))) })
    }

    /// The column of a time's date, if that stands apart, and its own.
    fn times(&self, field: Field) -> [Option<usize>; 2] {
        let candidates = field.candidates(self.header);
        let usual = candidates.first().copied().filter(|&c| field.is_usual(self.header, c));
        let usual_date = field.date_headings().and_then(|keys| self.header.find(keys));
        let with =
            |kind| candidates.iter().copied().find(|&column| self.kind(column) == Some(kind));
        let is =
            |column: Option<usize>, kind| column.filter(|&column| self.kind(column) == Some(kind));
        let date = is(usual_date, Kind::Date).or(with(Kind::Date));
        let dated = date.is_some() || field != Field::Arrival;
        if let Some(time) = is(usual, Kind::Full).or(is(usual_date, Kind::Full)) {
            return [None, Some(time)];
        }
        let time_of_day = |column| is(column, Kind::Time).filter(|_| dated);
        // A length of time looks like a time of day, so only a heading of the end may hold one.
        let plain =
            with(Kind::Time).filter(|&c| !Field::Duration.fits(self.header, c) || date.is_some());
        match (time_of_day(usual).or(with(Kind::Full)).or(time_of_day(plain)), date) {
            (Some(time), date) => {
                [date.filter(|_| self.kind(time) == Some(Kind::Time)), Some(time)]
            }
            (None, Some(date)) => [Some(date), usual.filter(|&time| time != date)],
            (None, None) => [usual_date, usual],
        }
    }

    /// The departure, or else the duration.
    fn end(
        &mut self,
        zone: Option<usize>,
        arrival: &When,
    ) -> Result<(When, Option<Amount>), Error> {
        let (table, header) = (self.table, self.header);
        let departure = self.when(Field::Departure, zone)?;
        let stated =
            [Field::Departure, Field::Duration].map(|field| self.layout.heading(field).is_some());
        let mistaken = departure.time.filter(|&column| {
            let length =
                Field::Duration.fits(header, column) && !header.meanings(column).has(Meaning::End);
            length && self.kind(column) != Some(Kind::Full)
        });
        if departure.exists() && mistaken.is_none() && stated != [false, true] {
            return Ok((departure, None));
        }
        let holds = |column| {
            let unit = amount::scale(table, column, TIME).is_some();
            let length = |cell: &str| duration(cell).is_some() || unit && is_number(cell);
            Some(column) != arrival.time && table.mostly(column, length)
        };
        let Some(column) = mistaken.or(self.one(Field::Duration, holds)?) else {
            return Ok((When::default(), None));
        };
        if header.meanings(column).has(Meaning::Charging) && !stated[1] {
            self.remarks.warn(format!(
                "the file has no departures, so each stay lasts for {}, though cars may have stayed longer",
                header.quoted(column)
            ));
        }
        Ok((When::default(), Some(Amount::new(table, column, TIME, &self.layout.dialect())?)))
    }

    /// The energy, or the meter's readings at the end and at the start.
    fn energy(&mut self) -> Result<Option<(Amount, Option<Amount>)>, Error> {
        let (header, stated) = (self.header, |field| self.layout.heading(field).is_some());
        let energy = match stated(Field::EnergyWh) {
            true => self.amount(Field::EnergyWh, ENERGY)?.map(|wh| wh.sized(1e-3)),
            false => self.amount(Field::Energy, ENERGY)?,
        };
        let by_readings = stated(Field::MeterStart) || stated(Field::MeterStop);
        let is_reading = |energy: &Amount| Field::MeterStop.fits(header, energy.column);
        if let Some(energy) = energy.filter(|energy| !by_readings && !is_reading(energy)) {
            let others =
                Field::Energy.candidates(header).into_iter().filter(|&c| c != energy.column);
            let others: Vec<_> = others
                .filter(|&c| self.table.mostly(c, is_number))
                .map(|c| header.quoted(c))
                .collect();
            let sure = stated(Field::Energy)
                || stated(Field::EnergyWh)
                || Field::Energy.is_usual(header, energy.column);
            if !sure && !others.is_empty() {
                let (taken, others) = (header.quoted(energy.column), others.join(" or "));
                self.remarks.warn(format!("the energy is taken from {taken}, and not from {others}: choose with --column energy=HEADING"));
            }
            return Ok(Some((energy, None)));
        }
        let (start, stop) =
            (self.amount(Field::MeterStart, ENERGY)?, self.amount(Field::MeterStop, ENERGY)?);
        let Some((start, stop)) = start.zip(if by_readings { stop } else { energy.or(stop) })
        else {
            return Ok(energy.filter(|_| !by_readings).map(|energy| (energy, None)));
        };
        let rise = |row| Some(stop.read(row, Some(1.0))? - start.read(row, Some(1.0))?);
        let rises: Vec<f64> =
            self.table.sample.iter().filter_map(rise).filter(|&rise| rise > 0.0).collect();
        let large = rises.iter().filter(|&&rise| rise > MOST_KWH).count() * 2 > rises.len();
        let size = stop.scale.or(start.scale).unwrap_or(if large { 1e-3 } else { 1.0 });
        Ok(Some((stop.sized(size), Some(start.sized(start.scale.unwrap_or(size))))))
    }

    /// Without a column of stations, each `driver` has their own.
    fn station(&mut self, driver: Option<usize>) -> Result<Option<usize>, Error> {
        let (table, header) = (self.table, self.header);
        let Some(station) =
            self.one(Field::Station, |column| table.cells(column).next().is_some())?
        else {
            if let Some(driver) = driver {
                self.remarks.warn(format!(
                    "no column names the station, so each {} is given one: if a column does, say --column station=HEADING",
                    header.quoted(driver)
                ));
            }
            return Ok(driver);
        };
        // Where a file has both, its station is a place with several chargers.
        let divides = |&charger: &usize| {
            let mut places = BTreeMap::new();
            let one_place = table.sample.iter().all(|row| {
                row.get(charger).is_some_and(|own| {
                    *places.entry(own).or_insert(row.get(station)) == row.get(station)
                })
            });
            one_place && places.len() > BTreeSet::from_iter(places.values()).len()
        };
        let is_place =
            self.layout.heading(Field::Station).is_none() && header.key(station) == "station";
        let mut chargers =
            header.find_all("borne laadpaal ladesaule charger chargepoint").filter(|_| is_place);
        Ok(chargers.find(divides).or(Some(station)))
    }
}

/// The columns that the user gave for a field: that of its date, if that stands apart, and its own.
fn named(
    header: &Header,
    layout: &Layout,
    field: Field,
) -> Result<Option<[Option<usize>; 2]>, Error> {
    let Some(heading) = layout.heading(field) else { return Ok(None) };
    let timed = matches!(field, Field::Arrival | Field::Departure | Field::StatedDeparture);
    let both = heading.split_once('+').filter(|_| timed);
    let both =
        both.and_then(|(date, time)| Some([Some(header.named(date)?), Some(header.named(time)?)]));
    both.or_else(|| Some([None, Some(header.named(heading)?)])).map(Some).ok_or_else(|| {
        let (heading, all) = (quoted(heading), header.list());
        Error::new(format!(
            "--column {field}: no column is headed {heading}. The headings are {all}"
        ))
    })
}
