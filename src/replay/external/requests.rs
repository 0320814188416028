//! What the other program is told. Times are Unix seconds, and slots count from the present one, which is 0.

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    grid::{Line, Network, OutletId, Schedule, SlotSupply},
    market::{self, Origin},
    replay::fleet::station,
    site::SiteSpec,
    units::{Amps, Money, Slot, Timestamp},
};

/// It rises when a field changes its meaning or goes. New fields may come at any time.
const PROTOCOL: u32 = 1;

/// Each pair is a slot, counted from the present one, and the amps on each phase from then on.
pub type Steps = Vec<(u32, f64)>;

/// Times are Unix seconds. Money is in the site's currency, and a price is for one kWh.
#[derive(Serialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Request {
    /// The first line. It gets a StartReply.
    Start {
        /// The version of this protocol: 1.
        protocol: u32,
        /// Seed any randomness with it, so that a replay repeats.
        seed: u64,
        site: SiteDescription,
    },
    /// In each slot, and whenever a car, a bid or a limit changes. It gets a PlanReply.
    Plan { view: View },
    /// What could be promised to the car? It is not in the view, and its bid is blank. It gets an OffersReply.
    Offers { view: View, car: Car },
    /// Does the car's bid win? It is not in the view. It gets a DecideReply.
    Decide { view: View, car: Car },
    /// A stay has ended, in the replay or before it. It gets a LearnReply.
    Learn { visit: Visit },
}

/// The outlets, and the limits that they share.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Site")]
pub struct SiteDescription {
    id: String,
    timezone: String,
    currency: String,
    slot_seconds: i64,
    /// An outlet is known by its index here.
    outlets: Vec<Outlet>,
    limits: Vec<Limit>,
}

/// One connector of a charger.
#[derive(Serialize, JsonSchema)]
struct Outlet {
    /// Its name in a trace.
    station: String,
    watts_per_amp: f64,
    rates: Rates,
    /// Of the outlets with the same number here, only one may charge at a time.
    feed: Option<usize>,
}

/// The currents that can be set, besides zero. Any other is rounded down to one of them.
#[derive(Serialize, JsonSchema)]
struct Rates {
    min_amps: f64,
    max_amps: f64,
    /// Every one of them, unless they are a tenth of an amp apart.
    levels: Option<Vec<f64>>,
}

/// One phase of a breaker, cable or transformer. The length of the sum of its loads must stay within
/// `amps`, whichever cars draw less than they may.
#[derive(Serialize, JsonSchema)]
struct Limit {
    circuit: String,
    line: Line,
    /// It is on a transformer's primary side.
    primary: bool,
    amps: f64,
    /// This share of the supply's `building_amps` is taken off `amps`.
    building_share: f64,
    loads: Vec<Load>,
}

/// The phasor that one amp at an outlet adds to a limit.
#[derive(Serialize, JsonSchema)]
struct Load {
    outlet: usize,
    re: f64,
    im: f64,
}

/// The site at one instant. It holds nothing about arrivals that have not been announced.
#[derive(Serialize, JsonSchema)]
pub struct View {
    /// Null, unless it replaces the last one: an outlet counts on one phase while its car uses only that.
    site: Option<SiteDescription>,
    now: f64,
    /// When slot 0 began.
    slot_start: f64,
    /// The cars that can be steered and may still want energy, and bookings, in order of outlet.
    cars: Vec<Car>,
    /// Current that cannot be allocated. It includes each car's `floor_amps`.
    reserved: Vec<Reserved>,
    supply: Supply,
    demand_charges: Vec<DemandCharge>,
    /// What the cars that cannot be steered are probably drawing now.
    unsteered_kw: f64,
    /// What a driver pays without a promise.
    standard_price: f64,
    /// The highest mean import over a finished demand window in this calendar month.
    peak_kw: f64,
    /// How long after the start of a slot a rise in current takes effect.
    rise_delay_seconds: f64,
    /// Batteries slow down when nearly full, and cars start late. It is false with `--ideal`.
    real_hardware: bool,
}

