//! `tariff`: a price, a built-in tariff, a URDB rate, or seasons with bands; and demand charges.

mod calendar;
mod demand;

use std::path::{Path, PathBuf};

use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::Deserialize;

use self::{
    calendar::{Days, day_of_year},
    demand::{DIVIDES_AN_HOUR, DemandTable},
};
use super::{
    builtin,
    error::{Checked, Fault, Within, ensure, suggest},
};
use crate::{
    grid::{Band, DAY, Dynamic, HolidayShift, Holidays, Pricing, Season, Supply, Tariff},
    input::{self, Dialect, Remarks},
    units::{Money, Price, Slots, Span},
};

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "TariffChoice")]
pub(super) enum TariffKey {
    /// A tariff of your own.
    Table(Box<TariffTable>),
    /// A built-in tariff: "sce-tou-ev-4" or "pge-a10".
    Name(String),
}

/// What the utility charges.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Tariff")]
pub(super) struct TariffTable {
    /// A built-in tariff to start from. `price` then replaces all its prices, and `demand_charge`
    /// all its demand charges.
    name: Option<String>,
    /// A rate from OpenEI's Utility Rate Database, as JSON, in place of `price` and `name`.
    urdb: Option<PathBuf>,
    /// The price of a kWh wherever no band applies.
    #[schemars(range(min = -1e6, max = 1e6))]
    price: Option<f64>,
    /// The charge for each kW of a calendar month's peak, at any hour.
    #[schemars(range(min = 0, max = 1e7))]
    demand_charge: Option<f64>,
    /// The minutes over which the peak is averaged. By default 15.
    #[schemars(range(min = 1, max = 60))]
    demand_minutes: Option<u32>,
    /// A file of dynamic prices. They apply at the times that it covers.
    file: Option<PathBuf>,
    /// How the file is written, where that cannot be told from it.
    #[serde(default)]
    format: Dialect,
    /// Whether a dynamic price replaces the tariff's, or is added to it. By default "replace".
    #[serde(default)]
    dynamic: Dynamic,
    /// The tax on the price of energy, as a share: 0.2 is 20%. By default 0.
    #[schemars(range(min = 0, max = 1))]
    tax: Option<f64>,
    /// Prices by date, weekday and time. The first season that covers a day applies.
    #[serde(default)]
    season: Vec<SeasonTable>,
    /// Further demand charges, each as a `[[site.tariff.demand]]`. They add up.
    #[serde(default)]
    demand: Vec<DemandTable>,
    /// Days that are priced as Sundays, such as "12-25", "2027-03-26", "last mon of may" or "easter+1".
    #[serde(default)]
    holidays: Vec<String>,
    /// Where a yearly "MM-DD" holiday moves from a weekend. By default "none".
    holiday_shift: Option<HolidayShift>,
    /// A fixed charge for each day.
    #[schemars(range(min = 0, max = 1e9))]
    fixed_per_day: Option<f64>,
    /// A fixed charge for each month.
    #[schemars(range(min = 0, max = 1e9))]
    fixed_per_month: Option<f64>,
    /// The least that a month's whole bill comes to.
    #[schemars(range(min = 0, max = 1e9))]
    minimum_per_month: Option<f64>,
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
    /// The grid under this tariff. Relative paths start at `folder`.
    pub fn supply(
        &self,
        slots: Slots,
        zone: Tz,
        folder: &Path,
        remarks: &mut Remarks,
    ) -> Checked<Supply> {
        let table = self.resolve()?;
        let (base, window) = table.base(folder, remarks)?;
        let minutes = table.demand_minutes.or(window.map(|span| span.whole_seconds() as u32 / 60));
        let minutes = minutes.unwrap_or(15);
        ensure(60 % minutes == 0, "demand_minutes", DIVIDES_AN_HOUR)?;
        let mut supply = Supply::new(slots, zone, table.laid_over(base, minutes)?);
        supply.demand_window = Span::minutes(minutes.into());
        supply.pricing = Pricing { dynamic: table.dynamic, tax: table.tax.unwrap_or(0.0) };
        if let Some(file) = &table.file {
            supply.signals = input::prices(&folder.join(file), zone, &table.format, remarks)
                .map_err(|error| Fault::new("file", error.to_string()))?;
        }
        Ok(supply)
    }

