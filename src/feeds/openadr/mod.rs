//! An OpenADR 3.0 and 3.1 client that polls for limits and prices.

mod client;
mod event;
mod period;
mod resolve;
#[cfg(test)]
mod tests;

use std::time::Duration;

use anyhow::{Context, Result};

use self::{client::Client, resolve::Terms};
use super::{
    settings::OpenAdr,
    site::{DOWN, Site, UNREADABLE},
};
use crate::{
    gateway::Retry,
    site::{Answer, Command},
};

/// The origin of its signals, and the subject of its alerts.
pub const NAME: &str = "openadr";

pub async fn follow(site: Site, settings: OpenAdr) {
    let (mut down, mut unreadable) = (site.alert(DOWN, NAME), site.alert(UNREADABLE, NAME));
    let interval = Duration::from_secs(settings.poll_seconds.into());
    let mut backoff = Retry::up_to(interval);
    let mut client = None;
    loop {
        match poll(&site, &settings, &mut client).await {
            Ok(problem) => {
                down.set(None).await;
                unreadable.set(problem).await;
                backoff.failures = 0;
                tokio::time::sleep(interval).await;
            }
            Err(error) => {
                let url = &settings.url;
                down.set(Some(format!(
                    "no events come from {url}, so the last ones stay in force: {error:#}"
                )))
                .await;
                backoff.pause().await;
            }
        }
    }
}

/// Gives the site what the events say now. Returns what was wrong with any that could not be used.
async fn poll(
    site: &Site,
    settings: &OpenAdr,
    client: &mut Option<Client>,
) -> Result<Option<String>> {
    let client = match client {
        Some(client) => client,
        None => client.insert(Client::new(settings.clone())?),
    };
    let (programs, events) = client.fetch().await?;
    let own = site.gateway.site(&site.id).context("the site is gone")?;
    let terms = Terms {
        site: &site.id,
        currency: &own.hub.site.currency,
        settings,
        now: site.gateway.now(),
    };
    let (mut signals, faults) = terms.resolve(&programs, &events);
    if !faults.is_empty()
        && let Answer::Signals(mut kept) = site.command(Command::Signals).await?
    {
        // An event that can no longer be read is not thereby cancelled.
        kept.retain(|old| {
            old.origin == NAME && faults.iter().any(|fault| old.id.starts_with(&fault.prefix))
        });
        signals.splice(..0, kept);
    }
    site.command(Command::ReplaceSignals { origin: NAME.to_owned(), signals }).await?;
    Ok(faults.into_iter().next().map(|fault| fault.message))
}
