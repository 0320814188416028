//! Lists, sums and look-ups, against what plain Rust finds in the same records.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::store::{Error, LogFilter, Role, SessionFilter, Stored, digest};

on_both!(
    pages_of_sessions_hold_each_match_once,
    a_new_session_shifts_no_page,
    finished_sessions_come_once_and_again_if_corrected,
    only_old_samples_are_pruned,
    the_log_is_filtered_and_paged,
    tokens_are_kept_as_hashes,
    the_first_shared_value_wins,
);

async fn pages_of_sessions_hold_each_match_once(target: TestStore) {
    let store = target.open().await;
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut all = Vec::new();
    for site in ["depot", "garage"] {
        let sessions = (1..=40).map(|id| {
            let charger = ["CP1", "CP2"][random.random_range(0..2)];
            let mut session = Session::blank(CarId(id), charger, minute(random.random_range(0..5)));
            session.id_tag = random.random_bool(0.5).then(|| "Tag".into());
            if random.random_bool(0.5) { ended(session, 1.0) } else { session }
        });
        let batch = with_sessions(sessions);
        all.extend(batch.sessions.iter().cloned().map(|item| Stored { site: site.into(), item }));
        write(&store.take(site).await.unwrap(), batch).await;
    }
    all.sort_by_key(|s| std::cmp::Reverse((s.item.started, s.item.id, s.site.clone())));
    for bits in 0..96 {
        let set = |bit: u32| bits & (1 << bit) != 0;
        let filter = SessionFilter {
            site: set(0).then(|| "depot".into()),
            charger: set(1).then(|| "CP2".into()),
            id_tag: set(2).then(|| "tAG".into()),
            ended: None,
            cards: None,
            from: set(3).then(|| minute(1)),
            until: set(4).then(|| minute(4)),
            open: [None, Some(true), Some(false)][bits >> 5],
        };
        let passes = |Stored { site, item }: &&Stored<Session>| {
            (!set(0) || site == "depot")
                && (!set(1) || &*item.charger.0 == "CP2")
                && (!set(2) || item.id_tag.is_some())
                && filter.from.is_none_or(|from| item.started >= from)
                && filter.until.is_none_or(|until| item.started < until)
                && filter.open.is_none_or(|open| item.is_open() == open)
        };
        let (mut found, mut cursor) = (Vec::new(), None);
        loop {
            let page = store.sessions(&filter, cursor.as_deref(), 7).await.unwrap();
            assert!(cursor.is_none() || !page.items.is_empty());
            found.extend(page.items);
            cursor = page.next;
            if cursor.is_none() {
                break;
            }
        }
        assert!(found.iter().eq(all.iter().filter(passes)), "{filter:?}");
    }
}

async fn a_new_session_shifts_no_page(target: TestStore) {
    let (store, lease) = target.garage().await;
    write(&lease, with_sessions([session(1, 0), session(2, 1)])).await;
    let all = SessionFilter::default();
    let cursor = store.sessions(&all, None, 1).await.unwrap().next;
    let mut claimed = session(3, 2);
    claimed.owner = Some(digest("secret"));
    write(&lease, with_sessions([claimed.clone()])).await;
    let page = store.sessions(&all, cursor.as_deref(), 1).await.unwrap();
    assert_eq!((page.items[0].item.id, page.next), (CarId(1), None));
    assert_eq!(store.sessions(&all, Some("nonsense"), 1).await, Err(Error::Cursor));
    assert_eq!(store.session_of_owner(&digest("secret")).await.unwrap().unwrap().item, claimed);
    assert_eq!(store.session_of_owner(&digest("guess")).await, Ok(None));
}

