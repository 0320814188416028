//! Writes the site's state as batches, and reads it back.

use std::sync::Arc;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{
    Batch, BookingState, Bound, ChargerId, Document, Identity, LogEntry, Session, Site, Snapshot,
    Status, Urgency,
    dispatch::{Held, Known},
    journal::Key,
    usage::Demand,
};
use crate::units::Slots;

#[derive(Serialize, Deserialize)]
struct StoredSite {
    last_id: u64,
    last_log: u64,
    demand: Demand,
}

#[derive(Serialize, Deserialize)]
struct StoredCharger {
    identity: Option<Identity>,
    uncontrolled: Option<String>,
    bounds: Vec<((u32, String), Bound)>,
    /// What the schedules are counted in.
    slots: Slots,
    connectors: Vec<(Status, Held)>,
}

impl Site {
    /// Whether there are changes that no batch has taken yet.
    pub fn unsaved(&self) -> Option<Urgency> {
        self.journal.urgency
    }

    /// Takes the changes since the last batch. Write one batch at a time, and retry it until it holds.
    pub fn take_batch(&mut self) -> Batch {
        let changes = self.journal.take();
        let mut batch = changes.batch;
        batch.sessions.reserve_exact(changes.sessions.len());
        batch.sessions.extend(
            changes
                .sessions
                .iter()
                .filter_map(|id| self.sessions.get(id))
                .map(|session| Session::clone(session)),
        );
        batch.documents.extend(changes.keys.iter().map(|key| self.document(key)));
        batch.documents.extend(changes.kept.into_iter().map(|((kind, key), body)| Document {
            kind,
            key,
            body,
        }));
        batch
    }

    /// Like [`take_batch`](Self::take_batch) for a run without a store: only the ticket is made.
    pub fn skip_batch(&mut self) -> u64 {
        self.journal.storeless = true;
        self.journal.take().batch.ticket
    }

    /// Stores a document for a layer above, in the same batch as the site's own changes.
    /// Gives the ticket of that batch. It comes back in the next [`Snapshot`].
    pub fn keep(&mut self, document: Document) -> u64 {
        self.journal.keep(document);
        self.journal.ticket()
    }

    /// Asks for the changes so far to be stored at once, and gives the ticket of their batch.
    pub fn save_now(&mut self) -> u64 {
        self.journal.want(Urgency::Now);
        self.journal.ticket()
    }

    pub(super) fn restore(&mut self, snapshot: Snapshot) -> Result<(), String> {
        for Document { kind, key, body } in snapshot.documents {
            let Some(body) = body else { continue };
            self.restore_document(&kind, &key, body)
                .map_err(|error| format!("the stored {kind} {key:?} cannot be read: {error}"))?;
        }
        self.planner.rebuild(&self.spec);
        let mut sessions = snapshot.sessions;
        sessions.sort_by_key(|session| session.id);
        for session in sessions {
            self.restore_session(session);
        }
        for port in &mut self.dispatch.ports {
            // A cut may have been sent after the last batch.
            port.held.session = if port.in_session {
                Known { resend: true, ..std::mem::take(&mut port.held.session) }
            } else {
                Known::default()
            };
            port.refresh();
        }
        let pending =
            self.bookings.values().filter(|booking| booking.state == BookingState::Pending);
        self.planner.bids.extend(pending.map(|booking| booking.id));
        Ok(())
    }

    fn document(&self, key: &Key) -> Document {
        let site = || StoredSite {
            last_id: self.last_id,
            last_log: self.journal.last_log,
            demand: self.demand.clone(),
        };
        let (kind, key, body) = match key {
            Key::Site => ("site", String::new(), json(Some(site()))),
            Key::Signals => ("signals", String::new(), json(Some(&self.inputs.signals))),
            Key::Banks => ("banks", String::new(), json(Some(&self.banks))),
            Key::Memory(name) => ("memory", name.clone(), json(self.planner.memories.get(name))),
            Key::Charger(id) => ("charger", id.to_string(), json(self.stored_charger(id))),
            Key::Tag(tag) => ("tag", tag.clone(), json(self.drivers.tags.get(tag))),
            Key::Permit(tag) => ("permit", tag.clone(), json(self.drivers.permits.get(tag))),
            Key::Habit(tag) => ("habit", tag.clone(), json(self.drivers.habits.get(tag))),
            Key::Booking(id) => ("booking", id.0.to_string(), json(self.bookings.get(id))),
            Key::Alert(kind, subject) => (
                "alert",
                format!("{kind}/{subject}"),
                json(self.alerts.get(&(kind.clone(), subject.clone()))),
            ),
        };
        Document { kind: kind.to_owned(), key, body }
    }