    /// Its keys, with those of the built-in tariff that it names filled in.
    fn resolve(&self) -> Checked<TariffTable> {
        let mut own = match self {
            Self::Name(name) => return built_in(name),
            Self::Table(table) => TariffTable::clone(table),
        };
        let Some(name) = own.name.as_ref().filter(|_| own.urdb.is_none()) else { return Ok(own) };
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
    /// The URDB rate with its demand window, or else the plain price.
    fn base(&self, folder: &Path, remarks: &mut Remarks) -> Checked<(Tariff, Option<Span>)> {
        let missing =
            "is missing; add the price of a kWh wherever no band applies, as in `price = 0.25`";
        match (&self.urdb, self.price) {
            (None, Some(price)) => Ok((Tariff::flat(Price(price)), None)),
            (None, None) => Err(Fault::new("price", missing)),
            (Some(_), Some(_)) => {
                Err(Fault::new("price", "`urdb` gives the prices; remove one of the two"))
            }
            (Some(file), None) => input::urdb(&folder.join(file), remarks)
                .map(|rate| (rate.tariff, rate.window))
                .map_err(|error| Fault::new("urdb", error.to_string())),
        }
    }

    /// `base`, changed by the keys that are set. The demand window has so many `minutes`.
    fn laid_over(&self, base: Tariff, minutes: u32) -> Checked<Tariff> {
        let own = (0..).zip(&self.season).map(|(at, one)| one.check().within_item("season", at));
        let seasons: Vec<Season> =
            own.chain(base.seasons.into_iter().map(Ok)).collect::<Checked<_>>()?;
        let day = |(at, text): (_, &String)| calendar::holiday(text).within_item("holidays", at);
        let days = self.holidays.iter().enumerate().map(day).collect::<Checked<_>>()?;
        let mut demand =
            if self.demand_charge.is_some() { Vec::new() } else { base.demand.to_vec() };
        let plain =
            self.demand_charge.is_some() || seasons.iter().any(|s| s.demand_charge.is_some());
        let fix =
            "`urdb` has demand charges; replace them all with the tariff's own `demand_charge`";
        ensure(!plain || demand.is_empty(), "season", fix)?;
        for (index, table) in self.demand.iter().enumerate() {
            let charge = table.check(minutes).within_item("demand", index)?;
            let taken = demand.iter().any(|earlier| earlier.name == charge.name)
                || plain && charge.name == Tariff::PLAIN_DEMAND;
            ensure(!taken, "name", "another demand charge has this name; rename it")
                .within_item("demand", index)?;
            demand.push(charge);
        }
        let money = |key: Option<f64>, otherwise| key.map_or(otherwise, Money::from_units);
        let mut fixed = base.fixed;
        if self.fixed_per_day.or(self.fixed_per_month).is_some() {
            fixed.daily = money(self.fixed_per_day, Money::ZERO);
            fixed.monthly = money(self.fixed_per_month, Money::ZERO);
        }
        fixed.minimum = money(self.minimum_per_month, fixed.minimum);
        Ok(Tariff {
            price: base.price,
            demand_charge: money(self.demand_charge, Money::ZERO),
            seasons,
            demand: demand.into(),
            holidays: Holidays { days, shift: self.holiday_shift.unwrap_or_default() },
            fixed,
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
            days: calendar::weekdays(self.days.as_ref()),
            demand_charge: self.demand_charge.map(Money::from_units),
            bands,
        })
    }
}

impl BandTable {
    fn check(&self) -> Checked<Band> {
        let [from, to] = calendar::minutes(&self.from, &self.to, "use the season's `price`")?;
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
    // It is read as a configuration is, so that one deserializer is compiled and not two.
    let table = text.parse::<toml::Table>().map_err(|error| Fault::new("", error.message()))?;
    serde_path_to_error::deserialize(toml::Value::from(table))
        .map_err(|error| Fault::new("", error.inner().message()))
}
