//! What every feed needs of its site: to run beside it, to raise alerts there, and to try again.

use std::{collections::BTreeSet, sync::Arc};

use futures::future::BoxFuture;
use tracing::Instrument;

use crate::{
    gateway::{Gateway, site_span},
    site::{Answer, Command, Refusal},
};

/// The feed cannot reach its peer. The subject of each kind of alert is the feed's name.
pub const DOWN: &str = "feed_down";
/// The peer sent something that cannot be used.
pub const UNREADABLE: &str = "feed_unreadable";
/// The feed works, but its settings may not be what was meant.
pub const WARNING: &str = "feed_warning";

/// Pairs of a site's id and the name of one of its feeds.
pub type Feeds = BTreeSet<(Arc<str>, String)>;

type Work = dyn Fn(FeedSite) -> BoxFuture<'static, ()> + Send + Sync;

#[derive(Clone)]
pub struct FeedSite {
    pub gateway: Gateway,
    pub id: Arc<str>,
}

/// An alert that follows the state of a feed.
pub struct FeedAlert {
    site: FeedSite,
    kind: &'static str,
    feed: String,
    /// Whether the site holds it. Unknown at first, since alerts outlast a restart.
    raised: Option<bool>,
}

impl FeedSite {
    /// Starts `work` whenever the site comes to run on this node, and drops it when the site leaves.
    pub fn while_here<F: Future<Output = ()> + Send + 'static>(
        self,
        work: impl Fn(Self) -> F + Send + Sync + 'static,
    ) -> BoxFuture<'static, ()> {
        Box::pin(self.follow_placement(Box::new(move |site| Box::pin(work(site)))))
    }

    async fn follow_placement(self, work: Box<Work>) {
        let Some(mut here) = self.gateway.runs_here(&self.id) else { return };
        while here.wait_for(|&here| here).await.is_ok() {
            let work = async {
                work(self.clone()).instrument(site_span(&self.id)).await;
                std::future::pending().await
            };
            tokio::select! {
                () = work => {}
                _ = here.wait_for(|&here| !here) => {}
            }
        }
    }

    pub async fn command(&self, command: Command) -> Result<Answer, Refusal> {
        self.gateway.command(&self.id, command).await
    }

    pub fn alert(&self, kind: &'static str, feed: &str) -> FeedAlert {
        FeedAlert { site: self.clone(), kind, feed: feed.to_owned(), raised: None }
    }
}

impl FeedAlert {
    /// Raises it, or without a problem clears it.
    pub async fn set(&mut self, problem: Option<String>) {
        let raised = Some(problem.is_some());
        if raised == self.raised {
            return;
        }
        let (kind, subject) = (self.kind.to_owned(), self.feed.clone());
        let told = self.site.command(Command::Alert { kind, subject, message: problem }).await;
        self.raised = raised.filter(|_| told.is_ok());
    }
}