    /// Documents of other kinds belong to the layers above.
    fn restore_document(&mut self, kind: &str, key: &str, body: String) -> serde_json::Result<()> {
        match kind {
            "site" => {
                let site: StoredSite = read(&body)?;
                (self.last_id, self.journal.last_log, self.demand) =
                    (site.last_id, site.last_log, site.demand);
            }
            "signals" => self.inputs.signals = read(&body)?,
            "banks" => self.banks = read(&body)?,
            "memory" => self.planner.memories.extend([(key.to_owned(), read(&body)?)]),
            "charger" => self.restore_charger(&ChargerId(Arc::from(key)), read(&body)?),
            "tag" => self.drivers.tags.extend([(key.to_owned(), read(&body)?)]),
            "permit" => self.drivers.permits.extend([(key.to_owned(), read(&body)?)]),
            "habit" => self.drivers.habits.extend([(key.to_owned(), read(&body)?)]),
            "booking" => {
                let booking: super::Booking = read(&body)?;
                self.bookings.insert(booking.id, booking);
            }
            "alert" => {
                let entry: LogEntry = read(&body)?;
                self.alerts.insert((entry.kind.clone(), entry.subject.clone()), entry);
            }
            _ => {}
        }
        Ok(())
    }

    fn stored_charger(&self, id: &ChargerId) -> Option<StoredCharger> {
        let charger = &self.chargers.all[self.chargers.find(id)?];
        let connectors = charger.outlets.iter().map(|outlet| {
            (self.chargers.bays[outlet.0].status, self.dispatch.ports[outlet.0].stored())
        });
        Some(StoredCharger {
            identity: charger.identity.clone(),
            uncontrolled: charger.uncontrolled.clone(),
            bounds: charger.bounds.clone().into_iter().collect(),
            slots: self.supply.slots,
            connectors: connectors.collect(),
        })
    }

    fn restore_charger(&mut self, id: &ChargerId, stored: StoredCharger) {
        let Some(index) = self.chargers.find(id) else {
            return self.journal.touch(Key::Charger(id.clone()), Urgency::Soon);
        };
        self.chargers.grow(index, stored.connectors.len() as u32, &mut self.dispatch.ports);
        let charger = &mut self.chargers.all[index];
        (charger.identity, charger.uncontrolled) = (stored.identity, stored.uncontrolled);
        charger.bounds = stored.bounds.into_iter().collect();
        for (outlet, (status, held)) in charger.outlets.iter().zip(stored.connectors) {
            let port = &mut self.dispatch.ports[outlet.0];
            (port.held, port.uncontrolled) = (held, charger.uncontrolled.is_some());
            port.held.reslot(stored.slots, self.supply.slots);
            self.chargers.bays[outlet.0].status = status;
        }
    }

    fn restore_session(&mut self, mut session: Session) {
        let id = session.id;
        self.last_id = self.last_id.max(id.0);
        let Some(charger) = self.chargers.find(&session.charger) else {
            self.sessions.insert(id, Box::new(session));
            return self.retire(id, "Removed");
        };
        self.chargers.all[charger].sessions.push(id);
        if let Some(connector) = session.connector.filter(|_| session.is_open()) {
            self.chargers.grow(charger, connector, &mut self.dispatch.ports);
            if let Some(outlet) = self.chargers.outlet(charger, connector) {
                let (bay, port) =
                    (&mut self.chargers.bays[outlet.0], &mut self.dispatch.ports[outlet.0]);
                (bay.session, bay.accounted) = (Some(id), session.delivered());
                (port.in_session, port.car_periods) =
                    (true, session.said.car.and_then(|needs| needs.max_periods));
                self.planner.bids.extend(session.said.undecided.then_some(id));
            }
        }
        session.meter.power = None;
        self.sessions.insert(id, Box::new(session));
    }
}

fn json(value: Option<impl Serialize>) -> Option<String> {
    value.and_then(|value| serde_json::to_string(&value).ok())
}

fn read<T: DeserializeOwned>(body: &str) -> serde_json::Result<T> {
    serde_json::from_str(body)
}
