//! Keeps a site supplied from a service.
//!
//! What the service said, and when it may be called next, are in the store. So a restart, a reload or a
//! move to another node loses no prices and makes no call of its own.

use std::{collections::HashMap, time::Duration};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{
    pace::Cause,
    period::Period,
    service::{PRICES, Service},
    signals::{covered_until, merge},
};
use crate::{
    feeds::site::{DOWN, FeedAlert, FeedSite, UNREADABLE},
    gateway::{Retry, random_bytes},
    site::{Answer, Command},
    store::digest,
    units::{Span, Timestamp},
};

/// The alert that a service's data have ended.
pub const RAN_OUT: &str = "feed_ran_out";
const KEPT_BEHIND: Span = Span::days(1);
const KEPT_AHEAD: Span = Span::days(8);
const MAX_PERIODS: usize = 5000;
/// A call that is dated further ahead than this was made while the clock was wrong.
const CLOCK_SLACK: Span = Span::minutes(60);

/// What is stored of one feed of one site.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Record {
    /// A hash of what was asked for. When that changes, the periods no longer apply.
    subject: String,
    /// A hash of the host, the key and the pace. When that changes, the service is called at once.
    access: String,
    called: Timestamp,
    next: Timestamp,
    /// In a row.
    failures: u32,
    /// Why the last call failed, and whether that was for what it answered.
    problem: Option<(String, bool)>,
    periods: Vec<Period>,
}

struct Follower {
    site: FeedSite,
    service: Service,
    down: FeedAlert,
    unreadable: FeedAlert,
    ran_out: FeedAlert,
}

pub async fn follow(site: FeedSite, service: Service) {
    let [down, unreadable, ran_out] =
        [DOWN, UNREADABLE, RAN_OUT].map(|k| site.alert(k, service.feed()));
    let mut follower = Follower { site, service, down, unreadable, ran_out };
    let mut backoff = Retry::up_to(Duration::from_secs(60));
    loop {
        match follower.step().await {
            Ok(wake) => {
                backoff.failures = 0;
                follower.site.gateway.clock().sleep_until(wake).await;
            }
            Err(error) => {
                let (site, name) = (&*follower.site.id, follower.service.name);
                tracing::warn!(site, "cannot keep the data from {name}: {error:#}");
                backoff.pause().await;
            }
        }
    }
}

impl Follower {
    /// Calls the service if that is due, and brings the site up to date. Gives the time of the next step.
    async fn step(&mut self) -> Result<Timestamp> {
        let mut record = self.load().await?;
        self.supply(&record).await?;
        if record.next <= self.site.gateway.now() {
            self.call(&mut record).await?;
            self.supply(&record).await?;
        }
        let now = self.site.gateway.now();
        let (name, prices) = (self.service.name, self.service.feed() == PRICES);
        let (what, instead) = if prices {
            ("prices", "the tariff alone")
        } else {
            ("forecasts", "the site's own model")
        };
        let problem = |unreadable: bool| {
            let (problem, _) = record.problem.as_ref().filter(|(_, kind)| *kind == unreadable)?;
            Some(format!("no new {what} come from {name}, so the stored ones apply: {problem}"))
        };
        self.down.set(problem(false)).await;
        self.unreadable.set(problem(true)).await;
        // A forecast need not cover the night.
        let last = record.periods.last().map_or(now, |period| period.end);
        let until = if prices { covered_until(&record.periods, now) } else { last };
        let message =
            format!("there are no {what} from {name} for the present, so {instead} applies");
        self.ran_out.set((until <= now).then_some(message)).await;
        let resumes = record.periods.iter().map(|period| period.start).find(|&start| start > now);
        let change = Some(until).filter(|&until| until > now).or(resumes);
        Ok(change.map_or(record.next, |change| change.min(record.next)))
    }

    async fn call(&self, record: &mut Record) -> Result<()> {
        let (service, now) = (&self.service, self.site.gateway.now());
        // Stored first, so that a gateway that keeps crashing spends no quota either.
        (record.called, record.next) = (now, now + service.pace.spacing);
        self.save(record).await?;
        let mut fetched = service.fetch(now).await;
        let (took, now) = (self.site.gateway.now() - now, self.site.gateway.now());
        merge(&mut record.periods, std::mem::take(&mut fetched.periods));
        record.periods.retain(|p| p.end + KEPT_BEHIND > now && p.start < now + KEPT_AHEAD);
        record.periods.truncate(MAX_PERIODS);
        match fetched.failure {
            None => {
                let [delay] = random_bytes();
                let covered = covered_until(&record.periods, now);
                record.next = service.pace.after_success(
                    &service.request,
                    now,
                    covered,
                    Span::seconds(delay.into()),
                );
                (record.failures, record.problem) = (0, None);
            }
            Some(failure) => {
                // Counted from the answer, which is when a Retry-After begins.
                record.next =
                    service.pace.after_failure(record.called, failure.cause, record.failures)
                        + took;
                record.failures = record.failures.saturating_add(1);
                record.problem = Some((failure.message, failure.cause == Cause::Unreadable));
            }
        }
        self.save(record).await
    }

    /// Sends only what the site lacks, so that a price which an operator has posted since stays on top.
    async fn supply(&self, record: &Record) -> Result<()> {
        let (origin, now) = (self.service.feed(), self.site.gateway.now());
        let mut signals = self.service.signals(&record.periods);
        signals.retain(|signal| signal.end + KEPT_BEHIND > now);
        let Answer::Signals(held) = self.site.command(Command::Signals).await? else {
            return Ok(());
        };
        let mut held: HashMap<_, _> =
            held.iter().filter(|signal| signal.origin == origin).map(|s| (&s.id, s)).collect();
        // The site lists only those that are not over.
        let mut changed = signals.clone();
        changed.retain(|signal| held.remove(&signal.id) != Some(signal));
        if !held.is_empty() {
            self.site
                .command(Command::ReplaceSignals { origin: origin.to_owned(), signals })
                .await?;
        } else if changed.iter().any(|signal| signal.end > now) {
            self.site.command(Command::AddSignals(changed)).await?;
        }
        Ok(())
    }

    async fn load(&self) -> Result<Record> {
        let stored = self.site.gateway.store().value(&self.key()).await?;
        let mut record: Record =
            stored.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
        let Service { request, format, pace, .. } = &self.service;
        let hash = |text: String| digest(&text)[..16].to_owned();
        let body = request.body.as_ref().map(|body| &body.0);
        let subject = hash(format!("{} {body:?} {format:?}", request.path.0));
        let headers: Vec<_> =
            request.headers.iter().map(|(name, value)| (name, &value.0)).collect();
        let token = request.token.as_ref().map(|token| &token.0);
        let access = hash(format!("{} {token:?} {headers:?} {pace:?}", request.origin.0));
        if record.subject != subject {
            record = Record { subject, ..Record::default() };
        }
        if record.access != access || record.called > self.site.gateway.now() + CLOCK_SLACK {
            (record.access, record.next, record.failures) = (access, Timestamp::default(), 0);
        }
        Ok(record)
    }

    async fn save(&self, record: &Record) -> Result<()> {
        Ok(self
            .site
            .gateway
            .store()
            .set_value(&self.key(), &serde_json::to_string(record)?)
            .await?)
    }

    fn key(&self) -> String {
        format!("feed/{}/{}", self.service.feed(), self.site.id)
    }
}
