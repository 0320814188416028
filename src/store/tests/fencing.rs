//! One writer for each site.

use super::*;
use crate::store::{Error, Member, sql::values};

on_both!(
    an_earlier_lease_cannot_write,
    a_site_has_one_holder_until_it_is_given_up,
    a_node_whose_lease_ran_out_loses_its_sites,
);

async fn an_earlier_lease_cannot_write(target: TestStore) {
    let (_store, old) = target.garage().await;
    let (store, new) = target.garage().await;
    assert!(new.fence() > old.fence());
    assert_eq!(old.write(Arc::new(full_batch("TAG"))).await, Err(Error::Fenced));
    assert_holds(&store, &Batch::default()).await;
}

async fn a_site_has_one_holder_until_it_is_given_up(target: TestStore) {
    let (store, other) = (target.open().await, target.open().await);
    let (one, two) = (store.join("one").await.unwrap(), other.join("two").await.unwrap());
    let (a, b) = tokio::join!(one.acquire("garage"), two.acquire("garage"));
    let (lease, winner, loser) = match (a.unwrap(), b.unwrap()) {
        (Some(lease), None) => (lease, one, two),
        (None, Some(lease)) => (lease, two, one),
        both => panic!("{both:?}"),
    };
    assert_eq!(store.holders().await.unwrap().1["garage"], winner.id());
    assert!(matches!(store.take("garage").await, Err(Error::Refused(_))));

    loser.release("garage").await.unwrap();
    assert!(loser.acquire("garage").await.unwrap().is_none());
    winner.release("garage").await.unwrap();
    assert_eq!(lease.write(Arc::default()).await, Err(Error::Fenced));
    let lease = loser.acquire("garage").await.unwrap().unwrap();
    assert!(lease.is_held());
    loser.leave().await.unwrap();
    assert!(!lease.is_held());
    assert_eq!(store.holders().await, Ok((vec![winner.id().into()], [].into())));
}

async fn a_node_whose_lease_ran_out_loses_its_sites(target: TestStore) {
    let (store, other) = (target.open().await, target.open().await);
    let (late, heir) = (store.join("one").await.unwrap(), other.join("two").await.unwrap());
    let lease = late.acquire("garage").await.unwrap().unwrap();
    write(&lease, full_batch("TAG")).await;
    expire(&store, &late).await;
    late.renew().await.unwrap();
    other.dismiss_expired().await.unwrap();
    assert!(heir.acquire("garage").await.unwrap().is_none());

    expire(&store, &late).await;
    let mut frozen = None;
    if store.is_shared() {
        let transaction = frozen.insert(store.database().begin().await.unwrap());
        transaction.run("SELECT id FROM sites FOR UPDATE", &[]).await.unwrap();
    }
    other.dismiss_expired().await.unwrap();
    let inherited = heir.acquire("garage").await.unwrap().unwrap();
    assert_eq!(inherited.snapshot().await.unwrap().0.sessions, full_batch("TAG").sessions);
    if let Some(frozen) = frozen {
        assert!(frozen.commit().await.is_err());
    }
    assert_eq!(lease.write(Arc::default()).await, Err(Error::Fenced));
    assert_eq!(late.renew().await, Err(Error::Fenced));
    assert!(!lease.is_held());
    assert_eq!(late.acquire("depot").await.err(), Some(Error::Fenced));
}

#[tokio::test]
#[ignore = "needs PostgreSQL: .ci/suites/postgres.sh"]
async fn a_lease_that_runs_out_during_a_dismissal_does_not_hold_it_up() {
    let target = TestStore::postgres().await;
    let (store, other) = (target.open().await, target.open().await);
    let late = store.join("one").await.unwrap();
    late.acquire("garage").await.unwrap().unwrap();
    let mut frozen = store.database().begin().await.unwrap();
    frozen.run("SELECT id FROM sites FOR UPDATE", &[]).await.unwrap();

    // This lock lets the dismissal read the leases, and stops it just before it deletes any.
    let mut gate = other.database().begin().await.unwrap();
    gate.script("LOCK TABLE nodes IN SHARE MODE").await.unwrap();
    let run_out = async {
        let waiting = "SELECT 1 FROM pg_locks WHERE relation = 'nodes'::regclass AND NOT granted";
        while gate.run(waiting, &[]).await.unwrap().is_empty() {}
        let sql = "UPDATE nodes SET expires = extract(epoch FROM clock_timestamp()) * 1000;
            SELECT pg_sleep(0.01)";
        gate.script(sql).await.unwrap();
        gate.commit().await.unwrap();
    };
    assert_eq!(tokio::join!(other.dismiss_expired(), run_out).0, Ok(()));
    other.dismiss_expired().await.unwrap();
    assert_eq!(other.holders().await, Ok((vec![], [].into())));
}

#[tokio::test]
async fn one_gateway_serves_from_a_file() {
    let target = TestStore::sqlite();
    let (one, other) = (target.open().await, target.open().await);
    let lock = one.lock().unwrap();
    assert!(matches!(other.lock(), Err(Error::InUse(_))));
    drop(lock);
    other.lock().unwrap();
}

async fn expire(store: &Store, member: &Member) {
    let sql = "UPDATE nodes SET expires = 0 WHERE id = ?";
    store.database().write(sql, &values![member.id()]).await.unwrap();
}
