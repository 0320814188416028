//! Sampled values of either version, to readings in base units. This is the gateway's hottest path.

use std::{fmt, marker::PhantomData};

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer},
};

use super::reader::Reader;
use crate::{
    ocpp::json::{Json, members},
    site::Reading,
    units::{Amps, Timestamp, WattHours, Watts},
};

/// What a list of meter values says.
#[derive(Debug, Default)]
pub struct Metered {
    /// Oldest first.
    pub readings: Vec<Reading>,
    /// The register at the start of the transaction. Some chargers repeat it in every message.
    pub begin: Option<WattHours>,
    pub end: Option<WattHours>,
}

impl Reader<'_> {
    pub fn metered(&mut self, list: Json) -> Metered {
        let mut metered = Metered::default();
        if list.is_missing() {
            return metered;
        }
        let entries: Many<Entry> = serde_json::from_str(list.raw()).unwrap_or_default();
        let mut instant = Instant::default();
        for entry in entries.0 {
            // Some chargers give each sample an entry of its own.
            let at = self.time(entry.timestamp).unwrap_or(self.now);
            if at != instant.at {
                std::mem::take(&mut instant).finish(&mut metered);
                instant.at = at;
            }
            for Sample(sample) in entry.sampled_value.0 {
                self.sample(sample, &mut instant);
            }
        }
        instant.finish(&mut metered);
        metered.readings.sort_by_key(|reading| reading.at);
        metered
    }

    fn sample(&mut self, sample: [Json; 8], instant: &mut Instant) {
        let [value, measurand, unit, phase, context, location, format, unit_of_measure] = sample;
        let measurand = match measurand.word() {
            "" => Measurand::Energy,
            _ => measurand.among(&MEASURANDS).unwrap_or(Measurand::Other),
        };
        if measurand == Measurand::Other || format.is("SignedData") {
            return;
        }
        let [unit, multiplier] = match unit_of_measure.is_missing() {
            true => [unit, Json::default()],
            false => unit_of_measure.fields(["unit", "multiplier"]),
        };
        let prefix = unit.among(&PREFIXED).unwrap_or(0);
        let exponent = multiplier.integer::<i8>().map_or(0, i32::from) + prefix;
        let value = value.number().map(|value| scaled(value, 10f64.powi(exponent)));
        let up_to = |most: f64| value.filter(|v| (-1.0..=most).contains(v)).map(|v| v.max(0.0));
        let inlet = usize::from(location.is("Inlet"));
        let begin = context.is("Transaction.Begin");
        match measurand {
            Measurand::Energy => {
                let factor = self.quirks.sample_energy_factor.unwrap_or(1.0);
                let energy = up_to(1e13).map(|energy| scaled(energy, factor));
                let register = if begin { &mut instant.begin } else { &mut instant.energy };
                register[inlet].set(phase, energy);
                instant.ends |= context.is("Transaction.End");
            }
            _ if begin => {}
            Measurand::Power => instant.power[inlet].set(phase, up_to(1e7)),
            Measurand::Current => instant.current[inlet].set(phase, up_to(1e4)),
            Measurand::Charge => instant.charge = up_to(100.0).or(instant.charge),
            Measurand::Temperature => {
                self.gauges.celsius = value.map(|degrees| match unit.word() {
                    "K" => degrees - 273.15,
                    "F" | "Fahrenheit" => (degrees - 32.0) / 1.8,
                    _ => degrees,
                });
                self.gauges.celsius.take_if(|degrees| !degrees.is_finite());
            }
            Measurand::Frequency => self.gauges.hertz = up_to(1e3),
            Measurand::Voltage => self.gauges.volts = up_to(1e4),
            Measurand::Other => {}
        }
    }
}

/// `value` times `factor`, rounded so that 12.345 kWh is 12345 Wh exactly.
pub fn scaled(value: f64, factor: f64) -> f64 {
    if factor == 1.0 { value } else { (value * factor * 1e4).round() / 1e4 }
}

#[derive(Clone, Copy, PartialEq)]
enum Measurand {
    Energy,
    Power,
    Current,
    Charge,
    Temperature,
    Frequency,
    Voltage,
    Other,
}

const MEASURANDS: [(&str, Measurand); 7] = [
    ("Energy.Active.Import.Register", Measurand::Energy),
    ("Power.Active.Import", Measurand::Power),
    ("Current.Import", Measurand::Current),
    ("SoC", Measurand::Charge),
    ("Temperature", Measurand::Temperature),
    ("Frequency", Measurand::Frequency),
    ("Voltage", Measurand::Voltage),
];

