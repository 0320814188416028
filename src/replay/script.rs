//! From a site and a trace to all that will happen in a replay: which car parks where, and what it says.

use std::{collections::BTreeMap, sync::Arc};

use chrono::{NaiveDate, NaiveTime, TimeZone};

use super::{Error, Setting, Stay, charger::Battery, fleet::PlacedStay};
use crate::{
    grid::{Network, Outlet, Rates, Supply},
    market::{Origin, Request, Visit, hindsight},
    ocpp::{HubSpec, Quirks},
    site::{BidInput, Command, HORIZON, IdTags, SiteReading, SiteSpec},
    units::{Amps, Span, Timestamp, Watts},
};

/// OCPP writes limits in tenths of an amp.
const FINEST_STEP: Amps = Amps(0.1);
const UNKNOWN_STATION: &str = "the site has no such station";
/// A mistyped year must not keep a replay busy with centuries of empty slots.
const LONGEST: Span = Span::days(30 * 366);

/// Which sessions are replayed, and how.
#[derive(Debug, Clone, Default, PartialEq, clap::Args)]
#[non_exhaustive]
pub struct Rules {
    /// The first local date of arrival. Earlier sessions are history to learn from, and are not scored
    #[arg(long, value_name = "DATE", value_parser = date)]
    pub from: Option<NaiveDate>,
    /// The last local date of arrival
    #[arg(long, value_name = "DATE", value_parser = date)]
    pub to: Option<NaiveDate>,
    /// What the gateway is told of each stay. It never sees a future arrival
    #[arg(long, value_enum, default_value_t)]
    pub knowledge: Knowledge,
    /// ACN-Sim's model: times rounded down to slots, any current, ideal batteries, no skew margin, and the peak of one slot
    #[arg(long)]
    pub ideal: bool,
    /// Seeds all randomness
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Demand response, V2V and clouds.
    #[command(flatten)]
    pub setting: Setting,
}

/// What the gateway is told of each stay.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Knowledge {
    /// What the driver said, if they said anything.
    #[default]
    Stated,
    /// The true energy and departure.
    Exact,
}

#[derive(Debug, Clone)]
pub struct Script {
    pub spec: HubSpec,
    pub start: Timestamp,
    pub stays: Arc<[PlacedStay]>,
    pub history: Vec<Visit>,
    /// What the operator and the feeds tell the site, in order of time.
    pub commands: Vec<(Timestamp, Command)>,
    /// The real load of a metered building, from each time on.
    pub building: Vec<(Timestamp, Watts)>,
    /// The supply as it turns out.
    pub actual: Supply,
    pub skipped: BTreeMap<String, u64>,
}

impl Script {
    pub fn new(mut spec: HubSpec, trace: &[Stay], rules: &Rules) -> Result<Self, Error> {
        adapt(&mut spec, rules);
        let site = &spec.site;
        if rules.setting.clouds > 0.0 && site.supply.solar.is_none() {
            return Err(Error::new(
                "--clouds dims solar power, and the site has none: give it a `solar` table",
            ));
        }
        let date = |stay: &Stay| stay.arrival.local(site.supply.zone).date_naive();
        let mut trace: Vec<&Stay> = trace.iter().collect();
        trace.sort_by_key(|stay| stay.arrival);
        let before = trace.partition_point(|stay| rules.from.is_some_and(|from| date(stay) < from));
        let until = trace.partition_point(|stay| rules.to.is_none_or(|to| date(stay) <= to));
        let Some(chosen) = trace.get(before..until).filter(|chosen| !chosen.is_empty()) else {
            return Err(Error::new(match trace.first().zip(trace.last()) {
                Some((first, last)) => format!(
                    "no session arrives between --from and --to: the trace runs from {} to {}",
                    date(first),
                    date(last)
                ),
                None => "the trace has no session that can be replayed".to_owned(),
            }));
        };
        let start = midnight(site, date(chosen[0])).unwrap_or(chosen[0].arrival);
        let start = start.floor(site.supply.slots.length());
        let end = chosen.iter().map(|stay| stay.departure).fold(start, Timestamp::max);
        if end - start > LONGEST {
            return Err(Error::new(format!(
                "the sessions run from {start} to {end}, which is over 30 years: correct the dates, or choose some with --from and --to"
            )));
        }

        let mut placer = Placer::new(site, rules);
        // Only stays that have ended when the replay begins count as history.
        let past = trace[..before].iter().filter(|stay| stay.departure <= start);
        let history = past.map(|stay| placer.visit(stay)).collect();
        let mut skipped = BTreeMap::new();
        let mut count = |reason: &str| *skipped.entry(reason.to_owned()).or_default() += 1;
        let mut stays: Vec<PlacedStay> =
            chosen.iter().filter_map(|stay| placer.park(stay).map_err(&mut count).ok()).collect();
        if stays.is_empty() {
            return Err(Error::new(format!(
                "none of the trace's stations, such as {:?}, is a charger of the site {:?}: choose another with --site, or make one from the trace with --site auto. A replay does not see chargers that were added in the dashboard",
                chosen[0].station, site.id
            )));
        }

        let truth: Vec<hindsight::Stay> = stays.iter().map(PlacedStay::in_hindsight).collect();
        let drawn = rules.setting.draw(&site.network, &site.supply, &truth, rules.seed);
        let mut gives = drawn.gives.iter();
        stays.retain(|_| gives.next() != Some(&true));
        let announce = |(at, signal)| (start.max(at), Command::AddSignals(vec![signal]));
        let mut commands: Vec<_> = drawn.announcements.into_iter().map(announce).collect();
        if rules.setting.clouds > 0.0 {
            commands.extend(solar_readings(&drawn.actual, start, end));
        }
        let arrivals = [chosen[0].arrival, chosen[chosen.len() - 1].arrival];
        commands.extend(super::building::meter(
            &mut spec.site,
            &drawn.actual,
            arrivals,
            start..end,
        )?);
        commands.sort_by_key(|&(at, _)| at);
        Ok(Self {
            start,
            stays: stays.into(),
            history,
            commands,
            building: Vec::new(),
            actual: drawn.actual,
            skipped,
            spec,
        })
    }

