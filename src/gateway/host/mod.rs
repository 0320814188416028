//! Keeps a site running on this node.

mod saver;
mod task;

use std::{panic::AssertUnwindSafe, pin::pin, time::Duration};

use futures::FutureExt;
use tokio::{
    sync::mpsc::Receiver,
    time::{Instant, sleep},
};

use self::task::Task;
use super::{
    Gateway,
    directory::{Desk, Vacancy, Vitals},
    inbox::Message,
};
use crate::store::{self, Tenure};

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// Why a site ended without being told to.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error("{0}")]
    Site(String),
}

/// Runs a site of a gateway that has no other nodes, and starts it again from the store whenever it fails.
pub async fn keep(gateway: Gateway, (desk, mut inbox): Vacancy) {
    let mut pause = FIRST_PAUSE;
    while desk.wanted.borrow().is_some() {
        let began = Instant::now();
        let outcome = match gateway.store().take(&desk.id).await {
            Ok(tenure) => run(&gateway, &desk, tenure, &mut inbox, desk.dismissed()).await,
            Err(error) => Err(error.into()),
        };
        if let Err(failure) = outcome {
            if began.elapsed() > LONGEST_PAUSE {
                pause = FIRST_PAUSE;
            }
            // Two gateways that share a store and form no cluster would take the site by turns.
            let ousted = matches!(failure, Failure::Store(store::Error::Fenced));
            let rest_for = if ousted { Duration::MAX } else { pause };
            rest(&gateway, &desk, &mut inbox, &failure, rest_for).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }
}

/// Serves `inbox` from what is stored. After `stop` it stores and answers what it has taken in.
/// However it ends, its sockets are closed.
pub async fn run(
    gateway: &Gateway,
    desk: &Desk,
    tenure: Tenure,
    inbox: &mut Receiver<Message>,
    stop: impl Future<Output = ()>,
) -> Result<(), Failure> {
    let running = async {
        let Some(task) = Task::start(gateway, desk, tenure).await? else { return Ok(()) };
        desk.show(Vitals::default());
        desk.running.send_replace(true);
        task.run(inbox, stop).await
    };
    let outcome = AssertUnwindSafe(running).catch_unwind().await;
    desk.running.send_replace(false);
    outcome.unwrap_or_else(|_| Err(Failure::Site("it met a bug".to_owned())))
}

/// Reports a failure, and turns everyone away for a while.
pub async fn rest(
    gateway: &Gateway,
    desk: &Desk,
    inbox: &mut Receiver<Message>,
    failure: &Failure,
    pause: Duration,
) {
    tracing::error!(site = &*desk.id, "the site has stopped: {failure}");
    gateway.0.metrics.site_failures.inc();
    desk.show(Vitals { failed: true, ..Vitals::default() });
    let why = format!("site {} has failed, and is being started again", desk.id);
    let mut pause = pin!(sleep(pause));
    loop {
        tokio::select! {
            () = &mut pause => return,
            () = desk.dismissed() => return,
            Some(message) = inbox.recv() => message.refuse(&why),
        }
    }
}
