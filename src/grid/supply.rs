//! Supply in each slot: a merit order of solar, V2V and the grid, less the building's own load.

use std::{ops::Range, sync::Arc};

use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::{
    Capacity, Pricing, Signal, SignalKind, Solar, SolarOutput, Tariff,
    demand::{DemandCharge, DemandMeter},
    dimming::section_14a,
    pricing::dynamic_price,
};
use crate::units::{Amps, Money, Price, Slot, Slots, Span, Timestamp, Watts};

/// Everything known about a site's supply.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Supply {
    /// The site's slots.
    pub slots: Slots,
    /// The zone of the tariff's times and months.
    pub zone: Tz,
    /// What the grid charges.
    pub tariff: Tariff,
    /// How dynamic prices and tax change the tariff's price of energy.
    pub(crate) pricing: Pricing,
    /// The span over which the demand charge averages power.
    pub demand_window: Span,
    /// The most that the site may ever import.
    pub import_limit: Option<Watts>,
    /// What the chargers may draw from the grid while they are dimmed.
    pub(crate) dimming: Watts,
    /// The site's own solar power.
    pub(crate) solar: Option<Solar>,
    /// Limits, prices and forecasts, in the order given.
    pub(crate) signals: Vec<Signal>,
    /// The building's own load, taken to stay as it is.
    pub building: Building,
    /// The building's load as it turns out, in order. Only a replay has it, and shows it to no mechanism.
    pub(crate) building_load: Option<BuildingLoad>,
    /// Its current on L1, L2 and L3, where a meter tells them apart.
    pub(crate) building_lines: Option<[Amps; 3]>,
    /// From when no dynamic price is known, and what plans assume in its place.
    pub(crate) price_estimate: Option<(Timestamp, Price)>,
    /// Measured solar output, and until when it stands in for the forecast.
    pub(crate) solar_now: Option<(Watts, Timestamp)>,
}

/// A mean load for each of some stretches of time.
pub type BuildingLoad = Arc<[(Range<Timestamp>, Building)]>;

/// What the site uses apart from its chargers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Building {
    /// Its power.
    pub power: Watts,
    /// Its current on the busiest line.
    pub current: Amps,
}

/// Power at a price.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Source {
    /// The price of its energy.
    pub price: Price,
    /// The most that it gives.
    pub power: Watts,
}

/// The supply of one slot.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SlotSupply {
    /// The grid, under the import limit and demand response. Its power may be infinite.
    pub grid: Source,
    /// The solar forecast.
    pub solar: SolarOutput,
    /// The price of solar energy.
    pub solar_price: Price,
    /// What parked cars give.
    pub v2v: Source,
    /// The building's load, which is served first.
    pub building: Building,
    pub(crate) building_lines: Option<[Amps; 3]>,
    /// Whether demand response has cut the grid's power.
    pub demand_response: bool,
}

impl Supply {
    /// The grid alone, without a limit, and a demand window of 15 minutes.
    pub(crate) fn new(slots: Slots, zone: Tz, tariff: Tariff) -> Self {
        Self {
            slots,
            zone,
            tariff,
            pricing: Pricing::default(),
            demand_window: Span::minutes(15),
            import_limit: None,
            dimming: section_14a(1),
            solar: None,
            signals: Vec::new(),
            building: Building::default(),
            building_load: None,
            building_lines: None,
            price_estimate: None,
            solar_now: None,
        }
    }

    /// The supply of `slot`. A limit that touches the slot holds for all of it.
    pub fn at(&self, slot: Slot) -> SlotSupply {
        let mut supply = self.unpriced(slot);
        supply.grid.price = self.price_at(self.slots.start(slot));
        supply
    }

    /// What the chargers may take in `slot`, on the low end of the solar forecast.
    pub fn capacity(&self, slot: Slot) -> Capacity {
        self.unpriced(slot).capacity()
    }

    /// The price of grid energy at `time`, with fees and tax.
    pub fn price_at(&self, time: Timestamp) -> Price {
        let estimate =
            || self.price_estimate.filter(|&(from, _)| from <= time).map(|(_, price)| price);
        let posted = dynamic_price(&self.signals, time).or_else(estimate);
        self.pricing.price(posted, || self.tariff.price_at(time.local(self.zone)))
    }

    /// The charge for each kW of peak at `time`.
    pub fn demand_charge_at(&self, time: Timestamp) -> Money {
        self.tariff.demand_charge_at(time.local(self.zone))
    }

