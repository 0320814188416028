//! Which column holds what, by the headings that exports are known to use or by the user's word.

use std::fmt;

use clap::ValueEnum;

use super::Layout;
use crate::input::{Error, Header, Numbers, Row, Table, Zone, key, quoted};

/// What a column can hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Field {
    Station,
    Connector,
    Arrival,
    Departure,
    Duration,
    Energy,
    EnergyWh,
    StatedEnergy,
    StatedDeparture,
    Value,
    Driver,
    Zone,
}

/// Where each field stands in one table.
pub struct Columns {
    pub station: usize,
    pub connector: Option<usize>,
    pub arrival: When,
    pub departure: When,
    /// In hours.
    pub duration: Option<Amount>,
    /// In kilowatt-hours.
    pub energy: Amount,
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
#[derive(Clone, Copy)]
pub struct When {
    pub date: Option<usize>,
    pub time: Option<usize>,
    pub zone: Option<usize>,
    /// The zone that the heading names.
    pub headed: Option<Zone>,
}

/// A column of numbers.
#[derive(Clone, Copy)]
pub struct Amount {
    pub column: usize,
    numbers: Numbers,
    units: Units,
    /// The size of the heading's unit.
    scale: Option<f64>,
}

/// Each unit's names, and its size.
type Units = &'static [(&'static str, f64)];
const ENERGY: Units = &[("kwh", 1.0), ("mwh", 1e3), ("wh", 1e-3)];
const TIME: Units =
    &[("h hr hrs hours", 1.0), ("min mins minutes", 1.0 / 60.0), ("s sec seconds", 1.0 / 3600.0)];

impl Field {
    /// The keys of its usual headings, the surest first.
    fn headings(self) -> &'static str {
        match self {
            Self::Station => {
                "spaceid station stationname stationid cpid chargepointid chargepoint chargeboxid \
                 chargerid charger chargername chargingstation chargingstationid evseid evse \
                 ladestation ladepunkt borne laadpaal"
            }
            Self::Connector => {
                "connector connectorid connectornumber portnumber port portid socket outlet"
            }
            Self::Arrival => {
                "arrival connectiontime startdatetime arrivaltime plugintime starttime start \
                 starttimestamp startedat started sessionstart transactionstart chargestarttime \
                 connectedat pluggedin plugin begin beginn startzeit debut"
            }
            Self::Departure => {
                "departure disconnecttime enddatetime departuretime plugouttime unplugtime endtime end \
                 stoptime stop endtimestamp stoptimestamp endedat ended stoppedat sessionend \
                 transactionstop chargeendtime disconnectedat unplugged plugout ende endzeit fin"
            }
            Self::Duration => "totalduration pluginduration sessionduration duration dauer duree",
            Self::Energy => {
                "deliveredenergy kwhdelivered energydelivered energy totalkwh kwhtotal totalenergy \
                 energyconsumed chargedenergy energycharged consumption consum kwh wh energie verbrauch"
            }
            Self::EnergyWh => "energywh",
            Self::StatedEnergy => "requestedenergy kwhrequested statedenergy energyrequested",
            Self::StatedDeparture => "estimateddeparture requesteddeparture stateddeparture",
            Self::Value => "value",
            Self::Driver => "userid driverid driver user idtag rfid customerid",
            Self::Zone => "timezone starttimezone tz",
        }
    }

    /// The keys of a column that holds its date apart from its time.
    fn date_headings(self) -> Option<&'static str> {
        match self {
            Self::Arrival => {
                Some("startdate arrivaldate plugindate chargestartdate startdatum date datum")
            }
            Self::Departure => {
                Some("enddate departuredate stopdate plugoutdate chargeenddate enddatum")
            }
            _ => None,
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}

/// How many fields have a column in `header`.
pub fn known(header: &Header, layout: &Layout) -> usize {
    let found = |&&field: &&Field| locate(header, layout, field).is_ok_and(|at| at != [None; 2]);
    Field::value_variants().iter().filter(found).count()
}

