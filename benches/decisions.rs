//! How long each mechanism takes to answer a bid and to plan, on a synthetic workplace.
//!
//! Criterion reports the mean. The 99th percentile of the same calls is printed after it.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use clap::ValueEnum;
use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattbid::{
    grid::OutletId,
    market::{Car, CarId, Decision, Kind, Mechanism, Promise, Request, Settings, View},
    measure::workplace,
    units::{Money, Span, WattHours},
};

const SIZES: [usize; 3] = [54, 500, 1000];
/// With fewer, the 99th percentile is little more than the slowest call.
const LEAST_CALLS: usize = 500;

/// A site whose mechanism has admitted and planned its cars.
struct Garage {
    mechanism: Box<dyn Mechanism>,
    view: View,
    random: ChaCha8Rng,
    arrivals: usize,
}

impl Garage {
    fn new(kind: Kind, cars: usize) -> Self {
        let mechanism = kind.build(&Settings::default(), 1);
        let mut garage = Self {
            mechanism,
            view: workplace(cars),
            random: ChaCha8Rng::seed_from_u64(1),
            arrivals: 0,
        };
        for outlet in 0..cars {
            let mut car = garage.arrival(outlet);
            garage.admit(&mut car);
            garage.view.cars.push(car);
        }
        garage.plan();
        garage
    }

    /// One car leaves and another takes its place. Gives the time of its decision, and of the plan after it.
    fn turn_over(&mut self) -> [Duration; 2] {
        let outlet = self.random.random_range(0..self.view.cars.len());
        self.view.cars.remove(outlet);
        let mut car = self.arrival(outlet);
        let deciding = self.admit(&mut car);
        self.view.cars.insert(outlet, car);
        [deciding, self.plan()]
    }

    /// It stays for 2 to 10 hours and asks for 3 to 20 kWh. Every third driver would finish late.
    fn arrival(&mut self, outlet: usize) -> Car {
        let kwh = self.random.random_range(3.0..20.0);
        let departure = self.view.now + Span::minutes(self.random.random_range(120..600));
        let request = Request::exact(self.view.now, departure, WattHours::from_kwh(kwh));
        // The id is new, and names the outlet.
        let id = self.view.network.outlets().len() * self.arrivals + outlet;
        self.arrivals += 1;
        let mut car = Car::new(CarId(id as u64), &self.view.network, OutletId(outlet), request);
        car.worth.value = Some(Money::from_units(kwh * self.random.random_range(0.1..0.6)));
        car.worth.late_per_hour =
            self.random.random_bool(1.0 / 3.0).then_some(Money::from_units(0.5));
        car
    }

    fn admit(&mut self, car: &mut Car) -> Duration {
        let start = Instant::now();
        let decision = black_box(self.mechanism.decide(&self.view, car));
        let taken = start.elapsed();
        if let Decision::Won(offer) = decision {
            car.promise = Some(Promise::new(offer, self.view.now, WattHours::ZERO));
        }
        taken
    }

    fn plan(&mut self) -> Duration {
        let start = Instant::now();
        let plan = black_box(self.mechanism.plan(&self.view));
        let taken = start.elapsed();
        for allocation in plan {
            let outlet = allocation.car.0 as usize % self.view.cars.len();
            self.view.cars[outlet].running = allocation.schedule;
        }
        taken
    }
}

fn decisions(criterion: &mut Criterion) {
    for &kind in Kind::value_variants().iter().filter(|&&kind| kind != Kind::Uncontrolled) {
        let mut group = criterion.benchmark_group(kind.to_string());
        group.sampling_mode(SamplingMode::Flat);
        for cars in SIZES {
            let mut garage = None;
            for (part, name) in ["decide", "plan"].into_iter().enumerate() {
                let mut times = Vec::new();
                group.bench_function(format!("{name}/{cars}"), |bencher| {
                    let garage = garage.get_or_insert_with(|| Garage::new(kind, cars));
                    bencher.iter_custom(|turns| {
                        let first = times.len();
                        times.extend((0..turns).map(|_| garage.turn_over()[part]));
                        times[first..].iter().sum()
                    });
                });
                if let Some(garage) = garage.as_mut().filter(|_| !times.is_empty()) {
                    times.extend((times.len()..LEAST_CALLS).map(|_| garage.turn_over()[part]));
                }
                times.sort_unstable();
                if let Some(time) = times.get(times.len() * 99 / 100) {
                    println!(
                        "{kind}/{name}/{cars}: 99th percentile {time:.2?} of {} calls\n",
                        times.len()
                    );
                }
            }
        }
        group.finish();
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(2));
    targets = decisions
}
criterion_main!(benches);
