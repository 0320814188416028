//! A site together with the protocol state of each of its chargers, with no clock or socket of its own.
//!
//! The live gateway, a replay and the fault simulation all drive this one type.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    HubSpec, Input, Output, Protocol, Traffic,
    authorizations::AuthorizationCache,
    context::{Context, Requester, Shared},
    link::{Caller, Link},
    records::{Stored, StoredLink},
    write::Request,
};
use crate::{
    site::{Action, ChargerId, Event, Index, Refusal, Reply, Site, Snapshot},
    units::Timestamp,
};

pub struct Hub {
    pub site: Site,
    protocol: Protocol,
    links: Index<ChargerId, Box<TimedLink>>,
    /// Each link's next wake-up.
    timers: BTreeSet<(Timestamp, ChargerId)>,
    shared: Shared,
    /// What was stored for chargers that the configuration does not have at present.
    unconfigured: BTreeMap<ChargerId, StoredLink>,
}

struct TimedLink {
    link: Link,
    /// Its entry in the hub's timers.
    wakeup: Option<Timestamp>,
}

impl Hub {
    pub fn new(now: Timestamp, spec: HubSpec, mut snapshot: Snapshot) -> Result<Self, String> {
        let stored = Stored::take_from(&mut snapshot.documents)?;
        let mut hub = Self {
            site: Site::new(now, spec.site, snapshot)?,
            protocol: spec.protocol,
            links: Index::default(),
            timers: BTreeSet::new(),
            shared: Shared::new(AuthorizationCache::restore(stored.verdicts)),
            unconfigured: stored.chargers,
        };
        hub.configure_links(now, &mut Vec::new());
        Ok(hub)
    }

    /// Takes a new configuration. Sockets of chargers that are gone are closed.
    pub fn reconfigure(
        &mut self,
        now: Timestamp,
        spec: HubSpec,
        outputs: &mut Vec<Output>,
    ) -> Result<(), String> {
        let staying: BTreeSet<_> = spec.site.chargers.iter().map(|c| c.id.clone()).collect();
        let before = self.site.spec().chargers.iter().map(|charger| charger.id.clone());
        let gone: Vec<_> = before.filter(|id| !staying.contains(id)).collect();
        self.site.reconfigure(now, spec.site)?;
        self.protocol = spec.protocol;
        for id in gone {
            self.with_link(now, &id, outputs, |link, cx| link.retire(cx));
        }
        self.configure_links(now, outputs);
        self.carry_out(now, outputs);
        Ok(())
    }

    /// Applies one input. The caller carries out the outputs in order.
    pub fn handle(&mut self, now: Timestamp, input: Input, outputs: &mut Vec<Output>) {
        match input {
            Input::Frame { charger, socket, frame } => {
                self.with_link(now, &charger, outputs, |link, cx| link.receive(cx, socket, frame));
            }
            Input::Connected { charger, socket, version, typed } => {
                let connect =
                    |link: &mut Link, cx: &mut Context| link.connect(cx, socket, version, typed);
                if !self.is_configured(&charger) || !self.with_link(now, &charger, outputs, connect)
                {
                    outputs.push(Output::Close { charger, socket, reason: "unknown charger" });
                }
            }
            Input::Closed { charger, socket } => {
                self.with_link(now, &charger, outputs, |link, cx| link.closed(cx, socket));
            }
            Input::Command { id, command } => {
                let event = self.shared.command(command, Some(Requester::Caller(id)));
                self.send_event(now, event);
            }
            Input::Call { id, charger, action, payload } => {
                let request = Request { action: action.into(), payload };
                self.ask(now, id, &charger, outputs, |link, cx| {
                    link.external_call(cx, Caller::Operator(id), request);
                });
            }
            Input::Inspect { id, charger } => self.ask(now, id, &charger, outputs, |link, cx| {
                let view = serde_json::to_string(&link.view(cx.charger)).unwrap_or_default();
                cx.answer_operator(id, Ok(view));
            }),
            Input::Probe { id, charger } => {
                self.ask(now, id, &charger, outputs, |link, cx| link.start_probe(cx, id));
            }
            Input::ForgetQuirks { id, charger } => {
                self.ask(now, id, &charger, outputs, |link, cx| {
                    link.forget_learned(cx);
                    cx.answer_operator(id, Ok("{}".to_owned()));
                })
            }
            Input::PlanDone(job) => self.send_event(now, Event::PlanDone(job)),
            Input::Stored(ticket) => self.stored(now, ticket, outputs),
            Input::Tick => self.tick(now, outputs),
        }
        self.carry_out(now, outputs);
    }

    /// When the hub next needs an [`Input::Tick`]. It may be in the past.
    pub fn next_wakeup(&self) -> Option<Timestamp> {
        self.timers.first().map(|timer| timer.0).into_iter().chain(self.site.next_wakeup()).min()
    }

    /// What is known of a charger's protocol, with its latest messages.
    #[cfg(test)]
    pub fn link(&self, charger: &str) -> Option<super::LinkView> {
        let link = &self.links.get(charger)?.link;
        link.is_configured().then(|| link.view(&charger.into()))
    }

