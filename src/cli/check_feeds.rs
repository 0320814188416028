//! The part of `wattbid check` that is about feeds, and its `--live`.

use std::{
    fmt::{self, Write as _},
    io::{self, Write},
};

use anyhow::{Context, Result, ensure};
use futures::future::join_all;

use super::output::count;
use crate::{
    config::Config,
    feeds::{Settings, live},
    gateway::Clock,
};

/// URLs are left out, as they may hold secrets.
pub fn describe(text: &mut String, feeds: &Settings) -> fmt::Result {
    let mut rows = Vec::new();
    rows.extend(
        feeds.services.iter().map(|(site, own)| (site, own.feed(), format!(", from {}", own.name))),
    );
    rows.extend(
        feeds.meters.iter().map(|(site, own)| (site, own.name, format!(", from {}", own.place))),
    );
    rows.extend(feeds.mqtt.iter().map(|(site, _)| (site, "mqtt", String::new())));
    rows.extend(feeds.openadr.iter().map(|(site, _)| (site, "openadr", String::new())));
    if rows.len() + feeds.webhooks.len() > 0 {
        writeln!(text, "\nFeeds")?;
    }
    for (site, feed, source) in rows {
        writeln!(text, "  {feed:<16}for {site}{source}")?;
    }
    match feeds.webhooks.len() {
        0 => Ok(()),
        webhooks => writeln!(text, "  {:<16}{webhooks}", "webhooks"),
    }
}

/// Prints what each meter and feed gives now. Fails if any gives nothing.
pub fn read_live(config: &Config) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let sites = || config.gateway.sites.iter().map(|settings| &settings.hub.site);
    let reading = sites().map(|site| live::sample(&config.feeds, site, Clock::System.now()));
    let samples = runtime.context("cannot start threads")?.block_on(join_all(reading));
    let (mut out, mut failed) = (io::stdout().lock(), 0);
    for (site, samples) in sites().zip(samples) {
        writeln!(out, "\nLive at {}", site.id)?;
        if samples.is_empty() {
            writeln!(out, "  It has no meter or feed to read.")?;
        }
        for live::Sample { feed, source, outcome } in samples {
            failed += usize::from(outcome.is_err());
            writeln!(out, "  {feed}, from {source}")?;
            for line in outcome.unwrap_or_else(|problem| vec![format!("FAILED: {problem}")]) {
                writeln!(out, "    {line}")?;
            }
        }
    }
    ensure!(failed == 0, "{} could not be read", count(failed, "feed"));
    Ok(())
}
