//! One rate of OpenEI's Utility Rate Database, in the spelling of its API or of its bulk export.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::input::{Error, json, quoted, words::key};

/// Endings of the bulk export's names and of older ones, with the API's.
const SPELLINGS: [(&str, &str); 8] = [
    ("strux", "structure"),
    ("sched", "schedule"),
    ("flatdemandunits", "flatdemandunit"),
    ("demandrateunits", "demandrateunit"),
    ("demandreactpwrcharge", "demandreactivepowercharge"),
    ("ratename", "name"),
    ("utilityname", "utility"),
    ("supercedes", "supersedes"),
];

/// The fields that nobody has taken yet, by the API's names, each with the file's own name.
pub struct Record(BTreeMap<String, (String, Value)>);

/// One tier of one period.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Tier {
    /// `rate` plus `adj`.
    pub price: f64,
    /// Its top, counted from zero.
    pub max: Option<f64>,
    pub unit: Option<String>,
    pub sell: f64,
}

/// The period of each hour of each month, on weekdays and at weekends.
pub type Schedules = [[[usize; 24]; 12]; 2];

impl Record {
    pub fn parse(text: &str) -> Result<Self, Error> {
        let mut value: Value = serde_json::from_str(&json::strict(text))
            .map_err(|error| Error::new(format!("is not JSON: {error}")))?;
        if let Some(items) = member(&value, "items") {
            value = items.clone();
        }
        if let Value::Array(rates) = &mut value {
            if rates.len() != 1 {
                return Err(Error::new(format!(
                    "holds {} rates, and must hold one: download it by its label, with getpage=LABEL and detail=full",
                    rates.len()
                )));
            }
            value = rates.remove(0);
        }
        if let Some(error) = member(&value, "error") {
            let message = quoted(&member(error, "message").unwrap_or(error).to_string());
            return Err(Error::new(format!("holds no rate, but an error of OpenEI: {message}")));
        }
        let Value::Object(fields) = value else {
            return Err(Error::new("is not a URDB rate, which is a JSON object"));
        };
        let mut record = BTreeMap::new();
        for (own, value) in fields.into_iter().filter(|(_, value)| !value.is_null()) {
            let name = key(&own);
            let respelled =
                |(old, new): &(&str, &str)| Some(name.strip_suffix(old)?.to_owned() + new);
            let name = SPELLINGS.iter().find_map(respelled).unwrap_or(name);
            match record.insert(name, (own.clone(), value.clone())) {
                Some((other, earlier)) if earlier != value => {
                    let [own, other] = [own, other].map(|name| quoted(&name));
                    return Err(Error::new(format!("{own} and {other} differ: remove one")));
                }
                _ => {}
            }
        }
        Ok(Self(record))
    }

    /// What is left, each with the API's name and the file's.
    pub fn rest(&self) -> impl Iterator<Item = (&str, &str, &Value)> {
        self.0.iter().map(|(name, (own, value))| (&**name, &**own, value))
    }

    pub fn text(&mut self, name: &str) -> Option<String> {
        let text = self.take(name)?.as_str()?.trim().to_owned();
        Some(text).filter(|text| !text.is_empty())
    }

    pub fn number(&mut self, name: &str) -> Result<Option<f64>, Error> {
        self.take(name).map_or(Ok(None), |value| number(&value, name))
    }

    /// A number, or a truth value as 0 or 1, for each month.
    pub fn months(&mut self, name: &str) -> Result<Option<[f64; 12]>, Error> {
        let Some(value) = self.take(name).filter(|value| !is_empty_list(value)) else {
            return Ok(None);
        };
        let read =
            |item: &Value| item.as_bool().map(f64::from).or_else(|| number(item, name).ok()?);
        let list =
            value.as_array().and_then(|items| items.iter().map(read).collect::<Option<Vec<_>>>());
        let months = list.and_then(|list| list.try_into().ok());
        months
            .map(Some)
            .ok_or_else(|| Error::new(format!("{name} must list a value for each of 12 months")))
    }

