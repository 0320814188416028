//! Keeps a site running on this node.

use std::{panic::AssertUnwindSafe, pin::pin, time::Duration};

use futures::FutureExt;
use tokio::{
    sync::mpsc::Receiver,
    time::{Instant, sleep},
};

use super::{
    directory::{NewSite, SiteHandle, SiteHealth},
    failure::Failure,
    inbox::Message,
    task::Task,
};
use crate::{
    gateway::{Gateway, Retry},
    pacing::Backoff,
    store::{self, SiteLease},
};

const RESTART: Backoff =
    Backoff { first: Duration::from_millis(250), longest: Duration::from_secs(10) };

/// Runs a site of a gateway that has no other nodes, and starts it again from the store whenever it fails.
pub async fn supervise(gateway: Gateway, (site, mut inbox): NewSite) {
    let mut retry = Retry::new(RESTART);
    while site.wanted.borrow().is_some() {
        let began = Instant::now();
        let outcome = match gateway.store().take(&site.id).await {
            Ok(lease) => run(&gateway, &site, lease, &mut inbox, site.stop_requested()).await,
            Err(error) => Err(error.into()),
        };
        if let Err(failure) = outcome {
            retry.ran_since(began);
            // Two gateways that share a store and form no cluster would keep taking the site from each other.
            let fenced = matches!(failure, Failure::Store(store::Error::Fenced));
            let delay = if fenced { Duration::MAX } else { retry.next_delay() };
            refuse_for(&gateway, &site, &mut inbox, &failure, delay).await;
        }
    }
}

/// Restores the site and serves `inbox`. After `stop` it stores and answers what it has taken in.
/// However it ends, its sockets are closed.
pub async fn run(
    gateway: &Gateway,
    site: &SiteHandle,
    lease: SiteLease,
    inbox: &mut Receiver<Message>,
    stop: impl Future<Output = ()>,
) -> Result<(), Failure> {
    let running = async {
        let Some(task) = Task::start(gateway, site, lease).await? else { return Ok(()) };
        site.set_health(SiteHealth::default());
        site.running.send_replace(true);
        task.run(inbox, stop).await
    };
    let outcome = AssertUnwindSafe(running).catch_unwind().await;
    site.running.send_replace(false);
    outcome.unwrap_or_else(|_| Err(Failure::Site("it met a bug".to_owned())))
}

/// Logs a failure, and refuses the site's messages for `pause`.
pub async fn refuse_for(
    gateway: &Gateway,
    site: &SiteHandle,
    inbox: &mut Receiver<Message>,
    failure: &Failure,
    pause: Duration,
) {
    tracing::error!(site = &*site.id, "the site has stopped: {failure}");
    gateway.0.metrics.site_failures.inc();
    site.set_health(SiteHealth { failed: true, ..SiteHealth::default() });
    let why = format!("site {} has failed, and is being started again", site.id);
    let mut pause = pin!(sleep(pause));
    loop {
        tokio::select! {
            () = &mut pause => return,
            () = site.stop_requested() => return,
            Some(message) = inbox.recv() => message.refuse(&why),
        }
    }
}