    pub fn last_arrival(&self) -> Timestamp {
        self.stays.last().map_or(self.start, |stay| stay.arrival)
    }

    pub fn end(&self) -> Timestamp {
        self.stays.iter().map(|stay| stay.departure).fold(self.start, Timestamp::max)
    }
}

/// Removes the settings of a live site that do not apply in a replay.
fn adapt(spec: &mut HubSpec, rules: &Rules) {
    let (site, protocol) = (&mut spec.site, &mut spec.protocol);
    (site.id_tags, site.observe, site.seed) = (IdTags::Any, false, rules.seed);
    if let Some(meter) = site.site_meter.take() {
        site.supply.building = meter.safe_load;
    }
    // A heartbeat each minute from every idle charger would be most of a month's messages.
    (protocol.heartbeat, protocol.silence) = (Span::days(1), None);
    protocol.chargers.values_mut().for_each(|link| link.proxied = false);
    let ruled = protocol.quirks.iter_mut().map(|rule| &mut rule.set);
    for quirks in ruled.chain(protocol.chargers.values_mut().map(|link| &mut link.quirks)) {
        // Simulated chargers have true clocks and meters, and ideal ones no quirks at all.
        let kept = if rules.ideal { Quirks::default() } else { quirks.clone() };
        let (sample_energy_factor, transaction_energy_factor) = (None, None);
        *quirks =
            Quirks { timezone: None, sample_energy_factor, transaction_energy_factor, ..kept };
    }
    if rules.ideal {
        let stepless = |outlet: &Outlet| Outlet {
            rates: Rates::stepped(FINEST_STEP, outlet.rates.max(), FINEST_STEP),
            ..outlet.clone()
        };
        let outlets = site.network.outlets().iter().map(stepless).collect();
        site.network =
            Network::new(site.network.volts(), site.network.circuits().to_vec(), outlets);
        let slot = site.supply.slots.length();
        site.real_hardware = false;
        (site.skew, site.supply.demand_window, site.meter_interval) = (Span::ZERO, slot, slot);
    }
}

/// Assigns cars to the site's connectors, and gives their drivers tags.
struct Placer<'a> {
    site: &'a SiteSpec,
    rules: &'a Rules,
    stations: BTreeMap<&'a str, usize>,
    /// By outlet.
    free_from: Vec<Timestamp>,
    drivers: BTreeMap<&'a str, Arc<str>>,
    strangers: usize,
}

impl<'a> Placer<'a> {
    fn new(site: &'a SiteSpec, rules: &'a Rules) -> Self {
        Self {
            site,
            rules,
            stations: site.chargers.iter().map(|charger| &*charger.id.0).zip(0..).collect(),
            free_from: vec![Timestamp::MIN; site.network.outlets().len()],
            drivers: BTreeMap::new(),
            strangers: 0,
        }
    }

