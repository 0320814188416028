//! Chargers and operators at a node that does not run their site.

use std::fs;

use super::*;

const GARAGE: &str = "/api/v1/sites/garage";

/// Two nodes and one site. Each node has its own cable to PostgreSQL.
struct Pair {
    owner: Gateway,
    edge: Gateway,
    cables: [Cable; 2],
    database: Database,
    nats: Nats,
    _postgres: Postgres,
}

impl Pair {
    fn new() -> Self {
        let (postgres, nats) = (Postgres::new(), Nats::new());
        let database = Database::new(&postgres.url);
        let garage = site("garage", &[("CP1", "")]);
        let mut nodes = [(); 2].map(|()| {
            let (cable, url) = Cable::to(&postgres.url);
            (Gateway::start(&format!("store = {url:?}\nnats = {:?}\n{garage}", nats.url)), cable)
        });
        // The site comes to rest on the node that is first by id.
        let address = eventually("the site to come to rest", || {
            let sql = "SELECT split_part(node, '/', 1) FROM sites
                WHERE node = (SELECT min(id COLLATE \"C\") FROM nodes HAVING count(*) = 2)";
            database.query(sql).pop().map(|row| row.get::<String, _>(0))
        });
        nodes.iter().for_each(|(node, _)| node.await_log("joined the cluster"));
        nodes.sort_by_key(|(node, _)| !node.log().contains(&format!("as node {address}")));
        let [(owner, near), (edge, far)] = nodes;
        eventually("the site to answer", || (edge.get(GARAGE).status == 200).then_some(()));
        Self { owner, edge, cables: [near, far], database, nats, _postgres: postgres }
    }
}

/// It would go on answering their pings, and pass nothing on.
#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn a_node_without_a_lease_lets_go_of_the_chargers_that_it_carries() {
    let pair = Pair::new();
    let mut charger = pair.edge.charger("CP1");
    let cut = Instant::now();
    pair.cables[1].pull(true);
    charger.closed();
    assert!(cut.elapsed() < 2 * TAKE_OVER);
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn a_request_that_json_cannot_carry_costs_no_charger_its_socket() {
    let pair = Pair::new();
    let mut charger = pair.edge.charger("CP1");
    charger.start("TAG");
    let id = pair.edge.get("/api/v1/sessions").json()["items"][0]["id"].clone();
    let bid = json!({"menu": [{"energy_kwh": 1e308, "value": 1}]}).to_string();
    let reply = pair.edge.request("PUT", &format!("{GARAGE}/sessions/{id}/bid"), Some(TOKEN), &bid);
    assert_eq!(reply.status, 422, "{reply:?}");
    charger.call("Heartbeat", &json!({}));
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn a_charger_may_empty_its_queue_without_waiting_for_answers() {
    const QUEUE: usize = 1000;
    let pair = Pair::new();
    let mut charger = pair.edge.charger("CP1");
    pair.edge.signal(Signal::STOP);
    (0..QUEUE).for_each(|_| charger.send("Heartbeat", &json!({})).unwrap());
    pair.edge.signal(Signal::CONT);
    (0..QUEUE).for_each(|_| assert_eq!(charger.answer().unwrap()[0], 3));
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn a_request_follows_its_site_to_another_node() {
    let pair = Pair::new();
    let mut charger = pair.edge.charger("CP1");
    // The owner stops the site half a second before the other node may take it.
    pair.cables[0].pull(true);
    charger.closed();
    let reply = pair.edge.get(GARAGE);
    assert_eq!(reply.status, 200, "{reply:?}");
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn without_nats_a_request_is_known_not_to_hold() {
    let mut pair = Pair::new();
    pair.nats.crash();
    pair.owner.await_log("the connection to NATS is lost");
    assert_eq!(pair.owner.metric("wattbid_cluster_nats_up"), 0.0);
    pair.edge.await_log("does not answer over NATS");
    let reply = pair.edge.get(GARAGE);
    assert_eq!(reply.status, 503);
    assert!(reply.body.contains("cannot be reached"), "{reply:?}");
    pair.nats.start();
    eventually("the site to answer", || (pair.edge.get(GARAGE).status == 200).then_some(()));
    assert_eq!(pair.owner.metric("wattbid_cluster_nats_up"), 1.0);
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn what_a_stopping_node_stores_last_reaches_every_event_stream() {
    let pair = Pair::new();
    let mut events = events(&pair.edge);
    events.find(|line| line.contains("subscribed")).unwrap();
    let mut charger = pair.owner.charger("CP1");
    let transaction = charger.start("TAG");
    charger.await_limit(32.0);
    sleep(Duration::from_millis(500));
    pair.cables[0].pull(true);
    let stop = json!({"transactionId": transaction, "meterStop": 5, "timestamp": now()});
    charger.send("StopTransaction", &stop).unwrap();
    sleep(Duration::from_millis(300));
    pair.owner.signal(Signal::TERM);
    pair.owner.await_log("stopping");
    pair.cables[0].pull(false);
    charger.answer().unwrap();
    assert!(pair.database.sessions()[0].ended);
    let began = Instant::now();
    assert!(events.take_while(|_| began.elapsed() < TAKE_OVER).any(|line| line == "event: ended"));
}

/// Behind a load balancer, an operator cannot choose the node.
#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn a_reload_of_one_node_reloads_all() {
    let pair = Pair::new();
    for node in [&pair.owner, &pair.edge] {
        let file = node.path("wattbid.toml");
        let lowered = fs::read_to_string(&file).unwrap().replace("\namps = 32", "\namps = 20");
        fs::write(file, lowered).unwrap();
    }
    assert_eq!(pair.edge.post("/api/v1/reload", &json!({})).status, 204);
    eventually("the lower rating to hold", || {
        (pair.edge.get(GARAGE).json()["circuits"][0]["limit_amps"] == 20.0).then_some(())
    });
    sleep(Duration::from_secs(1));
    for node in [&pair.owner, &pair.edge] {
        assert_eq!(node.log().matches("the new configuration is in force").count(), 1);
    }
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn a_channel_that_was_given_up_falls_quiet() {
    let pair = Pair::new();
    pair.owner.signal(Signal::STOP);
    pair.edge.await_log("lost the channel");
    // Long enough for the next channel to go unanswered.
    pair.edge.get(GARAGE);
    sleep(Duration::from_secs(4));
    pair.owner.signal(Signal::CONT);
    pair.owner.await_log("took this one for dead");
    eventually("the site to answer", || (pair.owner.get(GARAGE).status == 200).then_some(()));
    pair.edge.get(GARAGE);
    let traffic = pair.nats.traffic();
    assert!(traffic < 50, "{traffic} packets a second");
}

#[test]
#[ignore = "needs PostgreSQL and NATS: .ci/suites/cluster.sh"]
fn a_charger_is_listed_added_and_given_a_password_across_nodes() {
    let Pair { owner, edge, .. } = &Pair::new();
    let dial = |password: &str| crate::support::Dial::new("new").basic(format!("new:{password}"));
    assert_eq!(dial("first").status(edge.ocpp), 404);
    eventually("the other node to list it", || {
        (owner.get("/api/v1/refused").json()["items"][0]["id"] == "new").then_some(())
    });
    let path = format!("{GARAGE}/chargers/new");
    let keys = json!({"max_amps": 16, "password": "first"}).to_string();
    assert_eq!(edge.request("PUT", &path, edge.token, &keys).status, 201);
    let mut charger = dial("first").to(edge.ocpp).unwrap();
    charger.boot();
    let transaction = charger.start("A");
    charger.await_limit(16.0);
    assert_eq!(edge.request("DELETE", &path, edge.token, "").status, 409);
    charger.call(
        "StopTransaction",
        &json!({"transactionId": transaction, "meterStop": 0, "timestamp": now()}),
    );

    std::thread::spawn(move || charger.closed());
    let made = edge.post("/api/v1/chargers/new/password", &json!({})).json();
    let second = made["password"].as_str().unwrap();
    assert_eq!([dial("first").status(owner.ocpp), dial(second).status(owner.ocpp)], [401, 101]);

    assert_eq!(owner.request("DELETE", &path, owner.token, "").status, 204);
    eventually("the other node to follow", || {
        (dial(second).status(edge.ocpp) == 404).then_some(())
    });
}
