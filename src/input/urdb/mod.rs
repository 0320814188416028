//! Turns a rate of OpenEI's Utility Rate Database (URDB) into a tariff.

mod record;
#[cfg(test)]
mod tests;

use std::path::Path;

use self::record::{Record, Schedules, Tier, has_amount};
use super::{Error, Remarks, quoted, read_text, words::key};
use crate::{
    grid::{Band, DemandCharge, DemandPrice, FixedCharges, Hours, Ratchet, Season, Tariff},
    units::{Money, Price, Span, Watts},
};

/// Fields that describe a rate or say who may take it, and do not change one meter's bill.
const DESCRIPTIVE: &str = "id label uri revisions approved isdefault eiaid startdate enddate \
    effectivedate latestupdate supersedes sector servicetype description source sourceparent \
    sourcereference country dgrules usenetmetering phasewiring voltagecategory voltageminimum \
    voltagemaximum servicemax mindemand maxdemand demandmin demandmax demandunits energymin energymax \
    peakkwcapacitymin peakkwcapacitymax peakkwcapacityhistory peakkwhusagemin peakkwhusagemax \
    peakkwhusagehistory fixedchargeeaaddl coincidentrateschedule energyweekdayschedule \
    energyweekendschedule demandweekdayschedule demandweekendschedule flatdemandmonths";
/// Fields that do change it, and what they hold.
const UNSUPPORTED: [(&str, &str); 5] = [
    ("demandreactivepowercharge", "a charge on reactive power"),
    ("coincidentratestructure", "a charge at the time of the utility's own peak"),
    ("demandratchetpercentage", "a ratchet in an older form"),
    ("fueladjustmentsmonthly", "a monthly addition to the price of a kWh"),
    ("annualmincharge", "a minimum for the year"),
];
const WEEKDAYS: [[bool; 7]; 2] =
    [[true, true, true, true, true, false, false], [false, false, false, false, false, true, true]];
const KW_PER_HP: f64 = 0.745_7;

/// A rate as a tariff.
#[derive(Debug, Clone, PartialEq)]
pub struct Rate {
    pub tariff: Tariff,
    /// Its `demandwindow`.
    pub window: Option<Span>,
}

/// Reads the one rate in a file. Each field that changes the bill and is not used gets a warning.
pub fn urdb(path: &Path, remarks: &mut Remarks) -> Result<Rate, Error> {
    let text = read_text(path)?;
    remarks.about(path, |remarks| parse(&text, remarks))
}

fn parse(text: &str, remarks: &mut Remarks) -> Result<Rate, Error> {
    let mut reader = Reader { record: Record::parse(text)?, remarks };
    let (price, seasons) = reader.energy()?;
    let mut demand = Vec::from_iter(reader.flat_demand()?);
    demand.extend(reader.timed_demand()?);
    let (fixed, window) = (reader.fixed()?, reader.window()?);
    reader.finish(!demand.is_empty() && window.is_none());
    let tariff = Tariff { seasons, demand: demand.into(), fixed, ..Tariff::flat(price) };
    Ok(Rate { tariff, window })
}

struct Reader<'a> {
    record: Record,
    remarks: &'a mut Remarks,
}

