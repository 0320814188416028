//! What is written is read back, whole or not at all.

use futures::future::join_all;

use super::*;
use crate::store::{Error, SessionFilter, schema::LATEST};

on_both!(
    a_batch_survives_a_restart_and_may_be_written_twice,
    text_stays_text,
    each_table_keeps_the_row_that_it_should,
    a_snapshot_has_only_the_sites_live_records,
    many_sites_write_at_once,
    a_refused_batch_leaves_nothing_and_spares_the_others,
    the_ledger_cannot_be_changed,
    a_locked_store_fails_and_recovers,
    a_newer_store_is_refused,
);

async fn a_batch_survives_a_restart_and_may_be_written_twice(target: TestStore) {
    let (store, lease) = target.garage().await;
    let batch = full_batch("TAG");
    tokio::join!(write(&lease, batch.clone()), write(&lease, batch.clone()));
    write(&lease, batch.clone()).await;
    store.close().await;
    assert_holds(&target.open().await, &batch).await;
}

async fn text_stays_text(target: TestStore) {
    let (store, lease) = target.garage().await;
    write(&lease, full_batch(&awkward())).await;
    assert_holds(&store, &full_batch(&awkward())).await;
    let filter = SessionFilter { id_tag: Some(awkward()), ..SessionFilter::default() };
    assert_eq!(store.sessions(&filter, None, 5).await.unwrap().items.len(), 1);
}

async fn each_table_keeps_the_row_that_it_should(target: TestStore) {
    let (store, lease) = target.garage().await;
    let mut expected = full_batch("TAG");
    write(&lease, expected.clone()).await;
    let later = Batch {
        ticket: 2,
        sessions: vec![session(1, 0), ended(session(1, 0), 7.0)],
        ledger: vec![line(1, 0, 999)],
        samples: vec![(CarId(1), reading(minute(1), 999.0))],
        usage: vec![usage(0, 8.0), usage(0, 9.0)],
        log: vec![(1, entry(5, Topic::Audit, "other"))],
        documents: vec![document("TAG", None), document("B", None), document("B", Some("2"))],
    };
    write(&lease, later).await;
    expected.sessions = vec![ended(session(1, 0), 7.0)];
    expected.usage = vec![usage(0, 9.0)];
    expected.documents = vec![document("B", Some("2"))];
    assert_holds(&store, &expected).await;
}

async fn a_snapshot_has_only_the_sites_live_records(target: TestStore) {
    let (store, lease) = target.garage().await;
    let mut archived = ended(session(1, 0), 5.0);
    archived.archived = true;
    write(&lease, with_sessions([archived.clone(), session(2, 0)])).await;
    write(&store.take("depot").await.unwrap(), full_batch("TAG")).await;
    let snapshot = lease.snapshot().await.unwrap().0;
    assert_eq!((snapshot.sessions, snapshot.documents), (vec![session(2, 0)], vec![]));
    assert_eq!(store.session("garage", CarId(1)).await.unwrap(), Some(archived));
    assert_eq!(store.session("garage", CarId(u64::MAX)).await.unwrap(), None);
}

async fn many_sites_write_at_once(target: TestStore) {
    let store = &target.open().await;
    let sites = (1..=25).map(|count| async move {
        let lease = store.take(&format!("site {count}")).await.unwrap();
        write(&lease, with_sessions((0..count * 3).map(|id| session(id, 0)))).await;
        assert_eq!(lease.snapshot().await.unwrap().0.sessions.len() as u64, count * 3);
    });
    join_all(sites).await;
}

async fn a_refused_batch_leaves_nothing_and_spares_the_others(target: TestStore) {
    let (store, garage) = target.garage().await;
    let depot = store.take("depot").await.unwrap();
    let trap = "CREATE UNIQUE INDEX trap ON documents (site, body)";
    store.database().write(trap, &[]).await.unwrap();
    let mut bad = full_batch("TAG");
    bad.documents.push(document("a twin", Some("{}")));
    let (bad, good) = (garage.write(Arc::new(bad)), depot.write(Arc::new(full_batch("TAG"))));
    let (bad, good) = tokio::join!(bad, good);
    assert!(matches!(bad, Err(Error::Refused(_))), "{bad:?}");
    assert_eq!(good, Ok(()));
    assert_holds(&store, &Batch::default()).await;
}

