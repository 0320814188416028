//! The best that any schedule could have done, knowing every stay in advance.
//!
//! Currents may be anything from zero to the outlet's highest, and a line is held to the sum of the
//! phasors that really flow. No mechanism can do better, so the result is a bound.

mod demand;
mod fixed_cap;
mod program;
#[cfg(test)]
mod tests;
mod timeline;

use std::collections::BTreeMap;

use self::{
    demand::Import,
    program::{Program, Row},
    timeline::Stretch,
};
pub(crate) use self::{fixed_cap::lowest_fixed_cap, timeline::Stay};
use crate::{
    grid::{BillingMonth, Network, OutletId, Phasor, Supply},
    units::{Money, Timestamp, WattHours, Watts},
};

/// The schedule with the least bill or, where stays have values, the greatest welfare.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Optimum {
    /// What each stay gets.
    pub delivered: Vec<WattHours>,
    /// What the chargers' energy costs, from every source.
    pub energy_cost: Money,
    /// Summed over calendar months.
    pub demand_charge: Money,
    /// The highest mean import over a demand window.
    pub peak: Watts,
    /// Each value times the share of its energy delivered, less the bill.
    pub welfare: Money,
    /// The chargers' power together, from each time until the next. It ends on zero.
    pub load: Vec<(Timestamp, Watts)>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the hindsight optimum was not found: {0}")]
pub(crate) struct Unsolved(String);

/// Finds the optimum. Solar power is the forecast's expected value. The hours after the last month
/// with an arrival count to that month.
pub(crate) fn optimum(
    network: &Network,
    supply: &Supply,
    stays: &[Stay],
) -> Result<Optimum, Unsolved> {
    solve(Model::new(network, supply, stays))
}

/// The least bill that delivers `energy` in all, to whichever stays it costs least. Values are ignored.
pub(crate) fn optimum_delivering(
    network: &Network,
    supply: &Supply,
    stays: &[Stay],
    energy: WattHours,
) -> Result<Optimum, Unsolved> {
    solve(Model { target: Some(energy), ..Model::new(network, supply, stays) })
}

fn solve(mut model: Model) -> Result<Optimum, Unsolved> {
    let stretches = timeline::stretches(model.supply, model.stays);
    for stretch in &stretches {
        model.add(stretch);
    }
    model.solve(&stretches)
}

/// The program, in kW, hours and whole currency units.
struct Model<'a> {
    network: &'a Network,
    supply: &'a Supply,
    stays: &'a [Stay],
    /// The energy to deliver, if not all that is possible.
    target: Option<WattHours>,
    program: Program,
    /// Each stay's energy.
    energies: Vec<Row>,
    /// The chargers' power in each stretch.
    loads: Vec<Row>,
    energy_cost: Row,
    /// What the site imports in each stretch.
    imports: Vec<Import>,
}

impl<'a> Model<'a> {
    fn new(network: &'a Network, supply: &'a Supply, stays: &'a [Stay]) -> Self {
        Self {
            network,
            supply,
            stays,
            target: None,
            program: Program::default(),
            energies: vec![Row::default(); stays.len()],
            loads: Vec::new(),
            energy_cost: Row::default(),
            imports: Vec::new(),
        }
    }

    fn add(&mut self, stretch: &Stretch) {
        let hours = (stretch.end - stretch.start).hours();
        let (mut load, mut powers) = (Row::default(), Vec::new());
        for &index in &stretch.present {
            let id = self.stays[index].outlet;
            let outlet = self.network.outlet(id);
            let power = self.program.variable(outlet.power(outlet.rates.max()).kw());
            self.energies[index].add(power, hours);
            load.add(power, 1.0);
            powers.push((id, power));
        }
        self.hold_lines(stretch, &powers);
        self.hold_feeds(&powers);
        let import = self.buy(stretch, &load);
        self.loads.push(load);
        let most_kw = powers.iter().map(|&(_, power)| self.program.top(power)).sum::<f64>()
            + stretch.supply.building.power.kw();
        self.imports.push(Import {
            start: stretch.start,
            end: stretch.end,
            month: stretch.month,
            kw: import,
            most_kw,
        });
    }

    /// Adds the limit of each line that the cars present could overload.
    fn hold_lines(&mut self, stretch: &Stretch, powers: &[(OutletId, usize)]) {
        let mut lines: BTreeMap<usize, Vec<(usize, Phasor)>> = BTreeMap::new();
        for &(outlet, power) in powers {
            let amps_per_kw = 1000.0 / self.network.outlet(outlet).watts_per_amp();
            for (limit, phasor) in self.network.phasors(outlet) {
                let term = (power, Phasor::default().plus(phasor, amps_per_kw));
                lines.entry(limit).or_default().push(term);
            }
        }
        for (limit, terms) in lines {
            let limit = &self.network.limits()[limit];
            let building = limit.building_share * stretch.supply.building.current.0;
            let allowed = (limit.amps.0 - building).max(0.0);
            let most: f64 = terms.iter().map(|&(v, p)| p.magnitude() * self.program.top(v)).sum();
            if most <= allowed {
                continue;
            }
            let part = |of: fn(Phasor) -> f64| terms.iter().map(|&(v, p)| (v, of(p))).collect();
            let first = terms[0].1;
            let aligned =
                |p: Phasor| p.dot(first) > (1.0 - 1e-9) * p.magnitude() * first.magnitude();
            if terms.iter().all(|&(_, phasor)| aligned(phasor)) {
                self.program.at_most(part(Phasor::magnitude), allowed);
            } else {
                self.program.no_longer_than([part(|p| p.re), part(|p| p.im)], allowed);
            }
        }
    }