    fn park(&mut self, stay: &'a Stay) -> Result<PlacedStay, &'static str> {
        let (arrival, departure) = (self.round(stay.arrival), self.round(stay.departure));
        let charger = *self.stations.get(&*stay.station).ok_or(UNKNOWN_STATION)?;
        let outlets = &self.site.chargers[charger].outlets;
        let named = stay.connector.filter(|&named| (1..=outlets.len()).contains(&(named as usize)));
        let mut places =
            (1..).zip(outlets).filter(|&(number, _)| named.is_none_or(|n| n == number));
        let (connector, &outlet) = places
            .find(|(_, outlet)| self.free_from[outlet.0] <= arrival)
            .ok_or("an earlier session still holds its connector")?;
        self.free_from[outlet.0] = departure;
        let battery = match self.rules.ideal {
            true => Battery::ideal(stay.energy, self.site.supply.slots),
            false => Battery::two_stage(
                stay.energy,
                departure - arrival,
                self.site.network.outlet(outlet),
            ),
        };
        Ok(PlacedStay {
            charger,
            connector,
            outlet,
            arrival,
            departure,
            energy: stay.energy,
            value: stay.value,
            battery,
            tag: self.tag(stay),
            bid_input: Some(self.bid_input(stay))
                .filter(|bid_input| *bid_input != BidInput::default()),
        })
    }

    /// A past stay, as the gateway would have seen it.
    fn visit(&mut self, stay: &'a Stay) -> Visit {
        let (arrival, bid_input) = (self.round(stay.arrival), self.bid_input(stay));
        let origin = |stated| if stated { Origin::Charger } else { Origin::Default };
        let request = Request {
            arrival,
            departure: bid_input.departure.unwrap_or(arrival + self.site.default_stay),
            energy: bid_input.energy.unwrap_or(self.site.default_energy),
            energy_from: origin(bid_input.energy.is_some()),
            departure_from: origin(bid_input.departure.is_some()),
            exact: bid_input.exact,
            driver: stay.driver.is_some().then(|| self.tag(stay).to_string()),
        };
        let left = self.round(stay.departure);
        Visit { request, value: bid_input.value, left, taken: stay.energy, satisfied: true }
    }

    /// What the driver says, less any part that the gateway would refuse.
    fn bid_input(&self, stay: &Stay) -> BidInput {
        let exact = self.rules.knowledge == Knowledge::Exact;
        let (energy, departure) = match exact {
            true => (Some(stay.energy), Some(stay.departure)),
            false => (stay.stated_energy, stay.stated_departure),
        };
        let arrival = self.round(stay.arrival);
        let sound = |bid_input: BidInput| bid_input.check(arrival).is_ok();
        let energy = energy.filter(|_| sound(BidInput { energy, ..BidInput::default() }));
        let asked = departure.map(|at| self.round(at)).filter(|&at| at > arrival);
        let departure = asked.map(|at| at.min(arrival + HORIZON));
        // A value is for the true energy, which only its price for each kWh may reveal.
        let share = energy.unwrap_or(self.site.default_energy) / stay.energy;
        let value = stay.value.map(|value| value * share);
        BidInput {
            energy,
            departure,
            exact: exact && energy.is_some() && departure.is_some() && departure == asked,
            value: value.filter(|_| sound(BidInput { value, ..BidInput::default() })),
            ..BidInput::default()
        }
    }

    /// A trace's own driver ids may be too long for a tag.
    fn tag(&mut self, stay: &'a Stay) -> Arc<str> {
        let Some(driver) = stay.driver.as_deref() else {
            self.strangers += 1;
            return format!("car-{}", self.strangers).into();
        };
        let number = self.drivers.len() + 1;
        self.drivers.entry(driver).or_insert_with(|| format!("driver-{number}").into()).clone()
    }

    fn round(&self, time: Timestamp) -> Timestamp {
        time.floor(if self.rules.ideal {
            self.site.supply.slots.length()
        } else {
            Span::seconds(1)
        })
    }
}

/// The inverter's report at the start of each slot of daylight.
fn solar_readings(
    actual: &Supply,
    start: Timestamp,
    end: Timestamp,
) -> impl Iterator<Item = (Timestamp, Command)> {
    let mut utility = super::judge::Utility::new(actual.clone(), start, end, false);
    let slots = actual.slots;
    (slots.at(start).0..slots.from(end).0).filter_map(move |slot| {
        let at = slots.start(crate::units::Slot(slot));
        utility.carry(Watts::ZERO, at);
        let solar = Some(utility.present.solar.expected).filter(|&sun| sun > Watts::ZERO)?;
        Some((
            at,
            Command::SiteReading(SiteReading { solar: Some(solar), ..SiteReading::default() }),
        ))
    })
}

fn midnight(site: &SiteSpec, date: NaiveDate) -> Option<Timestamp> {
    let midnight = site.supply.zone.from_local_datetime(&date.and_time(NaiveTime::MIN));
    midnight.earliest().map(Timestamp::from)
}

fn date(text: &str) -> Result<NaiveDate, String> {
    text.parse().map_err(|_| "must be a date such as 2019-09-01".to_owned())
}