async fn the_ledger_cannot_be_changed(target: TestStore) {
    let (store, lease) = target.garage().await;
    write(&lease, full_batch("TAG")).await;
    for sql in ["UPDATE ledger SET amount = 0", "DELETE FROM ledger"] {
        let refusal = store.database().write(sql, &[]).await.err();
        assert_eq!(refusal, Some(Error::Refused("the ledger is append-only".into())));
    }
    assert_holds(&store, &full_batch("TAG")).await;
}

async fn a_locked_store_fails_and_recovers(target: TestStore) {
    let (store, lease) = target.garage().await;
    let other = target.open().await;
    let mut lock = other.database().begin().await.unwrap();
    lock.run("UPDATE sites SET fence = fence", &[]).await.unwrap();
    let batch = Arc::new(full_batch("TAG"));
    let outcome = lease.write(batch.clone()).await;
    assert!(matches!(outcome, Err(Error::Unavailable(_))), "{outcome:?}");
    assert_eq!(store.session("garage", CarId(1)).await, Ok(None));
    drop(lock);
    lease.write(batch.clone()).await.unwrap();
    assert_holds(&store, &batch).await;
}

async fn a_newer_store_is_refused(target: TestStore) {
    let store = target.open().await;
    store.database().write("UPDATE wattbid_schema SET version = version + 1", &[]).await.unwrap();
    store.database().merge_journal().await.unwrap();
    store.close().await;
    let files = || {
        let files = std::fs::read_dir(target.folder.path()).unwrap();
        files.map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect::<Vec<_>>()
    };
    let before = files();
    for _ in 0..2 {
        let Err(Error::Open { cause, .. }) = Store::open(&target.url).await else { panic!() };
        assert_eq!(*cause, Error::Newer { found: LATEST + 1, known: LATEST });
    }
    assert!(files() == before);
}

#[tokio::test]
async fn a_full_file_fails_and_recovers() {
    let target = TestStore::sqlite();
    let (store, lease) = target.garage().await;
    store.database().write("PRAGMA max_page_count = 1", &[]).await.unwrap();
    let batch = Arc::new(full_batch(&awkward()));
    let outcome = lease.write(batch.clone()).await;
    assert_eq!(outcome, Err(Error::Unavailable("database or disk is full".into())));
    store.database().write("PRAGMA max_page_count = 100000", &[]).await.unwrap();
    lease.write(batch.clone()).await.unwrap();
    assert_holds(&store, &batch).await;
}

#[tokio::test]
async fn other_files_are_refused_untouched() {
    let target = TestStore::sqlite();
    let path = target.folder.path().join("store.db");
    let foreign = sqlx::SqlitePool::connect(&format!("{}?mode=rwc", target.url)).await.unwrap();
    sqlx::raw_sql("CREATE TABLE recipes (name)").execute(&foreign).await.unwrap();
    foreign.close().await;
    let database = std::fs::read(&path).unwrap();
    for (bytes, cause) in [(database, "\"recipes\""), (b"a,b\n".repeat(99), "not a database")] {
        std::fs::write(&path, &bytes).unwrap();
        let message = Store::open(&target.url).await.unwrap_err().to_string();
        assert!(message.contains(cause) && message.contains("store.db"), "{message}");
        assert!(std::fs::read(&path).unwrap() == bytes);
    }
}

#[tokio::test]
async fn a_store_in_memory_outlives_a_failed_write() {
    let store = Store::open("sqlite::memory:").await.unwrap();
    write(&store.take("garage").await.unwrap(), full_batch("TAG")).await;
    assert!(store.database().write("DELETE FROM ledger", &[]).await.is_err());
    assert_holds(&store, &full_batch("TAG")).await;
}

#[tokio::test]
async fn errors_show_no_password() {
    for url in ["mysql://me:hunter2@host/db", "postgres://me:hunter2@host:port/db", "sqlite://"] {
        assert!(!Store::open(url).await.unwrap_err().to_string().contains("hunter2"));
    }
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move { listener.accept().await.map(drop) });
    let error = Store::open(&format!("postgres://me:hunter2@{address}/db")).await.unwrap_err();
    let message = error.to_string();
    assert!(
        message.contains(&format!("{address}/db")) && !message.contains("hunter2"),
        "{message}"
    );
}
