//! What a replay found. Physical figures come from the simulated chargers' meters, never from the plan.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::Serialize;

use crate::units::{Money, Price, Span, Timestamp, WattHours, Watts};

/// The result of one replay.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The totals.
    pub figures: Figures,
    /// The site's time zone.
    pub zone: Tz,
    /// The length of each row of `load`.
    pub step: Span,
    /// Every step from the first day to the last departure. Empty unless it was asked for.
    pub load: Vec<LoadRow>,
    /// Every scored session, in order of arrival.
    pub sessions: Vec<SessionRow>,
    /// In words, each violation that obedient chargers caused and each misrecorded session.
    pub findings: Vec<String>,
}

/// The totals of a replay, as `wattbid replay --json` prints them. Money is in whole currency units.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "ReplayResult")]
#[non_exhaustive]
pub struct Figures {
    /// The site's id.
    pub site: String,
    /// The mechanism's name, or `hindsight` for the bound.
    pub mechanism: String,
    /// The site's currency.
    pub currency: String,
    /// The local date of the first arrival.
    pub from: String,
    /// The local date of the last arrival.
    pub to: String,
    /// The sessions that were replayed and scored.
    pub sessions: u64,
    /// The rows of the trace that could not be replayed.
    pub skipped: u64,
    /// How many were skipped for each reason.
    pub skipped_reasons: BTreeMap<String, u64>,
    /// The earlier sessions that the gateway could learn from.
    pub history: u64,
    /// The sessions whose bid did not lose.
    pub admitted: u64,
    /// What the cars really wanted, whatever their drivers said.
    pub kwh_requested: f64,
    /// The most of that which the stays allow at full current.
    pub kwh_possible: f64,
    /// What the cars got.
    pub kwh_delivered: f64,
    /// `kwh_delivered` over `kwh_possible`.
    pub served: f64,
    /// The part of the delivered energy that came from the site's solar power.
    pub kwh_solar: f64,
    /// The part that came from other cars.
    pub kwh_v2v: f64,
    /// What the chargers' energy cost, from every source.
    pub energy_cost: f64,
    /// The highest mean import over a demand window.
    pub peak_kw: f64,
    /// Summed over calendar months.
    pub demand_charge: f64,
    /// `energy_cost` plus `demand_charge`.
    pub total_cost: f64,
    /// What drivers paid.
    pub payments: f64,
    /// The part of `payments` that is tax.
    pub tax: f64,
    /// What the operator keeps: `payments` less `tax` and `total_cost`.
    pub profit: f64,
    /// The least that `kwh_delivered` could have cost in hindsight. Only `compare --equal-service` gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hindsight_cost: Option<f64>,
    /// What it would have cost in equal shares under the lowest constant cap that delivers it. The same.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fixed_cap_cost: Option<f64>,
    /// Each value times the share of its energy delivered, less lateness penalties and `total_cost`.
    pub welfare: f64,
    /// The hours that cars were still charging after the departure that they had asked for, summed.
    pub late_hours: f64,
    /// Jain's index of the share of its possible energy that each car got: 1 is even.
    pub fairness: f64,
    /// Promises that the gateway recorded as broken, or that the chargers show were not kept.
    pub promises_broken: u64,
    /// The slots in which any limit was exceeded, however briefly.
    pub limit_violations: u64,
    /// Those of them that chargers which obeyed their profiles caused.
    pub obedient_violations: u64,
    /// Transactions that the gateway lost, doubled, or recorded with other energy than the meter's.
    pub sessions_misrecorded: u64,
    /// The times that the mechanism failed, and the simple plan took over.
    pub plan_fallbacks: u64,
    /// The times that `--faults` crashed the gateway.
    pub gateway_crashes: u64,
    /// The `SetChargingProfile` calls that reached a charger.
    pub profiles_sent: u64,
    /// Calls and answers, in both directions.
    pub ocpp_messages: u64,
    /// The bill of each calendar month.
    pub months: Vec<Month>,
}

/// One calendar month's bill. The hours after the last month with an arrival count to that month.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Month {
    /// Such as `2019-09`.
    pub month: String,
    /// What the cars got.
    pub kwh_delivered: f64,
    /// What it cost.
    pub energy_cost: f64,
    /// The highest mean import over a demand window.
    pub peak_kw: f64,
    /// What that peak cost.
    pub demand_charge: f64,
}

/// Mean powers over one step.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct LoadRow {
    /// When the step begins.
    pub start: Timestamp,
    /// All chargers together.
    pub chargers: Watts,
    /// What the site took from the grid.
    pub import: Watts,
    /// What the sun really gave, used or not.
    pub solar: Watts,
    /// What parked cars gave.
    pub v2v: Watts,
    /// The most that the chargers could take, if anything but the circuits limited them.
    pub limit: Option<Watts>,
    /// Whether demand response had cut the grid's power.
    pub demand_response: bool,
    /// The price of grid energy.
    pub price: Price,
    /// What the chargers' energy cost in this step.
    pub cost: Money,
    /// Whether a limit was exceeded.
    pub violated: bool,
}

