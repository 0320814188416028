//! A site's life: it starts, takes events and ticks, and is reconfigured.

use std::vec::Drain;

use crate::{
    market::Mechanism,
    site::{
        Action, ChargerId, ConnectorId, Counters, Event, Gauges, Session, SiteSpec, Snapshot,
        Urgency, bidding::Bidding, charging::Charging, context::Context, dispatch::periods,
        planning::Planner, remedies::Remedies, supply::SupplyState, topology::Topology, views,
    },
    units::{Amps, Timestamp},
};

pub struct Site {
    pub(super) charging: Charging,
    pub(super) supply: SupplyState,
    pub(super) bidding: Bidding,
    pub(super) planner: Planner,
    pub(super) remedies: Remedies,
}

impl Site {
    /// Carries on from `snapshot`, with every charger offline. Fails on a document that cannot be read.
    pub fn new(now: Timestamp, spec: SiteSpec, snapshot: Snapshot) -> Result<Self, String> {
        let mut site = Self {
            charging: Charging::new(Context::new(now, spec)?),
            supply: SupplyState::new(now),
            bidding: Bidding::default(),
            planner: Planner::default(),
            remedies: Remedies::default(),
        };
        site.restore(snapshot)?;
        site.apply_spec();
        Ok(site)
    }

    /// Runs a mechanism of the caller's own in place of the configured one.
    pub fn set_mechanism(&mut self, mechanism: Box<dyn Mechanism>) {
        self.planner.use_own(&mut self.charging.cx, mechanism);
    }

    /// Whether [`reconfigure`](Self::reconfigure) would take this configuration now.
    pub fn check_reconfigure(&self, spec: &SiteSpec) -> Result<(), String> {
        self.prepare(spec).map(drop)
    }

    /// Takes a new configuration, or fails and changes nothing. Sessions, profiles and connections
    /// carry on. The sessions of a charger that is removed are closed, and its current stays reserved.
    pub fn reconfigure(&mut self, now: Timestamp, spec: SiteSpec) -> Result<(), String> {
        let topology = self.prepare(&spec)?;
        self.charging.cx.set_time(now);
        self.supply.count_past_slots(&mut self.charging);
        self.charging.dispatch.take_back_increases();
        let old = self.charging.cx.replace_spec(spec);
        self.planner.reconfigure(&mut self.charging.cx, &mut self.bidding, &old);
        for charger in old.chargers.iter().filter(|charger| topology.find(&charger.id).is_none()) {
            self.remove_charger(&charger.id);
        }
        let Charging { cx, dispatch, sessions } = &mut self.charging;
        let remap = cx.topology.replace(topology);
        dispatch.remap(cx, &remap, old.supply.slots);
        sessions.remap(&remap);
        self.remedies.remap(&remap);
        for charger in 0..cx.topology.chargers().len() {
            cx.save_charger(charger, Urgency::Soon);
            dispatch.take_control(cx, charger);
        }
        self.apply_spec();
        self.cards_changed();
        Ok(())
    }

