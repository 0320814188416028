//! Real nodes on a real PostgreSQL and NATS, under load, with one thing after another going wrong.

mod relay;
mod services;

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{BufRead, BufReader, Write},
    net::TcpStream,
    thread::sleep,
    time::{Duration, Instant},
};

use rustix::process::Signal;
use serde_json::json;
use sqlx::Row;

use self::services::{Cable, Nats, Postgres};
use crate::{
    fleet::{Database, Fleet},
    support::{Gateway, PATIENCE, TOKEN, eventually, now, site},
};

const SITES: usize = 6;
/// How soon a dead node's sites are promised to move.
const TAKE_OVER: Duration = Duration::from_secs(10);

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn one_node_is_killed_and_another_frozen() {
    let (postgres, nats) = (Postgres::new(), Nats::new());
    let database = Database::new(&postgres.url);
    let mut nodes = [(); 3].map(|()| node(&postgres.url, &nats.url));
    let fleet = load(&database, &nodes);

    fleet.strand();
    let killed = Instant::now();
    nodes[0].stop(Signal::KILL);
    await_shares(&database, &[3, 3]);
    await_every_site(&nodes[2]);
    assert_in_time("a kill", killed);
    fleet.await_service(4);
    fleet.await_raises();

    let frozen = Instant::now();
    nodes[1].signal(Signal::STOP);
    await_shares(&database, &[6]);
    await_every_site(&nodes[2]);
    assert_in_time("a freeze", frozen);
    fleet.await_service(4);
    fleet.await_raises();

    nodes[1].signal(Signal::CONT);
    nodes[1].await_log("took this one for dead");
    nodes[0].spawn();
    await_shares(&database, &[2, 2, 2]);
    fleet.await_service(4);
    println!("{} sessions", fleet.finish(&database));
}

