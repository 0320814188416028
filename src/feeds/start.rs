//! Starts the configured feeds, and clears up after those that were removed.

use std::{sync::Arc, time::Duration};

use tokio::task::{JoinHandle, JoinSet};

use super::{
    all::Settings,
    meters::{self, Connections, dimming, mqtt},
    openadr,
    services::{self, FORECAST, PRICES, RAN_OUT},
    site::{DOWN, FeedSite, Feeds, UNREADABLE, WARNING},
    webhook,
};
use crate::{
    gateway::{Gateway, Retry},
    site::{Answer, Command, Refusal},
};

/// Runs each feed while its site runs on this node. The task may be aborted at any moment.
pub async fn start(gateway: Gateway, settings: Settings) -> JoinHandle<()> {
    let site = |id: &str| FeedSite { gateway: gateway.clone(), id: id.into() };
    let sites: Vec<FeedSite> = gateway.settings().sites.iter().map(|own| site(own.id())).collect();
    let mut tasks = JoinSet::new();
    // Webhooks find their place first, so that they hear of what the other feeds report.
    let mut in_use = webhook::start(&gateway, &settings.webhooks, &sites, &mut tasks).await;
    for (id, settings) in settings.openadr {
        in_use.insert((id.as_str().into(), openadr::NAME.to_owned()));
        tasks.spawn(site(&id).while_here(move |site| openadr::follow(site, settings.clone())));
    }
    for (id, settings) in settings.mqtt {
        if let Some(switch) = settings.dimming.clone() {
            in_use.insert((id.as_str().into(), dimming::NAME.to_owned()));
            let settings = settings.clone();
            tasks.spawn(
                site(&id).while_here(move |site| {
                    dimming::follow(site, settings.clone(), switch.clone())
                }),
            );
        }
        if settings.gives() == (false, false) {
            continue;
        }
        in_use.insert((id.as_str().into(), mqtt::NAME.to_owned()));
        tasks.spawn(site(&id).while_here(move |site| mqtt::listen(site, settings.clone())));
    }
    let connections = Connections::default();
    for (id, meter) in settings.meters {
        in_use.insert((id.as_str().into(), meter.name.to_owned()));
        let connections = connections.clone();
        tasks.spawn(
            site(&id)
                .while_here(move |site| meters::poll(site, meter.clone(), connections.clone())),
        );
    }
    for (id, service) in settings.services {
        in_use.insert((id.as_str().into(), service.feed().to_owned()));
        tasks.spawn(site(&id).while_here(move |site| services::follow(site, service.clone())));
    }
    let in_use = Arc::new(in_use);
    for site in sites {
        let in_use = in_use.clone();
        tasks.spawn(site.while_here(move |site| forget_removed_feeds(site, in_use.clone())));
    }
    tokio::spawn(async move {
        while let Some(ended) = tasks.join_next().await {
            if let Err(error) = ended {
                tracing::error!("a feed has stopped until the next reload: {error}");
            }
        }
    })
}

/// Withdraws the alerts and signals of feeds that have left the configuration.
async fn forget_removed_feeds(site: FeedSite, in_use: Arc<Feeds>) {
    let gone = |feed: &str| !in_use.contains(&(site.id.clone(), feed.to_owned()));
    let forget = async || {
        for origin in [openadr::NAME, PRICES, FORECAST].into_iter().filter(|origin| gone(origin)) {
            let origin = origin.to_owned();
            site.command(Command::ReplaceSignals { origin, signals: Vec::new() }).await?;
        }
        if let Answer::Overview(overview) = site.command(Command::Overview).await? {
            for alert in overview.alerts {
                if [DOWN, UNREADABLE, WARNING, RAN_OUT].contains(&&*alert.kind)
                    && gone(&alert.subject)
                {
                    let (kind, subject) = (alert.kind, alert.subject);
                    site.command(Command::Alert { kind, subject, message: None }).await?;
                }
            }
        }
        Ok(())
    };
    let mut backoff = Retry::up_to(Duration::from_secs(60));
    while let Err(Refusal::Unavailable(_)) = forget().await {
        backoff.pause().await;
    }
}
