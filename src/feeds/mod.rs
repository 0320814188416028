//! What a gateway hears from the grid and tells other systems: OpenADR, MQTT meters and webhooks.

mod http;
mod mqtt;
mod openadr;
pub mod outward;
mod settings;
mod site;
mod webhook;

use std::sync::Arc;

use tokio::task::{JoinHandle, JoinSet};

use self::site::Site;
use crate::gateway::Gateway;
pub use settings::{Mqtt, OpenAdr, Settings, Webhook};

/// Runs each feed while its site runs on this node. The task may be aborted at any moment.
pub async fn start(gateway: Gateway, settings: Settings) -> JoinHandle<()> {
    let site = |id: &str| Site { gateway: gateway.clone(), id: id.into() };
    let sites: Vec<Site> = gateway.settings().sites.iter().map(|own| site(own.id())).collect();
    let mut tasks = JoinSet::new();
    // Webhooks find their place first, so that they hear of what the other feeds report.
    let mut in_use = webhook::start(&gateway, &settings.webhooks, &sites, &mut tasks).await;
    for (id, settings) in settings.openadr {
        in_use.insert((id.as_str().into(), openadr::NAME.to_owned()));
        tasks.spawn(site(&id).while_here(move |site| openadr::follow(site, settings.clone())));
    }
    for (id, settings) in settings.mqtt {
        in_use.insert((id.as_str().into(), mqtt::NAME.to_owned()));
        tasks.spawn(site(&id).while_here(move |site| mqtt::listen(site, settings.clone())));
    }
    let in_use = Arc::new(in_use);
    for site in sites {
        let in_use = in_use.clone();
        tasks.spawn(site.while_here(move |site| site.forget_all_but(in_use.clone())));
    }
    tokio::spawn(async move {
        while let Some(ended) = tasks.join_next().await {
            if let Err(error) = ended {
                tracing::error!("a feed has stopped until the next reload: {error}");
            }
        }
    })
}