    /// The tariff's demand charges, on the site's calendar.
    pub(crate) fn demand_charges(&self) -> Vec<Arc<DemandCharge>> {
        let place = |charge: DemandCharge| DemandCharge {
            window: charge.window.or(Some(self.demand_window)),
            zone: self.zone,
            holidays: self.tariff.holidays.clone(),
            ..charge
        };
        self.tariff.demand_charges().map(place).map(Arc::new).collect()
    }

    /// A meter for the demand charges, and one for the peak at any hour.
    pub(crate) fn demand_meters(&self) -> [DemandMeter; 2] {
        [
            DemandMeter::new(self.demand_charges()),
            DemandMeter::of_any_hour(self.demand_window, self.zone),
        ]
    }

    /// The first slot after `slot` whose capacity may differ from that of `slot`.
    pub fn next_change(&self, slot: Slot) -> Option<Slot> {
        let mut limited = self.import_limit.is_some();
        let mut next = None;
        for signal in
            self.signals.iter().filter(|signal| !matches!(signal.kind, SignalKind::Price(_)))
        {
            let (start, end) = (signal.start, signal.end);
            limited |= signal.kind.is_limit()
                && signal.overlaps(self.slots.start(slot), self.slots.end(slot));
            let edges = [
                self.slots.at(start),
                self.slots.from(start),
                self.slots.at(end),
                self.slots.from(end),
            ];
            next = edges.into_iter().filter(|&edge| edge > slot).chain(next).min();
        }
        if limited && self.solar.is_some() { Some(slot + 1) } else { next }
    }

    /// The building's mean load. Where its file has no value, it is the constant one.
    pub(crate) fn building_between(&self, start: Timestamp, end: Timestamp) -> Building {
        let Some(load) = &self.building_load else { return self.building };
        let later = load[load.partition_point(|(times, _)| times.end <= start)..].iter();
        later.take_while(|(times, _)| times.start < end).fold(
            self.building,
            |mean, (times, own)| {
                let share =
                    (times.end.min(end) - times.start.max(start)).hours() / (end - start).hours();
                Building {
                    power: mean.power + (own.power - self.building.power) * share,
                    current: mean.current + (own.current - self.building.current) * share,
                }
            },
        )
    }

    fn unpriced(&self, slot: Slot) -> SlotSupply {
        let (start, end) = (self.slots.start(slot), self.slots.end(slot));
        let mut supply = SlotSupply {
            grid: Source {
                price: Price::ZERO,
                power: self.import_limit.unwrap_or(Watts::UNLIMITED),
            },
            solar: self.solar.as_ref().map(|solar| solar.forecast(start, end)).unwrap_or_default(),
            solar_price: self.solar.as_ref().map_or(Price::ZERO, |solar| solar.price),
            v2v: Source::default(),
            building: self.building_between(start, end),
            building_lines: self.building_lines,
            demand_response: false,
        };
        let mut for_chargers = Watts::UNLIMITED;
        for signal in self.signals.iter().filter(|signal| signal.overlaps(start, end)) {
            // Power that is there for only a part of the slot cannot be relied on for the slot.
            let throughout = signal.start <= start && end <= signal.end;
            match signal.kind {
                SignalKind::Limit(power) if power < supply.grid.power => {
                    supply.grid.power = power;
                    supply.demand_response = true;
                }
                SignalKind::ChargerLimit(power) => for_chargers = for_chargers.min(power),
                SignalKind::Solar(output) if throughout => supply.solar = output,
                SignalKind::Solar(output) => supply.solar.low = supply.solar.low.min(output.low),
                SignalKind::V2v { power, price } if throughout => {
                    supply.v2v = Source { price, power }
                }
                SignalKind::Limit(_) | SignalKind::Price(_) | SignalKind::V2v { .. } => {}
            }
        }
        if let Some((measured, _)) = self.solar_now.filter(|&(_, until)| start < until) {
            let SolarOutput { low, high, .. } = supply.solar;
            supply.solar = SolarOutput {
                low: low.min(measured),
                expected: measured,
                high: high.max(measured),
            };
        }
        // The building uses solar power first, so only what it leaves adds to the chargers' limit.
        let import = for_chargers + (supply.building.power - supply.solar.low).max(Watts::ZERO);
        if import < supply.grid.power {
            (supply.grid.power, supply.demand_response) = (import, true);
        }
        supply
    }
}