impl Reader<'_> {
    fn energy(&mut self) -> Result<(Price, Vec<Season>), Error> {
        let periods = self.record.structure("energyratestructure")?;
        if periods.is_empty() {
            return Err(Error::new(
                "has no energyratestructure, so no price for a kWh: download the rate with detail=full",
            ));
        }
        let tiered = |tiers: &Vec<Tier>| tiers.iter().any(|tier| tier.price != tiers[0].price);
        if periods.iter().any(tiered) {
            self.remarks.warn(
                "energyratestructure has tiers by consumption (max), which are not supported: every kWh gets its period's first price",
            );
        }
        if periods.iter().flatten().any(|tier| tier.sell != 0.0) {
            self.remarks
                .warn("energyratestructure has a price for export (sell), which is not credited");
        }
        let price = |period: usize| Price(periods[period].first().map_or(0.0, |tier| tier.price));
        let schedules = self.record.schedules("energy", periods.len())?;
        let mut seasons: Vec<Season> = Vec::new();
        for (schedule, days) in schedules.iter().zip(WEEKDAYS) {
            let mut first = 1;
            for months in schedule.chunk_by(|a, b| a == b) {
                let last = first + months.len() as u32 - 1;
                let band = |(period, [from, to]): (usize, [u32; 2])| Band {
                    from,
                    to,
                    price: price(period),
                };
                let (from, to, bands) =
                    ((first, 1), (last, 31), runs(&months[0]).map(band).collect());
                seasons.push(Season { from, to, days, demand_charge: None, bands });
                first = last + 1;
            }
        }
        Ok((price(schedules[0][0][0]), seasons))
    }

    /// The charge on the month's peak at any hour. It alone has a ratchet.
    fn flat_demand(&mut self) -> Result<Option<DemandCharge>, Error> {
        let (prices, daily) = self.demand_prices("flatdemandstructure", "flatdemandunit")?;
        if prices.iter().all(DemandPrice::is_free) {
            return Ok(None);
        }
        let months = self.record.months("flatdemandmonths")?;
        let months = months.or((prices.len() == 1).then_some([0.0; 12])).ok_or_else(|| {
            Error::new("has several periods in flatdemandstructure, but no flatdemandmonths")
        })?;
        let mut charge = DemandCharge::monthly(Tariff::PLAIN_DEMAND, prices[0].clone());
        for (month, (price, number)) in charge.prices.iter_mut().zip(months).enumerate() {
            let place = format!("flatdemandmonths[{month}]");
            *price = prices[record::period(Some(number), prices.len(), &place)?].clone();
        }
        Ok(Some(DemandCharge { daily, ratchet: self.ratchet()?, ..charge }))
    }

    fn ratchet(&mut self) -> Result<Option<Ratchet>, Error> {
        let share = self.record.number("lookbackpercent")?.unwrap_or(0.0);
        let range = self.record.number("lookbackrange")?.filter(|&months| months >= 1.0);
        let marked = self.record.months("lookbackmonths")?.map(|all| all.map(|m| m != 0.0));
        let marked = marked.filter(|months| months.contains(&true));
        if !(0.0..=1.0).contains(&share) {
            return Err(Error::new("lookbackpercent must be a fraction, such as 0.8 for 80%"));
        }
        if share > 0.0 && range.is_none() && marked.is_none() {
            self.remarks.warn(
                "lookbackpercent comes with neither lookbackrange nor lookbackmonths, so no ratchet is applied",
            );
            return Ok(None);
        }
        let lookback = range.map_or(12, |months| months.min(120.0) as u32);
        Ok((share > 0.0).then_some(Ratchet {
            share,
            lookback,
            months: marked.unwrap_or([true; 12]),
        }))
    }

    /// A charge for each period, on the peak within its own hours.
    fn timed_demand(&mut self) -> Result<Vec<DemandCharge>, Error> {
        let (prices, daily) = self.demand_prices("demandratestructure", "demandrateunit")?;
        if prices.iter().all(DemandPrice::is_free) {
            return Ok(Vec::new());
        }
        let schedules = self.record.schedules("demand", prices.len())?;
        let priced = prices.into_iter().enumerate().filter(|(_, price)| !price.is_free());
        let charges = priced.map(|(period, price)| DemandCharge {
            hours: hours_of(period, &schedules),
            daily,
            ..DemandCharge::monthly(&format!("period {period}"), price)
        });
        Ok(charges.filter(|charge| !charge.hours.is_empty()).collect())
    }

    /// Each period's price, and whether it is for a day.
    fn demand_prices(&mut self, name: &str, unit: &str) -> Result<(Vec<DemandPrice>, bool), Error> {
        let periods = self.record.structure(name)?;
        let stated = self.record.text(unit);
        let stated = stated.or_else(|| periods.iter().flatten().find_map(|tier| tier.unit.clone()));
        let stated = stated.unwrap_or_else(|| "kW".to_owned());
        let spelling = key(&stated);
        let kw = match spelling.trim_end_matches("daily") {
            "kw" => 1.0,
            "hp" => KW_PER_HP,
            "kva" => {
                self.remarks.warn(format!(
                    "{unit} is kVA, which is taken as kW: the bill is higher where the power factor is under 1"
                ));
                1.0
            }
            _ => {
                let stated = quoted(&stated);
                return Err(Error::new(format!("{unit} is {stated}, and must be kW, kVA or hp")));
            }
        };
        let price = |(period, tiers): (usize, &Vec<Tier>)| {
            let tops = tiers.iter().map(|tier| tier.max.unwrap_or(f64::INFINITY));
            let bottoms: Vec<f64> = [0.0].into_iter().chain(tops).take(tiers.len()).collect();
            if !bottoms.is_sorted_by(|a, b| a < b && b.is_finite()) {
                return Err(Error::new(format!(
                    "{name}[{period}]: each tier but the last needs a max above the one before"
                )));
            }
            let entry = |(from, tier): (f64, &Tier)| {
                (Watts::from_kw(from * kw), Money::from_units(tier.price / kw))
            };
            Ok(match tiers.is_empty() {
                true => DemandPrice::per_kw(Money::ZERO),
                false => DemandPrice::Tiers(bottoms.into_iter().zip(tiers).map(entry).collect()),
            })
        };
        let prices = periods.iter().enumerate().map(price).collect::<Result<_, _>>()?;
        Ok((prices, spelling.ends_with("daily")))
    }

    fn fixed(&mut self) -> Result<FixedCharges, Error> {
        let mut fixed = FixedCharges::default();
        match self.amount("fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge")? {
            (amount, Per::Day) => fixed.daily = amount,
            (amount, Per::Month) => fixed.monthly = amount,
            (amount, Per::Year) => fixed.monthly = amount * (1.0 / 12.0),
        }
        match self.amount("mincharge", "minchargeunits", "minmonthlycharge")? {
            (amount, Per::Month) => fixed.minimum = amount,
            (Money::ZERO, _) => {}
            _ => self.remarks.warn("mincharge is not for a month, and is left out of the bill"),
        }
        Ok(fixed)
    }

    /// An amount with its unit, or else the monthly one under its `older` name.
    fn amount(&mut self, name: &str, unit: &str, older: &str) -> Result<(Money, Per), Error> {
        let (older, stated) = (self.record.number(older)?, self.record.text(unit));
        let Some(amount) = self.record.number(name)?.filter(|&amount| amount != 0.0) else {
            return Ok((Money::from_units(older.unwrap_or(0.0)), Per::Month));
        };
        let per = match stated.as_deref().map(key).as_deref() {
            Some("day") => Per::Day,
            Some("month") => Per::Month,
            Some("year") => Per::Year,
            Some(_) => return Err(Error::new(format!("{unit} must be $/day, $/month or $/year"))),
            None => {
                self.remarks.warn(format!("{name} has no {unit}, and is taken to be for a month"));
                Per::Month
            }
        };
        Ok((Money::from_units(amount), per))
    }

    fn window(&mut self) -> Result<Option<Span>, Error> {
        match self.record.number("demandwindow")?.filter(|&minutes| minutes != 0.0) {
            Some(minutes) if minutes >= 1.0 && minutes.fract() == 0.0 && 60.0 % minutes == 0.0 => {
                Ok(Some(Span::minutes(minutes as i64)))
            }
            Some(minutes) => {
                self.remarks.warn(format!(
                    "demandwindow is {minutes} minutes, which does not divide an hour, and is not used"
                ));
                Ok(None)
            }
            None => Ok(None),
        }
    }

    /// Says which rate it is, and warns of the fields that are left.
    fn finish(mut self, lacks_window: bool) {
        let names = ["name", "utility"].map(|name| self.record.text(name).map(|t| quoted(&t)));
        let names = names.into_iter().flatten().collect::<Vec<_>>().join(" of ");
        let lacks =
            if lacks_window { "neither holidays nor a demand window" } else { "no holidays" };
        self.remarks
            .note(format!("the URDB rate {names}, which states {lacks}").replace(" ,", ","));
        for (name, own, value) in self.record.rest() {
            let own = own.escape_debug();
            if name.ends_with("attrs") || name.ends_with("keyvals") {
                if value.to_string().contains('$') {
                    self.remarks.warn(format!(
                        "{own} mentions an amount in free text, which is left out of the bill"
                    ));
                }
            } else if has_amount(value) && !DESCRIPTIVE.split(' ').any(|known| known == name) {
                let known = UNSUPPORTED.iter().find(|(known, _)| *known == name);
                let what = known.map_or("", |&(_, what)| what);
                let what = if what.is_empty() { String::new() } else { format!(", {what},") };
                self.remarks
                    .warn(format!("{own}{what} is not supported, and is left out of the bill"));
            }
        }
    }
}

