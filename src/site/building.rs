//! The building's own load and the solar output, from the site's meters.

use super::{Refusal, Site, SiteMeter, SiteReading, SiteSpec, alerts::kind, readings::SETTLE};
use crate::{
    grid::{Building, OutletId},
    units::{Amps, Span, Timestamp, Watts},
};

/// Loads are rounded up to these, and must fall by two of them to count, so that noise costs no plan.
const POWER_STEP: f64 = 100.0;
const CURRENT_STEP: f64 = 0.25;
/// How long measured solar output stands in for the forecast.
const SOLAR_HOLDS: Span = Span::minutes(10);

#[derive(Debug)]
pub(super) struct Metering {
    /// The building's load as last worked out, while that is fresh.
    measured: Option<Building>,
    /// The same in steps, for planning.
    rounded: Building,
    /// When the meter was last heard from, or the site was started.
    heard: Timestamp,
    pub solar: Option<(Watts, Timestamp)>,
}

impl Metering {
    pub fn new(now: Timestamp) -> Self {
        Self { measured: None, rounded: Building::default(), heard: now, solar: None }
    }

    /// The load to plan with.
    pub fn building(&self, spec: &SiteSpec) -> Building {
        match (spec.site_meter, self.measured) {
            (None, _) => spec.supply.building,
            (Some(meter), None) => meter.safe_load,
            (Some(_), Some(_)) => self.rounded,
        }
    }

    /// The load to account for. A safe load is a bound, and would set a peak that never was.
    pub fn power(&self, spec: &SiteSpec) -> Watts {
        let measured = self.measured.map_or(self.rounded.power, |building| building.power);
        spec.site_meter.map_or(spec.supply.building.power, |_| measured)
    }
}

impl Site {
    pub(super) fn site_reading(&mut self, reading: SiteReading) -> Result<(), Refusal> {
        let values = [
            ("kw", reading.power.map(|p| p.0)),
            ("amps", reading.current.map(|c| c.0)),
            ("solar_kw", reading.solar.map(|s| s.0)),
        ];
        if let Some((field, _)) = values
            .iter()
            .find(|(_, value)| value.is_some_and(|value| !(-1e12..=1e12).contains(&value)))
        {
            return Err(Refusal::invalid(field, "is beyond what any meter shows"));
        }
        let of_site = reading.power.is_some() || reading.current.is_some();
        if of_site && self.spec.site_meter.is_none() {
            return Err(Refusal::Conflict("the site's configuration has no meter".to_owned()));
        }
        self.account_fully();
        let before = (self.supply.building, self.supply.solar_now);
        if let Some(solar) = reading.solar {
            let solar = Watts((solar.0.max(0.0) / POWER_STEP).floor() * POWER_STEP);
            let holds = |&(known, until): &(Watts, Timestamp)| {
                known == solar && until - self.now > Span(SOLAR_HOLDS.0 / 2)
            };
            self.inputs.metering.solar =
                before.1.filter(holds).or(Some((solar, self.now + SOLAR_HOLDS)));
        }
        if let Some(meter) = self.spec.site_meter.filter(|_| of_site) {
            let measured = self.building_load(&meter, reading);
            let metering = &mut self.inputs.metering;
            metering.rounded = Building {
                power: Watts(settled(metering.rounded.power.0, measured.power.0, POWER_STEP)),
                current: Amps(settled(
                    metering.rounded.current.0,
                    measured.current.0,
                    CURRENT_STEP,
                )),
            };
            (metering.measured, metering.heard) = (Some(measured), self.now);
            self.clear_alert(kind::METER_STALE, &self.spec.id.clone());
            self.chores_at(self.now + meter.stale_after);
        }
        if (self.inputs.metering.building(&self.spec), self.inputs.metering.solar) != before {
            self.rebuild_supply();
            self.slipped();
        }
        Ok(())
    }

