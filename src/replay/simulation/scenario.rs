//! A small random site, its cars, its falling limits and its faults, all from one seed.

use chrono_tz::Tz;
use clap::ValueEnum;
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use crate::{
    grid::{
        Band, Building, Circuit, Line, Network, Outlet, OutletId, Primary, Rates, Season, Signal,
        SignalKind, Supply, Tariff, Wiring,
    },
    market::Kind,
    ocpp::{HubSpec, Protocol},
    replay::{
        Error, Knowledge, Rules, Script, Stay,
        charger::{Behaviour, Behaviours},
        faults::{Faults, Mix},
    },
    site::{ChargerSpec, Command, OnReject, SiteMeter, SiteReading, SiteSpec},
    units::{Amps, Money, Price, Slots, Span, Timestamp, WattHours, Watts},
};

/// Midnight on a Monday in March 2025, in UTC.
const START: Timestamp = Timestamp(1_740_960_000_000);
/// Cars arrive, and limits fall, within this time.
const BUSY: Span = Span::minutes(150);
const VOLTS: f64 = 230.0;

/// How often the site's meter reports, and how far off it may be.
const READING_INTERVAL: Span = Span::minutes(1);
const METER_NOISE: f64 = 300.0;

/// What narrows a simulation down.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct Focus {
    /// Play only these behaviours, or `plain` for none [default: none, one or a mix, by the seed]
    #[arg(long, value_name = "NAMES", value_parser = behaviours)]
    behaviours: Option<Behaviours>,
    /// Use only this mechanism [default: each in turn]
    #[arg(long, value_name = "NAME")]
    mechanism: Option<Kind>,
    /// Lose, delay, repeat and refuse no message. Outages, reboots and crashes stay
    #[arg(long)]
    reliable_links: bool,
}

pub fn scenario(seed: u64, focus: &Focus) -> Result<(Script, Faults), Error> {
    let mut generator = Generator(ChaCha8Rng::seed_from_u64(seed));
    let kinds: Vec<_> =
        Kind::value_variants().iter().filter(|&&k| k != Kind::Uncontrolled).collect();
    let site =
        generator.site(focus.mechanism.unwrap_or(*kinds[(seed % kinds.len() as u64) as usize]));
    let stays = generator.stays(&site);
    let knowledge = generator.pick(&[Knowledge::Stated, Knowledge::Exact]);
    let rules = Rules { knowledge, seed, ..Rules::default() };
    let mut script = Script::new(HubSpec::new(site), &stays, &rules)?;
    // Here dead sockets matter, so heartbeats are as they are live.
    script.spec.protocol = Protocol::default();
    for (announced, signal) in generator.falling_limits() {
        script.actual.signals.push(signal.clone());
        script.commands.push((announced, Command::AddSignals(vec![signal])));
    }
    let mut faults = generator.faults();
    if focus.reliable_links {
        faults = Faults { lost: 0.0, late: 0.0, repeated: 0.0, refused: 0.0, ..faults };
    }
    let (by_seed, of_site) = generator.mix();
    faults.mix = focus.behaviours.map_or(by_seed, Mix::Chosen);
    let of_site = focus.behaviours.unwrap_or(of_site);
    (faults.reloads, faults.restores) =
        (of_site.has(Behaviour::Reloads), of_site.has(Behaviour::Restores));
    if of_site.has(Behaviour::SiteMeter) {
        generator.add_building(&mut script);
    }
    script.commands.sort_by_key(|&(at, _)| at);
    Ok((script, faults))
}

fn behaviours(names: &str) -> Result<Behaviours, String> {
    let named = names.split(',').filter(|&name| name != "plain").map(|name| {
        Behaviour::from_str(name, true).map_err(|_| {
            format!("there is no behaviour {name:?}: `wattbid simulate --list` names them")
        })
    });
    named.collect()
}

struct Generator(ChaCha8Rng);