enum Per {
    Day,
    Month,
    Year,
}

/// Each stretch of one period in a day, with its first minute and the one at which it ends.
fn runs(day: &[usize; 24]) -> impl Iterator<Item = (usize, [u32; 2])> {
    day.chunk_by(|a, b| a == b).scan(0, |minute, run| {
        let from = std::mem::replace(minute, *minute + run.len() as u32 * 60);
        Some((run[0], [from, *minute]))
    })
}

/// The hours of `period`, with alike months and days as one entry.
fn hours_of(period: usize, schedules: &Schedules) -> Vec<(Hours, f64)> {
    let mut all: Vec<Hours> = Vec::new();
    for (month, (weekday, weekend)) in schedules[0].iter().zip(&schedules[1]).enumerate() {
        let own =
            |day| runs(day).filter(|run| run.0 == period).map(|run| run.1).collect::<Vec<_>>();
        let (weekday, weekend) = (own(weekday), own(weekend));
        for &minutes in weekday.iter().chain(&weekend) {
            let days =
                WEEKDAYS[0].map(|works| if works { &weekday } else { &weekend }.contains(&minutes));
            let known = all.iter().position(|hours| (hours.minutes, hours.days) == (minutes, days));
            let at = known.unwrap_or_else(|| {
                all.push(Hours { months: [false; 12], days, minutes, ..Hours::ALL });
                all.len() - 1
            });
            all[at].months[month] = true;
        }
    }
    all.into_iter().map(|hours| (hours, 1.0)).collect()
}
