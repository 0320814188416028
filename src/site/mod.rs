//! One site's state machine: sessions, meters, bids, dispatch and the ledger.
//!
//! Events record what happened and mark what is due. A tick does the chores, has the mechanism
//! plan, and lets dispatch send what is safe.

mod alerts;
mod appetite;
mod banks;
mod bid_input;
mod bids;
mod bookings;
mod bounds;
mod building;
mod chargers;
mod command;
mod dispatch;
mod drivers;
mod event;
mod inputs;
mod job;
mod journal;
mod ledger;
mod meter;
mod obey;
mod overview;
mod planner;
mod planning;
mod presence;
mod readings;
mod record;
mod session;
mod show;
mod spec;
mod steering;
mod storage;
mod targets;
#[cfg(test)]
mod tests;
mod transactions;
mod usage;
mod view;

use std::{collections::BTreeMap, sync::Arc, vec::Drain};

pub use banks::Assignment;
pub use bid_input::BidInput;
pub use bookings::{Booking, BookingState};
pub use command::*;
pub use dispatch::Dispatcher;
pub use drivers::{Permit, Tag};
pub use event::*;
pub use job::Job;
pub use ledger::{Bill, Item};
pub use meter::Meter;
pub use overview::*;
pub use record::*;
pub use session::*;
pub use spec::*;

use self::{
    banks::Banks,
    chargers::Chargers,
    dispatch::{Dispatch, earlier},
    drivers::Drivers,
    inputs::Inputs,
    journal::{Journal, Key},
    planner::Planner,
    usage::Demand,
};
use crate::{
    grid::{OutletId, Supply},
    market::{CarId, Kind, Mechanism},
    units::{Slot, Span, Timestamp},
};

/// A site of up to this many connectors acts at once. A larger one gathers events for a moment,
/// since each pass looks at every connector.
const UNPACED: usize = 256;

/// For look-ups by our own ids, which need no slow hash. Its order must never reach a result.
pub type Index<K, V> = std::collections::HashMap<K, V, foldhash::fast::FixedState>;

pub struct Site {
    spec: SiteSpec,
    now: Timestamp,
    /// The configured supply, with the signals and meter readings in force.
    supply: Arc<Supply>,
    inputs: Inputs,
    chargers: Chargers,
    dispatch: Dispatch,
    /// Open sessions, and each charger's latest ones, to know a repeated message by.
    sessions: Index<CarId, Box<Session>>,
    bookings: BTreeMap<CarId, Booking>,
    drivers: Drivers,
    banks: Banks,
    planner: Planner,
    demand: Demand,
    alerts: BTreeMap<(String, String), LogEntry>,
    journal: Journal,
    /// The last id given to a session, booking or signal.
    last_id: u64,
    counters: Counters,
    due: Due,
    /// Outlets whose raise waits for the store.
    raising: Vec<OutletId>,
    actions: Vec<Action>,
}

/// When each kind of work is next needed.
#[derive(Debug, Default)]
struct Due {
    chores: Option<Timestamp>,
    plan: Option<Timestamp>,
    dispatch: Option<Timestamp>,
    planned: Timestamp,
    dispatched: Timestamp,
}

impl Site {
    /// Carries on from `snapshot`, with every charger offline. Fails on a document that cannot be read.
    pub fn new(now: Timestamp, spec: SiteSpec, snapshot: Snapshot) -> Result<Self, String> {
        let mut dispatch = Dispatch::default();
        let chargers = Chargers::new(&spec, &mut dispatch.ports)?;
        let mut site = Self {
            now,
            supply: Arc::new(spec.supply.clone()),
            inputs: Inputs::new(now),
            banks: Banks::default(),
            chargers,
            dispatch,
            sessions: Index::default(),
            bookings: BTreeMap::new(),
            drivers: Drivers::default(),
            planner: Planner::new(&spec),
            demand: Demand::default(),
            alerts: BTreeMap::new(),
            journal: Journal::default(),
            last_id: 0,
            counters: Counters::default(),
            due: Due::default(),
            raising: Vec::new(),
            actions: Vec::new(),
            spec,
        };
        site.restore(snapshot)?;
        site.take_up_spec();
        Ok(site)
    }

