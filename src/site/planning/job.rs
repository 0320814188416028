//! One round of the mechanism's work, which needs nothing of the site while it runs.

use std::{
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
};

use super::trial_run;
use crate::{
    market::{
        Car, CarId, Decision, Kind, Loss, Markup, Mechanism, Offer, Plan, Promise, Settings, View,
        Visit, Worth,
    },
    site::{Quote, sessions::DrawTest},
};

pub struct Job {
    pub(super) number: u64,
    pub(super) mechanism: Box<dyn Mechanism>,
    pub(super) view: View,
    pub(super) visits: Vec<Visit>,
    pub(super) bids: Vec<Bid>,
    pub(super) quote_requests: Vec<QuoteRequest>,
    /// Set to an empty plan if one is wanted.
    pub(super) plan: Option<Plan>,
    /// What the cars have been seen to take, and whether the plan runs any of them to see more.
    pub(super) draw_tests: Vec<(CarId, DrawTest)>,
    pub(super) trial_run: bool,
    /// Set to an empty text if what the mechanism learns is to be stored.
    pub(super) memory: Option<String>,
    /// The mechanism panicked. The plan is the simple one, and the open bids have no promise.
    pub(super) failed: bool,
}

#[derive(Debug)]
pub(super) struct Bid {
    /// With what the markup leaves of `worth`.
    pub car: Car,
    pub worth: Worth,
    pub markup: Markup,
    /// The car as it was before this bid, if it has a promise to go back to.
    pub agreed: Option<Car>,
    /// It gets only what it wins.
    pub strict: bool,
    /// Without a promise it still gets only what it wins, since there is an auction in every slot.
    pub auctioned: bool,
    pub decision: Option<Decision>,
}

/// A command that asks for prices.
#[derive(Debug, Clone)]
pub(super) struct QuoteRequest {
    pub command: u64,
    pub markup: Markup,
    /// Each with the car to price, unless nothing can be promised.
    pub quotes: Vec<(Quote, Option<Car>)>,
}

impl Job {
    /// Learns, decides the bids in order, plans, and quotes.
    pub fn run(&mut self) {
        self.failed = catch_unwind(AssertUnwindSafe(|| self.work())).is_err();
        if self.failed {
            for bid in self.bids.iter_mut().filter(|bid| bid.decision.is_none()) {
                take_out(&mut self.view, bid.car.id);
                bid.settle(
                    &mut self.view,
                    if bid.strict { Decision::Lost(Loss::NoCapacity) } else { Decision::Open },
                );
            }
            self.plan = self.plan.take().map(|_| simple_plan(&self.view));
            self.memory = None;
        }
    }

    fn work(&mut self) {
        let Self { mechanism, view, .. } = self;
        self.visits.iter().for_each(|visit| mechanism.learn(visit));
        self.memory = self.memory.take().and_then(|_| mechanism.memory());
        for bid in &mut self.bids {
            take_out(view, bid.car.id);
            let decision = mechanism.decide(view, &Car { promise: None, ..bid.car.clone() });
            bid.settle(view, bid.markup.on_decision(decision, &bid.worth, &bid.car.request));
        }
        if let Some(plan) = &mut self.plan {
            *plan = mechanism.plan(view);
            self.trial_run = trial_run::add(view, &self.draw_tests, plan);
        }
        let quotes =
            self.quote_requests.iter_mut().flat_map(|QuoteRequest { markup, quotes, .. }| {
                quotes.iter_mut().map(|quote| (*markup, quote))
            });
        for (markup, (quote, car)) in quotes {
            let Some(car) = car else { continue };
            let mut others = view.clone();
            take_out(&mut others, car.id);
            let on_time = mechanism
                .offers(&others, car)
                .into_iter()
                .filter(|offer| offer.by <= quote.departure);
            let best =
                on_time.max_by_key(|offer| (offer.energy.0.round() as i64, -offer.price.total().0));
            quote.offer = best.map(|offer| markup.on_offer(Offer { schedule: None, ..offer }));
        }
    }
}

impl Bid {
    /// Notes the decision, and puts the car into `view` as it then stands.
    fn settle(&mut self, view: &mut View, decision: Decision) {
        let mut car = self.car.clone();
        if let Decision::Won(offer) = &decision {
            car.promise = Some(Promise::new(offer.clone(), view.now, car.delivered));
        }
        let open = decision == Decision::Open && car.promise.is_none();
        car.best_effort = car.plugged && (!self.strict || open && !self.auctioned);
        if let Some(agreed) = self.agreed.take().filter(|_| !matches!(decision, Decision::Won(_))) {
            car = agreed;
        }
        if car.best_effort || car.promise.is_some() || car.plugged && (open || car.boosted) {
            let position =
                view.cars.partition_point(|other| (other.outlet, other.id) < (car.outlet, car.id));
            view.cars.insert(position, car);
        }
        self.decision = Some(decision);
    }
}

/// What takes over when the mechanism fails or runs late: promises first, then least laxity.
pub(super) fn simple_plan(view: &View) -> Plan {
    Kind::Llf.build(&Settings::default(), 0).plan(view)
}

fn take_out(view: &mut View, id: CarId) {
    view.cars.retain(|car| car.id != id);
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "job {} for {} cars", self.number, self.view.cars.len())
    }
}
