//! What a link can reach while it handles one input.

use std::collections::{BTreeMap, HashMap, VecDeque};

use serde::Serialize;

use super::{Output, Protocol, Traffic, link::Verdicts};
use crate::{
    site::{Action, ChargerId, Command, Document, Event, Site},
    units::Timestamp,
};

pub struct Context<'a> {
    pub now: Timestamp,
    pub site: &'a mut Site,
    pub protocol: &'a Protocol,
    pub shared: &'a mut Shared,
    pub outputs: &'a mut Vec<Output>,
}

/// The state that all links of a hub have in common.
#[derive(Default)]
pub struct Shared {
    /// What the site has asked for, and the hub has still to do.
    pub actions: VecDeque<Action>,
    /// Who waits for the answer to each command.
    pub askers: HashMap<u64, Asker>,
    /// The newest ticket that is durable.
    pub stored: u64,
    /// The links that wait for each later ticket.
    pub unstored: BTreeMap<u64, Vec<ChargerId>>,
    pub verdicts: Verdicts,
    pub traffic: Traffic,
    serial: u64,
}

pub enum Asker {
    /// The hub's caller, by its own id.
    Outside(u64),
    /// A charger, by the number of its call.
    Charger(ChargerId, u64),
}

impl Context<'_> {
    /// A number that this hub has not used before.
    pub fn serial(&mut self) -> u64 {
        self.shared.serial += 1;
        self.shared.serial
    }

    /// A message id as JSON. The time in it keeps it apart from those before a restart.
    pub fn message_id(&mut self) -> String {
        let serial = self.serial();
        format!("\"w{:x}-{serial:x}\"", self.now.0)
    }

    pub fn tell(&mut self, event: Event) {
        self.shared.actions.extend(self.site.handle(self.now, event));
    }

    pub fn command(&mut self, command: Command, asker: Option<Asker>) {
        let id = self.serial();
        self.shared.askers.extend(asker.map(|asker| (id, asker)));
        self.tell(Event::Command { id, command });
    }

    /// Raises an alert about a charger, or with no message clears it.
    pub fn alert(&mut self, kind: &str, charger: &ChargerId, message: Option<String>) {
        if message.is_some() != self.site.holds_alert(kind, &charger.0) {
            let (kind, subject) = (kind.to_owned(), charger.to_string());
            self.command(Command::Alert { kind, subject, message }, None);
        }
    }

    /// Stores a document, and gives the ticket of its batch.
    pub fn keep(&mut self, kind: &str, key: &str, body: &impl Serialize) -> u64 {
        let body = serde_json::to_string(body).ok();
        self.site.keep(Document { kind: kind.to_owned(), key: key.to_owned(), body })
    }

    pub fn forget(&mut self, kind: &str, key: &str) -> u64 {
        self.site.keep(Document { kind: kind.to_owned(), key: key.to_owned(), body: None })
    }

    /// Has the charger's link advanced once the ticket is durable.
    pub fn wake_when_stored(&mut self, ticket: u64, charger: &ChargerId) {
        let waiting = self.shared.unstored.entry(ticket).or_default();
        if waiting.last() != Some(charger) {
            waiting.push(charger.clone());
        }
    }
}
