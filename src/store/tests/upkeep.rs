//! Which databases are refused at the start, and what is deleted with age.

use crate::{
    site::{LogEntry, Topic},
    store::{LogFilter, Store, new_secret, sql::values},
    units::{Span, Timestamp},
};

/// Makes a database on the server of `TEST_POSTGRES`, and gives its URL.
async fn postgres_database(encoding: &str) -> String {
    let server = std::env::var("TEST_POSTGRES").expect("TEST_POSTGRES is not set");
    let name = format!("test_{}", new_secret().unwrap());
    let create =
        format!("CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0");
    let pool = sqlx::PgPool::connect(&server).await.unwrap();
    sqlx::raw_sql(sqlx::AssertSqlSafe(create)).execute(&pool).await.unwrap();
    pool.close().await;
    format!("{}/{name}", server.rsplit_once('/').unwrap().0)
}

async fn only_the_old_log_and_old_refused_messages_are_pruned(url: &str) {
    let store = Store::open(url).await.unwrap();
    let day = |day| Timestamp(1_790_000_000_000) + Span::days(day);
    for at in [day(0), day(2)] {
        let [kind, subject, message] = [(); 3].map(|()| String::new());
        store.record(&LogEntry { at, topic: Topic::Audit, kind, subject, message }).await.unwrap();
        for kind in ["ocpp-cpms-refused", "ocpp-cpms-queued"] {
            let (insert, key) =
                ("INSERT INTO documents VALUES ('garage', ?, ?, ?, '{}')", format!("{at} CP1 1"));
            store.database().write(insert, &values![kind, &*key, &*key]).await.unwrap();
        }
    }
    assert_eq!(store.prune_log(day(1)).await, Ok(2));
    let log = store.log(&LogFilter::default(), None, 10).await.unwrap().items;
    assert_eq!(log.iter().map(|entry| entry.item.at).collect::<Vec<_>>(), [day(2)]);
    let refused = "SELECT key FROM documents WHERE kind = 'ocpp-cpms-refused'";
    let refused = store.database().read(refused, &[]).await.unwrap();
    assert_eq!(refused[0].text(0), Ok(format!("{} CP1 1", day(2))));
}

#[tokio::test]
async fn sqlite_prunes_its_log() {
    only_the_old_log_and_old_refused_messages_are_pruned("sqlite::memory:").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: .ci/suites/postgres.sh"]
async fn postgres_prunes_its_log() {
    only_the_old_log_and_old_refused_messages_are_pruned(&postgres_database("UTF8").await).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: .ci/suites/postgres.sh"]
async fn a_database_in_latin_1_is_refused() {
    let refusal = Store::open(&postgres_database("LATIN1").await).await.unwrap_err().to_string();
    assert!(refusal.contains("its encoding is LATIN1"), "{refusal}");
}

#[tokio::test]
async fn options_after_a_sqlite_file_are_refused_unless_a_file_has_that_name() {
    let folder = tempfile::TempDir::new().unwrap();
    let file = folder.path().join("w.db?mode=rwc");
    let url = format!("sqlite://{}", file.display());
    assert!(Store::open(&url).await.unwrap_err().to_string().contains("remove `?mode=rwc`"));
    assert!(!file.exists());
    std::fs::write(&file, "").unwrap();
    Store::open(&url).await.unwrap();
}
