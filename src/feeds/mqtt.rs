//! The site's meter and its solar output, from an MQTT broker.

use std::{convert::Infallible, time::Duration};

use anyhow::{Context, Error, Result, bail};
use rumqttc::{
    AsyncClient, Event, MqttOptions, Packet, QoS, SubscribeFilter, SubscribeReasonCode,
    TlsConfiguration, Transport,
};
use serde_json::Value;
use tokio::{sync::watch, time::Instant};
use url::Url;

use super::{
    settings::{Mqtt, Reading},
    site::{DOWN, Site, UNREADABLE},
};
use crate::{
    gateway::Retry,
    gateway::{random_bytes, tls},
    input::quoted,
    site::{Command, SiteReading},
    units::{Amps, Watts},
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

pub async fn listen(site: Site, settings: Mqtt) {
    let meter = site.gateway.site(&site.id).and_then(|own| own.hub.site.site_meter);
    let fresh_for = meter.map_or(SOLAR_FRESH, |meter| site.gateway.clock().real(meter.stale_after));
    let (state, changes) = watch::channel(BrokerState::new(&settings, fresh_for));
    // Apart, so that a site that is slow to answer does not leave the broker's pings unanswered.
    tokio::join!(report(site, changes), async {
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

fn options(settings: &Mqtt) -> Result<MqttOptions> {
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

async fn report(site: Site, mut changes: watch::Receiver<BrokerState>) {
    let (mut down, mut unreadable) = (site.alert(DOWN, NAME), site.alert(UNREADABLE, NAME));
    let mut reported = None;
    while changes.changed().await.is_ok() {
        let (reading, link, mut problem) = {
            let (state, now) = (changes.borrow_and_update(), Instant::now());
            let problem = state.gauges.iter().find_map(|gauge| gauge.problem.clone());
            (state.reading(reported.replace(now), now), state.link.clone(), problem)
        };
        if let Some(reading) = reading
            && let Err(refusal) = site.command(Command::SiteReading(reading)).await
        {
            problem = Some(format!("the site did not take a reading: {refusal}"));
        }
        if let Some(link) = link {
            down.set(link.err()).await;
        }
        unreadable.set(problem).await;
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

    /// The values that arrived after `since`. A meter counts only while all of its values are fresh.
    fn reading(&self, since: Option<Instant>, now: Instant) -> Option<SiteReading> {
        let fresh =
            |gauge: &Gauge| Some(gauge.latest.filter(|&(_, at)| now - at <= self.fresh_for)?.0);
        let new = |gauge: &Gauge| gauge.latest.map(|(_, at)| at) > since;
        let values =
            |wanted| self.gauges.iter().filter(move |g| g.quantity == wanted).filter_map(fresh);
        let meter = || self.gauges.iter().filter(|gauge| gauge.quantity != Quantity::Solar);
        let metered = meter().any(new) && meter().all(|gauge| fresh(gauge).is_some());
        let sunny = self.gauges.iter().any(|gauge| gauge.quantity == Quantity::Solar && new(gauge));
        (metered || sunny).then(|| SiteReading {
            power: values(Quantity::Power).next().filter(|_| metered).map(Watts),
            current: values(Quantity::Current)
                .map(f64::abs)
                .reduce(f64::max)
                .filter(|_| metered)
                .map(Amps),
            solar: values(Quantity::Solar).next().map(Watts),
        })
    }
}

fn number(message: &str, field: Option<&str>) -> Option<f64> {
    let plain =
        |text: &str| text.trim().trim_matches('"').parse().ok().filter(|n: &f64| n.is_finite());
    let Some(field) = field else { return plain(message) };
    let json: Value = serde_json::from_str(message).ok()?;
    // A key may itself have dots, as the OBIS code 1-0:16.7.0 has.
    let pointer = || format!("/{}", field.replace('.', "/"));
    let value = if field.starts_with('/') {
        json.pointer(field)
    } else {
        json.get(field).or_else(|| json.pointer(&pointer()))
    }?;
    value.as_f64().or_else(|| plain(value.as_str()?))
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

    #[test]
    fn a_meter_with_one_silent_line_gives_no_reading() {
        let settings = r#"url = ""
            currents = [{ topic = "l1" }, { topic = "l2" }]
            solar = { topic = "pv", scale = 1000 }"#;
        let mut state =
            BrokerState::new(&toml::from_str(settings).unwrap(), Duration::from_secs(30));
        let start = Instant::now();
        let mut since = None;
        let mut receive = |seconds, topic, payload: &str| {
            let now = start + Duration::from_secs(seconds);
            state.receive(topic, payload.as_bytes(), now);
            state.reading(since.replace(now), now).map(|reading| (reading.current, reading.solar))
        };
        assert_eq!(receive(0, "l1", "10"), None);
        assert_eq!(receive(1, "l2", "-14"), Some((Some(Amps(14.0)), None)));
        assert_eq!(receive(2, "pv", "1.5"), Some((None, Some(Watts(1500.0)))));
        assert_eq!(receive(3, "l1", "off"), None);
        assert_eq!(receive(4, "l1", "20"), Some((Some(Amps(20.0)), Some(Watts(1500.0)))));
        assert_eq!(receive(40, "l1", "5"), None);
    }
}
