//! An OpenADR 3.0 and 3.1 client that polls for limits and prices.

mod client;
mod event;
mod period;
mod resolve;
#[cfg(test)]
mod tests;

use std::time::Duration;

use anyhow::{Context, Result};

pub use self::resolve::NAME;
use self::{client::Client, resolve::Terms};
use super::{
    http,
    settings::OpenAdr,
    site::{DOWN, FeedSite, UNREADABLE, WARNING},
};
use crate::{
    gateway::Retry,
    grid::Signal,
    site::{Answer, Command, SiteSpec},
    units::{Span, Timestamp},
};

/// Events that ended longer ago than this give no signals.
const KEPT_BEHIND: Span = Span::minutes(60);

pub async fn follow(site: FeedSite, settings: OpenAdr) {
    let (mut down, mut unreadable) = (site.alert(DOWN, NAME), site.alert(UNREADABLE, NAME));
    let mut warned = site.alert(WARNING, NAME);
    let interval = Duration::from_secs(settings.poll_seconds.into());
    let mut backoff = Retry::up_to(interval);
    let mut client = None;
    loop {
        match poll(&site, &settings, &mut client).await {
            Ok([problem, warning]) => {
                down.set(None).await;
                unreadable.set(problem).await;
                warned.set(warning).await;
                backoff.failures = 0;
                tokio::time::sleep(interval).await;
            }
            Err(error) => {
                let url = &settings.url;
                down.set(Some(format!(
                    "no events come from {url}, so the last ones stay in force: {error:#}"
                )))
                .await;
                tokio::join!(backoff.pause(), tokio::time::sleep(http::wait_after(&error)));
            }
        }
    }
}

/// Reads the events once, for a person to look at: their signals, and anything amiss.
pub async fn sample(
    settings: &OpenAdr,
    site: &SiteSpec,
    now: Timestamp,
) -> Result<(Vec<Signal>, Option<String>), String> {
    let mut client = Client::new(settings.clone()).map_err(|error| format!("{error:#}"))?;
    let (programs, events) =
        client.fetch(now - KEPT_BEHIND).await.map_err(|error| format!("{error:#}"))?;
    let terms = Terms { site: &site.id, currency: &site.currency, settings, now };
    let (signals, faults) = terms.resolve(programs, &events);
    match faults.into_iter().next() {
        Some(fault) => Err(fault.message),
        None => Ok((signals, terms.warning(&events))),
    }
}

/// Gives the site what the events say now. Returns what was wrong with any that could not be used, and a warning.
async fn poll(
    site: &FeedSite,
    settings: &OpenAdr,
    client: &mut Option<Client>,
) -> Result<[Option<String>; 2]> {
    let client = match client {
        Some(client) => client,
        None => client.insert(Client::new(settings.clone())?),
    };
    let (programs, events) = client.fetch(site.gateway.now() - KEPT_BEHIND).await?;
    let own = site.gateway.site(&site.id).context("the site is gone")?;
    let terms = Terms {
        site: &site.id,
        currency: &own.hub.site.currency,
        settings,
        now: site.gateway.now(),
    };
    let (mut signals, faults) = terms.resolve(programs, &events);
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
    Ok([faults.into_iter().next().map(|fault| fault.message), terms.warning(&events)])
}