    /// Carries out an action as if the site had asked for it.
    #[cfg(test)]
    pub fn act(&mut self, now: Timestamp, action: Action, outputs: &mut Vec<Output>) {
        self.carry_out_action(now, action, outputs);
        self.carry_out(now, outputs);
    }

    /// The events that the site has had since the last call.
    #[cfg(test)]
    pub fn take_events(&mut self) -> Vec<String> {
        self.shared.events.replace(Vec::new()).unwrap_or_default()
    }

    pub fn traffic(&self) -> Traffic {
        self.shared.traffic()
    }

    fn is_configured(&self, charger: &ChargerId) -> bool {
        self.links.get(charger).is_some_and(|timed| timed.link.is_configured())
    }

    fn configure_links(&mut self, now: Timestamp, outputs: &mut Vec<Output>) {
        for index in 0..self.site.spec().chargers.len() {
            let spec = self.site.spec().chargers[index].clone();
            let id = spec.id.clone();
            if !self.links.contains_key(&id) {
                let stored = self.unconfigured.remove(&id).unwrap_or_default();
                self.shared.count_backlog(stored.queued.len());
                let link = TimedLink { link: Link::restore(stored), wakeup: None };
                self.links.insert(id.clone(), Box::new(link));
            }
            self.with_link(now, &id, outputs, |link, cx| link.configure(cx, spec.outlets));
        }
    }

    fn stored(&mut self, now: Timestamp, ticket: u64, outputs: &mut Vec<Output>) {
        self.shared.mark_stored(ticket);
        self.send_event(now, Event::Stored(ticket));
        while let Some(chargers) = self.shared.take_waiting(ticket) {
            for charger in chargers {
                self.with_link(now, &charger, outputs, |_, _| {});
            }
        }
    }

    fn tick(&mut self, now: Timestamp, outputs: &mut Vec<Output>) {
        let due = self.timers.iter().take_while(|timer| timer.0 <= now);
        for charger in due.map(|timer| timer.1.clone()).collect::<Vec<_>>() {
            self.with_link(now, &charger, outputs, |link, cx| link.tick(cx));
        }
        if self.site.next_wakeup().is_some_and(|at| at <= now) {
            self.send_event(now, Event::Tick);
        }
    }

    fn carry_out(&mut self, now: Timestamp, outputs: &mut Vec<Output>) {
        while let Some(action) = self.shared.next_action() {
            self.carry_out_action(now, action, outputs);
        }
    }

    fn carry_out_action(&mut self, now: Timestamp, action: Action, outputs: &mut Vec<Output>) {
        match action {
            Action::Reply { charger, call, reply } => {
                self.with_link(now, &charger, outputs, |link, cx| {
                    link.site_replied(cx, call, reply)
                });
            }
            Action::Profile { charger, profile } => {
                self.with_link(now, &charger, outputs, |link, cx| link.send_profile(cx, profile));
            }
            Action::Instruct { charger, instruction } => {
                self.with_link(now, &charger, outputs, |link, cx| link.instruct(cx, instruction));
            }
            Action::Answer { id, answer } => match self.shared.take_requester(id) {
                Some(Requester::Caller(id)) => outputs.push(Output::Answer { id, answer }),
                Some(Requester::Charger(charger, call)) => {
                    self.with_link(now, &charger, outputs, |link, cx| {
                        link.site_replied(cx, call, Reply::Noted);
                    });
                }
                None => {}
            },
            Action::RunPlan(job) => outputs.push(Output::RunPlan(job)),
            Action::Notice(notice) => outputs.push(Output::Notice(notice)),
        }
    }

    /// Gives an operator's request to a link, or refuses it.
    fn ask(
        &mut self,
        now: Timestamp,
        id: u64,
        charger: &ChargerId,
        outputs: &mut Vec<Output>,
        request: impl FnOnce(&mut Link, &mut Context),
    ) {
        if !self.is_configured(charger) || !self.with_link(now, charger, outputs, request) {
            let result = Err(Refusal::NotFound(format!("charger {charger}")));
            outputs.push(Output::Called { id, result });
        }
    }

    /// Acts on a link, lets it send what has become due, and sets its timer. False if there is none.
    fn with_link(
        &mut self,
        now: Timestamp,
        charger: &ChargerId,
        outputs: &mut Vec<Output>,
        act: impl FnOnce(&mut Link, &mut Context),
    ) -> bool {
        let Self { site, protocol, links, timers, shared, .. } = self;
        let Some(timed) = links.get_mut(charger) else { return false };
        let TimedLink { link, wakeup } = &mut **timed;
        let mut cx = Context::new(now, charger, protocol, site, shared, outputs);
        act(link, &mut cx);
        link.advance(&mut cx);
        let wake = link.next_wakeup(now);
        if wake != *wakeup {
            if let Some(old) = std::mem::replace(wakeup, wake) {
                timers.remove(&(old, charger.clone()));
            }
            timers.extend(wake.map(|at| (at, charger.clone())));
        }
        true
    }

    fn send_event(&mut self, now: Timestamp, event: Event) {
        self.shared.send_event(&mut self.site, now, event);
    }
}