impl Generator {
    fn site(&mut self, mechanism: Kind) -> SiteSpec {
        let circuit = |id: &str, parent, amps| Circuit {
            id: id.to_owned(),
            parent,
            amps: Amps(amps),
            primary: None,
            feeds_building: false,
        };
        let mut main = circuit("main", None, self.pick(&[20.0, 32.0, 40.0, 63.0, 80.0]));
        main.primary = self.chance(0.2).then_some(Primary { amps: main.amps * 0.4, turns: 4.0 });
        let circuits = vec![main, circuit("branch", Some(0), self.pick(&[16.0, 25.0, 32.0]))];
        let (mut outlets, mut chargers) = (Vec::new(), Vec::new());
        for number in 0..self.0.random_range(2..=5) {
            let (outlet, first) = (self.outlet(), outlets.len());
            let fallback = if self.chance(0.15) { outlet.rates.min() } else { Amps::ZERO };
            outlets.resize(first + self.pick(&[1, 1, 1, 2]), outlet);
            let outlets = (first..outlets.len()).map(OutletId).collect();
            chargers.push(ChargerSpec {
                fallback,
                ..ChargerSpec::new(format!("CP{number}").as_str().into(), outlets)
            });
        }
        let network = Network::new(VOLTS, circuits, outlets);
        let mut site = SiteSpec::new("simulated", network, self.supply(), chargers, mechanism);
        site.on_reject = self.pick(&[OnReject::BestEffort, OnReject::BestEffort, OnReject::Refuse]);
        site.meter_interval = Span::seconds(self.pick(&[60, 120, 300]));
        site
    }

