//! Hands work to the mechanism, and takes its results.

use std::collections::BTreeMap;

use super::{
    Action, Answer, Job, Refusal, Site, Urgency,
    alerts::kind,
    job::{Bid, simple_plan},
    journal::Key,
    planner::Out,
};
use crate::{
    grid::OutletId,
    market::{CarId, Decision, Kind, Loss, Plan, View},
    units::WattHours,
};

/// The most that one job takes on, so that it ends within its budget.
const BIDS_AT_ONCE: usize = 64;
const INQUIRIES_AT_ONCE: usize = 4;
/// After this many budgets a job is taken to hang.
const PATIENCE: i64 = 60;

impl Site {
    /// True if dispatch has had its turn, or gets it when the job returns.
    pub(super) fn plan_if_due(&mut self, accounted: bool) -> bool {
        let now = self.now;
        if self.planner.out.as_ref().is_some_and(|out| out.lost <= now) && !self.planner.own {
            self.planner.rebuild(&self.spec);
            self.replan();
        }
        let wanted = self.due.plan.is_some_and(|at| at <= now);
        let plan = match &self.planner.out {
            None if wanted => Self::think,
            Some(out) if out.due <= now && (wanted || !out.late) => Self::stand_in,
            _ => return false,
        };
        if !accounted {
            self.account_fully();
        }
        plan(self)
    }

    /// Whether a bid at `outlet` can be answered now.
    pub(super) fn can_plan_for(&self, outlet: OutletId) -> bool {
        let port = &self.dispatch.ports[outlet.0];
        self.passive() || port.defiant() || port.steerable()
    }

    pub(super) fn thought(&mut self, job: Job) {
        let Some(out) = self.planner.out.take_if(|_| job.number == self.planner.jobs) else {
            return;
        };
        self.planner.mechanism = Some(job.mechanism);
        if let Some(memory) = job.memory {
            let name = self.spec.mechanism.to_string();
            self.journal.touch(Key::Memory(name.clone()), Urgency::Soon);
            self.planner.memories.insert(name, memory);
        }
        if job.failed {
            self.planner.rebuild(&self.spec);
            self.fell_back("The mechanism failed, and a simple plan has taken over.");
        } else if !out.late {
            self.clear_alert(kind::PLAN_FALLBACK, &self.spec.id.clone());
        }
        // A bid that has changed meanwhile is decided again.
        for Bid { car, decision, .. } in job.bids {
            if let Some(decision) = decision.filter(|_| !self.planner.bids.contains(&car.id)) {
                self.conclude(car.id, decision, car.delivered);
            }
        }
        for inquiry in job.inquiries {
            let quotes =
                Answer::Quotes(inquiry.quotes.into_iter().map(|(quote, _)| quote).collect());
            let answer = if job.failed {
                Err(Refusal::Unavailable("prices cannot be worked out now".to_owned()))
            } else {
                Ok(quotes)
            };
            self.actions.push(Action::Answer { id: inquiry.command, answer });
        }
        match job.plan {
            _ if out.superseded => self.replan(),
            Some(plan) => self.adopt(&out.planned, plan),
            None => self.redispatch(),
        }
        if self.planner.stale
            || !self.planner.inquiries.is_empty()
            || !self.planner.visits.is_empty()
        {
            self.think_soon();
        }
    }

    fn think(&mut self) -> bool {
        (self.due.plan, self.due.planned) = (None, self.now);
        let stale = std::mem::take(&mut self.planner.stale);
        let (view, mut planned) = self.survey();
        let bids = self.take_bids();
        planned.extend(bids.iter().filter(|bid| bid.car.plugged).map(|bid| bid.car.id));
        let plans = !bids.is_empty() || stale && !view.cars.is_empty();
        if stale && !plans {
            self.adopt(&planned, Plan::new());
        }
        let planner = &mut self.planner;
        let idle = !plans && planner.inquiries.is_empty() && planner.visits.is_empty();
        let Some(mechanism) = planner.mechanism.take_if(|_| !idle) else { return stale };
        let inquiries: Vec<_> =
            planner.inquiries.drain(..planner.inquiries.len().min(INQUIRIES_AT_ONCE)).collect();
        planner.jobs += 1;
        planner.out = Some(Out {
            due: self.now + self.spec.plan_budget,
            lost: self.now + self.spec.plan_budget * PATIENCE,
            late: false,
            superseded: false,
            bids: bids.iter().map(|bid| bid.car.id).collect(),
            inquiries: inquiries.clone(),
            planned,
        });
        let stored = !self.journal.storeless && !planner.own;
        self.counters.plans += u64::from(plans);
        self.actions.push(Action::RunPlan(Box::new(Job {
            number: planner.jobs,
            mechanism,
            view,
            memory: (stored && !planner.visits.is_empty()).then(String::new),
            visits: std::mem::take(&mut planner.visits),
            bids,
            inquiries,
            plan: plans.then(Plan::new),
            failed: false,
        })));
        true
    }

    /// Plans without the mechanism, whose job is late.
    fn stand_in(&mut self) -> bool {
        (self.due.plan, self.due.planned) = (None, self.now);
        let Some(out) = &mut self.planner.out else { return false };
        out.superseded |= std::mem::take(&mut self.planner.stale);
        if !std::mem::replace(&mut out.late, true) {
            self.fell_back("The mechanism ran late, and a simple plan has taken over.");
        }
        let (view, planned): (View, _) = self.survey();
        self.adopt(&planned, simple_plan(&view));
        true
    }

    fn fell_back(&mut self, why: &str) {
        self.counters.plan_fallbacks += 1;
        self.alert(kind::PLAN_FALLBACK, &self.spec.id.clone(), why);
    }

    /// The bids to put to the mechanism now. Those that need no mechanism are answered here.
    fn take_bids(&mut self) -> Vec<Bid> {
        let (mut bids, mut answered) = (Vec::new(), BTreeMap::new());
        let auctioned = self.spec.mechanism == Kind::Auc2Charge;
        for &id in &self.planner.bids {
            let seated = self.seated_session(id).ok().filter(|(_, session)| session.said.undecided);
            let (car, strict) =
                match (seated, self.bookings.get(&id).and_then(|booking| self.booked_car(booking)))
                {
                    (None, Some(car)) if !self.passive() => (car, true),
                    (Some((outlet, session)), _) if self.is_steered(outlet) => {
                        (self.car(outlet, session), session.is_strict(self.spec.on_reject))
                    }
                    (Some((outlet, _)), _)
                        if !self.passive() && !self.dispatch.ports[outlet.0].defiant() =>
                    {
                        let hopeless = self.planner.is_awaited(id) && !self.can_plan_for(outlet);
                        answered.extend(hopeless.then_some((id, Decision::Lost(Loss::NoCapacity))));
                        continue;
                    }
                    _ => {
                        answered.insert(id, Decision::Open);
                        continue;
                    }
                };
            if bids.len() == BIDS_AT_ONCE {
                self.planner.stale = true;
                break;
            }
            bids.push(Bid { car, strict, auctioned, decision: None });
        }
        for bid in &bids {
            self.planner.bids.remove(&bid.car.id);
        }
        for (id, decision) in answered {
            self.conclude(id, decision, WattHours::ZERO);
        }
        bids
    }

    fn conclude(&mut self, id: CarId, decision: Decision, after: WattHours) {
        if self.bookings.contains_key(&id) {
            self.booking_decided(id, decision);
        } else {
            self.decided(id, decision, after);
        }
    }
}
