//! The site's meter and its solar output, from an MQTT broker.

use std::{convert::Infallible, time::Duration};

use anyhow::{Context, Error, Result, bail};
use rumqttc::{
    AsyncClient, Event, MqttOptions, Packet, QoS, SubscribeFilter, SubscribeReasonCode,
    TlsConfiguration, Transport,
};
use tokio::{
    sync::watch,
    time::{Instant, timeout},
};
use url::Url;

use super::{
    settings::{Mqtt, Reading},
    values::{FreezeDetector, Values},
};
use crate::{
    feeds::{
        field,
        site::{DOWN, FeedSite, UNREADABLE},
    },
    gateway::{Retry, random_bytes, tls},
    input::quoted,
    site::Command,
};

pub const NAME: &str = "mqtt";
const MAX_PACKET_BYTES: usize = 256 << 10;
const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// Messages that come faster than this are taken together.
const REPORT_INTERVAL: Duration = Duration::from_millis(250);
/// How long solar output is fresh at a site that has no meter to say so.
const SOLAR_FRESH: Duration = Duration::from_secs(600);

/// The latest values from the broker.
struct BrokerState {
    gauges: Vec<Gauge>,
    /// Whether the subscription stands. Unknown until the first try.
    link: Option<Result<(), String>>,
    fresh_for: Duration,
}

struct Gauge {
    quantity: Quantity,
    source: Reading,
    latest: Option<(f64, Instant)>,
    /// What was wrong with its latest message, if no earlier one is fresh.
    problem: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Quantity {
    Power,
    Current,
    Solar,
}

pub async fn listen(site: FeedSite, settings: Mqtt) {
    let stale_after = settings.rules.stale_after;
    let fresh_for = stale_after.map_or(SOLAR_FRESH, |span| site.gateway.clock().real(span));
    let (state, changes) = watch::channel(BrokerState::new(&settings, fresh_for));
    // Apart, so that a site that is slow to answer does not leave the broker's pings unanswered.
    tokio::join!(report(site, &settings, changes), async {
        let mut backoff = Retry::up_to(Duration::from_secs(10));
        loop {
            let began = Instant::now();
            let Err(error) = subscribe(&settings, &state).await;
            let problem = format!("no readings come from {}: {}", settings.url, error.root_cause());
            state.send_modify(|state| state.link = Some(Err(problem)));
            if began.elapsed() > KEEP_ALIVE {
                backoff.failures = 0;
            }
            backoff.pause().await;
        }
    });
}

/// Listens until every topic has given a number, for a person to look at.
pub async fn sample(settings: &Mqtt, wait: Duration) -> Result<Values, String> {
    let (state, mut changes) = watch::channel(BrokerState::new(settings, wait));
    let complete = async {
        changes
            .wait_for(|state| state.gauges.iter().all(|gauge| gauge.latest.is_some()))
            .await
            .is_ok()
    };
    tokio::select! {
        Err(error) = subscribe(settings, &state) => return Err(error.root_cause().to_string()),
        _ = timeout(wait, complete) => {}
    }
    let state = state.borrow();
    if let Some(silent) = state.gauges.iter().find(|gauge| gauge.latest.is_none()) {
        let (topic, seconds) = (&silent.source.topic, wait.as_secs());
        return Err(silent.problem.clone().unwrap_or(match state.link {
            Some(_) => {
                format!("nothing came on {topic} in {seconds} s; retained messages do not count")
            }
            None => format!("the broker did not answer in {seconds} s"),
        }));
    }
    let newest = state.gauges.iter().filter_map(|gauge| Some(gauge.latest?.1)).max();
    let values = state.values(None, newest.unwrap_or_else(Instant::now));
    settings.rules.reading(&values).map(|_| values)
}

async fn subscribe(settings: &Mqtt, state: &watch::Sender<BrokerState>) -> Result<Infallible> {
    let (client, mut events) = AsyncClient::new(options(settings)?, 1);
    let mut topics: Vec<_> = state.borrow().gauges.iter().map(|g| g.source.topic.clone()).collect();
    topics.sort();
    topics.dedup();
    client.try_subscribe_many(
        topics.iter().map(|t| SubscribeFilter::new(t.clone(), QoS::AtMostOnce)),
    )?;
    loop {
        match events.poll().await? {
            Event::Incoming(Packet::SubAck(answer)) => {
                let mut answers = topics.iter().zip(answer.return_codes);
                if let Some((topic, _)) =
                    answers.find(|(_, code)| *code == SubscribeReasonCode::Failure)
                {
                    bail!("the broker does not let us read {topic}");
                }
                state.send_modify(|state| state.link = Some(Ok(())));
            }
            // A retained message may be of any age.
            Event::Incoming(Packet::Publish(message)) if !message.retain => {
                state.send_modify(|state| {
                    state.receive(&message.topic, &message.payload, Instant::now())
                });
            }
            _ => {}
        }
    }
}

pub(super) fn options(settings: &Mqtt) -> Result<MqttOptions> {
    let url = Url::parse(&settings.url)?;
    let secure = url.scheme() == "mqtts";
    let port = url.port().unwrap_or(if secure { 8883 } else { 1883 });
    let id = format!("wattbid{}", hex::encode(random_bytes::<8>()));
    let mut options = MqttOptions::new(id, url.host_str().context("the URL has no host")?, port);
    options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES);
    if let Some(username) = &settings.username {
        options.set_credentials(
            username,
            settings.password.as_ref().map_or("", |password| &password.0),
        );
    }
    if secure {
        let trust = tls::client(settings.ca.as_deref()).map_err(Error::msg)?;
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(trust)));
    }
    Ok(options)
}

