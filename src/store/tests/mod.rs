//! Every test here runs on both databases. `TEST_POSTGRES` is the URL of a server to make them on.

mod copies;
mod fencing;
mod holders;
mod queries;
mod records;
mod upkeep;

use std::sync::Arc;

use tempfile::TempDir;

use super::{SiteLease, Store, new_secret};
use crate::{
    market::CarId,
    site::{
        Batch, Document, End, EntryKind, LedgerEntry, LogEntry, Reading, Session, Topic, Usage,
    },
    units::{Amps, Money, Span, Timestamp, WattHours, Watts},
};

/// Text that would break a statement, a text column or an index that took it as it is.
fn awkward() -> String {
    let noise: String = (0..200).map(|n| super::digest(&n.to_string())).collect();
    format!("'); DROP TABLE ledger; -- ? $1 \0 \u{1}0 \u{1}1 ü{noise}")
}

/// Runs `async fn(TestStore)`s as tests on each database.
macro_rules! on_both {
    ($($test:ident),* $(,)?) => {
        mod sqlite {$(
            #[tokio::test]
            async fn $test() {
                super::$test(super::TestStore::sqlite()).await;
            }
        )*}
        mod postgres {$(
            #[tokio::test]
            #[ignore = "needs PostgreSQL: .ci/suites/postgres.sh"]
            async fn $test() {
                super::$test(super::TestStore::postgres().await).await;
            }
        )*}
    };
}
use on_both;

/// Where a test may make a store, and a folder for its files.
struct TestStore {
    url: String,
    folder: TempDir,
}

impl TestStore {
    fn sqlite() -> Self {
        let folder = TempDir::new().unwrap();
        Self { url: format!("sqlite://{}/store.db", folder.path().display()), folder }
    }

    async fn postgres() -> Self {
        let server = std::env::var("TEST_POSTGRES").expect("TEST_POSTGRES is not set");
        let schema = format!("test_{}", new_secret().unwrap());
        let pool = sqlx::PgPool::connect(&server).await.unwrap();
        let create = sqlx::AssertSqlSafe(format!("CREATE SCHEMA {schema}"));
        sqlx::raw_sql(create).execute(&pool).await.unwrap();
        pool.close().await;
        let url = format!("{server}?options[search_path]={schema}");
        Self { url, folder: TempDir::new().unwrap() }
    }

    async fn open(&self) -> Store {
        Store::open(&self.url).await.unwrap()
    }

    async fn garage(&self) -> (Store, SiteLease) {
        let store = self.open().await;
        let lease = store.take("garage").await.unwrap();
        (store, lease)
    }
}

async fn write(lease: &SiteLease, batch: Batch) {
    lease.write(Arc::new(batch)).await.unwrap();
}

fn minute(minute: i64) -> Timestamp {
    Timestamp(1_790_000_000_000) + Span::minutes(minute)
}

fn session(id: u64, start: i64) -> Session {
    Session::blank(CarId(id), "CP1", minute(start))
}

fn ended(mut session: Session, energy: f64) -> Session {
    let at = session.started + Span::minutes(60);
    session.end = Some(End { at, reason: None, provisional: false });
    session.meter.energy = WattHours(energy);
    session
}

fn with_sessions(sessions: impl IntoIterator<Item = Session>) -> Batch {
    Batch { sessions: sessions.into_iter().collect(), ..Batch::default() }
}

fn line(session: u64, number: u32, amount: i64) -> LedgerEntry {
    let (session, energy, amount) = (CarId(session), WattHours(1500.5), Money(amount));
    LedgerEntry { session, number, at: minute(60), kind: EntryKind::Promised, energy, amount }
}

fn reading(at: Timestamp, energy: f64) -> Reading {
    let currents = [Some(Amps(15.9)), None, Some(Amps(0.0))];
    Reading { at, energy: Some(WattHours(energy)), currents, ..Reading::default() }
}

fn usage(start: i64, chargers: f64) -> Usage {
    let (chargers, building, solar, import) = (Watts(chargers), Watts(2.0), Watts(3.0), Watts(4.0));
    let (limit, energy_cost) = (Some(Watts(5.0)), Money(6));
    Usage { start: minute(start), chargers, building, solar, import, limit, energy_cost }
}

fn entry(at: i64, topic: Topic, subject: &str) -> LogEntry {
    let (kind, message) = ("kind".into(), format!("about {subject}"));
    LogEntry { at: minute(at), topic, kind, subject: subject.into(), message }
}

fn document(key: &str, body: Option<&str>) -> Document {
    Document { kind: "tag".into(), key: key.into(), body: body.map(Into::into) }
}

/// A batch with something for every table, with `text` wherever a charger can put text.
fn full_batch(text: &str) -> Batch {
    let mut session = ended(session(1, 0), 1500.5);
    (session.id_tag, session.transaction) = (Some(text.into()), text.into());
    Batch {
        ticket: 1,
        sessions: vec![session],
        ledger: vec![line(1, 0, 375_125), line(1, 1, -5)],
        samples: vec![(CarId(1), reading(minute(1), 10.0)), (CarId(1), reading(minute(2), 20.0))],
        usage: vec![usage(0, 1.0)],
        log: vec![(1, entry(0, Topic::Security, text))],
        documents: vec![document(text, Some("{}"))],
    }
}

/// Asserts that the site `garage` holds `batch`, and nothing else.
async fn assert_holds(store: &Store, batch: &Batch) {
    let snapshot = store.take("garage").await.unwrap().snapshot().await.unwrap().0;
    assert_eq!(snapshot.sessions, batch.sessions);
    assert_eq!(snapshot.documents, batch.documents);
    assert_eq!(store.ledger("garage", CarId(1)).await.unwrap(), batch.ledger);
    let samples: Vec<_> = batch.samples.iter().map(|sample| sample.1).collect();
    assert_eq!(store.samples("garage", &session(1, 0)).await.unwrap(), samples);
    assert_eq!(store.usage("garage", Timestamp::MIN, Timestamp::MAX).await.unwrap(), batch.usage);
    assert_eq!(store.log_after("garage", None, 10).await.unwrap(), batch.log);
}
