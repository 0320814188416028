//! Hands work to the mechanism, and takes its results.

use std::collections::BTreeMap;

use super::{
    Job, Planner,
    job::{Bid, simple_plan},
    planner::RunningJob,
    targets, trial_run, view,
};
use crate::{
    market::{Car, CarId, Decision, Loss, Plan},
    site::{
        Action, Answer, Booking, OnReject, Refusal, Urgency,
        alerts::kind,
        bidding::Bidding,
        charging::Charging,
        context::Context,
        records::Key,
        sessions::{Active, BUDGET_STEP},
        supply::SupplyState,
    },
    units::{Span, WattHours},
};

/// The most that one job takes on, so that it ends within its budget.
const BIDS_AT_ONCE: usize = 64;
const QUOTE_REQUESTS_AT_ONCE: usize = 4;
/// After this many budgets a job is taken to hang.
const BUDGETS_UNTIL_GIVEN_UP: i64 = 60;

impl Planner {
    /// Whether to call [`plan`](Self::plan) now. A job that hangs is given up here.
    pub fn is_due(&mut self, cx: &mut Context, bidding: &mut Bidding) -> bool {
        let now = cx.now();
        if self.running.as_ref().is_some_and(|job| job.given_up <= now) && !self.own {
            self.build_mechanism(cx, bidding);
            cx.replan();
        }
        let wanted = cx.timers.plan_due().is_some_and(|at| at <= now);
        self.running.as_ref().map_or(wanted, |job| job.due <= now && (wanted || !job.late))
    }

    /// Starts a job or, if the last one is late, plans without the mechanism. The site's usage must be
    /// counted up to now. True if dispatch has run, or will when the job returns.
    pub fn plan(
        &mut self,
        charging: &mut Charging,
        supply: &SupplyState,
        bidding: &mut Bidding,
    ) -> bool {
        let outdated = charging.cx.timers.start_plan(charging.cx.now());
        let Some(running) = &mut self.running else {
            return self.start_job(charging, supply, bidding, outdated);
        };
        running.superseded |= outdated;
        if !std::mem::replace(&mut running.late, true) {
            note_fallback(
                &mut charging.cx,
                "The mechanism ran late, and a simple plan has taken over.",
            );
        }
        let (view, planned) = view::build(charging, supply, bidding);
        self.adopt(charging, &planned, simple_plan(&view));
        true
    }

    pub fn finish_job(&mut self, charging: &mut Charging, bidding: &mut Bidding, job: Job) {
        let Some(running) = self.running.take_if(|_| job.number == self.jobs) else { return };
        let cx = &mut charging.cx;
        self.mechanism = Some(job.mechanism);
        if let Some(memory) = job.memory {
            let name = cx.spec().mechanism.to_string();
            cx.journal.touch(Key::Memory(name.clone()), Urgency::Soon);
            self.memories.insert(name, memory);
        }
        if job.failed {
            self.build_mechanism(cx, bidding);
            note_fallback(cx, "The mechanism failed, and a simple plan has taken over.");
        } else if !running.late {
            cx.site_alert(kind::PLAN_FALLBACK, None);
        }
        // A bid that has changed meanwhile is decided again.
        for Bid { car, decision, .. } in job.bids {
            if let Some(decision) = decision.filter(|_| !bidding.queue().contains(car.id)) {
                bidding.decided(charging, car.id, decision, car.delivered);
            }
        }
        for request in job.quote_requests {
            let answer = if job.failed {
                Err(Refusal::Unavailable("prices cannot be worked out now".to_owned()))
            } else {
                Ok(Answer::Quotes(request.quotes.into_iter().map(|(quote, _)| quote).collect()))
            };
            charging.cx.send(Action::Answer { id: request.command, answer });
        }
        if job.trial_run {
            charging.cx.housekeeping_at(trial_run::next_look(charging));
        }
        match job.plan {
            _ if running.superseded => charging.cx.replan(),
            Some(plan) => self.adopt(charging, &running.planned, plan),
            None => charging.cx.redispatch(),
        }
        if charging.cx.timers.is_plan_outdated() || self.has_requests() {
            charging.cx.run_mechanism_soon();
        }
    }

    fn has_requests(&self) -> bool {
        !self.quote_requests.is_empty() || !self.visits.is_empty()
    }

