//! Caches each site's estimated saving for the month.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use dashmap::DashMap;

use crate::{
    api::{self, Result, SiteContext},
    market::Kind,
    replay::saving::Saving,
    units::Timestamp,
};

/// A saving takes a replay of the month, so it is worked out in the background, and seldom.
const FRESH: Duration = Duration::from_secs(600);
const RETRY: Duration = Duration::from_secs(30);

/// By site.
#[derive(Default)]
pub struct Savings(Arc<DashMap<String, Cached>>);

struct Cached {
    month: Timestamp,
    /// `None` while it is being worked out.
    due: Option<Instant>,
    saving: Option<Result<Saving>>,
}

impl Savings {
    /// The cached estimate. A stale one is renewed in the background.
    ///
    /// A site that steers is set against a replay without control, and one that
    /// only watches against a replay under its mechanism.
    pub fn get(&self, site: &SiteContext, month: Timestamp) -> Option<Result<Saving>> {
        let unknown = || Cached { month, due: Some(Instant::now()), saving: None };
        let mut cached = self.0.entry(site.id().to_owned()).or_insert_with(unknown);
        if cached.month != month {
            *cached = unknown();
        }
        if cached.due.take_if(|due| *due <= Instant::now()).is_some() {
            let (site, cache) = (site.clone(), self.0.clone());
            tokio::spawn(async move {
                let mechanism =
                    if site.spec().observe { site.spec().mechanism } else { Kind::Uncontrolled };
                let saving = api::sites::saving::replay(&site, mechanism, month, site.now()).await;
                let due = Some(Instant::now() + if saving.is_ok() { FRESH } else { RETRY });
                cache.insert(site.id().to_owned(), Cached { month, due, saving: Some(saving) });
            });
        }
        cached.saving.clone()
    }
}