impl SlotSupply {
    /// What the chargers may take, on the low end of the solar forecast.
    pub fn capacity(&self) -> Capacity {
        let power = self.grid.power + self.solar.low + self.v2v.power - self.building.power;
        Capacity {
            power: power.max(Watts::ZERO),
            building: self.building.current,
            building_lines: self.building_lines,
        }
    }

    /// The sources left for the chargers, cheapest first, if the sun gives `solar`.
    /// The building uses solar power first, then the grid.
    pub fn merit_order(&self, solar: Watts) -> [Source; 3] {
        let unmet = (self.building.power - solar).max(Watts::ZERO);
        let beyond_grid = (unmet - self.grid.power).max(Watts::ZERO);
        let mut sources = [
            Source {
                price: self.solar_price,
                power: (solar - self.building.power).max(Watts::ZERO),
            },
            Source { power: (self.v2v.power - beyond_grid).max(Watts::ZERO), ..self.v2v },
            Source { power: (self.grid.power - unmet).max(Watts::ZERO), ..self.grid },
        ];
        sources.sort_by(|a, b| a.price.0.total_cmp(&b.price.0));
        sources
    }

    /// The mean price of `more` power on top of `sold`, if the sun gives `solar`.
    /// Power beyond every source is priced as the grid's.
    pub fn price(&self, solar: Watts, sold: Watts, more: Watts) -> Price {
        let more = more.max(Watts(1e-3));
        let (mut skip, mut left, mut cost) = (sold, more, 0.0);
        for source in self.merit_order(solar) {
            let taken = (source.power - skip).max(Watts::ZERO).min(left);
            skip = (skip - source.power).max(Watts::ZERO);
            left -= taken;
            cost += taken.0 * source.price.0;
        }
        Price((cost + left.0 * self.grid.price.0) / more.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signal(start: i64, end: i64, kind: SignalKind) -> Signal {
        let at = |minutes| Timestamp(0) + Span::minutes(minutes);
        Signal { id: String::new(), origin: String::new(), start: at(start), end: at(end), kind }
    }

    #[test]
    fn demand_response_cuts_only_the_grid_in_every_slot_that_it_touches() {
        let mut supply =
            Supply::new(Slots::of_minutes(15).unwrap(), Tz::UTC, Tariff::flat(Price(0.3)));
        supply.import_limit = Some(Watts(50e3));
        supply.building.power = Watts(4e3);
        let sun = SolarOutput { low: Watts(10e3), expected: Watts(14e3), high: Watts(20e3) };
        supply.signals = vec![
            signal(0, 60, SignalKind::Solar(sun)),
            signal(20, 35, SignalKind::Limit(Watts(5e3))),
        ];
        let kw: Vec<f64> = (0..5).map(|slot| supply.capacity(Slot(slot)).power.kw()).collect();
        assert_eq!(kw, [56.0, 11.0, 11.0, 56.0, 46.0]);
        assert_eq!(supply.next_change(Slot(2)), Some(Slot(3)));
        assert_eq!(supply.next_change(Slot(4)), None);
        // The building leaves 10 kW of free solar power, and the other 10 kW come from the grid.
        assert_eq!(supply.at(Slot(0)).price(sun.expected, Watts::ZERO, Watts(20e3)), Price(0.15));
    }

    #[test]
    fn a_limit_on_the_chargers_ignores_the_building_and_adds_spare_sun() {
        let mut supply = Supply::new(Slots::QUARTER_HOURS, Tz::UTC, Tariff::flat(Price(0.3)));
        supply.building.power = Watts(6e3);
        let sun =
            |watts| SolarOutput { low: Watts(watts), expected: Watts(20e3), high: Watts(20e3) };
        supply.signals = vec![
            signal(0, 60, SignalKind::ChargerLimit(Watts(4200.0))),
            signal(15, 30, SignalKind::Solar(sun(5e3))),
            signal(30, 45, SignalKind::Solar(sun(9e3))),
            signal(45, 60, SignalKind::Limit(Watts(7e3))),
        ];
        let kw: Vec<f64> = (0..5).map(|slot| supply.capacity(Slot(slot)).power.kw()).collect();
        assert_eq!(kw, [4.2, 4.2, 7.2, 1.0, f64::INFINITY]);
    }
}
