//! What a mechanism would have saved on sessions that a site only watched.

use std::{collections::BTreeMap, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Error, Figures, PlayOptions, Rules, Script, Stay, charger::Battery};
use crate::{
    grid::Outlet,
    market::Origin,
    ocpp::HubSpec,
    site::{Flag, Reading, Session},
    units::{Amps, Span, Timestamp, Watts},
};

/// The bill as it was, beside the bill of the same stays replayed under the site's mechanism.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Saving {
    pub site: String,
    pub mechanism: String,
    pub currency: String,
    /// The local dates of the first and the last arrival.
    pub from: String,
    pub to: String,
    pub sessions: u64,
    /// From the chargers' own samples.
    pub metered: Cost,
    /// From simulated chargers and cars.
    pub planned: Cost,
    /// The difference between the two bills.
    pub saving: f64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Cost {
    pub kwh: f64,
    pub energy_cost: f64,
    pub peak_kw: f64,
    pub demand_charge: f64,
    pub total_cost: f64,
}

/// Takes each session with its samples, oldest first. Those that are open or cannot be dated are left out.
pub fn saving(spec: HubSpec, recorded: &[(Session, Vec<Reading>)]) -> Result<Saving, Error> {
    let known =
        |session: &Session| spec.site.chargers.iter().any(|charger| charger.id == session.charger);
    let usable = recorded.iter().filter(|(session, _)| known(session));
    let usable: Vec<_> =
        usable.filter_map(|(session, samples)| Some((stay(session)?, samples))).collect();
    if usable.is_empty() {
        return Err(Error::new("no finished session has been recorded in that time"));
    }
    let stays: Vec<Stay> = usable.iter().map(|(stay, _)| stay.clone()).collect();
    let unsteered = spec.site.observe;
    let mut script = Script::new(spec, &stays, &Rules::default())?;
    if unsteered {
        slow_down(&mut script, &usable);
    }
    let figures = script.play(PlayOptions::default())?.figures;

    // A stay that the replay had no connector for is on neither bill.
    let played: std::collections::BTreeSet<_> = script
        .stays
        .iter()
        .map(|parked| (&*script.spec.site.chargers[parked.charger].id.0, parked.arrival))
        .collect();
    let is_played =
        |stay: &Stay| played.contains(&(&*stay.station, stay.arrival.floor(Span::seconds(1))));
    let changes = usable
        .iter()
        .filter(|(stay, _)| is_played(stay))
        .flat_map(|(stay, samples)| changes(stay, samples));
    let mut changes: Vec<_> = changes.collect();
    changes.sort_by_key(|change| change.0);
    let (mut utility, mut load) = (script.utility(false), Watts::ZERO);
    for (at, change) in changes {
        utility.carry(load.max(Watts::ZERO), at);
        load += change;
    }
    utility.carry(Watts::ZERO, utility.closing_time());
    let mut metered = Cost::default();
    for month in &utility.months {
        metered.kwh += month.kwh_delivered;
        metered.energy_cost += month.energy_cost;
        metered.demand_charge += month.demand_charge;
        metered.peak_kw = metered.peak_kw.max(month.peak_kw);
    }
    metered.total_cost = metered.energy_cost + metered.demand_charge;

    let Figures { site, mechanism, currency, from, to, sessions, kwh_delivered: kwh, .. } = figures;
    let Figures { energy_cost, peak_kw, demand_charge, total_cost, .. } = figures;
    let planned = Cost { kwh, energy_cost, peak_kw, demand_charge, total_cost };
    Ok(Saving {
        site,
        mechanism,
        currency,
        from,
        to,
        sessions,
        metered,
        planned,
        saving: metered.total_cost - total_cost,
    })
}

/// Limits each replayed car to the highest power that its real, uncontrolled session showed.
fn slow_down(script: &mut Script, usable: &[(Stay, &Vec<Reading>)]) {
    let fastest = |(stay, samples): &(Stay, &Vec<Reading>)| {
        let changes = changes(stay, samples);
        let (sampled, rest) = changes.split_last_chunk::<2>()?;
        let most = sampled.iter().map(|change| change.1).reduce(Watts::max)? + rest[0].1;
        Some(((stay.station.clone(), stay.arrival.floor(Span::seconds(1))), most))
    };
    let fastest: BTreeMap<_, _> = usable.iter().filter_map(fastest).collect();
    let site = &script.spec.site;
    for parked in Arc::make_mut(&mut script.stays) {
        let station = site.chargers[parked.charger].id.to_string();
        let Some(power) = fastest.get(&(station, parked.arrival)) else { continue };
        let outlet = site.network.outlet(parked.outlet);
        let (rates, current) = (&outlet.rates, Amps(power.0 / outlet.watts_per_amp()));
        let most = rates.ceil(current.max(rates.min()).min(rates.max()));
        let slower = Outlet { rates: rates.within(rates.min(), most), ..outlet.clone() };
        parked.battery =
            Battery::two_stage(parked.energy, parked.departure - parked.arrival, &slower);
    }
}

fn stay(session: &Session) -> Option<Stay> {
    let (request, departure) = (&session.request, session.end.as_ref()?.at);
    let stated = |origin| matches!(origin, Origin::Driver | Origin::Car | Origin::Charger);
    let dated = departure > session.started && !session.flags.contains(&Flag::Orphan);
    (dated && session.energy().0 > 0.0).then(|| Stay {
        station: session.charger.to_string(),
        connector: session.connector,
        arrival: session.started,
        departure,
        energy: session.energy(),
        stated_energy: stated(request.energy_from).then_some(request.energy),
        stated_departure: stated(request.departure_from).then_some(request.departure),
        value: None,
        driver: session.id_tag.clone().filter(|tag| !tag.is_empty()),
    })
}

/// Each change of a stay's power. The billed energy is spread as its register rose. What no sample
/// accounts for is spread over the whole stay, which can only make the metered peak look lower.
fn changes(stay: &Stay, samples: &[Reading]) -> Vec<(Timestamp, Watts)> {
    let within =
        samples.iter().filter(|sample| (stay.arrival..=stay.departure).contains(&sample.at));
    let registers: Vec<_> = within.filter_map(|sample| Some((sample.at, sample.energy?))).collect();
    let rises = registers.windows(2).map(|pair| (pair[0].0, pair[1].0, pair[1].1 - pair[0].1));
    let mut rises: Vec<_> = rises
        .filter(|&(from, to, energy)| from < to && energy.0 > 0.0 && energy <= stay.energy)
        .collect();
    let seen = rises.iter().map(|rise| rise.2).sum();
    let scale = (stay.energy / seen).min(1.0);
    rises.iter_mut().for_each(|rise| rise.2 = rise.2 * scale);
    rises.push((stay.arrival, stay.departure, stay.energy - seen * scale));
    let both_ends = |(from, to, energy): (Timestamp, Timestamp, crate::units::WattHours)| {
        let power = energy.per(to - from);
        [(from, power), (to, power * -1.0)]
    };
    rises.into_iter().flat_map(both_ends).collect()
}