impl Columns {
    pub fn find(table: &Table, layout: &Layout) -> Result<Self, Error> {
        let header = &table.header;
        let one = |field| locate(header, layout, field).map(|[_, column]| column);
        let amount = |field, units| {
            one(field)?.map(|column| Amount::new(table, column, units, layout)).transpose()
        };
        let zone = one(Field::Zone)?;
        let when = |field, zone| {
            let [date, time] = locate(header, layout, field)?;
            let words = date.into_iter().chain(time).flat_map(|column| header.words(column));
            let headed =
                words.filter(|word| word == "utc" || word == "gmt").find_map(|w| Zone::parse(&w));
            Ok::<_, Error>(When { date, time, zone, headed })
        };
        let arrival = when(Field::Arrival, zone)?;
        let own_zone = header.find("endtimezone").filter(|_| layout.heading(Field::Zone).is_none());
        let mut departure = when(Field::Departure, own_zone.or(zone))?;
        if layout.heading(Field::Duration).is_some() && layout.heading(Field::Departure).is_none() {
            (departure.date, departure.time) = (None, None);
        }
        let duration = if departure.exists() { None } else { amount(Field::Duration, TIME)? };
        let energy = match layout.heading(Field::EnergyWh) {
            Some(_) => {
                amount(Field::EnergyWh, ENERGY)?.map(|wh| Amount { scale: Some(1e-3), ..wh })
            }
            None => amount(Field::Energy, ENERGY)?,
        };
        let station = one(Field::Station)?;
        let needed = [
            (Field::Station, station.is_some()),
            (Field::Arrival, arrival.exists()),
            (Field::Departure, departure.exists() || duration.is_some()),
            (Field::Energy, energy.is_some()),
        ];
        let missing: Vec<_> =
            needed.iter().filter(|(_, found)| !found).map(|(f, _)| f.to_string()).collect();
        let (Some(station), Some(energy), true) = (station, energy, missing.is_empty()) else {
            let flags: Vec<_> =
                missing.iter().map(|field| format!("--column {field}=HEADING")).collect();
            return Err(Error::new(format!(
                "no column is known to hold the {}: say which does with {}. The headings are {}",
                missing.join(", "),
                flags.join(" "),
                header.list()
            )));
        };
        Ok(Self {
            station,
            connector: one(Field::Connector)?,
            arrival,
            departure,
            duration,
            energy,
            stated_energy: amount(Field::StatedEnergy, ENERGY)?,
            stated_departure: when(Field::StatedDeparture, zone)?,
            value: amount(Field::Value, &[])?,
            driver: one(Field::Driver)?,
            claimed: header.find("claimed"),
            inputs: header.find("userinputs"),
        })
    }
}

impl When {
    fn exists(&self) -> bool {
        self.date.or(self.time).is_some()
    }
}

impl Amount {
    fn new(table: &Table, column: usize, units: Units, layout: &Layout) -> Result<Self, Error> {
        // A heading such as energyWh runs its words together.
        let key = &table.header.keys()[column];
        let ending = || {
            units
                .iter()
                .find(|(names, _)| names.split(' ').any(|n| n.len() > 1 && key.ends_with(n)))
        };
        let scale = table.header.words(column).find_map(|word| size(units, &word));
        let scale = scale.or_else(|| Some(ending()?.1));
        Ok(Self { column, numbers: Numbers::of(table, column, &layout.dialect())?, units, scale })
    }

    /// The number in `row`, in the unit that it or its heading names, or else one of size `default`.
    pub fn read(&self, row: &Row, default: Option<f64>) -> Option<f64> {
        let (number, unit) = self.numbers.read(row.get(self.column)?)?;
        match unit.is_empty() || self.units.is_empty() {
            true => Some(number * self.scale.or(default)?),
            false => Some(number * size(self.units, &key(&unit))?),
        }
    }
}

fn size(units: Units, name: &str) -> Option<f64> {
    units.iter().find(|(names, _)| names.split(' ').any(|own| own == name)).map(|&(_, size)| size)
}

/// The column of a field's date, if that stands apart, and its own.
fn locate(header: &Header, layout: &Layout, field: Field) -> Result<[Option<usize>; 2], Error> {
    let Some(heading) = layout.heading(field) else {
        let date = field.date_headings().and_then(|keys| header.find(keys));
        return Ok([date, header.find(field.headings())]);
    };
    let timed = matches!(field, Field::Arrival | Field::Departure | Field::StatedDeparture);
    let both = heading.split_once('+').filter(|_| timed);
    let both =
        both.and_then(|(date, time)| Some([Some(header.named(date)?), Some(header.named(time)?)]));
    both.or_else(|| Some([None, Some(header.named(heading)?)])).ok_or_else(|| {
        let (heading, all) = (quoted(heading), header.list());
        Error::new(format!(
            "--column {field}: no column is headed {heading}. The headings are {all}"
        ))
    })
}