    /// Applies one event. The caller carries out the actions in order.
    pub fn handle(&mut self, now: Timestamp, event: Event) -> Drain<'_, Action> {
        let charging = &mut self.charging;
        charging.cx.set_time(now);
        let charger = event.charger().and_then(|id| charging.cx.topology.find(id));
        match event {
            Event::Ready { charger, abilities } => self.ready(&charger, abilities),
            Event::Offline { charger } => self.offline(&charger),
            Event::Report { charger, call, report } => self.report(charger, call, report),
            Event::Outcome { charger, profile, outcome } => {
                self.outcome(&charger, profile, outcome)
            }
            Event::Command { id, command } => self.command(id, command),
            Event::PlanDone(job) => self.planner.finish_job(charging, &mut self.bidding, *job),
            Event::Stored(ticket) => {
                charging.cx.release(ticket);
                charging.dispatch.send_stored(&mut charging.cx, &charging.sessions);
            }
            Event::Tick => self.tick(),
            Event::Authorized { .. }
            | Event::TransactionStatus { .. }
            | Event::InstructionRefused { .. }
            | Event::NoMoreProfileForms { .. } => {
                charger.into_iter().for_each(|charger| self.take_answer(charger, &event))
            }
        }
        if let Some(charger) = charger {
            self.remedies.review_charger(&mut self.charging, charger);
        }
        self.charging.cx.take_actions()
    }

    /// When the site next needs an [`Event::Tick`]. It may be in the past.
    pub fn next_wakeup(&self) -> Option<Timestamp> {
        let cx = &self.charging.cx;
        cx.timers.next_but_plan().into_iter().chain(self.planner.wakeup(cx)).min()
    }

    /// Sends a charger's profiles again, after something else may have changed them.
    pub fn resend(&mut self, charger: &ChargerId) {
        if let Some(index) = self.charging.cx.topology.find(charger) {
            self.charging.dispatch.resend(&mut self.charging.cx, index);
        }
    }

    pub fn spec(&self) -> &SiteSpec {
        self.charging.cx.spec()
    }

    pub fn counters(&self) -> Counters {
        views::counters(&self.charging.cx)
    }

    pub fn gauges(&self, now: Timestamp) -> Gauges {
        views::gauges(&self.charging, now)
    }

    pub fn holds_alert(&self, kind: &str, subject: &str) -> bool {
        self.charging.cx.alerts.get(kind, subject).is_some()
    }

    pub fn tag_group(&self, id_tag: &str) -> Option<&str> {
        self.bidding.tag_group(id_tag)
    }

    /// The open session at a connector.
    pub fn session_at(&self, id: &ConnectorId) -> Option<&Session> {
        self.charging.sessions.at(self.charging.cx.topology.at(id)?)
    }

    /// What the connector's accepted profiles allow from now on, as the start of each limit.
    pub fn composite(&self, now: Timestamp, id: &ConnectorId) -> Vec<(Timestamp, Amps)> {
        let Charging { cx, dispatch, .. } = &self.charging;
        let running = cx.topology.at(id).map(|outlet| dispatch.connector(outlet).running());
        running.map(|running| periods(running, now, cx.slots(), cx.spec().skew)).unwrap_or_default()
    }

    #[cfg(test)]
    pub(in crate::site) fn last_id(&self) -> u64 {
        self.charging.cx.last_id()
    }

    fn tick(&mut self) {
        let now = self.charging.cx.now();
        let housekeeping = self.charging.cx.timers.take_housekeeping(now);
        if housekeeping {
            self.housekeeping();
        }
        if self.charging.cx.timers.take_checks(now) || housekeeping {
            self.remedies.review_due(&mut self.charging, housekeeping);
            self.charging.cx.send_requests();
        }
        let (charging, mut dispatched) = (&mut self.charging, false);
        if self.planner.is_due(&mut charging.cx, &mut self.bidding) {
            if !housekeeping {
                self.supply.count_usage(charging);
            }
            dispatched = self.planner.plan(charging, &self.supply, &mut self.bidding);
        }
        if charging.cx.timers.take_dispatch(now) && !dispatched {
            charging.dispatch.run(&mut charging.cx, &charging.sessions, self.planner.is_planning());
        }
    }

    /// The work that time alone makes necessary.
    fn housekeeping(&mut self) {
        self.supply.housekeeping(&mut self.charging);
        self.resume_returned();
        self.bidding.housekeeping(&mut self.charging);
        let Charging { cx, dispatch, .. } = &mut self.charging;
        if let Some(at) = dispatch.next_opening(cx.now()) {
            cx.housekeeping_at(at);
        }
        cx.replan();
    }

    fn prepare(&self, spec: &SiteSpec) -> Result<Topology, String> {
        if spec.supply.slots != self.spec().supply.slots
            && self.charging.sessions.count_at_connectors() > 0
        {
            return Err("slot_minutes cannot change while a session is open".to_owned());
        }
        Topology::new(spec)
    }

    fn apply_spec(&mut self) {
        self.bidding.configure(&self.charging.cx);
        self.charging.dispatch.review_removed(&mut self.charging.cx);
        self.resume_returned();
        self.supply.publish(&mut self.charging);
        self.charging.cx.housekeeping_at(self.charging.cx.now());
    }

    fn remove_charger(&mut self, id: &ChargerId) {
        let Some(index) = self.charging.cx.topology.find(id) else { return };
        let load = self.charging.dispatch.load(&self.charging.cx, index);
        let sessions = self.charging.sessions.of_charger(index).rev();
        for session in sessions.map(|session| session.id).collect::<Vec<_>>() {
            self.suspend_for_removal(session);
        }
        self.charging.dispatch.charger_removed(&mut self.charging.cx, id, load);
    }
}
