//! The mechanism, and the work that waits for it.

use std::collections::{BTreeMap, BTreeSet};

use super::{Refusal, SiteSpec, job::Inquiry};
use crate::{
    market::{CarId, Mechanism, Visit},
    units::Timestamp,
};

/// The most commands that may wait for one bid, and the most requests for prices.
const MOST_WAITING: usize = 64;
const MOST_INQUIRIES: usize = 256;

pub(super) struct Planner {
    /// `None` while a job has it.
    pub mechanism: Option<Box<dyn Mechanism>>,
    /// It is the caller's, and cannot be built again.
    pub own: bool,
    /// What each mechanism has learned, by name, as last stored.
    pub memories: BTreeMap<String, String>,
    /// Something has changed since the last plan.
    pub stale: bool,
    pub out: Option<Out>,
    pub jobs: u64,
    /// The bids that no job has, in order of arrival.
    pub bids: BTreeSet<CarId>,
    pub inquiries: Vec<Inquiry>,
    pub visits: Vec<Visit>,
    /// The commands that wait for each bid.
    waiting: BTreeMap<CarId, Vec<u64>>,
}

/// The job that is running.
#[derive(Debug)]
pub(super) struct Out {
    /// When the simple plan takes over, and when the job is given up.
    pub due: Timestamp,
    pub lost: Timestamp,
    pub late: bool,
    /// The simple plan has seen changes that the job has not.
    pub superseded: bool,
    pub bids: Vec<CarId>,
    pub inquiries: Vec<Inquiry>,
    /// The sessions that its plan is for.
    pub planned: Vec<CarId>,
}

impl Planner {
    pub fn new(spec: &SiteSpec) -> Self {
        Self {
            mechanism: Some(spec.mechanism.build(&spec.settings, spec.seed)),
            own: false,
            memories: BTreeMap::new(),
            stale: false,
            out: None,
            jobs: 0,
            bids: BTreeSet::new(),
            inquiries: Vec::new(),
            visits: Vec::new(),
            waiting: BTreeMap::new(),
        }
    }

    pub fn use_own(&mut self, mechanism: Box<dyn Mechanism>) {
        (self.mechanism, self.own) = (Some(mechanism), true);
    }

    pub fn reconfigure(&mut self, old: &SiteSpec, new: &SiteSpec) {
        if (old.mechanism, &old.settings, old.seed, &old.network)
            != (new.mechanism, &new.settings, new.seed, &new.network)
        {
            self.rebuild(new);
        }
    }

    /// Starts again from what was stored. The work of a job that is out waits for the next.
    pub fn rebuild(&mut self, spec: &SiteSpec) {
        if self.own {
            return;
        }
        let mut mechanism = spec.mechanism.build(&spec.settings, spec.seed);
        if let Some(memory) = self.memories.get(&spec.mechanism.to_string()) {
            mechanism.remember(memory);
        }
        self.mechanism = Some(mechanism);
        if let Some(out) = self.out.take() {
            self.bids.extend(out.bids);
            self.inquiries.extend(out.inquiries);
        }
    }

    /// When a tick is needed, if a plan is `wanted` by then.
    pub fn wakeup(&self, wanted: Option<Timestamp>) -> Option<Timestamp> {
        match &self.out {
            None => wanted,
            Some(out) if out.late => {
                wanted.into_iter().chain((!self.own).then_some(out.lost)).min()
            }
            Some(out) => Some(out.due),
        }
    }

    pub fn is_settled(&self) -> bool {
        !self.stale && self.out.as_ref().is_none_or(|out| out.late)
    }

    pub fn inquire(&mut self, inquiry: Inquiry) -> Result<(), Refusal> {
        if self.inquiries.len() >= MOST_INQUIRIES {
            return Err(Refusal::Unavailable(
                "too many requests for prices are waiting".to_owned(),
            ));
        }
        self.inquiries.push(inquiry);
        Ok(())
    }

    pub fn wait_for(&mut self, id: CarId, command: u64) -> Result<(), Refusal> {
        let waiting = self.waiting.entry(id).or_default();
        if waiting.len() >= MOST_WAITING {
            return Err(Refusal::Unavailable(
                "too many requests are waiting for this bid".to_owned(),
            ));
        }
        waiting.push(command);
        Ok(())
    }

    pub fn is_awaited(&self, id: CarId) -> bool {
        self.waiting.contains_key(&id)
    }

    /// Forgets a bid, and gives the commands that waited for it.
    pub fn settle(&mut self, id: CarId) -> Vec<u64> {
        self.bids.remove(&id);
        self.waiting.remove(&id).unwrap_or_default()
    }
}
