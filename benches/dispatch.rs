//! How long dispatch takes to turn a plan into profiles that are safe to send, on a synthetic workplace.

use criterion::{Criterion, criterion_group, criterion_main};
use wattbid::{
    grid::Schedule,
    measure::{Dispatcher, workplace},
    units::Amps,
};

const SIZES: [usize; 3] = [54, 500, 1000];
/// The cars charge in this many shifts, since the site has power for only one at a time.
const SHIFTS: usize = 4;
const SLOTS_A_SHIFT: i64 = 24;

fn dispatch(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("dispatch");
    for cars in SIZES {
        let view = workplace(cars);
        let shift = |number: usize| {
            let first = view.slot() + (number % SHIFTS) as i64 * SLOTS_A_SHIFT;
            Schedule::between(first, first + SLOTS_A_SHIFT, Amps(32.0))
        };
        let plan: Vec<_> = (0..cars).map(shift).collect();
        let mut swapped = plan.clone();
        swapped.swap(0, 1);
        let rotated = (1..=cars).map(shift).collect();
        // A car may need a cut and then a raise, or no profile if only its future changes.
        let cases = [
            ("no change", plan.clone(), 0..=0),
            ("two cars swap", swapped, 2..=4),
            ("every car moves", rotated, cars / 2..=2 * cars),
        ];
        for (name, other, profiles) in cases {
            let mut site = Dispatcher::new(view.clone());
            assert_eq!(site.follow(&plan), cars);
            let mut plans = [&other, &plan].into_iter().cycle();
            group.bench_function(format!("{name}/{cars}"), |bencher| {
                bencher.iter(|| {
                    let sent = plans.next().map_or(0, |plan| site.follow(plan));
                    assert!(profiles.contains(&sent), "{sent} profiles");
                });
            });
        }
    }
    group.finish();
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(20).warm_up_time(std::time::Duration::from_millis(200)).measurement_time(std::time::Duration::from_secs(2));
    targets = dispatch
}
criterion_main!(benches);
