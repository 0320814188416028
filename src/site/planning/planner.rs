//! The mechanism, and the work that waits for it.

use std::collections::BTreeMap;

use super::job::QuoteRequest;
use crate::{
    market::{CarId, Mechanism, Visit},
    site::{SiteSpec, bidding::Bidding, context::Context, records::Stored},
    units::Timestamp,
};

#[derive(Default)]
pub struct Planner {
    /// `None` while a job has it.
    pub(super) mechanism: Option<Box<dyn Mechanism>>,
    /// It is the caller's, and cannot be built again.
    pub(super) own: bool,
    /// What each mechanism has learned, by name, as last stored.
    pub(super) memories: BTreeMap<String, String>,
    pub(super) running: Option<RunningJob>,
    /// The number of the last job.
    pub(super) jobs: u64,
    pub(super) quote_requests: Vec<QuoteRequest>,
    /// Stays that the mechanism has yet to learn from.
    pub(super) visits: Vec<Visit>,
}

#[derive(Debug)]
pub(super) struct RunningJob {
    /// When the simple plan takes over, and when the job is given up.
    pub due: Timestamp,
    pub given_up: Timestamp,
    pub late: bool,
    /// The simple plan has seen changes that the job has not.
    pub superseded: bool,
    pub bids: Vec<CarId>,
    pub quote_requests: Vec<QuoteRequest>,
    /// The sessions that its plan is for.
    pub planned: Vec<CarId>,
}

impl Planner {
    /// Runs a mechanism of the caller's own in place of the configured one.
    pub fn use_own(&mut self, cx: &mut Context, mechanism: Box<dyn Mechanism>) {
        cx.note_mechanism(&*mechanism);
        (self.mechanism, self.own) = (Some(mechanism), true);
    }

    /// Follows a configuration that has replaced `old`.
    pub fn reconfigure(&mut self, cx: &mut Context, bidding: &mut Bidding, old: &SiteSpec) {
        let new = cx.spec();
        if (old.mechanism, &old.settings, old.seed, &old.network)
            != (new.mechanism, &new.settings, new.seed, &new.network)
        {
            self.build_mechanism(cx, bidding);
        }
    }

    /// Starts the mechanism from what was stored. The work of a running job goes to the next one.
    pub fn build_mechanism(&mut self, cx: &mut Context, bidding: &mut Bidding) {
        if self.own {
            return;
        }
        let spec = cx.spec();
        let mut mechanism = spec.mechanism.build(&spec.settings, spec.seed);
        if let Some(memory) = self.memories.get(&spec.mechanism.to_string()) {
            mechanism.remember(memory);
        }
        cx.note_mechanism(&*mechanism);
        self.mechanism = Some(mechanism);
        if let Some(running) = self.running.take() {
            running.bids.into_iter().for_each(|id| bidding.requeue(id));
            self.quote_requests.extend(running.quote_requests);
        }
    }

    /// When it next needs a tick.
    pub fn wakeup(&self, cx: &Context) -> Option<Timestamp> {
        let wanted = cx.timers.plan_due();
        match &self.running {
            None => wanted,
            Some(job) if job.late => {
                wanted.into_iter().chain((!self.own).then_some(job.given_up)).min()
            }
            Some(job) => Some(job.due),
        }
    }

    /// Whether a job is running whose plan is still expected.
    pub fn is_planning(&self) -> bool {
        self.running.as_ref().is_some_and(|job| !job.late)
    }

    /// Has the mechanism learn from a stay that has ended.
    pub fn learn(&mut self, cx: &mut Context, visit: Visit) {
        self.visits.push(visit);
        cx.run_mechanism_soon();
    }

    pub fn memory_json(&self, name: &str) -> Option<String> {
        self.memories.get(name)?.to_json()
    }

    pub fn restore_memory(&mut self, name: &str, json: &str) -> serde_json::Result<()> {
        self.memories.insert(name.to_owned(), String::from_json(json)?);
        Ok(())
    }
}