    /// Falls back to the safe load when the meter has been silent for too long.
    pub(super) fn tend_metering(&mut self) {
        let Some(meter) = self.spec.site_meter else { return };
        let stale_at = self.inputs.metering.heard + meter.stale_after;
        if self.now < stale_at {
            return self.chores_at(stale_at);
        }
        self.alert(
            kind::METER_STALE,
            &self.spec.id.clone(),
            "The site's meter is silent, so the building counts at its safe load.",
        );
        if self.inputs.metering.measured.take().is_some() {
            self.rebuild_supply();
            self.slipped();
        }
    }

    /// A meter that also sees the chargers only brackets the building's load, since theirs report
    /// later. The last estimate holds while it lies within the bracket, or each raise would undo itself.
    fn building_load(&self, meter: &SiteMeter, reading: SiteReading) -> Building {
        let network = &*self.chargers.network;
        let (lines, watts_per_amp) = (network.shared_lines(), network.building_watts_per_amp());
        let power = reading
            .power
            .or(reading.current.map(|current| Watts(current.0.abs() * watts_per_amp)))
            .unwrap_or_default();
        if !meter.includes_chargers {
            let current =
                reading.current.map_or(power.0 / watts_per_amp, |current| current.0.abs());
            return Building { power: power.max(Watts::ZERO), current: Amps(current.max(0.0)) };
        }
        let drawn: Vec<(OutletId, f64, [Amps; 2])> =
            self.chargers.seated().filter_map(|(outlet, _)| self.drawn(outlet)).collect();
        let total = |end: usize| {
            drawn.iter().map(|(_, watts_per_amp, amps)| amps[end].0 * watts_per_amp).sum::<f64>()
        };
        let on_lines = |end: usize| {
            let currents =
                network.line_currents(drawn.iter().map(|&(outlet, _, amps)| (outlet, amps[end])));
            lines.iter().map(move |&line| currents[line].0)
        };
        let last = self.inputs.metering.measured.unwrap_or(meter.safe_load);
        let within = |last: f64, low: f64, high: f64| last.max(low).min(high).max(0.0);
        let solar =
            reading.solar.unwrap_or(self.supply.at(self.slot()).solar.expected).max(Watts::ZERO);
        let building =
            within(last.power.0, (power + solar).0 - total(1), (power + solar).0 - total(0));
        let current = reading.current.map_or(building / watts_per_amp, |current| {
            let (least, most) = (on_lines(0).reduce(f64::min), on_lines(1).reduce(f64::max));
            within(
                last.current.0,
                current.0.abs() - most.unwrap_or(0.0),
                current.0.abs() - least.unwrap_or(0.0),
            )
        });
        Building { power: Watts(building), current: Amps(current) }
    }

    /// A car's power for each amp, and the least and the most that it is drawing.
    fn drawn(&self, outlet: OutletId) -> Option<(OutletId, f64, [Amps; 2])> {
        let session = self.sessions.get(&self.chargers.bays[outlet.0].session?)?;
        let port = &self.dispatch.ports[outlet.0];
        let watts_per_amp = session.appetite.watts_per_amp(self.chargers.network.outlet(outlet));
        let limit = if port.defiant() { port.rates.max() } else { port.running().at(self.slot()) };
        let measured = session
            .meter
            .power
            .map(|power| Amps(power.0 / watts_per_amp))
            .or(session.appetite.current);
        let current = session.meter.received_at().is_some_and(|at| {
            let stepped = port.running().at(self.supply.slots.at(at - SETTLE - self.spec.skew))
                != port.running().at(self.slot());
            !stepped && port.changed.is_none_or(|(changed, _)| changed + SETTLE <= at)
        });
        let least = measured.unwrap_or_default().min(limit);
        Some((
            outlet,
            watts_per_amp,
            [least, if current && measured.is_some() { least } else { limit }],
        ))
    }
}

fn settled(held: f64, measured: f64, step: f64) -> f64 {
    let rounded = (measured / step - 1e-9).ceil().max(0.0) * step;
    if rounded > held || rounded <= held - 2.0 * step || rounded == 0.0 { rounded } else { held }
}