    /// The cables of a charger that feeds one at a time share its time.
    fn hold_feeds(&mut self, powers: &[(OutletId, usize)]) {
        let mut feeds: BTreeMap<usize, Row> = BTreeMap::new();
        for &(outlet, power) in powers.iter().filter(|&&(_, v)| self.program.top(v) > 0.0) {
            if let Some(feed) = self.network.outlet(outlet).feed {
                feeds.entry(feed).or_default().add(power, 1.0 / self.program.top(power));
            }
        }
        for shares in feeds.into_values() {
            self.program.at_most(shares, 1.0);
        }
    }

    /// Meets `load` from the stretch's sources, and gives what the site then imports.
    fn buy(&mut self, stretch: &Stretch, load: &Row) -> Row {
        let (supply, hours) = (&stretch.supply, (stretch.end - stretch.start).hours());
        let sun = supply.solar.expected;
        let unmet = (supply.building.power - sun).max(Watts::ZERO);
        let mut import = Row::constant(unmet.kw());
        import.add_row(load, 1.0);
        let spare_sun = (sun - supply.building.power).max(Watts::ZERO);
        let mut from_grid = load.clone();
        for (price, power) in
            [(supply.solar_price, spare_sun), (supply.v2v.price, supply.v2v.power)]
        {
            if power.0 > 0.0 {
                let taken = self.program.variable(power.kw());
                self.energy_cost.add(taken, price.0 * hours);
                from_grid.add(taken, -1.0);
                import.add(taken, -1.0);
            }
        }
        self.energy_cost.add_row(&from_grid, supply.grid.price.0 * hours);
        if supply.grid.power.0.is_finite() {
            // The building is served whatever the limit says.
            self.program.at_most(import.clone(), supply.grid.power.max(unmet).kw());
        }
        if spare_sun.0 > 0.0 || supply.v2v.power.0 > 0.0 {
            self.program.at_most(from_grid.negated(), 0.0);
        }
        import
    }

    fn solve(mut self, stretches: &[Stretch]) -> Result<Optimum, Unsolved> {
        let mut cost = self.energy_cost.clone();
        let charges = self.supply.demand_charges();
        let peaks = |charge| demand::billed_peaks(&mut self.program, charge, &self.imports);
        let billed: Vec<_> = charges.iter().flat_map(peaks).collect();
        // No kWh can cost more than the dearest energy and a window of peak all to itself.
        let dearest = stretches.iter().fold(0.0, |top, s| s.supply.grid.price.0.max(top));
        let peak = self.supply.tariff.highest_demand_charge().units();
        let needed = 10.0 + 2.0 * (dearest + peak / self.supply.demand_window.hours());
        if let Some(target) = self.target {
            let missed = self.program.variable(f64::INFINITY);
            cost.add(missed, needed);
            let mut all = Row::from_iter([(missed, 1.0)]);
            self.energies.iter().for_each(|energy| all.add_row(energy, 1.0));
            self.program.exactly(all, target.kwh());
        }
        for (stay, energy) in self.stays.iter().zip(&self.energies) {
            let missed = self.program.variable(f64::INFINITY);
            let worth = stay.value.map_or(needed, |value| value.per(stay.energy).0);
            cost.add(missed, if self.target.is_some() { 0.0 } else { worth });
            let mut all = energy.clone();
            all.add(missed, 1.0);
            self.program.exactly(all, stay.energy.kwh().max(0.0));
        }
        let point = demand::minimise(&self.program, &cost, &billed).map_err(Unsolved)?;
        Ok(self.read(stretches, &point))
    }

    fn read(&self, stretches: &[Stretch], point: &[f64]) -> Optimum {
        let mut optimum = Optimum {
            energy_cost: Money::from_units(self.energy_cost.at(point)),
            ..Optimum::default()
        };
        if let Some((first, last)) = self.imports.first().zip(self.imports.last()) {
            let [charges, any_hour] = self.supply.demand_meters().map(|meter| {
                let mut meter = meter.ending_in(last.month);
                for import in &self.imports {
                    meter.add(import.start, import.end, Watts::from_kw(import.kw.at(point)));
                    meter.close(import.end);
                }
                meter
            });
            for month in (first.month.0..=last.month.0).map(BillingMonth) {
                optimum.demand_charge += charges.amount(month);
                optimum.peak = optimum.peak.max(any_hour.peak(month));
            }
        }
        optimum.welfare = Money::ZERO - optimum.energy_cost - optimum.demand_charge;
        for (stay, energy) in self.stays.iter().zip(&self.energies) {
            let energy =
                WattHours::from_kwh(energy.at(point)).min(stay.energy).max(WattHours::ZERO);
            optimum.welfare += stay.value.unwrap_or_default().per(stay.energy).of(energy);
            optimum.delivered.push(energy);
        }
        for (stretch, load) in stretches.iter().zip(&self.loads) {
            optimum.load.pop_if(|&mut (time, _)| time == stretch.start);
            optimum.load.push((stretch.start, Watts::from_kw(load.at(point).max(0.0))));
            optimum.load.push((stretch.end, Watts::ZERO));
        }
        optimum
    }
}
