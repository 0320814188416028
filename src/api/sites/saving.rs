//! What the site's mechanism would have saved on the sessions that it only watched.

use std::ops::Range;

use axum::{Json, http::StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::Semaphore;

use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{extract::Params, paging::MAX_PAGE},
        require,
    },
    market::Kind,
    replay::saving::{Saving, saving},
    site::{Reading, Session},
    store::SessionFilter,
    units::{Span, Timestamp},
};

const DEFAULT_SPAN: Span = Span::days(30);
/// Sessions and their samples, of about 100 bytes each.
const MAX_RECORDS: usize = 2_000_000;
/// How many records a session counts for, beside its samples.
const SESSION_RECORDS: usize = 100;

/// A replay takes a whole core for seconds, which live sites need too.
static ONE_AT_A_TIME: Semaphore = Semaphore::const_new(1);

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Period {
    /// Sessions that started at this time or later. 30 days before `until`, unless given.
    from: Option<Timestamp>,
    /// Sessions that started before this time. Now, unless given.
    until: Option<Timestamp>,
    /// The mechanism to replay them under. The site's own, unless given.
    mechanism: Option<Kind>,
}

pub async fn show(site: SiteContext, Params(period): Params<Period>) -> Result<Json<Saving>> {
    let until = period.until.unwrap_or(site.now());
    let from = period.from.unwrap_or(until - DEFAULT_SPAN);
    let mechanism = period.mechanism.unwrap_or(site.spec().mechanism);
    replay(&site, mechanism, from..until, |_, _| true).await.map(Json)
}

/// Replays the finished sessions that `started` then, of which only those that `count`.
pub async fn replay(
    site: &SiteContext,
    mechanism: Kind,
    started: Range<Timestamp>,
    count: fn(&Session, &[Reading]) -> bool,
) -> Result<Saving> {
    let permit = ONE_AT_A_TIME.acquire().await.map_err(Problem::internal)?;
    let filter = SessionFilter {
        site: Some(site.id().to_owned()),
        open: Some(false),
        from: Some(started.start),
        until: Some(started.end),
        ..SessionFilter::default()
    };
    let store = site.gateway.store();
    let (mut recorded, mut records, mut cursor) = (Vec::new(), 0, None);
    loop {
        let page = store.sessions(&filter, cursor.as_deref(), MAX_PAGE).await?;
        for stored in page.items {
            let samples = store.samples(site.id(), &stored.item).await?;
            if !count(&stored.item, &samples) {
                continue;
            }
            let samples = without_repeats(&samples);
            records += SESSION_RECORDS + samples.len();
            require(
                records <= MAX_RECORDS,
                "from",
                "the period holds too many sessions: choose a shorter one",
            )?;
            recorded.push((stored.item, samples));
        }
        cursor = page.next;
        if cursor.is_none() {
            break;
        }
    }
    recorded.reverse();
    let mut spec = site.settings().hub.clone();
    spec.site.mechanism = mechanism;
    let replay = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        saving(spec, &recorded)
    });
    let saving = replay.await.map_err(Problem::internal)?;
    saving.map_err(|error| Problem::new(StatusCode::CONFLICT, error.to_string()))
}

/// Of samples with the same register, as most of a long stay's are, only the first and the last.
fn without_repeats(samples: &[Reading]) -> Vec<Reading> {
    let runs = samples.chunk_by(|a, b| a.energy == b.energy);
    runs.flat_map(|run| run.first().into_iter().chain(run[1..].last())).copied().collect()
}
