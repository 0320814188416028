//! Backups, and moves from one store to another.

use super::*;
use crate::store::{Error, Role, backup, rows::TABLES, schema, transfer};

on_both!(a_backup_shows_one_moment_of_a_live_store, a_store_moves_whole, copies_cover_the_schema);

async fn a_backup_shows_one_moment_of_a_live_store(target: TestStore) {
    let (_store, lease) = target.garage().await;
    let paid = |id| Batch { ledger: vec![line(id, 0, 1)], ..with_sessions([session(id, 0)]) };
    write(&lease, paid(0)).await;
    let writing = tokio::spawn(async move {
        for id in 1..100_000 {
            write(&lease, paid(id)).await;
        }
    });
    let file = target.folder.path().join("copy.db");
    backup(&target.url, &file).await.unwrap();
    writing.abort();
    let names = std::fs::read_dir(target.folder.path()).unwrap().map(|f| f.unwrap().file_name());
    assert_eq!(names.filter(|name| name.to_string_lossy().starts_with("copy")).count(), 1);
    assert!(backup(&target.url, &file).await.unwrap_err().to_string().contains("exists already"));

    let copy = Store::open(&format!("sqlite://{}", file.display())).await.unwrap();
    let sessions = copy.take("garage").await.unwrap().snapshot().await.unwrap().0.sessions.len();
    let lines = copy.database().read("SELECT session FROM ledger", &[]).await.unwrap();
    assert!(sessions > 0);
    assert_eq!(lines.len(), sessions);
}

async fn a_store_moves_whole(target: TestStore) {
    let source = TestStore::sqlite();
    let (store, lease) = source.garage().await;
    let mut batch = full_batch(&awkward());
    batch.samples.extend((0..5000).map(|n| (CarId(1), reading(minute(3) + Span(n), n as f64))));
    write(&lease, batch.clone()).await;
    let secret = store.add_token("me", Role::Admin, minute(0)).await.unwrap().unwrap();
    store.set_value("cursor", "7").await.unwrap();
    store.retire_holder("garage", "card", None, minute(0)).await.unwrap();
    store.renew_driver_link("garage", "card", minute(1)).await.unwrap();
    for sql in [
        "INSERT INTO chargers VALUES ('P1', 'garage', '{}')",
        "INSERT INTO charger_passwords VALUES ('P1', 'a', NULL, 'b')",
        "INSERT INTO refused VALUES ('tag', 'garage', 'x', 'unknown', 'why', 'P1', 0, 1)",
    ] {
        store.database().write(sql, &[]).await.unwrap();
    }
    let lock = store.lock().unwrap();
    assert!(matches!(transfer(&source.url, &target.url).await, Err(Error::InUse(_))));
    drop(lock);

    let copied = transfer(&source.url, &target.url).await.unwrap();
    assert!(copied.0.iter().all(|(_, rows)| *rows > 0), "{copied:?}");
    let again = transfer(&source.url, &target.url).await.unwrap_err();
    assert!(again.to_string().contains("not empty"), "{again}");
    let moved = target.open().await;
    assert_holds(&moved, &batch).await;
    assert!(moved.verify_token(&secret).await.unwrap().is_some());
    assert_eq!(moved.value("cursor").await, Ok(Some("7".into())));
    assert_eq!(
        moved.finished_after("garage", 0, 9).await,
        store.finished_after("garage", 0, 9).await
    );
}

/// A migration that adds a table or a column must add it to the copies too.
async fn copies_cover_the_schema(target: TestStore) {
    let store = target.open().await;
    let mut reading = store.database().begin_reading().await.unwrap();
    let columns = if store.is_shared() {
        "SELECT CAST(column_name AS TEXT) FROM information_schema.columns
         WHERE table_schema = current_schema() AND table_name = ? ORDER BY ordinal_position"
    } else {
        "SELECT name FROM pragma_table_info(?)"
    };
    let mut left_behind = Vec::new();
    for table in schema::tables(&mut reading).await.unwrap() {
        let copied = TABLES.iter().find(|copied| copied.name == table);
        for column in reading.run(columns, &[table.as_str().into()]).await.unwrap() {
            let column = column.text(0).unwrap();
            if !copied.is_some_and(|copied| copied.names().contains(&column.as_str())) {
                left_behind.push(format!("{table}.{column}"));
            }
        }
    }
    left_behind.retain(|column| !column.starts_with("nodes."));
    left_behind.sort();
    assert_eq!(left_behind, ["sites.node", "wattbid_schema.version"]);
}
