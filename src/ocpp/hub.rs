//! A site together with the protocol state of each of its chargers, with no clock or socket of its own.
//!
//! The live gateway, a replay and the fault simulation all drive this one type.

use std::collections::BTreeSet;

use super::{
    HubSpec, Input, Output, Protocol, Traffic,
    context::{Asker, Context, Shared},
    link::{Caller, Link, Saved},
    write::Request,
};
use crate::{
    site::{Action, ChargerId, Event, Index, Refusal, Reply, Site, Snapshot},
    units::Timestamp,
};

pub struct Hub {
    pub site: Site,
    protocol: Protocol,
    links: Index<ChargerId, Box<Link>>,
    /// Each link's next wake-up.
    timers: BTreeSet<(Timestamp, ChargerId)>,
    shared: Shared,
    /// What was stored for chargers that the configuration does not have at present.
    saved: Saved,
}

impl Hub {
    pub fn new(now: Timestamp, spec: HubSpec, mut snapshot: Snapshot) -> Result<Self, String> {
        let mut shared = Shared::default();
        let saved = Saved::take_from(&mut snapshot.documents, &mut shared.verdicts)?;
        let mut hub = Self {
            site: Site::new(now, spec.site, snapshot)?,
            protocol: spec.protocol,
            links: Index::default(),
            timers: BTreeSet::new(),
            shared,
            saved,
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
                self.context(now, outputs).command(command, Some(Asker::Outside(id)));
            }
            Input::Call { id, charger, action, payload } => {
                let request = Request { action: action.into(), payload };
                self.ask(now, id, &charger, outputs, |link, cx| {
                    link.outside_call(cx, Caller::Operator(id), request);
                });
            }
            Input::Inspect { id, charger } => self.ask(now, id, &charger, outputs, |link, cx| {
                let view = serde_json::to_string(&link.view()).unwrap_or_default();
                cx.outputs.push(Output::Called { id, result: Ok(view) });
            }),
            Input::Probe { id, charger } => {
                self.ask(now, id, &charger, outputs, |link, cx| link.begin_probe(cx, id));
            }
            Input::PlanDone(job) => self.context(now, outputs).tell(Event::PlanDone(job)),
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
        self.links.get(charger).filter(|link| link.is_configured()).map(|link| link.view())
    }

    pub fn traffic(&self) -> Traffic {
        self.shared.traffic
    }

    fn is_configured(&self, charger: &ChargerId) -> bool {
        self.links.get(charger).is_some_and(|link| link.is_configured())
    }

    fn configure_links(&mut self, now: Timestamp, outputs: &mut Vec<Output>) {
        for index in 0..self.site.spec().chargers.len() {
            let spec = self.site.spec().chargers[index].clone();
            let id = spec.id.clone();
            if !self.links.contains_key(&id) {
                let link = Link::new(id.clone(), &mut self.saved, &mut self.shared.traffic);
                self.links.insert(id.clone(), Box::new(link));
            }
            self.with_link(now, &id, outputs, |link, cx| link.configure(cx, spec.outlets));
        }
    }

    fn stored(&mut self, now: Timestamp, ticket: u64, outputs: &mut Vec<Output>) {
        self.shared.stored = self.shared.stored.max(ticket);
        self.context(now, outputs).tell(Event::Stored(ticket));
        while let Some(entry) = self.shared.unstored.first_entry().filter(|e| *e.key() <= ticket) {
            for charger in entry.remove() {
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
            self.context(now, outputs).tell(Event::Tick);
        }
    }

    fn carry_out(&mut self, now: Timestamp, outputs: &mut Vec<Output>) {
        while let Some(action) = self.shared.actions.pop_front() {
            match action {
                Action::Reply { charger, call, reply } => {
                    self.with_link(now, &charger, outputs, |link, cx| {
                        link.replied(cx, call, reply)
                    });
                }
                Action::Profile { charger, profile } => {
                    self.with_link(now, &charger, outputs, |link, cx| {
                        link.send_profile(cx, profile)
                    });
                }
                Action::Instruct { charger, instruction } => {
                    self.with_link(now, &charger, outputs, |link, cx| {
                        link.instruct(cx, &instruction)
                    });
                }
                Action::Answer { id, answer } => match self.shared.askers.remove(&id) {
                    Some(Asker::Outside(id)) => outputs.push(Output::Answer { id, answer }),
                    Some(Asker::Charger(charger, call)) => {
                        self.with_link(now, &charger, outputs, |link, cx| {
                            link.replied(cx, call, Reply::Noted);
                        });
                    }
                    None => {}
                },
                Action::RunPlan(job) => outputs.push(Output::RunPlan(job)),
                Action::Notice(notice) => outputs.push(Output::Notice(notice)),
            }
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
        let Some(link) = links.get_mut(charger) else { return false };
        let mut cx = Context { now, site, protocol, shared, outputs };
        act(link, &mut cx);
        link.advance(&mut cx);
        let wake = link.next_wakeup(now);
        if wake != link.timer {
            if let Some(old) = std::mem::replace(&mut link.timer, wake) {
                timers.remove(&(old, charger.clone()));
            }
            timers.extend(wake.map(|at| (at, charger.clone())));
        }
        true
    }

    fn context<'a>(&'a mut self, now: Timestamp, outputs: &'a mut Vec<Output>) -> Context<'a> {
        let Self { site, protocol, shared, .. } = self;
        Context { now, site, protocol, shared, outputs }
    }
}
