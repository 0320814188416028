//! Caches the estimated saving of each site's months.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use dashmap::DashMap;

use crate::api::{
    Result, SiteContext,
    billing::{
        Month,
        months::{self, MonthSaving},
    },
};

/// A saving takes a replay of the month, so it is worked out in the background, and seldom.
const FRESH: Duration = Duration::from_secs(600);
const RETRY: Duration = Duration::from_secs(30);

/// By site and month.
#[derive(Default)]
pub struct Savings(Arc<DashMap<(String, Month), Cached>>);

struct Cached {
    /// `None` while it is being worked out.
    due: Option<Instant>,
    saving: Option<Result<MonthSaving>>,
}

impl Savings {
    /// The cached estimate. A stale one is renewed in the background.
    pub fn get(&self, site: &SiteContext, month: Month) -> Option<Result<MonthSaving>> {
        let key = (site.id().to_owned(), month);
        let unknown = || Cached { due: Some(Instant::now()), saving: None };
        let mut cached = self.0.entry(key.clone()).or_insert_with(unknown);
        if cached.due.take_if(|due| *due <= Instant::now()).is_some() {
            let (site, cache) = (site.clone(), self.0.clone());
            tokio::spawn(async move {
                let saving = months::saving(&site, month).await;
                let due = Some(Instant::now() + if saving.is_ok() { FRESH } else { RETRY });
                cache.insert(key, Cached { due, saving: Some(saving) });
            });
        }
        cached.saving.clone()
    }
}
