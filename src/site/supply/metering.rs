//! The building's own load and the solar output, from the site's meters.

use super::{hold::PeakHold, lines::LineLoads};
use crate::{
    grid::Building,
    site::{
        Refusal, SiteMeter, SiteReading, SiteSpec, alerts::kind, charging::Charging,
        context::Context,
    },
    units::{Amps, Slot, Span, Timestamp, Watts},
};

/// Loads are rounded up to these steps. A fall within the dead band counts only once it has lasted.
const POWER_STEP: f64 = 100.0;
const POWER_DEAD_BAND: f64 = 1000.0;
const CURRENT_STEP: f64 = 0.25;
const CURRENT_DEAD_BAND: f64 = 3.0;
/// Current above what the safe load allows is lent for at least this long, up to the end of a slot.
/// The loan is renewed when half of that is left.
const LOAN: Span = Span::minutes(10);
/// How long measured solar output stands in for the forecast.
const SOLAR_HOLDS: Span = Span::minutes(10);

#[derive(Debug)]
pub struct Metering {
    /// The building's load as last calculated, while that is fresh.
    measured: Option<Building>,
    /// The same in steps, for planning.
    rounded: Building,
    /// When the meter was last heard from, or the site was started.
    heard: Timestamp,
    /// Measured solar output, and until when it replaces the forecast.
    solar: Option<(Watts, Timestamp)>,
    /// When the solar output was last read from a meter of its own.
    solar_read: Option<Timestamp>,
    /// The building's load less the solar output, as last calculated.
    net: Option<Watts>,
    /// The slot from which profiles must allow for the safe load.
    lent_until: Slot,
    power_hold: PeakHold,
    current_hold: PeakHold,
    lines: LineLoads,
    /// It holds the negative of the solar output, so that a fall counts at once.
    solar_hold: PeakHold,
}

impl Metering {
    pub fn new(now: Timestamp) -> Self {
        Self {
            measured: None,
            rounded: Building::default(),
            heard: now,
            solar: None,
            solar_read: None,
            net: None,
            lent_until: Slot(i64::MIN),
            power_hold: PeakHold::new(POWER_STEP, POWER_DEAD_BAND),
            current_hold: PeakHold::new(CURRENT_STEP, CURRENT_DEAD_BAND),
            lines: LineLoads::new(PeakHold::new(CURRENT_STEP, CURRENT_DEAD_BAND)),
            solar_hold: PeakHold::new(POWER_STEP, POWER_DEAD_BAND),
        }
    }

    /// The load to plan with.
    pub fn building(&self, spec: &SiteSpec) -> Building {
        match (spec.site_meter, self.measured) {
            (None, _) => spec.supply.building,
            (Some(meter), None) => meter.safe_load,
            (Some(_), Some(_)) => self.rounded,
        }
    }

    /// Its current on each line, while a meter tells them apart.
    pub fn lines(&self) -> Option<[Amps; 3]> {
        self.measured.and(self.lines.held())
    }

    /// The load to account for. A safe load is a bound, and would set a peak that never was.
    pub fn power(&self, spec: &SiteSpec) -> Watts {
        let measured = self.measured.map_or(self.rounded.power, |building| building.power);
        spec.site_meter.map_or(spec.supply.building.power, |_| measured)
    }

    pub fn solar(&self) -> Option<(Watts, Timestamp)> {
        self.solar
    }

    /// The load that profiles must allow for from some slot on, if that is more than the present one.
    pub fn safe_load(&self, spec: &SiteSpec) -> Option<(Slot, Building, Option<[Amps; 3]>)> {
        let (safe, present) = (spec.site_meter?.safe_load, self.building(spec));
        let higher = Building {
            power: safe.power.max(present.power),
            current: safe.current.max(present.current),
        };
        let lines = self.lines().map(|lines| lines.map(|line| line.max(safe.current)));
        (higher != present || lines != self.lines()).then_some((self.lent_until, higher, lines))
    }

    /// Takes a reading that [`check`] has passed.
    pub fn read(&mut self, charging: &mut Charging, reading: SiteReading) {
        let now = charging.cx.now();
        if let Some(solar) = reading.solar {
            self.solar_read = Some(now);
            self.set_solar(now, solar);
        }
        let Some(meter) = charging.cx.spec().site_meter.filter(|_| has_load(&reading)) else {
            return;
        };
        let measured = self.building_load(charging, &meter, reading);
        self.rounded = Building {
            power: Watts(self.power_hold.update(now, measured.power.0)),
            current: Amps(self.current_hold.update(now, measured.current.0)),
        };
        let fresh = self.measured.is_some();
        self.lines.read(charging, &meter, reading.lines, self.rounded.current, fresh);
        // Each line is worked out with its own chargers, which is more exact than the busiest reading alone.
        if let Some(lines) = self.lines.held() {
            self.rounded.current = lines.into_iter().fold(Amps::ZERO, Amps::max);
        }
        let slots = charging.cx.slots();
        if !(slots.from(now + Span(LOAN.0 / 2))..=slots.from(now + LOAN)).contains(&self.lent_until)
        {
            self.lent_until = slots.from(now + LOAN);
        }
        (self.measured, self.heard) = (Some(measured), now);
        charging.cx.site_alert(kind::METER_STALE, None);
        charging.cx.housekeeping_at(now + meter.stale_after);
    }