/// One car's stay.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct SessionRow {
    /// The charger's id, followed by `/` and the connector where it has several.
    pub station: String,
    /// When it was plugged in.
    pub arrival: Timestamp,
    /// When it really left.
    pub departure: Timestamp,
    /// What it really wanted.
    pub wanted: WattHours,
    /// The most of that which the stay allows at full current.
    pub possible: WattHours,
    /// What it got.
    pub delivered: WattHours,
    /// What its driver would pay for all that it wanted.
    pub value: Option<Money>,
    /// What its driver paid.
    pub paid: Money,
    /// The part of that which is tax.
    pub tax: Money,
    /// Whether its bid did not lose.
    pub admitted: bool,
    /// Whether a promise to it was not kept.
    pub promise_broken: bool,
    /// How long it was still charging after the departure that it had asked for.
    pub late: Span,
}

impl Figures {
    /// Whether welfare says more than the bill does.
    pub(crate) fn has_values(&self) -> bool {
        (self.welfare + self.total_cost).abs() > 1e-3
    }

    /// Fills in every total that follows from `sessions` and from `months`.
    pub(super) fn add_up(&mut self, sessions: &[SessionRow], late_per_hour: Option<Money>) {
        let sum = |of: &dyn Fn(&SessionRow) -> f64| sessions.iter().map(of).sum::<f64>() + 0.0;
        let count = |of: fn(&SessionRow) -> bool| sessions.iter().filter(|s| of(s)).count() as u64;
        let monthly = |of: fn(&Month) -> f64| self.months.iter().map(of);
        self.sessions = count(|_| true);
        self.admitted = count(|s| s.admitted);
        self.promises_broken = count(|s| s.promise_broken);
        self.kwh_requested = sum(&|s| s.wanted.kwh());
        self.kwh_possible = sum(&|s| s.possible.kwh());
        self.kwh_delivered = sum(&|s| s.delivered.kwh());
        self.served =
            if self.kwh_possible > 0.0 { self.kwh_delivered / self.kwh_possible } else { 1.0 };
        self.energy_cost = monthly(|month| month.energy_cost).sum();
        self.demand_charge = monthly(|month| month.demand_charge).sum();
        self.peak_kw = monthly(|month| month.peak_kw).fold(0.0, f64::max);
        self.total_cost = self.energy_cost + self.demand_charge;
        self.payments = sum(&|s| s.paid.units());
        self.tax = sum(&|s| s.tax.units());
        self.profit = self.payments - self.tax - self.total_cost;
        self.late_hours = sum(&|s| s.late.hours());
        let value = sum(&|s| s.value.unwrap_or_default().per(s.wanted).of(s.delivered).units());
        let penalties = late_per_hour.unwrap_or_default().units() * self.late_hours;
        self.welfare = value - penalties - self.total_cost;
        self.fairness = fairness(sessions);
        self.round();
    }

    /// Puts another bill in place of the months' sum.
    pub(super) fn rebill(&mut self, energy_cost: Money, demand_charge: Money, peak: Watts) {
        (self.energy_cost, self.demand_charge) = (energy_cost.units(), demand_charge.units());
        let before = std::mem::replace(&mut self.total_cost, self.energy_cost + self.demand_charge);
        self.welfare += before - self.total_cost;
        self.profit += before - self.total_cost;
        self.peak_kw = peak.kw();
        self.round();
    }

    /// Drops the digits that are only the rounding error of sums.
    fn round(&mut self) {
        let months = self.months.iter_mut().flat_map(|m| {
            [&mut m.kwh_delivered, &mut m.energy_cost, &mut m.peak_kw, &mut m.demand_charge]
        });
        let totals = [
            &mut self.kwh_requested,
            &mut self.kwh_possible,
            &mut self.kwh_delivered,
            &mut self.served,
            &mut self.kwh_solar,
            &mut self.kwh_v2v,
            &mut self.energy_cost,
            &mut self.peak_kw,
            &mut self.demand_charge,
            &mut self.total_cost,
            &mut self.payments,
            &mut self.tax,
            &mut self.profit,
            &mut self.welfare,
            &mut self.late_hours,
            &mut self.fairness,
        ];
        for figure in totals.into_iter().chain(months) {
            *figure = crate::units::tidy(*figure);
        }
    }
}

/// Jain's index (Jain, Chiu and Hawe, 1984).
fn fairness(sessions: &[SessionRow]) -> f64 {
    let shares = sessions.iter().filter(|s| s.possible.0 > 0.0).map(|s| s.delivered / s.possible);
    let (count, sum, squares) = shares.fold((0.0, 0.0, 0.0), |(count, sum, squares), share| {
        (count + 1.0, sum + share, squares + share * share)
    });
    if squares > 0.0 { sum * sum / (count * squares) } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn welfare_counts_the_share_delivered_less_lateness_and_the_bill() {
        let row = |delivered, late| SessionRow {
            wanted: WattHours(10e3),
            possible: WattHours(10e3),
            delivered: WattHours(delivered),
            value: Some(Money::from_units(8.0)),
            late: Span::minutes(late),
            ..SessionRow::default()
        };
        let month = Month { energy_cost: 1.5, demand_charge: 2.0, ..Month::default() };
        let mut figures = Figures { months: vec![month], ..Figures::default() };
        figures.add_up(&[row(10e3, 30), row(5e3, 0)], Some(Money::from_units(1.0)));
        assert_eq!((figures.welfare, figures.served), (8.0 + 4.0 - 0.5 - 3.5, 0.75));
        assert_eq!(figures.fairness, 0.9);
    }
}
