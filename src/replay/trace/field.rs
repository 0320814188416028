//! What a column of a trace can hold, and the headings by which it is known.

use std::fmt;

use clap::ValueEnum;

use crate::input::{Header, Meaning};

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
    MeterStart,
    MeterStop,
    StatedEnergy,
    StatedDeparture,
    Value,
    Driver,
    Zone,
}

impl Field {
    /// The columns whose headings say that they hold it, the surest first: those that exports are
    /// known to use, then those whose words mean it.
    pub fn candidates(self, header: &Header) -> Vec<usize> {
        let mut by_words: Vec<usize> = header.columns().filter(|&c| self.fits(header, c)).collect();
        by_words.sort_by_key(|&column| {
            let has = |meaning| header.meanings(column).has(meaning);
            // A stay is from plugging in to unplugging, however long the car charged.
            let charging = has(Meaning::Charging) && !matches!(self, Self::Station | Self::Energy);
            (
                !has(Meaning::Plugged),
                charging,
                !has(Meaning::Total),
                !has(Meaning::Utc),
                !has(Meaning::Id),
            )
        });
        let mut columns: Vec<usize> = Vec::new();
        for column in header.find_all(self.headings()).chain(by_words) {
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        columns
    }

    /// Whether its heading is one that exports are known to use for it.
    pub fn is_usual(self, header: &Header, column: usize) -> bool {
        header.find_all(self.headings()).any(|usual| usual == column)
    }

    /// Whether the words of a heading mean it.
    pub fn fits(self, header: &Header, column: usize) -> bool {
        use Meaning::{
            Charging, Connector, Date, Driver, Duration, End, Energy, Meter, Other, Plugged, Start,
            Stated, Station, Time, Total,
        };
        let words = header.meanings(column);
        let amount = [Energy, Meter, Duration];
        let fits = match self {
            Self::Station => {
                words.has(Station)
                    && !words.any(&[Connector, Date, Time, Start, End, Energy, Meter])
            }
            Self::Connector => words.has(Connector) && !words.any(&[Date, Time, Energy]),
            Self::Arrival => words.has(Start) && !words.any(&[End, Stated]) && !words.any(&amount),
            Self::Departure => words.has(End) && !words.has(Stated) && !words.any(&amount),
            Self::Duration => {
                let length = words.has(Duration)
                    || words.has(Time) && words.any(&[Plugged, Charging, Total]);
                length
                    && !words.any(&[Stated, Energy])
                    && (words.has(Plugged) || !words.any(&[Start, End]))
            }
            Self::Energy => {
                let reading = words.any(&[Start, End]) || words.has(Meter) && !words.has(Total);
                words.has(Energy) && !reading && !words.any(&[Stated, Time, Duration])
            }
            Self::MeterStart => words.has(Start) && words.any(&[Meter, Energy]),
            Self::MeterStop => words.has(End) && words.any(&[Meter, Energy]),
            Self::StatedEnergy => words.has(Stated) && words.has(Energy),
            Self::StatedDeparture => words.has(Stated) && words.has(End) && !words.any(&amount),
            Self::Driver => {
                words.has(Driver)
                    && !words.any(&[Stated, Date, Time, Energy])
                    && !header.key(column).contains("input")
            }
            Self::EnergyWh | Self::Value | Self::Zone => false,
        };
        fits && !words.has(Other)
    }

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
            Self::MeterStart => "meterstart",
            Self::MeterStop => "meterstop",
            Self::StatedEnergy => "requestedenergy kwhrequested statedenergy energyrequested",
            Self::StatedDeparture => "estimateddeparture requesteddeparture stateddeparture",
            Self::Value => "value",
            Self::Driver => "userid driverid driver user idtag rfid customerid",
            Self::Zone => "timezone starttimezone tz",
        }
    }

    /// The keys of a column that holds its date apart from its time.
    pub fn date_headings(self) -> Option<&'static str> {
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