/// The charger that stays with the frozen node would be raised to all that its successor has given away.
#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn a_node_that_wakes_neither_answers_nor_raises() {
    let (postgres, nats) = (Postgres::new(), Nats::new());
    let database = Database::new(&postgres.url);
    let garage = site("garage", &[("CP1", ""), ("CP2", "")]);
    let config = format!("store = {:?}\nnats = {:?}\n{garage}", postgres.url, nats.url);
    let sleeper = Gateway::start(&config);
    let mut stranded = sleeper.charger("CP1");
    stranded.await_default_profile();
    stranded.call("Heartbeat", &json!({}));
    sleep(Duration::from_secs(3));
    sleeper.signal(Signal::STOP);
    let start = json!({"connectorId": 1, "idTag": "LATE", "meterStart": 0, "timestamp": now()});
    stranded.send("StartTransaction", &start).unwrap();

    let heir = Gateway::start(&config);
    heir.await_log("the site runs on this node");
    let mut other = heir.charger("CP2");
    other.start("PROMPT");
    other.await_limit(32.0);
    sleeper.signal(Signal::CONT);
    assert!(stranded.answer().is_err(), "it must be closed without an answer");
    let purposes =
        stranded.calls.iter().map(|c| &c.1["csChargingProfiles"]["chargingProfilePurpose"]);
    assert_eq!(purposes.filter(|purpose| *purpose == "TxProfile").count(), 0);
    let tags: Vec<_> = database.sessions().into_iter().map(|record| record.tag).collect();
    assert_eq!(tags, ["PROMPT"]);
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn sites_that_only_one_node_knows_are_run_by_it() {
    let (postgres, nats) = (Postgres::new(), Nats::new());
    let database = Database::new(&postgres.url);
    let mut behind = node(&postgres.url, &nats.url);
    await_shares(&database, &[SITES]);
    let mut ahead = node(&postgres.url, &nats.url);
    await_shares(&database, &[3, 3]);
    let more = config(&postgres.url, &nats.url).replace(&Fleet::config(SITES), &Fleet::config(12));
    for node in [&mut ahead, &mut behind] {
        node.configure(&more);
        node.signal(Signal::HUP);
        eventually("the new sites to answer", || {
            let answers =
                |site| node.get(&format!("/api/v1/sites/site{site}/limits")).status == 200;
            (SITES..12).all(answers).then_some(())
        });
    }
    let fences = || -> Vec<i64> {
        database.query("SELECT fence FROM sites ORDER BY id").iter().map(|row| row.get(0)).collect()
    };
    eventually("the sites to come to rest", || {
        let before = fences();
        sleep(Duration::from_secs(4));
        (fences() == before).then_some(())
    });
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn a_node_that_is_cut_off_gives_up_its_sites() {
    let (postgres, nats) = (Postgres::new(), Nats::new());
    let database = Database::new(&postgres.url);
    let (cable, through_cable) = Cable::to(&postgres.url);
    let nodes = [node(&through_cable, &nats.url), node(&postgres.url, &nats.url)];
    let fleet = load(&database, &nodes);

    fleet.strand();
    let cut = Instant::now();
    cable.pull(true);
    await_shares(&database, &[6]);
    await_every_site(&nodes[1]);
    assert_in_time("a cut", cut);
    assert!(nodes[0].log().contains("lease has run out"));
    fleet.await_service(4);
    eventually("it to say so", || (nodes[0].get("/healthz").status == 503).then_some(()));

    cable.pull(false);
    await_shares(&database, &[3, 3]);
    fleet.await_service(4);
    assert_eq!(nodes[0].get("/healthz").status, 200);
    fleet.finish(&database);
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn service_resumes_after_postgres_and_nats_were_down() {
    let (mut postgres, mut nats) = (Postgres::new(), Nats::new());
    let database = Database::new(&postgres.url);
    let nodes = [(); 2].map(|()| node(&postgres.url, &nats.url));
    let fleet = load(&database, &nodes);

    fleet.strand();
    postgres.crash();
    nodes.iter().for_each(|node| node.await_log("lease has run out"));
    let acknowledged = fleet.board().acknowledged.clone();
    sleep(Duration::from_secs(2));
    assert_eq!(fleet.board().acknowledged, acknowledged);
    postgres.start();
    fleet.assert_stored(&database);
    fleet.await_service(4);

    nats.crash();
    eventually("channels to break", || {
        nodes.iter().any(|node| node.metric("wattbid_cluster_broken_pipes") > 0.0).then_some(())
    });
    fleet.await_service(2);
    nats.start();
    nodes.iter().for_each(await_every_site);
    fleet.await_raises();
    fleet.finish(&database);
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn one_node_grows_into_a_cluster_and_any_node_serves_any_request() {
    let (postgres, nats) = (Postgres::new(), Nats::new());
    let mut first = Gateway::start(&Fleet::config(SITES));
    let fleet = Fleet::start(SITES, &[first.ocpp]);
    fleet.await_raises();
    first.stop(Signal::TERM);
    let moved = first.command(&["move", &postgres.url]).output().unwrap();
    assert!(moved.status.success(), "{moved:?}");
    let database = Database::new(&postgres.url);
    assert_eq!(database.sessions(), Database::file(&first.path("wattbid.db")).sessions());

    first.configure(&config(&postgres.url, &nats.url));
    first.spawn();
    let mut second = node(&postgres.url, &nats.url);
    await_shares(&database, &[3, 3]);
    fleet.await_service(2);
    for site in 0..SITES {
        let path = format!("/api/v1/chargers/CP{site}-0/calls/ClearCache");
        let answer = eventually("a call", || {
            Some(second.post(&path, &json!({}))).filter(|reply| reply.status == 200)
        });
        assert_eq!(answer.json()["status"], "Accepted");
    }

    assert_eq!(sites_in_events(&second).len(), SITES);

    assert!(second.stop(Signal::TERM).success());
    assert_eq!(database.query("SELECT id FROM nodes").len(), 1, "it gave up its lease");
    await_shares(&database, &[6]);
    fleet.await_service(2);
    fleet.finish(&database);
}

fn config(postgres: &str, nats: &str) -> String {
    format!("store = {postgres:?}\nnats = {nats:?}\n{}", Fleet::config(SITES))
}

fn node(postgres: &str, nats: &str) -> Gateway {
    Gateway::start(&config(postgres, nats))
}

fn load(database: &Database, nodes: &[Gateway]) -> Fleet {
    await_shares(database, &vec![SITES / nodes.len(); nodes.len()]);
    let fleet = Fleet::start(SITES, &nodes.iter().map(|node| node.ocpp).collect::<Vec<_>>());
    fleet.await_raises();
    fleet.await_service(4);
    fleet
}

/// Waits until the nodes hold this many sites each.
#[track_caller]
fn await_shares(database: &Database, expected: &[usize]) {
    eventually("the sites to be shared out", || {
        sleep(Duration::from_millis(100));
        let mut shares = BTreeMap::<String, usize>::new();
        for row in database.query("SELECT node FROM sites WHERE node IS NOT NULL") {
            *shares.entry(row.get(0)).or_default() += 1;
        }
        shares.values().eq(expected).then_some(())
    });
}

fn await_every_site(node: &Gateway) {
    for site in 0..SITES {
        let path = format!("/api/v1/sites/site{site}/limits");
        eventually("every site to answer", || (node.get(&path).status == 200).then_some(()));
    }
}

/// The lines of a node's event stream.
fn events(node: &Gateway) -> impl Iterator<Item = String> + use<> {
    let mut stream = TcpStream::connect(node.http).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(stream, "GET /api/v1/events HTTP/1.0\r\nAuthorization: Bearer {TOKEN}\r\n\r\n").unwrap();
    BufReader::new(stream).lines().map_while(Result::ok)
}

/// Reads a node's event stream until it has named every site, or a thousand lines have passed.
fn sites_in_events(node: &Gateway) -> BTreeSet<usize> {
    let (mut lines, mut named) = (events(node).take(1000), BTreeSet::new());
    while named.len() < SITES
        && let Some(line) = lines.next()
    {
        named.extend((0..SITES).filter(|site| line.contains(&format!("\"site{site}\""))));
    }
    named
}

#[track_caller]
fn assert_in_time(fault: &str, since: Instant) {
    println!("the sites moved {:.1?} after {fault}", since.elapsed());
    assert!(since.elapsed() < TAKE_OVER);
}
