//! Collects the owners' records into batches, and hands them back after a restart.

use std::error::Error;

use super::Site;
use crate::site::{
    Batch, ChargerId, Document, LogEntry, Session, Snapshot, Urgency,
    charging::Charging,
    records::{Key, Stored, v1},
    topology::Load,
};

impl Site {
    /// Whether there are changes that no batch has taken yet.
    pub fn unsaved(&self) -> Option<Urgency> {
        self.charging.cx.journal.urgency()
    }

    /// Takes the changes since the last batch. Write one batch at a time, and retry it until it holds.
    pub fn take_batch(&mut self) -> Batch {
        self.supply.take_steps(&mut self.charging);
        let changes = self.charging.cx.journal.take();
        let mut batch = changes.batch;
        batch.sessions.reserve_exact(changes.sessions.len());
        let sessions = changes.sessions.iter().filter_map(|&id| self.charging.sessions.get(id));
        batch.sessions.extend(sessions.cloned());
        batch.documents.extend(changes.keys.iter().map(|key| self.document(key)));
        let kept = changes.kept.into_iter().map(|((kind, key), body)| Document { kind, key, body });
        batch.documents.extend(kept);
        batch
    }

    /// Like [`take_batch`](Self::take_batch) for a run without a store: only the ticket is made.
    pub fn skip_batch(&mut self) -> u64 {
        self.charging.cx.journal.run_without_store();
        self.charging.cx.journal.take().batch.ticket
    }

    /// Stores a document for a layer above, in the same batch as the site's own changes.
    /// Returns the ticket of that batch. The document comes back in the next [`Snapshot`].
    pub fn keep(&mut self, document: Document) -> u64 {
        self.charging.cx.journal.keep(document);
        self.charging.cx.journal.ticket()
    }

    /// Asks for the changes so far to be stored at once, and returns the ticket of their batch.
    pub fn save_now(&mut self) -> u64 {
        self.charging.cx.journal.want(Urgency::Now);
        self.charging.cx.journal.ticket()
    }

    pub(super) fn restore(&mut self, snapshot: Snapshot) -> Result<(), String> {
        let mut removed = Vec::new();
        if !snapshot.documents.is_empty() {
            self.charging.cx.set_has_run_before();
        }
        for Document { kind, key, body } in snapshot.documents {
            let Some(body) = body else { continue };
            self.restore_document(&kind, &key, &body, &mut removed)
                .map_err(|error| format!("the stored {kind} {key:?} cannot be read: {error}"))?;
        }
        for (id, load) in removed {
            self.charging.dispatch.charger_removed(&mut self.charging.cx, &id, load);
        }
        self.planner.build_mechanism(&mut self.charging.cx, &mut self.bidding);
        let mut sessions = snapshot.sessions;
        sessions.sort_by_key(|session| session.id);
        for session in sessions {
            self.restore_session(session);
        }
        self.supply.restore_windows(snapshot.usage);
        let Charging { cx, dispatch, sessions } = &mut self.charging;
        dispatch.finish_restore(cx);
        sessions.restore_samples(cx, dispatch, &snapshot.samples);
        self.remedies.restore(&mut self.charging);
        Ok(())
    }

    fn document(&self, name: &Key) -> Document {
        let cx = &self.charging.cx;
        let body = match name {
            Key::Site => {
                let (last_id, last_log) = (cx.last_id(), cx.journal.last_log());
                serde_json::to_string(&v1::Site {
                    last_id,
                    last_log,
                    demand: self.supply.demand_record(),
                    peaks: self.supply.peaks_record(),
                })
                .ok()
            }
            Key::Charger(id) => {
                let record =
                    cx.topology.find(id).map(|index| self.charging.dispatch.record(cx, index));
                record.and_then(|record| serde_json::to_string(&record).ok())
            }
            Key::Removed(id) => cx.topology.removed_json(id),
            Key::Signals => self.supply.signals_json(),
            Key::Memory(name) => self.planner.memory_json(name),
            Key::Alert(kind, subject) => cx.alerts.get(kind, subject).and_then(Stored::to_json),
            Key::Banks
            | Key::EarlyBids
            | Key::Tag(_)
            | Key::Permit(_)
            | Key::Habit(_)
            | Key::Week(_)
            | Key::Booking(_) => self.bidding.document(name),
        };
        let (kind, key) = name.stored();
        Document { kind: kind.to_owned(), key, body }
    }

    /// Documents of kinds that no owner knows belong to the layers above. Chargers that are no
    /// longer configured are added to `removed`.
    fn restore_document(
        &mut self,
        kind: &str,
        key: &str,
        json: &str,
        removed: &mut Vec<(ChargerId, Option<Load>)>,
    ) -> Result<(), Box<dyn Error>> {
        let cx = &mut self.charging.cx;
        match kind {
            "site" => {
                let site: v1::Site = serde_json::from_str(json)?;
                cx.skip_ids(site.last_id);
                cx.journal.continue_log_after(site.last_log);
                self.supply.restore_demand(site.demand);
                self.supply.restore_peaks(site.peaks);
            }
            "charger" => {
                let (id, record): (ChargerId, v1::Charger) =
                    (key.into(), serde_json::from_str(json)?);
                let Some(index) = cx.topology.find(&id) else {
                    removed.push((id, Stored::from_record(record.load)));
                    return Ok(());
                };
                self.charging.add_connectors(index, record.connectors.len() as u32);
                self.charging.dispatch.restore(&mut self.charging.cx, index, record)?;
            }
            "removed-charger" => cx.topology.restore_removed(key.into(), json)?,
            "signals" => self.supply.restore_signals(json)?,
            "memory" => self.planner.restore_memory(key, json)?,
            "alert" => cx.alerts.restore(LogEntry::from_json(json)?),
            _ => self.bidding.restore(kind, key, json)?,
        }
        Ok(())
    }

    fn restore_session(&mut self, session: Session) {
        let charging = &mut self.charging;
        let (id, charger) = (session.id, charging.cx.topology.find(&session.charger));
        if let Some((charger, connector)) =
            charger.zip(session.connector).filter(|_| session.is_open())
        {
            charging.add_connectors(charger, connector);
        }
        let removed = session.ended_by_removal();
        let (periods, undecided) = (session.max_periods(), session.sources().undecided);
        if let Some(outlet) = charging.sessions.restore(&mut charging.cx, session) {
            charging.dispatch.session_restored(outlet, periods);
            if undecided {
                self.bidding.requeue(id);
            }
        }
        if charger.is_none() {
            self.suspend_for_removal(id);
        } else if removed {
            self.charging.sessions.keep_for_return(&mut self.charging.cx, id);
        }
    }
}