async fn finished_sessions_come_once_and_again_if_corrected(target: TestStore) {
    let (store, lease) = target.garage().await;
    let mut cursor = 0;
    let mut news = async || {
        let news = store.finished_after("garage", cursor, 10).await.unwrap();
        cursor = news.last().map_or(cursor, |last| last.0);
        let sessions = news.into_iter().map(|(_, session)| session.unwrap());
        sessions.map(|session| (session.id.0, session.energy().0)).collect::<Vec<_>>()
    };
    write(&lease, with_sessions([session(1, 0), ended(session(2, 0), 2.0)])).await;
    assert_eq!(news().await, [(2, 2.0)]);
    let mut archived = ended(session(2, 0), 2.0);
    archived.archived = true;
    write(&lease, with_sessions([archived, ended(session(1, 0), 1.0)])).await;
    assert_eq!(news().await, [(1, 1.0)]);
    let restarted = store.take("garage").await.unwrap();
    write(&restarted, with_sessions([ended(session(1, 0), 1.5)])).await;
    assert_eq!(news().await, [(1, 1.5)]);
    assert_eq!(news().await, []);
}

async fn only_old_samples_are_pruned(target: TestStore) {
    let (store, lease) = target.garage().await;
    let mut batch = full_batch("TAG");
    write(&lease, batch.clone()).await;
    let samples = (0..4500).map(|n| (CarId(n % 3), reading(minute(0) + Span(n as i64 / 3), 0.0)));
    write(&lease, Batch { samples: samples.collect(), ..Batch::default() }).await;
    assert_eq!(store.prune(minute(2)).await, Ok(4501));
    batch.samples.remove(0);
    assert_holds(&store, &batch).await;
}

async fn the_log_is_filtered_and_paged(target: TestStore) {
    let (store, lease) = target.garage().await;
    let entries = [Topic::Alert, Topic::Audit, Topic::Cleared].map(|topic| entry(1, topic, "CP1"));
    write(&lease, Batch { log: (1..).zip(entries.clone()).collect(), ..Batch::default() }).await;
    let own = entry(2, Topic::Audit, "admin");
    let recorded = tokio::join!(store.record(&own), store.record(&own));
    assert_eq!(recorded, (Ok(()), Ok(())));

    let alerts = LogFilter { topics: vec![Topic::Alert, Topic::Cleared], ..LogFilter::default() };
    let first = store.log(&alerts, None, 1).await.unwrap();
    let second = store.log(&alerts, first.next.as_deref(), 1).await.unwrap();
    assert_eq!([&first.items[0].item, &second.items[0].item], [&entries[2], &entries[0]]);
    assert_eq!(second.next, None);
    let admin = LogFilter { subject: Some("admin".into()), ..LogFilter::default() };
    let expected = vec![Stored { site: String::new(), item: own }; 2];
    assert_eq!(store.log(&admin, None, 9).await.unwrap().items, expected);
    assert_eq!(store.log_after("garage", Some(2), 9).await, Ok(vec![(3, entries[2].clone())]));
}

async fn tokens_are_kept_as_hashes(target: TestStore) {
    let store = target.open().await;
    let secret = store.add_token("grafana", Role::ReadOnly, minute(0)).await.unwrap().unwrap();
    assert_eq!(store.add_token("grafana", Role::Admin, minute(1)).await, Ok(None));
    let token = store.verify_token(&secret).await.unwrap().unwrap();
    assert_eq!((token.name.as_str(), token.role), ("grafana", Role::ReadOnly));
    assert_eq!(store.tokens().await, Ok(vec![token]));
    let kept = store.database().read("SELECT digest FROM tokens", &[]).await.unwrap();
    assert_eq!(store.verify_token(&kept[0].text(0).unwrap()).await, Ok(None));
    assert_eq!(store.remove_token("grafana").await, Ok(true));
    assert_eq!(store.remove_token("grafana").await, Ok(false));
    assert_eq!(store.verify_token(&secret).await, Ok(None));
}

async fn the_first_shared_value_wins(target: TestStore) {
    let (one, other) = (target.open().await, target.open().await);
    assert_eq!(one.value("key").await, Ok(None));
    let (a, b) = tokio::join!(one.value_or("key", "a"), other.value_or("key", "b"));
    assert_eq!(a.unwrap(), b.unwrap());
    one.set_value("key", "c").await.unwrap();
    assert_eq!(other.value("key").await, Ok(Some("c".into())));
}