/// Units that are not base units, with their power of ten.
const PREFIXED: [(&str, i32); 4] = [("kWh", 3), ("kW", 3), ("MWh", 6), ("mA", -3)];

/// The samples with one timestamp. Each pair is the outlet's meter, then the inlet's.
#[derive(Default)]
struct Instant {
    at: Timestamp,
    energy: [Phased; 2],
    begin: [Phased; 2],
    power: [Phased; 2],
    current: [Phased; 2],
    charge: Option<f64>,
    ends: bool,
}

impl Instant {
    fn finish(self, metered: &mut Metered) {
        let total = |[outlet, inlet]: &[Phased; 2]| outlet.total().or_else(|| inlet.total());
        let currents = self.current[0].each().or_else(|| self.current[1].each());
        let reading = Reading {
            at: self.at,
            energy: total(&self.energy).map(WattHours),
            power: total(&self.power).map(Watts),
            currents: currents.unwrap_or_default().map(|current| current.map(Amps)),
            charge: self.charge,
        };
        metered.begin = metered.begin.or(total(&self.begin).map(WattHours));
        if self.ends {
            metered.end = reading.energy.or(metered.end);
        }
        if reading != (Reading { at: self.at, ..Reading::default() }) {
            metered.readings.push(reading);
        }
    }
}

#[derive(Default)]
struct Phased {
    whole: Option<f64>,
    lines: [Option<f64>; 3],
    neutral: Option<f64>,
    /// A line's sample was unreadable, so the others do not add up to the total.
    incomplete: bool,
}

impl Phased {
    fn set(&mut self, phase: Json, value: Option<f64>) {
        let place = match phase.word().as_bytes() {
            [b'L' | b'l', line @ b'1'..=b'3', ..] => {
                self.incomplete |= value.is_none();
                &mut self.lines[usize::from(line - b'1')]
            }
            [b'N' | b'n'] => &mut self.neutral,
            _ => &mut self.whole,
        };
        *place = value.or(*place);
    }

    fn total(&self) -> Option<f64> {
        let lines = self.lines.into_iter().flatten().reduce(|sum, line| sum + line);
        self.whole.or(lines.or(self.neutral).filter(|_| !self.incomplete))
    }

    fn each(&self) -> Option<[Option<f64>; 3]> {
        if self.lines.iter().any(Option::is_some) {
            return Some(self.lines);
        }
        let lone = self.whole.or(self.neutral.filter(|_| !self.incomplete));
        lone.map(|value| [Some(value), None, None])
    }
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Entry<'a> {
    #[serde(borrow)]
    timestamp: Json<'a>,
    #[serde(borrow)]
    sampled_value: Many<Sample<'a>>,
}

struct Sample<'a>([Json<'a>; 8]);

/// The objects in a list, or a lone object. Anything else is passed over.
struct Many<T>(Vec<T>);

trait FromMap<'de>: Sized {
    fn from_map<A: MapAccess<'de>>(map: A) -> Result<Self, A::Error>;
}

impl<'de: 'a, 'a> FromMap<'de> for Entry<'a> {
    fn from_map<A: MapAccess<'de>>(map: A) -> Result<Self, A::Error> {
        Self::deserialize(MapAccessDeserializer::new(map))
    }
}

impl<'de: 'a, 'a> FromMap<'de> for Sample<'a> {
    fn from_map<A: MapAccess<'de>>(map: A) -> Result<Self, A::Error> {
        let names = [
            "value",
            "measurand",
            "unit",
            "phase",
            "context",
            "location",
            "format",
            "unitOfMeasure",
        ];
        members(map, names).map(Self)
    }
}

impl<T> Default for Many<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: FromMap<'de>> Deserialize<'de> for Many<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut found = Vec::new();
        deserializer.deserialize_any(Collect(&mut found, PhantomData))?;
        Ok(Self(found))
    }
}

struct Collect<'v, 'de, T>(&'v mut Vec<T>, PhantomData<&'de ()>);

impl<'de, T: FromMap<'de>> serde::de::DeserializeSeed<'de> for Collect<'_, 'de, T> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de, T: FromMap<'de>> Visitor<'de> for Collect<'_, 'de, T> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of objects")
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<(), A::Error> {
        T::from_map(map).map(|object| self.0.push(object))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while list.next_element_seed(Collect(self.0, PhantomData))?.is_some() {}
        Ok(())
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E>(self, _: bool) -> Result<(), E> {
        Ok(())
    }

    fn visit_i64<E>(self, _: i64) -> Result<(), E> {
        Ok(())
    }

    fn visit_u64<E>(self, _: u64) -> Result<(), E> {
        Ok(())
    }

    fn visit_str<E>(self, _: &str) -> Result<(), E> {
        Ok(())
    }
}
