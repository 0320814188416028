//! Writes a site's changes, one batch at a time, and retries each until it is stored.

use std::{
    future::pending,
    sync::{Arc, LazyLock},
    time::Duration,
};

use futures::future::BoxFuture;
use tokio::time::{Instant, sleep, sleep_until};

use crate::{
    gateway::metrics::Metrics,
    site::{Batch, Site, Urgency},
    store::{Error, SiteLease},
};

/// How long changes that nobody waits for are gathered, at most.
const BATCH_DELAY: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(500);

pub struct Saver {
    pub lease: SiteLease,
    /// The last attempt failed.
    pub failing: bool,
    metrics: Metrics,
    state: State,
}

enum State {
    Idle,
    Gathering(std::pin::Pin<Box<tokio::time::Sleep>>),
    Writing(Arc<Batch>, BoxFuture<'static, Result<(), Error>>),
}

pub enum Progress {
    /// It is time for [`Saver::write`].
    Gathered,
    Stored(u64),
    /// The batch will be tried again.
    Failed(Error),
}

impl Saver {
    pub fn new(lease: SiteLease, metrics: Metrics) -> Self {
        Self { lease, failing: false, metrics, state: State::Idle }
    }

    /// Starts a write now, or a timer for one, by how urgent the site's changes are.
    pub fn schedule(&mut self, site: &mut Site) {
        match (site.unsaved(), &self.state) {
            (Some(Urgency::Now), _) => self.write(site),
            (Some(Urgency::Soon), State::Idle) => {
                self.state = State::Gathering(Box::pin(sleep_until(next_commit())));
            }
            _ => {}
        }
    }

    /// Begins to write the site's changes, unless a batch is under way.
    pub fn write(&mut self, site: &mut Site) {
        if !self.is_writing() && site.unsaved().is_some() {
            self.attempt(Arc::new(site.take_batch()), Duration::ZERO);
        }
    }

    pub fn is_writing(&self) -> bool {
        matches!(self.state, State::Writing(..))
    }

    /// Cancelling it loses nothing.
    pub async fn progress(&mut self) -> Progress {
        match &mut self.state {
            State::Idle => pending().await,
            State::Gathering(timer) => {
                timer.await;
                self.state = State::Idle;
                Progress::Gathered
            }
            State::Writing(batch, attempt) => {
                let outcome = attempt.await;
                let batch = batch.clone();
                self.state = State::Idle;
                self.failing = outcome.is_err();
                match outcome {
                    Ok(()) => Progress::Stored(batch.ticket),
                    Err(error) => {
                        self.metrics.store_errors.inc();
                        self.attempt(batch, RETRY);
                        Progress::Failed(error)
                    }
                }
            }
        }
    }

    fn attempt(&mut self, batch: Arc<Batch>, delay: Duration) {
        let (lease, seconds) = (self.lease.clone(), self.metrics.store_seconds.clone());
        let writing = batch.clone();
        let attempt = async move {
            if !delay.is_zero() {
                sleep(delay).await;
            }
            let began = Instant::now();
            lease.write(writing).await?;
            seconds.observe(began.elapsed().as_secs_f64());
            Ok(())
        };
        self.state = State::Writing(batch, Box::pin(attempt));
    }
}

/// All sites gather until the same instants, so that they share one commit.
fn next_commit() -> Instant {
    static FIRST: LazyLock<Instant> = LazyLock::new(Instant::now);
    let passed = FIRST.elapsed().as_millis() / BATCH_DELAY.as_millis();
    *FIRST + BATCH_DELAY * (passed as u32 + 1)
}
