//! The switch that dims the chargers, from an MQTT broker.

use std::{convert::Infallible, time::Duration};

use anyhow::{Result, bail};
use rumqttc::{AsyncClient, Event, Packet, QoS, SubscribeReasonCode};
use tokio::{sync::watch, time::timeout};

use super::{
    mqtt::options,
    settings::{Mqtt, Switch},
};
use crate::{
    feeds::{
        field,
        site::{DOWN, FeedSite, UNREADABLE},
    },
    gateway::Retry,
    grid::{self, DIMMING, SignalKind},
    input::quoted,
    site::{Answer, Command, Refusal},
};

pub const NAME: &str = "mqtt-dimming";

#[derive(Clone, Default)]
struct Heard {
    /// The latest state that could be read.
    on: Option<bool>,
    /// Counts those states. A relay that repeats one overrules the API again.
    states: u64,
    /// Whether the subscription stands. Unknown until the first try.
    link: Option<Result<(), String>>,
    /// What was wrong with the latest message.
    problem: Option<String>,
}

/// The switch stays as it is while the broker is silent, also over a restart.
pub async fn follow(site: FeedSite, settings: Mqtt, switch: Switch) {
    let (heard, changes) = watch::channel(Heard::default());
    // Apart, so that a site that is slow to answer does not leave the broker's pings unanswered.
    tokio::join!(report(site, changes), async {
        let mut backoff = Retry::up_to(Duration::from_secs(10));
        loop {
            let Err(error) = subscribe(&settings, &switch, &heard).await;
            if matches!(heard.borrow().link, Some(Ok(()))) {
                backoff.failures = 0;
            }
            let cause = error.root_cause().to_string();
            let problem = format!(
                "the dimming switch stays as it is, as {} cannot be heard: {cause}",
                settings.url
            );
            heard.send_modify(|heard| heard.link = Some(Err(problem)));
            backoff.pause().await;
        }
    });
}

/// Whether the switch says to dim, for a person to look at.
pub async fn sample(settings: &Mqtt, switch: &Switch, wait: Duration) -> Result<bool, String> {
    let (heard, mut changes) = watch::channel(Heard::default());
    let message = changes.wait_for(|heard| heard.on.is_some() || heard.problem.is_some());
    tokio::select! {
        Err(error) = subscribe(settings, switch, &heard) => return Err(error.root_cause().to_string()),
        _ = timeout(wait, async { message.await.is_ok() }) => {}
    }
    let Heard { on, link, problem, .. } = heard.borrow().clone();
    let (topic, seconds) = (&switch.topic, wait.as_secs());
    on.ok_or_else(|| {
        problem.unwrap_or(match link {
            Some(_) => format!(
                "nothing came on {topic} in {seconds} s; have the relay retain its state, or switch it during the check"
            ),
            None => format!("the broker did not answer in {seconds} s"),
        })
    })
}

async fn subscribe(
    settings: &Mqtt,
    switch: &Switch,
    heard: &watch::Sender<Heard>,
) -> Result<Infallible> {
    let (client, mut events) = AsyncClient::new(options(settings)?, 1);
    client.try_subscribe(&switch.topic, QoS::AtLeastOnce)?;
    loop {
        match events.poll().await? {
            Event::Incoming(Packet::SubAck(answer)) => {
                if answer.return_codes.contains(&SubscribeReasonCode::Failure) {
                    bail!("the broker does not let us read {}", switch.topic);
                }
                heard.send_modify(|heard| heard.link = Some(Ok(())));
            }
            // Unlike a reading, a state holds until it changes, so a retained one counts.
            Event::Incoming(Packet::Publish(message)) => heard.send_modify(|heard| {
                let text = String::from_utf8_lossy(&message.payload);
                heard.problem = match state(&text, switch) {
                    Some(on) => {
                        (heard.on, heard.states) = (Some(on), heard.states + 1);
                        None
                    }
                    None => {
                        Some(format!("{} says neither on nor off: {}", switch.topic, quoted(&text)))
                    }
                };
            }),
            _ => {}
        }
    }
}

async fn report(site: FeedSite, mut changes: watch::Receiver<Heard>) {
    let (mut down, mut unreadable) = (site.alert(DOWN, NAME), site.alert(UNREADABLE, NAME));
    let (mut applied, mut backoff) = (0, Retry::up_to(Duration::from_secs(5)));
    while changes.changed().await.is_ok() {
        let heard = changes.borrow_and_update().clone();
        if let Some(on) = heard.on.filter(|_| heard.states > applied) {
            match set(&site, on).await {
                Ok(()) => (applied, backoff.failures) = (heard.states, 0),
                Err(refusal) => {
                    tracing::warn!("the site did not take the dimming switch: {refusal}");
                    backoff.pause().await;
                    changes.mark_changed();
                }
            }
        }
        if let Some(link) = heard.link {
            down.set(link.err()).await;
        }
        unreadable.set(heard.problem).await;
    }
}

async fn set(site: &FeedSite, on: bool) -> Result<(), Refusal> {
    let settings = site.gateway.settings();
    let Some(own) = settings.sites.iter().find(|own| *own.id() == *site.id) else { return Ok(()) };
    let limit = own.hub.site.supply.dimming;
    let Answer::Signals(signals) = site.command(Command::Signals).await? else { return Ok(()) };
    let before = signals.iter().find(|signal| signal.origin == DIMMING).map(|signal| signal.kind);
    if before != on.then_some(SignalKind::ChargerLimit(limit)) {
        let signals = Vec::from_iter(on.then(|| grid::dimming(limit, site.gateway.now())));
        site.command(Command::ReplaceSignals { origin: DIMMING.to_owned(), signals }).await?;
        tracing::info!(on, kw = limit.kw(), "MQTT has switched the dimming of the chargers");
    }
    Ok(())
}

fn state(message: &str, switch: &Switch) -> Option<bool> {
    let value = match &switch.field {
        Some(path) => field::find(&serde_json::from_str(message).ok()?, path)?.to_string(),
        None => message.to_owned(),
    };
    match &*value.trim().trim_matches('"').to_lowercase() {
        "1" | "1.0" | "true" | "on" => Some(!switch.invert),
        "0" | "0.0" | "false" | "off" => Some(switch.invert),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_clear_on_or_off_moves_the_switch() {
        for (message, keys, expected) in [
            ("ON\n", "", Some(true)),
            ("0", "", Some(false)),
            ("0", "invert = true", Some(true)),
            (r#"{"id": 0, "state": true}"#, "field = 'state'", Some(true)),
            (r#"{"state": null}"#, "field = 'state'", None),
            ("unavailable", "invert = true", None),
            ("", "", None),
        ] {
            let switch = toml::from_str(&format!("topic = 'relay'\n{keys}")).unwrap();
            assert_eq!(state(message, &switch), expected, "{message}");
        }
    }
}