    fn start_job(
        &mut self,
        charging: &mut Charging,
        supply: &SupplyState,
        bidding: &mut Bidding,
        outdated: bool,
    ) -> bool {
        let tested = charging.cx.spec().real_hardware && !charging.cx.is_passive();
        if tested {
            trial_run::watch(charging);
        }
        let (view, mut planned) = view::build(charging, supply, bidding);
        let bids = take_bids(charging, bidding);
        planned.extend(bids.iter().filter(|bid| bid.car.plugged).map(|bid| bid.car.id));
        let plans = !bids.is_empty() || outdated && !view.cars.is_empty();
        if outdated && !plans {
            self.adopt(charging, &planned, Plan::new());
        }
        let needed = plans || self.has_requests();
        let Some(mechanism) = self.mechanism.take_if(|_| needed) else { return outdated };
        let count = self.quote_requests.len().min(QUOTE_REQUESTS_AT_ONCE);
        let quote_requests: Vec<_> = self.quote_requests.drain(..count).collect();
        let promised = view.cars.iter().filter(|car| car.promise.is_some());
        let test = |car: &Car| Some((car.id, charging.sessions.get(car.id)?.sources().draw_test));
        let cars = promised.chain(bids.iter().map(|bid| &bid.car)).filter(|_| tested);
        let draw_tests = cars.filter_map(test).collect();
        let cx = &mut charging.cx;
        self.jobs += 1;
        self.running = Some(RunningJob {
            due: cx.now() + cx.spec().plan_budget,
            given_up: cx.now() + cx.spec().plan_budget * BUDGETS_UNTIL_GIVEN_UP,
            late: false,
            superseded: false,
            bids: bids.iter().map(|bid| bid.car.id).collect(),
            quote_requests: quote_requests.clone(),
            planned,
        });
        let stores_memory = cx.journal.has_store() && !self.own && !self.visits.is_empty();
        cx.counters.plans += u64::from(plans);
        cx.send(Action::RunPlan(Box::new(Job {
            number: self.jobs,
            mechanism,
            view,
            memory: stores_memory.then(String::new),
            visits: std::mem::take(&mut self.visits),
            bids,
            quote_requests,
            plan: plans.then(Plan::new),
            draw_tests,
            trial_run: false,
            failed: false,
        })));
        true
    }

    /// Gives dispatch a plan for the sessions in `planned`, and has it act.
    fn adopt(&self, charging: &mut Charging, planned: &[CarId], plan: Plan) {
        if !charging.cx.is_passive() {
            targets::set(charging, planned, plan);
            charging.dispatch.run(&mut charging.cx, &charging.sessions, self.is_planning());
            watch_budgets(charging);
        }
    }
}

/// Plans again before a car can overrun its budget, since its next meter reading may come too late.
fn watch_budgets(charging: &mut Charging) {
    let (now, slot) = (charging.cx.now(), charging.cx.slot());
    let runs =
        |active: &Active| active.connector.target().is_some_and(|target| target.at(slot).0 > 0.0);
    let until_next_plan = charging.cx.next_slot() - now;
    let safe_time = |active: Active| {
        let halves = std::iter::successors(Some(until_next_plan), |time| Some(Span(time.0 / 2)));
        halves
            .take_while(|&time| time > BUDGET_STEP)
            .find(|&time| active.affords(time))
            .unwrap_or(BUDGET_STEP)
    };
    let budgeted = charging.all_active().filter(|active| active.session.bill.has_budget());
    if let Some(time) = budgeted.filter(runs).map(safe_time).min() {
        charging.cx.housekeeping_at(now + time);
    }
}

/// A session's bid, as the mechanism gets it.
fn session_bid(cx: &Context, active: &Active) -> Bid {
    let (session, car) = (active.session, active.car_as_tested());
    let markup = session.bill.markup;
    let agreed = session.sources().agreed.as_ref().map(|agreed| Car {
        request: agreed.request.clone(),
        worth: markup.off_worth(&agreed.worth, &agreed.request, car.delivered),
        best_effort: cx.spec().on_reject == OnReject::BestEffort || agreed.worth.value.is_none(),
        ..car.clone()
    });
    let (strict, auctioned) = (session.is_strict(cx), cx.auctions_each_slot());
    Bid { car, worth: session.worth.clone(), markup, agreed, strict, auctioned, decision: None }
}

fn booking_bid(charging: &Charging, booking: &Booking) -> Option<Bid> {
    Some(Bid {
        car: view::booked_car(charging, booking)?,
        worth: booking.worth.clone(),
        markup: charging.cx.spec().markup,
        agreed: None,
        strict: true,
        auctioned: charging.cx.auctions_each_slot(),
        decision: None,
    })
}

fn note_fallback(cx: &mut Context, why: &str) {
    cx.counters.plan_fallbacks += 1;
    cx.site_alert(kind::PLAN_FALLBACK, Some(why));
}

/// The bids to put to the mechanism now. Those that need no mechanism are answered here.
fn take_bids(charging: &mut Charging, bidding: &mut Bidding) -> Vec<Bid> {
    let (mut bids, mut answered, mut more) = (Vec::new(), BTreeMap::new(), false);
    let cx = &charging.cx;
    for id in bidding.queue().ids() {
        let active = charging.active(id).ok().filter(|active| active.session.sources().undecided);
        let booked = bidding.bookings().get(&id).and_then(|booking| booking_bid(charging, booking));
        let bid = match (active, booked) {
            (None, Some(bid)) if !cx.is_passive() => bid,
            (Some(active), _) if active.is_steered() => session_bid(cx, &active),
            (Some(active), _) if !cx.is_passive() && !active.connector.is_non_compliant() => {
                // Its charger may be back soon, but a driver who is waiting gets an answer now.
                if bidding.queue().is_awaited(id) && !active.can_be_decided() {
                    answered.insert(id, Decision::Lost(Loss::NoCapacity));
                }
                continue;
            }
            _ => {
                answered.insert(id, Decision::Open);
                continue;
            }
        };
        if bids.len() == BIDS_AT_ONCE {
            more = true;
            break;
        }
        bids.push(bid);
    }
    if more {
        charging.cx.timers.outdate_plan();
    }
    for bid in &bids {
        bidding.hand_over(bid.car.id);
    }
    for (id, decision) in answered {
        bidding.decided(charging, id, decision, WattHours::ZERO);
    }
    bids
}
