//! A store in memory, for a gateway that crashes to start from.

use std::collections::BTreeMap;

use crate::{
    market::CarId,
    replay::Error,
    site::{Batch, Document, LedgerEntry, Reading, Session, Snapshot, Usage},
    units::Timestamp,
};

#[derive(Debug, Clone, Default)]
pub struct Disk {
    pub sessions: BTreeMap<CarId, Session>,
    pub ledger: BTreeMap<(CarId, u32), LedgerEntry>,
    pub usage: BTreeMap<Timestamp, Usage>,
    documents: BTreeMap<(String, String), Option<String>>,
    /// Only those that came after their session was last written.
    samples: BTreeMap<CarId, Vec<Reading>>,
}

impl Disk {
    pub fn write(&mut self, batch: Batch) {
        for (id, sample) in batch.samples {
            self.samples.entry(id).or_default().push(sample);
        }
        for session in &batch.sessions {
            self.samples.remove(&session.id);
        }
        self.sessions.extend(batch.sessions.into_iter().map(|session| (session.id, session)));
        for entry in batch.ledger {
            self.ledger.entry((entry.session, entry.number)).or_insert(entry);
        }
        self.usage.extend(batch.usage.into_iter().map(|window| (window.start, window)));
        self.documents.extend(batch.documents.into_iter().map(|d| ((d.kind, d.key), d.body)));
    }

    /// The kind and the subject of each open alert.
    pub fn alerts(&self) -> impl Iterator<Item = (&str, &str)> {
        let alerts = self.documents.range(("alert".to_owned(), String::new())..);
        let open =
            alerts.take_while(|((kind, _), _)| kind == "alert").filter(|(_, body)| body.is_some());
        open.filter_map(|((_, key), _)| key.split_once('/'))
    }

    /// Sessions pass through JSON as they do in a real store, so that what is not written is not there.
    pub fn snapshot(&self) -> Result<Snapshot, Error> {
        let reread = |session| serde_json::from_str(&serde_json::to_string(session)?);
        let sessions: serde_json::Result<_> =
            self.sessions.values().filter(|session| !session.archived).map(reread).collect();
        let kept = self.documents.iter().filter(|(_, body)| body.is_some());
        let document = |((kind, key), body): (&(String, String), &Option<String>)| Document {
            kind: kind.clone(),
            key: key.clone(),
            body: body.clone(),
        };
        Ok(Snapshot {
            sessions: sessions
                .map_err(|e| Error::new(format!("a stored session is unreadable: {e}")))?,
            documents: kept.map(document).collect(),
            usage: self.usage.values().copied().collect(),
            samples: self
                .samples
                .iter()
                .flat_map(|(&id, own)| own.iter().map(move |&sample| (id, sample)))
                .collect(),
        })
    }
}
