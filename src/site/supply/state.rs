//! Keeps the supply that the site plans with in step with its signals and meters.

use super::{
    charges::Charges,
    demand::Demand,
    metering::{self, Metering},
    signals::Signals,
};
use crate::{
    grid::{Building, DemandStatus, Signal, Supply},
    market::Peak,
    site::{
        ChargerId, Refusal, SiteReading, SiteSpec, Usage,
        charging::Charging,
        context::Context,
        records::{Stored, v1},
    },
    units::{Amps, Span, Timestamp},
};

/// How often the stretch of signals that mechanisms see is moved on.
const RENEWAL: Span = Span::minutes(6 * 60);

#[derive(Debug)]
pub struct SupplyState {
    signals: Signals,
    metering: Metering,
    demand: Demand,
    charges: Charges,
    published: Timestamp,
}

impl SupplyState {
    pub fn new(now: Timestamp) -> Self {
        Self {
            signals: Signals::default(),
            metering: Metering::new(now),
            demand: Demand::default(),
            charges: Charges::default(),
            published: now,
        }
    }

    pub fn peak(&self) -> Peak {
        self.demand.peak()
    }

    /// Each demand charge, unless the month's peak tells all.
    pub fn demand_charges(&self, cx: &Context) -> Option<Vec<DemandStatus>> {
        self.charges.status(cx.supply(), cx.now(), self.demand.peak().window)
    }

    /// The posted signals that have not ended.
    pub fn signals(&self, now: Timestamp) -> Vec<Signal> {
        self.signals.all().iter().filter(|signal| signal.end > now).cloned().collect()
    }

    /// Counts the site's usage up to now. Call it before anything changes that the count depends on.
    pub fn count_usage(&mut self, charging: &mut Charging) {
        let building = self.metering.power(charging.cx.spec());
        self.demand.count_until_now(charging, building);
        self.charges.keep_up(charging.cx.supply(), charging.cx.now(), self.demand.windows());
    }

    /// The same, but only if a slot has ended since the last count.
    pub fn count_past_slots(&mut self, charging: &mut Charging) {
        if self.demand.is_behind(&charging.cx) {
            self.count_usage(charging);
        }
    }

    /// Takes the energy that has been metered. Call it before a batch, so that a restart finds the
    /// usage and the sessions in step.
    pub fn take_steps(&mut self, charging: &mut Charging) {
        self.demand.take_steps(charging);
    }

    /// Adds signals, in place of those with the same ids and, with `origin`, of all from there.
    pub fn add_signals(
        &mut self,
        charging: &mut Charging,
        origin: Option<&str>,
        mut signals: Vec<Signal>,
    ) -> Result<Vec<Signal>, Refusal> {
        let all = self.signals.with(&mut charging.cx, origin, &mut signals)?;
        self.set_signals(charging, all);
        Ok(signals)
    }

    pub fn cancel_signal(&mut self, charging: &mut Charging, id: &str) -> Result<(), Refusal> {
        let rest = self.signals.without(id)?;
        self.set_signals(charging, rest);
        Ok(())
    }

    pub fn take_reading(
        &mut self,
        charging: &mut Charging,
        reading: SiteReading,
    ) -> Result<(), Refusal> {
        metering::check(charging.cx.spec(), &reading)?;
        self.count_usage(charging);
        let inputs = |metering: &Metering, spec: &SiteSpec| {
            (metering.building(spec), metering.lines(), metering.solar(), metering.safe_load(spec))
        };
        let before = inputs(&self.metering, charging.cx.spec());
        self.metering.read(charging, reading);
        if inputs(&self.metering, charging.cx.spec()) != before {
            self.publish(charging);
        }
        Ok(())
    }

    pub fn housekeeping(&mut self, charging: &mut Charging) {
        self.count_usage(charging);
        let released = charging.dispatch.review_removed(&mut charging.cx);
        if self.metering.expire(&mut charging.cx) || released {
            self.publish(charging);
        }
        if self.signals.all().is_empty() && charging.cx.spec().supply.signals.is_empty() {
            return;
        }
        if charging.cx.now() >= self.renewal(&charging.cx) {
            self.signals.forget_old(charging.cx.now());
            self.publish(charging);
        }
        charging.cx.housekeeping_at(self.renewal(&charging.cx));
    }

    /// When the supply is built again. An estimated price is for plans only, so it ends before it would be charged.
    fn renewal(&self, cx: &Context) -> Timestamp {
        let regular = self.published + RENEWAL;
        cx.supply().price_estimate.map_or(regular, |(from, _)| from.min(regular))
    }

    /// Builds the supply again, and has dispatch check every connector against it.
    pub fn publish(&mut self, charging: &mut Charging) {
        let Charging { cx, dispatch, .. } = charging;
        let supply = self.in_force(cx, self.metering.building(cx.spec()), self.metering.lines());
        let safe = self
            .metering
            .safe_load(cx.spec())
            .map(|(from, load, lines)| (from, self.in_force(cx, load, lines)));
        cx.publish_supply(supply, safe);
        self.published = cx.now();
        dispatch.recheck(cx);
    }

    /// Frees the current that is reserved for a removed charger. False if there is none.
    pub fn release_removed(&mut self, charging: &mut Charging, id: &ChargerId) -> bool {
        let released = charging.dispatch.release_removed(&mut charging.cx, id);
        if released {
            self.publish(charging);
        }
        released
    }

    pub fn restore_windows(&mut self, windows: Vec<Usage>) {
        self.demand.restore_windows(windows);
    }

    pub fn signals_json(&self) -> Option<String> {
        self.signals.to_json()
    }

    pub fn restore_signals(&mut self, json: &str) -> serde_json::Result<()> {
        self.signals = Signals::from_json(json)?;
        Ok(())
    }

    pub fn peaks_record(&self) -> Vec<v1::DemandPeak> {
        self.charges.to_record()
    }

    pub fn restore_peaks(&mut self, record: Vec<v1::DemandPeak>) {
        self.charges = Charges::from_record(record);
    }

    pub fn demand_record(&self) -> v1::Demand {
        self.demand.to_record()
    }

    pub fn restore_demand(&mut self, record: v1::Demand) {
        self.demand = Demand::from_record(record);
    }

    fn in_force(
        &self,
        cx: &Context,
        building: Building,
        building_lines: Option<[Amps; 3]>,
    ) -> Supply {
        let (base, signals) = (&cx.spec().supply, self.signals.in_force(cx));
        Supply {
            price_estimate: base.pricing.estimate(&signals, cx.now()),
            signals,
            building_lines,
            building: Building { power: building.power + cx.topology.removed_power(), ..building },
            solar_now: self.metering.solar(),
            tariff: base.tariff.clone(),
            solar: base.solar.clone(),
            building_load: None,
            ..*base
        }
    }

    fn set_signals(&mut self, charging: &mut Charging, signals: Vec<Signal>) {
        if signals != self.signals.all() {
            self.count_usage(charging);
            self.signals.replace(&mut charging.cx, signals);
            self.publish(charging);
            charging.cx.housekeeping_at(self.renewal(&charging.cx));
        }
    }
}