async fn report(site: FeedSite, settings: &Mqtt, mut changes: watch::Receiver<BrokerState>) {
    let (mut down, mut unreadable) = (site.alert(DOWN, NAME), site.alert(UNREADABLE, NAME));
    let (mut reported, mut detector, mut distrust) = (None, FreezeDetector::default(), None);
    while changes.changed().await.is_ok() {
        let (mut values, link, problem) = {
            let (state, now) = (changes.borrow_and_update(), Instant::now());
            let problem = state.gauges.iter().find_map(|gauge| gauge.problem.clone());
            (state.values(reported.replace(now), now), state.link.clone(), problem)
        };
        let of_site = values.is_of_site();
        let mut fault = detector.filter(&mut values, &settings.rules, site.gateway.now());
        match settings.rules.reading(&values) {
            Ok(_) if values == Values::default() => {}
            Ok(reading) => {
                if let Err(refusal) = site.command(Command::SiteReading(reading)).await {
                    fault = Some(format!("the site did not take a reading: {refusal}"));
                }
            }
            Err(absurd) => fault = Some(absurd),
        }
        // News of the sun alone does not clear a fault of the meter.
        if fault.is_some() || of_site || !settings.gives().0 {
            distrust = fault;
        }
        if let Some(link) = link {
            down.set(link.err()).await;
        }
        unreadable.set(problem.or(distrust.clone())).await;
        tokio::time::sleep(REPORT_INTERVAL).await;
    }
}

impl BrokerState {
    fn new(settings: &Mqtt, fresh_for: Duration) -> Self {
        let sources = [
            (Quantity::Power, settings.power.as_slice()),
            (Quantity::Current, &settings.currents),
            (Quantity::Solar, settings.solar.as_slice()),
        ];
        let gauges = sources.into_iter().flat_map(|(quantity, sources)| {
            sources.iter().cloned().map(move |source| Gauge {
                quantity,
                source,
                latest: None,
                problem: None,
            })
        });
        Self { gauges: gauges.collect(), link: None, fresh_for }
    }

    fn receive(&mut self, topic: &str, payload: &[u8], now: Instant) {
        let text = String::from_utf8_lossy(payload);
        for gauge in self.gauges.iter_mut().filter(|gauge| gauge.source.topic == topic) {
            let field = gauge.source.field.as_deref();
            if let Some(number) = number(&text, field) {
                (gauge.latest, gauge.problem) = (Some((number * gauge.source.scale, now)), None);
            } else if gauge.latest.is_none_or(|(_, at)| now - at > self.fresh_for) {
                // Some devices send messages of several kinds on one topic, which is no fault.
                let place = field.map(|field| format!(" at {field}")).unwrap_or_default();
                gauge.problem = Some(format!("{topic} has no number{place}: {}", quoted(&text)));
            }
        }
    }

