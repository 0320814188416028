//! Group commit: whatever the sites hand in during one commit shares the next.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use tokio::sync::{mpsc, oneshot};

use super::{
    Error,
    rows::{self, DOCUMENTS, LEDGER, LOG, SAMPLES, SESSIONS, Table, USAGE},
    sql::{Connection, Database, Value, values},
};
use crate::site::{Batch, Session};

const QUEUE: usize = 1024;
/// A group takes no more batches once it has this many rows.
const FULL_GROUP: usize = 20_000;

const KEEP_FIRST: &str = "ON CONFLICT DO NOTHING";
/// A finished session keeps its place in the order unless its outcome changes.
const FINISHED: &str = "CASE WHEN sessions.ended = excluded.ended
    AND sessions.energy IS NOT DISTINCT FROM excluded.energy AND sessions.amount = excluded.amount
    AND sessions.provisional = excluded.provisional THEN sessions.finished ELSE excluded.finished END";

pub struct Writer(mpsc::Sender<(Write, Done)>);

pub struct Write {
    pub site: Arc<str>,
    pub fence: i64,
    /// The numbers from here on are free, one for each of the batch's sessions.
    pub finished: i64,
    pub batch: Arc<Batch>,
}

type Done = oneshot::Sender<Result<(), Error>>;

impl Writer {
    /// Its task ends when it is dropped.
    pub fn start(database: Database) -> Self {
        let (sender, receiver) = mpsc::channel(QUEUE);
        tokio::spawn(run(database, receiver));
        Self(sender)
    }

    pub async fn write(&self, write: Write) -> Result<(), Error> {
        let closed = || Error::Unavailable("the store is closed".into());
        let (done, outcome) = oneshot::channel();
        self.0.send((write, done)).await.map_err(|_| closed())?;
        outcome.await.map_err(|_| closed())?
    }
}

async fn run(database: Database, mut queue: mpsc::Receiver<(Write, Done)>) {
    while let Some(first) = queue.recv().await {
        let mut rows = size(&first.0.batch);
        let mut group = vec![first];
        while rows < FULL_GROUP
            && let Ok(next) = queue.try_recv()
        {
            rows += size(&next.0.batch);
            group.push(next);
        }
        let (writes, waiting): (Vec<_>, Vec<_>) = group.into_iter().unzip();
        let together = commit(&database, &writes).await;
        for (write, done) in writes.iter().zip(waiting) {
            let fences = match &together {
                // One site's bad batch must not hold up the others.
                Err(Error::Refused(_)) if writes.len() > 1 => {
                    &commit(&database, std::slice::from_ref(write)).await
                }
                together => together,
            };
            let outcome = match fences {
                Ok(fences) if write.is_current(fences) => Ok(()),
                Ok(_) => Err(Error::Fenced),
                Err(error) => Err(error.clone()),
            };
            done.send(outcome).ok();
        }
    }
}

/// The current fencing number of each site.
type Fences = HashMap<String, i64>;

impl Write {
    fn is_current(&self, fences: &Fences) -> bool {
        fences.get(&*self.site) == Some(&self.fence)
    }
}

/// Stores the writes whose fencing number is current. It stays so, locked, until they are durable.
async fn commit(database: &Database, writes: &[Write]) -> Result<Fences, Error> {
    let mut transaction = database.begin().await?;
    let sites: Vec<Value> = writes.iter().map(|write| Value::from(&*write.site)).collect();
    let tail = format!(") {}", transaction.for_update());
    let query = ("SELECT id, fence FROM sites WHERE id IN (", tail.as_str());
    let found = transaction.run_over(query, 1, &sites).await?;
    let fences: Fences =
        found.iter().map(|row| Ok((row.text(0)?, row.int(1)?))).collect::<Result<_, Error>>()?;
    let mut group = Group::default();
    for write in writes.iter().filter(|write| write.is_current(&fences)) {
        group.add(write);
    }
    group.store(&mut transaction).await?;
    transaction.commit().await?;
    Ok(fences)
}