    /// Falls back to the safe load when the meter has been silent for too long. True if it does so now.
    pub fn expire(&mut self, cx: &mut Context) -> bool {
        let Some(meter) = cx.spec().site_meter else { return false };
        let stale_at = self.heard + meter.stale_after;
        if cx.now() < stale_at {
            cx.housekeeping_at(stale_at);
            return false;
        }
        let message = "The site's meter is silent, so the building counts at its safe load.";
        cx.site_alert(kind::METER_STALE, Some(message));
        self.measured.take().is_some()
    }

    fn set_solar(&mut self, now: Timestamp, measured: Watts) {
        let solar = Watts(0.0 - self.solar_hold.update(now, -measured.0.max(0.0)));
        let holds = |&(known, until): &(Watts, Timestamp)| {
            known == solar && until - now > Span(SOLAR_HOLDS.0 / 2)
        };
        self.solar = self.solar.filter(holds).or(Some((solar, now + SOLAR_HOLDS)));
    }

    /// The solar output behind a grid meter that shows `net` without the chargers. Without a reading of
    /// its own, a change is put down to the sun as far as the sky allows, since a cloud soon passes and
    /// the building's load is taken to last.
    fn solar_behind_meter(
        &mut self,
        cx: &Context,
        reading: &SiteReading,
        net: impl Fn(Watts) -> Watts,
    ) -> Watts {
        let forecast = cx.supply().at(cx.slot()).solar;
        let read_lately = self.solar_read.is_some_and(|at| cx.now() - at < SOLAR_HOLDS);
        if reading.solar.is_some() || read_lately || forecast.high.0 <= 0.0 {
            self.net = None;
            return reading.solar.unwrap_or(forecast.expected).max(Watts::ZERO);
        }
        let building = self.measured.map(|building| building.power);
        let net = net(self.net.unwrap_or(building.unwrap_or_default() - forecast.expected));
        let solar =
            building.map_or(forecast.expected, |building| (building - net).min(forecast.high));
        // What is exported comes from the sun, whatever the forecast says.
        let solar = solar.max(net * -1.0).max(Watts::ZERO);
        self.net = Some(net);
        self.set_solar(cx.now(), solar);
        solar
    }

    /// A meter that also sees the chargers gives only a range for the building's load, since the
    /// chargers report later. The last estimate holds while it lies in that range. Otherwise each
    /// increase of a car's current would look like more building load, and be taken back.
    fn building_load(
        &mut self,
        charging: &Charging,
        meter: &SiteMeter,
        reading: SiteReading,
    ) -> Building {
        let (cx, network) = (&charging.cx, charging.cx.topology.network());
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
        let drawn: Vec<_> =
            charging.all_active().map(|car| (car.outlet, car.draw_range())).collect();
        let total = |end: usize| {
            drawn.iter().map(|(_, (watts_per_amp, amps))| amps[end].0 * watts_per_amp).sum::<f64>()
        };
        let on_lines = |end: usize| {
            let currents =
                network.line_currents(drawn.iter().map(|&(outlet, (_, amps))| (outlet, amps[end])));
            lines.iter().map(move |&line| currents[line].0)
        };
        let last = self.measured.unwrap_or(meter.safe_load);
        let within = |last: f64, low: f64, high: f64| last.max(low).min(high).max(0.0);
        let net = |last: Watts| last.max(power - Watts(total(1))).min(power - Watts(total(0)));
        let solar = self.solar_behind_meter(cx, &reading, net);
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
}

/// Refuses a reading that the site cannot use.
pub fn check(spec: &SiteSpec, reading: &SiteReading) -> Result<(), Refusal> {
    let values = [
        ("kw", reading.power.map(|p| p.0)),
        ("amps", reading.current.map(|c| c.0)),
        ("solar_kw", reading.solar.map(|s| s.0)),
    ];
    if let Some((field, _)) =
        values.iter().find(|(_, value)| value.is_some_and(|value| !(-1e12..=1e12).contains(&value)))
    {
        return Err(Refusal::invalid(field, "is beyond what any meter shows"));
    }
    if has_load(reading) && spec.site_meter.is_none() {
        return Err(Refusal::Conflict("the site's configuration has no meter".to_owned()));
    }
    Ok(())
}

fn has_load(reading: &SiteReading) -> bool {
    reading.power.is_some() || reading.current.is_some()
}
