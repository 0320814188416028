//! The chargers and cards that were recently refused.

use axum::{Json, extract::State};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    api::{
        Result, SiteContext,
        request::{
            extract::Params,
            paging::{Page, Paging, by_number},
        },
    },
    gateway::Gateway,
    store::{self, RefusedKind},
    units::Timestamp,
};

/// A charger or a card that was refused in the last 7 days. Being listed admits nobody.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Refused {
    kind: RefusedKind,
    /// What it called itself, which nobody has checked. Empty if a charger gave no id.
    id: String,
    /// In words.
    reason: String,
    /// For a charger: `unknown_charger`, `no_id`, `no_password`, `password`, `certificate` or `version`.
    /// For a card: `unknown_tag`, `blocked` or `expired`.
    cause: String,
    /// Null for a charger that no site has.
    site: Option<String>,
    /// A charger's address, or the charger at which a card was presented.
    source: String,
    /// The latest try.
    at: Timestamp,
    tries: u64,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// That site's own, and the chargers that no site has.
    site: Option<String>,
    kind: Option<RefusedKind>,
    /// The `next` of the page before.
    cursor: Option<String>,
    /// The most items on the page: 1 to 1000, and 100 unless set.
    limit: Option<usize>,
}

/// Latest first.
pub async fn list(
    State(gateway): State<Gateway>,
    Params(Search { site, kind, cursor, limit }): Params<Search>,
) -> Result<Json<Page<Refused>>> {
    let mut all = match site {
        Some(site) => at_site(&SiteContext::of_site(&gateway, &site)?).await?,
        None => gateway.refused().await?,
    };
    all.retain(|refused| kind.is_none_or(|kind| kind == refused.kind));
    let items = all.into_iter().map(|refused| {
        let store::Refused { kind, site, id, cause, reason, source, at, tries } = refused;
        let site = Some(site).filter(|site| !site.is_empty());
        Refused { kind, id, reason, cause, site, source, at, tries }
    });
    Paging { cursor, limit }.cut(items, |item| {
        format!("{} {:?} {:?} {}", by_number(-item.at.0), item.kind, item.site, item.id)
    })
}

/// A site's own, and the chargers that no site has. Latest first.
pub async fn at_site(site: &SiteContext) -> Result<Vec<store::Refused>> {
    let mut all = site.gateway.refused().await?;
    all.retain(|refused| refused.site.is_empty() || refused.site == site.id());
    Ok(all)
}