#[derive(Serialize, JsonSchema)]
struct Reserved {
    outlet: usize,
    schedule: Steps,
}

/// Each list has a value for each of the `horizon_slots` that the StartReply asked for.
#[derive(Serialize, JsonSchema)]
struct Supply {
    /// The price of grid energy.
    price: Vec<f64>,
    /// The most that all chargers together may take. Null where only the circuits limit.
    capacity_kw: Vec<Option<f64>>,
    /// The most that the site may import. Null where there is no limit.
    import_kw: Vec<Option<f64>>,
    demand_response: Vec<bool>,
    /// The best guess of the solar power.
    solar_kw: Vec<f64>,
    /// The solar power that promises and limits may rest on.
    solar_low_kw: Vec<f64>,
    solar_price: Vec<f64>,
    /// What parked cars give.
    v2v_kw: Vec<f64>,
    v2v_price: Vec<f64>,
    /// The building's load, which is served first.
    building_kw: Vec<f64>,
    building_amps: Vec<f64>,
}

/// It costs `price_per_kw` for each kW by which the weighted mean import of a window is above `free_kw`.
#[derive(Serialize, JsonSchema)]
struct DemandCharge {
    name: String,
    price_per_kw: f64,
    free_kw: f64,
    last_month_kw: Option<f64>,
    window_seconds: i64,
    /// What has been imported in the window that is under way.
    imported_kwh: f64,
    /// For each slot of the horizon, the share of the import that counts.
    weight: Vec<f64>,
}

/// A car that is plugged in or booked.
#[derive(Serialize, JsonSchema)]
pub struct Car {
    id: u64,
    outlet: usize,
    rates: Rates,
    /// It is less than the outlet's for a car that uses fewer phases than are wired.
    watts_per_amp: f64,
    /// The current that its outlet holds whatever the plan says.
    floor_amps: f64,
    /// An upper bound from a CPMS or an operator.
    ceiling: Option<Steps>,
    request: Need,
    bid: Bid,
    promise: Option<Promise>,
    /// It may be given energy that was not promised.
    best_effort: bool,
    /// The operator wants it served before all others.
    boosted: bool,
    /// False for a booking whose car has not arrived.
    plugged: bool,
    delivered_kwh: f64,
    /// What it still lacks of its request.
    wanted_kwh: f64,
    /// What it still lacks of its promise.
    owed_kwh: f64,
    /// What its driver owes so far.
    spent: f64,
    /// What its charger is running. A plan that keeps it needs no new profile.
    running: Steps,
}

/// What a driver asks for, or is assumed to.
#[derive(Serialize, JsonSchema)]
struct Need {
    arrival: f64,
    departure: f64,
    /// Over the whole stay.
    energy_kwh: f64,
    energy_from: Origin,
    departure_from: Origin,
    /// The car takes this energy and no more, and leaves just then.
    exact: bool,
    /// The id tag.
    driver: Option<String>,
}

/// What the request is worth to the driver.
#[derive(Serialize, JsonSchema)]
struct Bid {
    /// The most that the driver would pay for all the energy, on time.
    value: Option<f64>,
    /// What each hour past the departure takes off the value. Without it the departure is hard.
    late_per_hour: Option<f64>,
    budget: Option<f64>,
    /// The least energy that will do.
    at_least_kwh: Option<f64>,
    /// For auctions held in every slot: kWh in one slot, each with its value.
    menu: Vec<(f64, f64)>,
}

/// An offer that the car has won.
#[derive(Serialize, JsonSchema)]
struct Promise {
    energy_kwh: f64,
    by: f64,
    price: f64,
    schedule: Option<Steps>,
    made: f64,
    /// It is a permit's, which comes before every other.
    permit: bool,
}