    /// The values that arrived after `since`. A meter or a sum counts only while all of its parts are fresh.
    fn values(&self, since: Option<Instant>, now: Instant) -> Values {
        let fresh =
            |gauge: &Gauge| Some(gauge.latest.filter(|&(_, at)| now - at <= self.fresh_for)?.0);
        let new = |gauge: &Gauge| gauge.latest.map(|(_, at)| at) > since;
        let gauges = |wanted| self.gauges.iter().filter(move |gauge| gauge.quantity == wanted);
        let all = |wanted| gauges(wanted).map(fresh).collect::<Option<Vec<f64>>>();
        let sum = |parts: Vec<f64>| parts.into_iter().reduce(|a, b| a + b);
        let solar = all(Quantity::Solar).and_then(sum);
        let metered = gauges(Quantity::Power).chain(gauges(Quantity::Current)).any(new);
        match all(Quantity::Power).zip(all(Quantity::Current)).filter(|_| metered) {
            Some((power, currents)) => Values { power: sum(power), currents, solar },
            None => Values {
                solar: solar.filter(|_| gauges(Quantity::Solar).any(new)),
                ..Values::default()
            },
        }
    }
}

fn number(message: &str, path: Option<&str>) -> Option<f64> {
    let Some(path) = path else { return field::plain_number(message) };
    field::number(field::find(&serde_json::from_str(message).ok()?, path)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_the_message_or_a_field_of_it() {
        for (message, field, expected) in [
            (" -12.5\n", None, Some(-12.5)),
            (r#"{"ENERGY": {"Current": [1, "2.5"]}}"#, Some("ENERGY.Current.1"), Some(2.5)),
            (r#"{"1-0:16.7.0": 7}"#, Some("1-0:16.7.0"), Some(7.0)),
            (r#"{"sml": {"16.7.0": 7}}"#, Some("/sml/16.7.0"), Some(7.0)),
            (r#"{"power": null}"#, Some("power"), None),
            ("NaN", None, None),
            ("unavailable", None, None),
        ] {
            assert_eq!(number(message, field), expected, "{message}");
        }
    }

    /// Gives what each message, at its second, makes of the meter.
    fn receiver(keys: &str) -> impl FnMut(u64, &str, &str) -> Values + use<> {
        let settings = toml::from_str(&format!("url = ''\n{keys}")).unwrap();
        let mut state = BrokerState::new(&settings, Duration::from_secs(30));
        let (start, mut since) = (Instant::now(), None);
        move |seconds, topic, payload| {
            let now = start + Duration::from_secs(seconds);
            state.receive(topic, payload.as_bytes(), now);
            state.values(since.replace(now), now)
        }
    }

    #[test]
    fn a_meter_with_one_silent_line_gives_no_reading() {
        let mut receive = receiver(
            "currents = [{ topic = 'l1' }, { topic = 'l2' }]\nsolar = { topic = 'pv', scale = 1000 }",
        );
        let values =
            |currents: &[f64], solar| Values { power: None, currents: currents.into(), solar };
        assert_eq!(receive(0, "l1", "10"), values(&[], None));
        assert_eq!(receive(1, "l2", "-14"), values(&[10.0, -14.0], None));
        assert_eq!(receive(2, "pv", "1.5"), values(&[], Some(1500.0)));
        assert_eq!(receive(3, "l1", "off"), values(&[], None));
        assert_eq!(receive(4, "l1", "20"), values(&[20.0, -14.0], Some(1500.0)));
        assert_eq!(receive(40, "l1", "5"), values(&[], None));
    }

    #[test]
    fn power_is_the_signed_sum_of_its_topics_while_all_are_fresh() {
        let mut receive = receiver(
            "power = [{ topic = 'import', scale = 1000 }, { topic = 'export', scale = -1000 }]",
        );
        assert_eq!(receive(0, "import", "0.5").power, None);
        assert_eq!(receive(1, "export", "2").power, Some(-1500.0));
        assert_eq!(receive(40, "import", "3").power, None);
    }
}
