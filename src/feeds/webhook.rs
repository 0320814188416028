//! Tells other systems of finished sessions and of alerts: signed, in order, and at least once.
//!
//! The store is the queue. Each webhook keeps there, for each site and subject, the number of the
//! next record to send.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::{Client, StatusCode, header::CONTENT_TYPE};
use ring::hmac;
use serde_json::{Value, json};
use tokio::{
    sync::{broadcast::error::RecvError, watch},
    task::JoinSet,
    time::timeout,
};
use url::Url;

use super::{
    http, json,
    settings::{Subject, Webhook},
    site::{DOWN, FeedAlert, FeedSite, Feeds},
};
use crate::{
    gateway::{Clock, Gateway, Retry},
    site::{LogEntry, Notice, Session, Topic},
    store::digest,
};

const BATCH: usize = 100;
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// How often the store is read when no notice says that there is news.
const POLL_INTERVAL: Duration = Duration::from_secs(60);
/// A receiver that only restarts is no cause for an alert.
const FAILURES_BEFORE_ALERT: u32 = 3;

struct Receiver {
    url: Url,
    client: Client,
    key: hmac::Key,
    /// It has answered 410, by which it asks to be sent nothing more.
    gone: AtomicBool,
}

/// The undelivered messages of one webhook, for one subject of one site.
#[derive(Clone)]
struct Queue {
    receiver: Arc<Receiver>,
    subject: Subject,
    /// For alerts.
    name: String,
    /// The key under which the store keeps the number of the next record.
    bookmark: String,
    news: watch::Receiver<()>,
}

/// Spawns every delivery, and gives the names of the feeds that they are.
pub async fn start(
    gateway: &Gateway,
    hooks: &[Webhook],
    sites: &[FeedSite],
    tasks: &mut JoinSet<()>,
) -> Feeds {
    let mut events = gateway.events();
    let mut bells = HashMap::<Arc<str>, watch::Sender<()>>::new();
    let mut feeds = Feeds::new();
    for hook in hooks {
        let receiver = match Receiver::new(hook) {
            Ok(receiver) => Arc::new(receiver),
            Err(error) => {
                tracing::error!("a webhook cannot be used until the next reload: {error:#}");
                continue;
            }
        };
        let identity = hook.name.clone().unwrap_or_else(|| digest(&hook.url.0)[..8].to_owned());
        let wanted = |site: &&FeedSite| {
            hook.sites.is_empty() || hook.sites.iter().any(|id| **id == *site.id)
        };
        for site in sites.iter().filter(wanted) {
            for (subject, word) in [(Subject::Sessions, "sessions"), (Subject::Alerts, "alerts")] {
                let name = format!("webhook/{identity}/{word}");
                if !hook.events.contains(&subject) || !feeds.insert((site.id.clone(), name.clone()))
                {
                    continue;
                }
                let queue = Queue {
                    receiver: receiver.clone(),
                    subject,
                    bookmark: format!("{name}/{}", site.id),
                    name,
                    news: bells.entry(site.id.clone()).or_default().subscribe(),
                };
                // If the store fails now, the delivery says so.
                let _ = queue.next_record(site).await;
                tasks.spawn(site.clone().while_here(move |site| queue.clone().deliver(site)));
            }
        }
    }
    if !bells.is_empty() {
        tasks.spawn(async move {
            loop {
                match events.recv().await {
                    Ok(event) if matches!(event.notice, Notice::Ended(_) | Notice::Logged(_)) => {
                        bells.get(&event.site).into_iter().for_each(|bell| bell.send_replace(()));
                    }
                    Ok(_) => {}
                    Err(RecvError::Lagged(_)) => {
                        bells.values().for_each(|bell| bell.send_replace(()))
                    }
                    Err(RecvError::Closed) => return,
                }
            }
        });
    }
    feeds
}

impl Queue {
    async fn deliver(mut self, site: FeedSite) {
        let mut alert_state = site.alert(DOWN, &self.name);
        let mut backoff = Retry::up_to(LONGEST_PAUSE);
        loop {
            match self.drain(&site, &mut backoff, &mut alert_state).await {
                Ok(()) => {
                    alert_state.set(None).await;
                    if let Ok(Err(_)) = timeout(POLL_INTERVAL, self.news.changed()).await {
                        return;
                    }
                }
                Err(_) if self.receiver.gone.load(Ordering::Relaxed) => {
                    let origin = self.receiver.url.origin().ascii_serialization();
                    let message = format!(
                        "{origin} answers 410 Gone, so nothing more is sent there until the next reload; \
                         change the webhook's `url`, or remove it"
                    );
                    // In place of any alert about earlier failures.
                    alert_state.set(None).await;
                    return alert_state.set(Some(message)).await;
                }
                Err(error) => {
                    if backoff.failures + 1 >= FAILURES_BEFORE_ALERT {
                        let origin = self.receiver.url.origin().ascii_serialization();
                        alert_state
                            .set(Some(format!("messages for {origin} are waiting: {error:#}")))
                            .await;
                    }
                    tokio::join!(backoff.pause(), tokio::time::sleep(http::wait_after(&error)));
                }
            }
        }
    }