/// A finished stay.
#[derive(Serialize, JsonSchema)]
pub struct Visit {
    request: Need,
    value: Option<f64>,
    left: f64,
    taken_kwh: f64,
    /// It had all that it wanted. If not, `taken_kwh` is only a lower bound on its need.
    satisfied: bool,
}

impl SiteDescription {
    pub fn new(spec: &SiteSpec, network: &Network) -> Self {
        let mut stations = vec![String::new(); network.outlets().len()];
        for charger in &spec.chargers {
            for (connector, outlet) in (1..).zip(&charger.outlets) {
                stations[outlet.0] = station(charger, connector);
            }
        }
        let limits = network.limits().iter().map(|limit| Limit {
            circuit: network.circuits()[limit.circuit].id.clone(),
            line: limit.line,
            primary: limit.primary,
            amps: limit.amps.0,
            building_share: limit.building_share,
            loads: Vec::new(),
        });
        let mut limits: Vec<_> = limits.collect();
        for outlet in 0..stations.len() {
            for (limit, phasor) in network.phasors(OutletId(outlet)) {
                limits[limit].loads.push(Load { outlet, re: phasor.re, im: phasor.im });
            }
        }
        let outlets = network.outlets().iter().zip(stations).map(|(outlet, station)| Outlet {
            station,
            watts_per_amp: outlet.watts_per_amp(),
            rates: Rates::new(&outlet.rates),
            feed: outlet.feed,
        });
        Self {
            id: spec.id.clone(),
            timezone: spec.supply.zone.name().to_owned(),
            currency: spec.currency.clone(),
            slot_seconds: spec.supply.slots.length().whole_seconds(),
            outlets: outlets.collect(),
            limits,
        }
    }
}

impl Request {
    pub fn start(spec: &SiteSpec) -> Self {
        Self::Start {
            protocol: PROTOCOL,
            seed: spec.seed,
            site: SiteDescription::new(spec, &spec.network),
        }
    }

    /// Its `type`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Start { .. } => "start",
            Self::Plan { .. } => "plan",
            Self::Offers { .. } => "offers",
            Self::Decide { .. } => "decide",
            Self::Learn { .. } => "learn",
        }
    }
}

impl Rates {
    fn new(rates: &crate::grid::Rates) -> Self {
        let is_fine = rates.ceil(rates.min() + Amps(0.05)) < rates.min() + Amps(0.15);
        let levels = (!is_fine).then(|| rates.levels().map(|level| level.0).collect());
        Self { min_amps: rates.min().0, max_amps: rates.max().0, levels }
    }
}

impl View {
    pub fn new(view: &market::View, horizon_slots: u32, site: Option<SiteDescription>) -> Self {
        let (now, slots) = (view.slot(), view.supply.slots);
        let horizon = || (0..i64::from(horizon_slots)).map(|ahead| now + ahead);
        let supply: Vec<_> = horizon().map(|slot| view.supply.at(slot)).collect();
        let each = |value: fn(&SlotSupply) -> f64| supply.iter().map(value).collect::<Vec<_>>();
        let limited =
            |kw: Vec<f64>| kw.into_iter().map(|kw| kw.is_finite().then_some(kw)).collect();
        let reserved = view.reserved.iter().map(|(outlet, schedule)| Reserved {
            outlet: outlet.0,
            schedule: steps(schedule, now),
        });
        let charges = view.demand_charges();
        let charges = charges.iter().map(|charge| DemandCharge {
            name: charge.name().to_owned(),
            price_per_kw: charge.price.units(),
            free_kw: charge.free.kw(),
            last_month_kw: charge.last_month.map(|peak| peak.kw()),
            window_seconds: charge.window.whole_seconds(),
            imported_kwh: charge.imported.kwh(),
            weight: horizon().map(|slot| charge.weight_at(slots.start(slot))).collect(),
        });
        Self {
            site,
            now: seconds(view.now),
            slot_start: seconds(slots.start(now)),
            cars: view.cars.iter().map(|car| Car::new(car, now)).collect(),
            reserved: reserved.collect(),
            supply: Supply {
                price: each(|slot| slot.grid.price.0),
                capacity_kw: limited(each(|slot| slot.capacity().power.kw())),
                import_kw: limited(each(|slot| slot.grid.power.kw())),
                demand_response: supply.iter().map(|slot| slot.demand_response).collect(),
                solar_kw: each(|slot| slot.solar.expected.kw()),
                solar_low_kw: each(|slot| slot.solar.low.kw()),
                solar_price: each(|slot| slot.solar_price.0),
                v2v_kw: each(|slot| slot.v2v.power.kw()),
                v2v_price: each(|slot| slot.v2v.price.0),
                building_kw: each(|slot| slot.building.power.kw()),
                building_amps: each(|slot| slot.building.current.0),
            },
            demand_charges: charges.collect(),
            unsteered_kw: view.unsteered.kw(),
            standard_price: view.standard_price.0,
            peak_kw: view.peak.month.kw(),
            rise_delay_seconds: view.rise_delay.0 as f64 / 1000.0,
            real_hardware: view.real_hardware,
        }
    }
}