    /// The tiers of each period. There are no periods if the field is absent.
    pub fn structure(&mut self, name: &str) -> Result<Vec<Vec<Tier>>, Error> {
        let Some(value) = self.take(name) else { return Ok(Vec::new()) };
        let malformed =
            || Error::new(format!("{name} must be a list of periods, each a list of tiers"));
        let period = |(index, period): (usize, &Value)| {
            // The bulk export wraps the list in an object.
            let tiers = period.as_object().and_then(|wrap| wrap.values().find(|v| v.is_array()));
            let tiers = tiers.unwrap_or(period).as_array().ok_or_else(malformed)?;
            if !tiers.iter().all(Value::is_object) {
                return Err(malformed());
            }
            tiers.iter().map(|own| tier(own, &format!("{name}[{index}]"))).collect()
        };
        value.as_array().ok_or_else(malformed)?.iter().enumerate().map(period).collect()
    }

    /// The schedules of `kind`, such as `energy`, whose structure has so many `periods`.
    pub fn schedules(&mut self, kind: &str, periods: usize) -> Result<Schedules, Error> {
        let mut schedules = Schedules::default();
        for (schedule, days) in schedules.iter_mut().zip(["weekday", "weekend"]) {
            let name = format!("{kind}{days}schedule");
            let value = match self.take(&name) {
                Some(value) => value,
                None if periods == 1 && kind == "energy" => continue,
                None => {
                    return Err(Error::new(format!(
                        "has {kind}ratestructure but no {name}: download the rate with detail=full"
                    )));
                }
            };
            let malformed = || Error::new(format!("{name} must have 12 months of 24 hours"));
            let months = value.as_array().filter(|m| m.len() == 12).ok_or_else(malformed)?;
            for (month, (own, hours)) in schedule.iter_mut().zip(months).enumerate() {
                let hours = hours.as_array().filter(|h| h.len() == 24).ok_or_else(malformed)?;
                for (hour, (own, given)) in own.iter_mut().zip(hours).enumerate() {
                    let place = format!("{name}[{month}][{hour}]");
                    *own = period(number(given, &place)?, periods, &place)?;
                }
            }
        }
        Ok(schedules)
    }

    fn take(&mut self, name: &str) -> Option<Value> {
        self.0.remove(name).map(|(_, value)| value)
    }
}

/// The index of one of so many `periods`.
pub fn period(number: Option<f64>, periods: usize, place: &str) -> Result<usize, Error> {
    let valid = number.filter(|n| n.fract() == 0.0 && (0.0..periods as f64).contains(n));
    valid.map(|number| number as usize).ok_or_else(|| {
        Error::new(format!(
            "{place} must be one of the structure's {periods} periods, counted from 0"
        ))
    })
}

/// Whether `value` holds a number other than zero, at any depth.
pub fn has_amount(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_amount),
        Value::Object(fields) => fields.values().any(has_amount),
        other => number(other, "").is_ok_and(|number| number.is_some_and(|n| n != 0.0)),
    }
}

fn tier(value: &Value, place: &str) -> Result<Tier, Error> {
    let mut tier = Tier::default();
    for (name, value) in value.as_object().into_iter().flatten() {
        let number = || number(value, &format!("{place}.{}", name.escape_debug()));
        match &*key(name) {
            "rate" | "adj" => tier.price += number()?.unwrap_or(0.0),
            "max" => tier.max = number().or_else(|e| value.as_f64().map(|_| None).ok_or(e))?,
            "sell" => tier.sell = number()?.unwrap_or(0.0),
            "unit" => tier.unit = value.as_str().map(str::to_owned),
            _ if has_amount(value) => {
                let (name, known) = (quoted(name), "rate, adj, max, unit and sell");
                return Err(Error::new(format!("{place} has the key {name}; a tier has {known}")));
            }
            _ => {}
        }
    }
    Ok(Tier { price: (tier.price * 1e9).round() / 1e9, ..tier })
}

fn number(value: &Value, place: &str) -> Result<Option<f64>, Error> {
    let number = match value {
        Value::Null => return Ok(None),
        Value::String(text) if text.trim().is_empty() => return Ok(None),
        Value::String(text) => text.trim().parse().ok(),
        other => other.as_f64(),
    };
    number.filter(|number: &f64| number.abs() < 1e10).map(Some).ok_or_else(|| {
        let given = quoted(value.to_string().trim_matches('"'));
        Error::new(format!("{place} is {given}, and must be a number such as 0.25"))
    })
}

fn member<'a>(value: &'a Value, name: &str) -> Option<&'a Value> {
    value.as_object()?.iter().find(|(own, _)| key(own) == name).map(|(_, value)| value)
}

fn is_empty_list(value: &Value) -> bool {
    value.as_array().is_some_and(Vec::is_empty)
}