    /// Runs a mechanism of the caller's own in place of the configured one.
    pub fn set_mechanism(&mut self, mechanism: Box<dyn Mechanism>) {
        self.planner.use_own(mechanism);
    }

    /// Takes a new configuration. Sessions, envelopes and connections carry on.
    pub fn reconfigure(&mut self, now: Timestamp, spec: SiteSpec) -> Result<(), String> {
        let in_use = self.chargers.all.iter().any(|charger| {
            charger.outlets.iter().any(|outlet| self.dispatch.ports[outlet.0].in_session)
        });
        if spec.supply.slots != self.spec.supply.slots && in_use {
            return Err("slot_minutes cannot change while a session is open".to_owned());
        }
        let mut ports = Vec::new();
        let chargers = Chargers::new(&spec, &mut ports)?;
        self.now = now;
        self.account();
        self.recall_raises();
        self.planner.reconfigure(&self.spec, &spec);
        let slots = std::mem::replace(&mut self.spec, spec).supply.slots;
        self.move_chargers(chargers, ports, slots);
        self.take_up_spec();
        Ok(())
    }

    pub fn spec(&self) -> &SiteSpec {
        &self.spec
    }

    /// Applies one event. The caller carries out the actions in order.
    pub fn handle(&mut self, now: Timestamp, event: Event) -> Drain<'_, Action> {
        if now + Span::minutes(1) < self.now {
            // The clock was set back, and what is due would wait for it to catch up.
            self.due = Due { chores: Some(now), ..Due::default() };
        }
        self.now = now;
        match event {
            Event::Ready { charger, abilities } => self.ready(&charger, abilities),
            Event::Offline { charger } => self.offline(&charger),
            Event::Report { charger, call, report } => self.report(charger, call, report),
            Event::Outcome { charger, profile, outcome } => {
                self.outcome(&charger, profile, outcome)
            }
            Event::Command { id, command } => self.obey(id, command),
            Event::PlanDone(job) => self.thought(*job),
            Event::Stored(ticket) => self.stored(ticket),
            Event::Tick => self.tick(),
        }
        self.actions.drain(..)
    }

    /// When the site next needs an [`Event::Tick`]. It may be in the past.
    pub fn next_wakeup(&self) -> Option<Timestamp> {
        [self.due.chores, self.due.dispatch, self.planner.wakeup(self.due.plan)]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn counters(&self) -> Counters {
        Counters { records_dropped: self.journal.dropped, ..self.counters }
    }

    fn tick(&mut self) {
        let now = self.now;
        let chores = self.due.chores.take_if(|at| *at <= now).is_some();
        if chores {
            self.chores();
        }
        let thinking = self.plan_if_due(chores);
        if self.due.dispatch.take_if(|at| *at <= now).is_some() && !thinking {
            self.steer();
        }
    }

    /// What time alone brings about.
    fn chores(&mut self) {
        self.account_fully();
        self.tend_inputs();
        self.tend_bookings();
        self.tend_chargers();
        self.replan();
    }

    fn take_up_spec(&mut self) {
        self.drivers.list(&self.spec.id_tags);
        self.banks.of.clear();
        self.rebuild_supply();
        self.slipped();
        self.chores_at(self.now);
    }

    /// Whether the site only watches, and sends no profiles.
    fn passive(&self) -> bool {
        self.spec.observe || self.spec.mechanism == Kind::Uncontrolled
    }

    fn slot(&self) -> Slot {
        self.supply.slots.at(self.now)
    }

    fn new_id(&mut self) -> CarId {
        self.last_id += 1;
        self.journal.touch(Key::Site, Urgency::Soon);
        CarId(self.last_id)
    }

    fn chores_at(&mut self, time: Timestamp) {
        self.due.chores = earlier(self.due.chores, time);
    }

    fn replan(&mut self) {
        self.planner.stale = true;
        self.think_soon();
    }

    fn think_soon(&mut self) {
        self.due.plan = earlier(self.due.plan, self.now.max(self.due.planned + self.pace() * 4));
    }

    fn redispatch(&mut self) {
        self.due.dispatch =
            earlier(self.due.dispatch, self.now.max(self.due.dispatched + self.pace()));
    }

    fn pace(&self) -> Span {
        Span(self.dispatch.ports.len().saturating_sub(UNPACED) as i64 / 64)
    }
}