impl Car {
    pub fn new(car: &market::Car, now: Slot) -> Self {
        let worth = &car.worth;
        Self {
            id: car.id.0,
            outlet: car.outlet.0,
            rates: Rates::new(&car.rates),
            watts_per_amp: car.watts_per_amp,
            floor_amps: car.floor.0,
            ceiling: car
                .ceiling
                .as_ref()
                .map(|ceiling| steps(&ceiling.map(now, |amps| amps.min(car.rates.max())), now)),
            request: Need::new(&car.request),
            bid: Bid {
                value: worth.value.map(Money::units),
                late_per_hour: worth.late_per_hour.map(Money::units),
                budget: worth.budget.map(Money::units),
                at_least_kwh: worth.at_least.map(|energy| energy.kwh()),
                menu: worth
                    .menu
                    .iter()
                    .map(|(energy, value)| (energy.kwh(), value.units()))
                    .collect(),
            },
            promise: car.promise.as_ref().map(|promise| Promise {
                energy_kwh: promise.offer.energy.kwh(),
                by: seconds(promise.offer.by),
                price: promise.offer.price.total().units(),
                schedule: promise.offer.schedule.as_ref().map(|schedule| steps(schedule, now)),
                made: seconds(promise.made),
                permit: promise.permit,
            }),
            best_effort: car.best_effort,
            boosted: car.boosted,
            plugged: car.plugged,
            delivered_kwh: car.delivered.kwh(),
            wanted_kwh: car.wanted().kwh(),
            owed_kwh: car.owed().kwh(),
            spent: car.spent.units(),
            running: steps(&car.running, now),
        }
    }
}

impl Need {
    fn new(request: &market::Request) -> Self {
        Self {
            arrival: seconds(request.arrival),
            departure: seconds(request.departure),
            energy_kwh: request.energy.kwh(),
            energy_from: request.energy_from,
            departure_from: request.departure_from,
            exact: request.exact,
            driver: request.driver.clone(),
        }
    }
}

impl Visit {
    pub fn new(visit: &market::Visit) -> Self {
        Self {
            request: Need::new(&visit.request),
            value: visit.value.map(Money::units),
            left: seconds(visit.left),
            taken_kwh: visit.taken.kwh(),
            satisfied: visit.satisfied,
        }
    }
}

fn seconds(time: Timestamp) -> f64 {
    time.0 as f64 / 1000.0
}

fn steps(schedule: &Schedule, now: Slot) -> Steps {
    let ahead = |slot: Slot| u32::try_from(slot - now).unwrap_or(u32::MAX);
    let later = schedule.steps_after(now).iter().map(|&(slot, amps)| (ahead(slot), amps.0));
    std::iter::once((0, schedule.at(now).0)).chain(later).collect()
}