    fn outlet(&mut self) -> Outlet {
        let turn = self.0.random_range(0..3);
        let [a, b, c] = [0, 1, 2].map(|line| Line::ALL[(line + turn) % 3]);
        let (wiring, volts) = self.pick(&[
            (Wiring::ToNeutral(vec![a, b, c]), VOLTS),
            (Wiring::ToNeutral(vec![a, b, c]), VOLTS),
            (Wiring::ToNeutral(vec![a]), VOLTS),
            (Wiring::ToNeutral(vec![a]), VOLTS),
            (Wiring::Between(a, b), 400.0),
            (Wiring::Dc, VOLTS),
        ]);
        let rates = self.pick(&[
            Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0)),
            Rates::stepped(Amps(6.0), Amps(16.0), Amps(0.1)),
            Rates::listed(&[8.0, 16.0, 24.0, 32.0].map(Amps)),
        ]);
        Outlet { circuit: self.pick(&[0, 0, 1]), wiring, volts, rates, feed: None }
    }

    fn supply(&mut self) -> Supply {
        let bands = vec![Band { from: 60, to: 120, price: Price(0.35) }];
        let season =
            Season { from: (1, 1), to: (12, 31), days: [true; 7], demand_charge: None, bands };
        let demand_charge = Money::from_units(self.pick(&[0.0, 5.0]));
        let tariff = Tariff { demand_charge, seasons: vec![season], ..Tariff::flat(Price(0.15)) };
        let slots = Slots::of_minutes(self.pick(&[5, 15])).expect("both divide an hour");
        let mut supply = Supply::new(slots, Tz::UTC, tariff);
        supply.import_limit =
            self.chance(0.3).then(|| Watts::from_kw(self.0.random_range(8.0..40.0)));
        supply
    }

    fn stays(&mut self, site: &SiteSpec) -> Vec<Stay> {
        let mut stays = Vec::new();
        for charger in &site.chargers {
            for connector in 1..=charger.outlets.len() as u32 {
                let mut arrival = START + Span::minutes(1) + self.up_to(Span::minutes(60));
                while arrival < START + BUSY {
                    let departure = arrival + Span::seconds(20) + self.up_to(Span::minutes(120));
                    let (energy, states) =
                        (WattHours(self.0.random_range(500.0..25e3)), self.chance(0.7));
                    stays.push(Stay {
                        station: charger.id.to_string(),
                        connector: Some(connector),
                        arrival,
                        departure,
                        energy,
                        stated_energy: states.then(|| energy * self.0.random_range(0.5..2.0)),
                        stated_departure: states.then(|| arrival + self.up_to(Span::minutes(240))),
                        value: self
                            .chance(0.5)
                            .then(|| Price(self.0.random_range(0.1..0.9)).of(energy)),
                        driver: self.chance(0.3).then(|| format!("{}/{connector}", charger.id)),
                    });
                    let gap = self.pick(&[Span::seconds(10), Span::minutes(40)]);
                    arrival = departure + Span::seconds(1) + self.up_to(gap);
                }
            }
        }
        stays
    }

    /// Each with when it is announced: ahead of time, or as it begins.
    fn falling_limits(&mut self) -> Vec<(Timestamp, Signal)> {
        let count = self.0.random_range(0..=2);
        let limit = |number| {
            let announced = START + Span::minutes(2) + self.up_to(BUSY);
            let notice = self.pick(&[Span::ZERO, Span::minutes(40)]);
            let start = announced + self.up_to(notice);
            let signal = Signal {
                id: format!("limit-{number}"),
                origin: "replay".to_owned(),
                start,
                end: start + Span::minutes(10) + self.up_to(Span::minutes(60)),
                kind: SignalKind::Limit(Watts::from_kw(self.pick(&[0.0, 3.0, 7.0, 15.0]))),
            };
            (announced, signal)
        };
        (0..count).map(limit).collect()
    }

    /// Each kind is absent, rare or common, so that one does not always mask another.
    fn faults(&mut self) -> Faults {
        let mut chance = || self.pick(&[0.0, 0.003, 0.04]);
        let (lost, late, repeated, refused) = (chance(), chance(), chance(), chance() * 3.0);
        let every = [Span::days(1000), Span::minutes(200), Span::minutes(40)];
        Faults {
            latency: self.pick(&[Span::ZERO, Span(200), Span::seconds(2)]),
            lost,
            late,
            repeated,
            refused,
            outage_every: self.pick(&every),
            reboot_every: self.pick(&every),
            longest_outage: Span::minutes(90),
            crash: self.pick(&[0.0, 3e-4, 2e-3]),
            longest_crash: Span::minutes(20),
            ..Faults::FIELD
        }
    }

    /// The chargers' behaviours and the site's: none, one alone, or a mix of all.
    fn mix(&mut self) -> (Mix, Behaviours) {
        let (none, one) =
            (Behaviours::default(), Behaviours::of(&[self.pick(Behaviour::value_variants())]));
        let mixed = (Mix::Sampled(Behaviours::ALL), Behaviours::OF_SITE.sample(&mut self.0));
        let (plain, alone) = ((Mix::Chosen(none), none), (Mix::Chosen(one), one));
        self.pick(&[plain, alone, alone, mixed, mixed])
    }

    /// Puts a metered building on the main circuit. Its load changes in steps, up to its safe load.
    fn add_building(&mut self, script: &mut Script) {
        let end = script.end();
        let site = &mut script.spec.site;
        let mut circuits = site.network.circuits().to_vec();
        circuits[0].feeds_building = true;
        let current = circuits[0].amps * 0.4;
        let safe_load = Building { power: Watts(current.0 * 3.0 * VOLTS), current };
        site.network = Network::new(VOLTS, circuits, site.network.outlets().to_vec());
        let stale_after = Span::seconds(150);
        site.site_meter = Some(SiteMeter { stale_after, safe_load, includes_chargers: false });
        let (mut at, mut load) = (START, Watts::ZERO);
        while at < end {
            if at == START || self.chance(0.05) {
                load = safe_load.power * self.pick(&[0.1, 0.5, 1.0]);
                // The judge counts the least that a reading can show.
                script.building.push((at, load - Watts(METER_NOISE)));
            }
            let power = Some(load + Watts(self.0.random_range(-METER_NOISE..METER_NOISE)));
            let current = power.map(|power| Amps(power.0 / (3.0 * VOLTS)));
            let reading = SiteReading { power, current, ..SiteReading::default() };
            script.commands.push((at, Command::SiteReading(reading)));
            at = at + READING_INTERVAL;
        }
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.0).expect("there is a choice").clone()
    }

    fn chance(&mut self, chance: f64) -> bool {
        self.0.random_bool(chance)
    }

    /// Whole seconds.
    fn up_to(&mut self, most: Span) -> Span {
        Span::seconds(self.0.random_range(0..=most.whole_seconds()))
    }
}
