//! `tariff`: a price, a built-in tariff, or seasons with bands.

use std::path::PathBuf;

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    builtin,
    error::{Checked, Fault, Within, ensure, suggest},
};
use crate::{
    grid::{Band, Season, Tariff},
    input::Dialect,
    units::{Money, Price, Weekday},
};

const DAY: u32 = 24 * 60;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "TariffChoice")]
pub(super) enum TariffKey {
    /// A tariff of your own.
    Table(Box<TariffTable>),
    /// A built-in tariff: "sce-tou-ev-4" or "pge-a10".
    Name(String),
}

/// What the grid charges.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Tariff")]
pub(super) struct TariffTable {
    /// A built-in tariff to start from. `price` then replaces all its prices, and `demand_charge`
    /// all its demand charges.
    name: Option<String>,
    /// The price of a kWh wherever no band applies.
    #[schemars(range(min = -1e6, max = 1e6))]
    price: Option<f64>,
    /// The charge for each kW of a calendar month's peak.
    #[schemars(range(min = 0, max = 1e7))]
    demand_charge: Option<f64>,
    /// The minutes over which the peak is averaged. By default 15.
    #[schemars(range(min = 1, max = 60))]
    pub demand_minutes: Option<u32>,
    /// A file of dynamic prices. They hold in place of the tariff's wherever it has any.
    pub file: Option<PathBuf>,
    /// How the file is written, where that cannot be told from it.
    #[serde(default)]
    pub format: Dialect,
    /// Prices by date, weekday and time. The first season that covers a day applies.
    #[serde(default)]
    season: Vec<SeasonTable>,
}

/// The prices of some weekdays in a part of the year.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Season")]
struct SeasonTable {
    /// Its first day, as "MM-DD". By default "01-01".
    from: Option<String>,
    /// Its last day, included. By default "12-31".
    to: Option<String>,
    /// The weekdays that it covers. By default all.
    days: Option<Days>,
    /// Its own charge for each kW of the month's peak.
    #[schemars(range(min = 0, max = 1e7))]
    demand_charge: Option<f64>,
    /// The price of a kWh outside its bands.
    #[schemars(range(min = -1e6, max = 1e6))]
    price: Option<f64>,
    /// Prices by local time of day. They must not overlap.
    #[serde(default)]
    bands: Vec<BandTable>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(untagged)]
enum Days {
    Group(Group),
    Listed(#[schemars(length(min = 1))] Vec<Weekday>),
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "DayGroup")]
enum Group {
    All,
    Weekdays,
    Weekends,
}

/// A price for part of a day. It may run over midnight.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Band")]
struct BandTable {
    /// When it begins, such as "08:00".
    from: String,
    /// When it ends, such as "12:00" or "24:00".
    to: String,
    /// The price of a kWh.
    #[schemars(range(min = -1e6, max = 1e6))]
    price: f64,
}

impl TariffKey {
    /// Its keys, with those of the built-in tariff that it names filled in.
    pub fn resolve(&self) -> Checked<TariffTable> {
        let mut own = match self {
            Self::Name(name) => return built_in(name),
            Self::Table(table) => TariffTable::clone(table),
        };
        let Some(name) = &own.name else { return Ok(own) };
        let mut base = built_in(name).within("name")?;
        for season in &mut base.season {
            season.demand_charge = season.demand_charge.filter(|_| own.demand_charge.is_none());
            if own.price.is_some() {
                (season.price, season.bands) = (None, Vec::new());
            }
        }
        own.season.extend(base.season);
        own.price = own.price.or(base.price);
        own.demand_charge = own.demand_charge.or(base.demand_charge);
        Ok(own)
    }
}

impl TariffTable {
    pub fn check(&self) -> Checked<Tariff> {
        let missing =
            "is missing; add the price of a kWh wherever no band applies, as in `price = 0.25`";
        let seasons =
            (0..).zip(&self.season).map(|(at, one)| one.check().within_item("season", at));
        Ok(Tariff {
            price: Price(self.price.ok_or_else(|| Fault::new("price", missing))?),
            demand_charge: Money::from_units(self.demand_charge.unwrap_or(0.0)),
            seasons: seasons.collect::<Checked<_>>()?,
        })
    }
}

impl SeasonTable {
    fn check(&self) -> Checked<Season> {
        let mut taken = [false; DAY as usize];
        let mut bands = Vec::new();
        for (index, table) in self.bands.iter().enumerate() {
            let band = table.check().within_item("bands", index)?;
            let end = if band.to < band.from { band.to + DAY } else { band.to };
            let free =
                (band.from..end).all(|m| !std::mem::replace(&mut taken[(m % DAY) as usize], true));
            let fix = "overlaps an earlier band; let one end where the other begins";
            ensure(free, "", fix).within_item("bands", index)?;
            bands.push(band);
        }
        bands.extend(self.price.map(|price| Band { from: 0, to: DAY, price: Price(price) }));
        Ok(Season {
            from: day_of_year(self.from.as_deref().unwrap_or("01-01")).within("from")?,
            to: day_of_year(self.to.as_deref().unwrap_or("12-31")).within("to")?,
            days: std::array::from_fn(|day| match &self.days {
                None | Some(Days::Group(Group::All)) => true,
                Some(Days::Group(Group::Weekdays)) => day < 5,
                Some(Days::Group(Group::Weekends)) => day >= 5,
                Some(Days::Listed(days)) => days.contains(&Weekday::ALL[day]),
            }),
            demand_charge: self.demand_charge.map(Money::from_units),
            bands,
        })
    }
}

impl BandTable {
    fn check(&self) -> Checked<Band> {
        let from = minute(&self.from).within("from")? % DAY;
        let to = Some(minute(&self.to).within("to")?).filter(|&to| to > 0).unwrap_or(DAY);
        ensure(from != to, "to", "equals `from`; for a whole day, use the season's `price`")?;
        Ok(Band { from, to, price: Price(self.price) })
    }
}

fn built_in(name: &str) -> Checked<TariffTable> {
    let Some(text) = builtin::find(builtin::TARIFFS, name) else {
        let names: Vec<&str> = builtin::TARIFFS.iter().map(|&(name, _)| name).collect();
        let fix = suggest(name, &names);
        let fix = format!(
            "no built-in tariff is called {name:?}; {fix} (your own is a table, as in `tariff = {{ price = 0.25 }}`)"
        );
        return Err(Fault::new("", fix));
    };
    toml::from_str(text).map_err(|error| Fault::new("", error.message()))
}

fn day_of_year(text: &str) -> Checked<(u32, u32)> {
    // 2000 has a leap day.
    let real = |&(month, day): &(u32, u32)| NaiveDate::from_ymd_opt(2000, month, day).is_some();
    let fix = "must be a month and then a day, as in \"06-01\" for 1 June";
    pair(text, '-').filter(real).ok_or_else(|| Fault::new("", fix))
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