/// The rows of several batches. One statement may replace a row only once, hence the maps.
/// The large rows are made only as they are written, so that a site is never in memory twice.
#[derive(Default)]
struct Group<'a> {
    sessions: BTreeMap<(&'a str, u64), (&'a Session, i64)>,
    usage: BTreeMap<(&'a str, i64), [Value; 8]>,
    documents: BTreeMap<(&'a str, &'a str, &'a str), Option<&'a str>>,
    ledger: Vec<Value>,
    samples: Vec<Value>,
    log: Vec<Value>,
}

impl<'a> Group<'a> {
    fn add(&mut self, write: &'a Write) {
        let (site, batch) = (&*write.site, &*write.batch);
        for (session, finished) in batch.sessions.iter().zip(write.finished..) {
            self.sessions.insert((site, session.id.0), (session, finished));
        }
        self.usage.extend(batch.usage.iter().map(|u| ((site, u.start.0), rows::usage(site, u))));
        for document in &batch.documents {
            self.documents.insert((site, &document.kind, &document.key), document.body.as_deref());
        }
        self.ledger.extend(batch.ledger.iter().flat_map(|entry| rows::ledger(site, entry)));
        self.samples.extend(batch.samples.iter().flat_map(|(id, r)| rows::sample(site, *id, r)));
        self.log.extend(batch.log.iter().flat_map(|(number, e)| rows::log(site, *number, e)));
    }

    async fn store(self, transaction: &mut Connection) -> Result<(), Error> {
        let mut sessions = Rows::replacing(SESSIONS);
        for ((site, _), (session, finished)) in self.sessions {
            sessions.add(transaction, rows::session(site, session, finished)?).await?;
        }
        let mut documents = Rows::replacing(DOCUMENTS);
        for ((site, kind, key), body) in self.documents {
            let slot = rows::indexable(key);
            if let Some(body) = body {
                documents.add(transaction, values![site, kind, slot, key, body]).await?;
            } else {
                let delete = "DELETE FROM documents WHERE site = ? AND kind = ? AND slot = ?";
                transaction.run(delete, &values![site, kind, slot]).await?;
            }
        }
        let usage = self.usage.into_values().flatten().collect();
        let adding = |table, values| Rows { table, tail: KEEP_FIRST.to_owned(), values };
        for mut rows in [
            sessions,
            documents,
            Rows { values: usage, ..Rows::replacing(USAGE) },
            adding(LEDGER, self.ledger),
            adding(SAMPLES, self.samples),
            adding(LOG, self.log),
        ] {
            rows.write(transaction).await?;
        }
        Ok(())
    }
}

/// Rows on their way into one table.
struct Rows {
    table: Table,
    tail: String,
    values: Vec<Value>,
}

impl Rows {
    fn replacing(table: Table) -> Self {
        Self { tail: keep_last(&table), table, values: Vec::new() }
    }

    async fn add<const N: usize>(
        &mut self,
        to: &mut Connection,
        row: [Value; N],
    ) -> Result<(), Error> {
        self.values.extend(row);
        if self.values.len() >= N * to.most_rows() { self.write(to).await } else { Ok(()) }
    }

    async fn write(&mut self, to: &mut Connection) -> Result<(), Error> {
        let (head, width) = (self.table.insert(), self.table.columns.len());
        to.run_over((&head, &self.tail), width, &self.values).await?;
        self.values.clear();
        Ok(())
    }
}

fn keep_last(table: &Table) -> String {
    let names = table.names();
    let (key, rest) = names.split_at(table.key);
    let set = |name: &&str| match *name {
        "finished" => format!("finished = {FINISHED}"),
        name => format!("{name} = excluded.{name}"),
    };
    let sets: Vec<_> = rest.iter().map(set).collect();
    format!("ON CONFLICT ({}) DO UPDATE SET {}", key.join(", "), sets.join(", "))
}

fn size(batch: &Batch) -> usize {
    let Batch { ticket: _, sessions, ledger, samples, usage, log, documents } = batch;
    sessions.len() + ledger.len() + samples.len() + usage.len() + log.len() + documents.len()
}