    async fn drain(
        &self,
        site: &FeedSite,
        backoff: &mut Retry,
        alert_state: &mut FeedAlert,
    ) -> Result<()> {
        let mut next = self.next_record(site).await?;
        loop {
            let records = self.records(site, next, BATCH).await?;
            let Some(&(last, _)) = records.last() else { return Ok(()) };
            for (number, message) in records {
                next = number + 1;
                if let Some(message) = &message {
                    let id =
                        digest(&format!("{} {number} {}", self.bookmark, message["timestamp"]));
                    self.receiver.post(&format!("msg_{}", &id[..32]), message.to_string()).await?;
                    backoff.failures = 0;
                    alert_state.set(None).await;
                }
                if message.is_some() || number == last {
                    site.gateway.store().set_value(&self.bookmark, &next.to_string()).await?;
                }
            }
        }
    }

    /// The number of the next record to send. A new webhook starts after all that is stored.
    async fn next_record(&self, site: &FeedSite) -> Result<u64> {
        let store = site.gateway.store();
        if let Some(next_record) = store.value(&self.bookmark).await? {
            return Ok(next_record.parse()?);
        }
        let (mut low, mut high) = (0, 1 << 62);
        let mut probe = low;
        while low < high {
            match self.records(site, probe, 1).await?.first() {
                Some((number, _)) => low = number + 1,
                None => high = probe,
            }
            probe = low.midpoint(high);
        }
        Ok(store.value_or(&self.bookmark, &low.to_string()).await?.parse()?)
    }

    /// The records numbered `first` or higher, each with its message if it makes one.
    async fn records(
        &self,
        site: &FeedSite,
        first: u64,
        limit: usize,
    ) -> Result<Vec<(u64, Option<Value>)>> {
        let (store, id, before) = (site.gateway.store(), &*site.id, first.checked_sub(1));
        Ok(match self.subject {
            Subject::Sessions => {
                let sessions = store.finished_after(id, before.unwrap_or(0), limit).await?;
                let currency =
                    site.gateway.site(id).context("the site is gone")?.hub.site.currency.clone();
                sessions
                    .iter()
                    .map(|(number, s)| (*number, s.as_ref().ok().map(|s| ended(id, &currency, s))))
                    .collect()
            }
            Subject::Alerts => {
                let entries = store.log_after(id, before, limit).await?;
                entries.iter().map(|(number, entry)| (*number, alert(id, entry))).collect()
            }
        })
    }
}

fn ended(site: &str, currency: &str, session: &Session) -> Value {
    let mut data = json!(json::Session::new(site, session));
    data["currency"] = currency.into();
    json!({"type": "session.ended", "timestamp": session.end.as_ref().map(|end| end.at), "data": data})
}

fn alert(site: &str, entry: &LogEntry) -> Option<Value> {
    let kind = match entry.topic {
        Topic::Alert => "alert.raised",
        Topic::Cleared => "alert.cleared",
        Topic::Audit | Topic::Security | Topic::Charger => return None,
    };
    let data = json::LogEntry::new(site, entry.clone());
    Some(json!({"type": kind, "timestamp": entry.at, "data": data}))
}

impl Receiver {
    fn new(hook: &Webhook) -> Result<Self> {
        let url = Url::parse(&hook.url.0)?;
        let key =
            hmac::Key::new(hmac::HMAC_SHA256, &hook.key().context("its secret is not Base64")?);
        Ok(Self {
            client: http::client(&url, hook.ca.as_deref())?,
            url,
            key,
            gone: AtomicBool::new(false),
        })
    }

    /// With the headers of the Standard Webhooks specification.
    async fn post(&self, id: &str, body: String) -> Result<()> {
        ensure!(!self.gone.load(Ordering::Relaxed), "it is gone");
        let seconds = Clock::System.now().utc().timestamp();
        let signature = hmac::sign(&self.key, format!("{id}.{seconds}.{body}").as_bytes());
        let request = (self.client.post(self.url.clone()))
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", seconds)
            .header("webhook-signature", format!("v1,{}", BASE64_STANDARD.encode(signature)));
        let response = http::send(request.body(body)).await?;
        self.gone.fetch_or(response.status() == StatusCode::GONE, Ordering::Relaxed);
        http::accepted(response).map(drop)
    }
}
