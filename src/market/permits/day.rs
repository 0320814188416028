//! A car park's day: its prices, its chargers and the demand for permits.

use std::ops::{Range, RangeInclusive};

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::Error;

const MOST_SLOTS: usize = 288;
const MOST_CLASSES: usize = 8;
const MOST_CHARGERS: f64 = 10_000.0;
const MOST_BINS: usize = 2_000;
const MOST_HOLDERS: usize = 20_000;
const MONEY: f64 = 1e6;
const KWH: RangeInclusive<f64> = 0.001..=10_000.0;

/// The input of `wattbid permits`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Day {
    /// The price of a kWh in each slot.
    pub slot_prices: Vec<f64>,
    /// The cost of each connect, and of each disconnect.
    #[serde(default)]
    pub setup_cost: f64,
    pub chargers: Vec<ChargerClass>,
    #[serde(default)]
    pub bins: Vec<Bin>,
}

/// Chargers that are alike. A slot on one costs its whole energy.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ChargerClass {
    pub count: u32,
    pub kwh_per_slot: f64,
}

/// Drivers with the same stay, of whom `a − b·p` buy a permit at the price `p`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Bin {
    pub first_slot: usize,
    pub last_slot: usize,
    pub kwh: f64,
    pub a: f64,
    pub b: f64,
}

/// A permit's holder, with the stay that they expect tomorrow.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Holder {
    pub id_tag: String,
    pub first_slot: usize,
    pub last_slot: usize,
    pub kwh: f64,
}

/// When a car is parked, and what it needs. Slots count from 1, and the last is included.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Stay {
    pub first_slot: usize,
    pub last_slot: usize,
    pub kwh: f64,
}

impl Day {
    /// A synthetic workplace with half-hour slots, three classes and more demand than it can serve.
    pub fn synthetic(bins: usize, chargers: u32, random: &mut impl RngExt) -> Self {
        let slot_prices = (0..48)
            .map(|slot| match slot / 2 {
                12..18 => 0.27,
                8..12 | 18..23 => 0.12,
                _ => 0.06,
            })
            .collect();
        let (slow, fast) = (chargers * 3 / 10, chargers / 10);
        let classes = [(slow, 1.8), (chargers - slow - fast, 3.6), (fast, 11.0)];
        let crowd = f64::from(chargers) / bins as f64;
        let bins = (0..bins)
            .map(|_| {
                let first_slot = random.random_range(11..=32);
                let last_slot = (first_slot + random.random_range(5..=20)).min(48);
                let kwh = f64::from(random.random_range(3..=15_u32) * 2);
                let a = (crowd * random.random_range(15.0..45.0)).ceil();
                Bin { first_slot, last_slot, kwh, a, b: a / random.random_range(0.4..0.9) }
            })
            .collect();
        let chargers = classes.map(|(count, kwh_per_slot)| ChargerClass { count, kwh_per_slot });
        Self { slot_prices, setup_cost: 0.05, chargers: chargers.into(), bins }
    }

    /// How many (class, slot) pairs there are. Each is a resource with its own limit and price.
    pub(super) fn cells(&self) -> usize {
        self.chargers.len() * self.slot_prices.len()
    }

    pub(super) fn cell(&self, class: usize, slot: usize) -> usize {
        slot * self.chargers.len() + class
    }

    /// The chargers in each cell.
    pub(super) fn capacity(&self) -> Vec<u32> {
        self.chargers.iter().map(|class| class.count).cycle().take(self.cells()).collect()
    }

    pub(super) fn energy_cost(&self, class: usize, slot: usize) -> f64 {
        self.slot_prices[slot] * self.chargers[class].kwh_per_slot
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        self.check_supply()?;
        counted("bins", self.bins.len(), 1..=MOST_BINS)?;
        for (index, bin) in self.bins.iter().enumerate() {
            let place = format!("bins[{index}]");
            self.check_stay(&place, bin.stay())?;
            within(format!("{place}.a"), bin.a, 0.0..=1e6)?;
            within(format!("{place}.b"), bin.b, 1e-6..=1e9)?;
        }
        Ok(())
    }

    pub(super) fn check_holders(&self, holders: &[Holder]) -> Result<(), Error> {
        self.check_supply()?;
        counted("holders", holders.len(), 0..=MOST_HOLDERS)?;
        holders.iter().enumerate().try_for_each(|(index, holder)| {
            self.check_stay(&format!("holders[{index}]"), holder.stay())
        })
    }

    fn check_supply(&self) -> Result<(), Error> {
        counted("slot_prices", self.slot_prices.len(), 1..=MOST_SLOTS)?;
        for (index, &price) in self.slot_prices.iter().enumerate() {
            within(format!("slot_prices[{index}]"), price, -MONEY..=MONEY)?;
        }
        within("setup_cost".into(), self.setup_cost, 0.0..=MONEY)?;
        counted("chargers", self.chargers.len(), 1..=MOST_CLASSES)?;
        for (index, class) in self.chargers.iter().enumerate() {
            within(format!("chargers[{index}].count"), class.count.into(), 0.0..=MOST_CHARGERS)?;
            within(format!("chargers[{index}].kwh_per_slot"), class.kwh_per_slot, KWH)?;
        }
        Ok(())
    }

    fn check_stay(&self, place: &str, stay: Stay) -> Result<(), Error> {
        let (first, slots) = (stay.first_slot as f64, self.slot_prices.len() as f64);
        within(format!("{place}.first_slot"), first, 1.0..=slots)?;
        within(format!("{place}.last_slot"), stay.last_slot as f64, first..=slots)?;
        within(format!("{place}.kwh"), stay.kwh, KWH)
    }
}

impl Bin {
    pub fn stay(&self) -> Stay {
        Stay { first_slot: self.first_slot, last_slot: self.last_slot, kwh: self.kwh }
    }

    /// The price at which `permits` sell (equation 2).
    pub fn price(&self, permits: f64) -> f64 {
        (self.a - permits) / self.b
    }
}

impl Holder {
    pub fn stay(&self) -> Stay {
        Stay { first_slot: self.first_slot, last_slot: self.last_slot, kwh: self.kwh }
    }
}

impl Stay {
    /// Its slots, counted from 0.
    pub(super) fn slots(self) -> Range<usize> {
        self.first_slot - 1..self.last_slot
    }
}

pub(super) fn within(field: String, value: f64, range: RangeInclusive<f64>) -> Result<(), Error> {
    if range.contains(&value) {
        return Ok(());
    }
    let problem = format!("is {value}, but must be from {} to {}", range.start(), range.end());
    Err(Error::Invalid { field, problem })
}

fn counted(field: &str, count: usize, range: RangeInclusive<usize>) -> Result<(), Error> {
    if range.contains(&count) {
        return Ok(());
    }
    let problem =
        format!("has {count} entries, but must have from {} to {}", range.start(), range.end());
    Err(Error::Invalid { field: field.into(), problem })
}
