//! The switch of the limit on the chargers' draw from the grid.

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    api::{
        Result, SiteContext,
        request::extract::{Body, NoContent},
    },
    gateway::Operator,
    grid::{self, DIMMING, SignalKind},
    site::Command,
    units::{Timestamp, tidy},
};

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DimmingSwitch {
    pub on: bool,
}

/// The limit that section 14a of Germany's Energy Industry Act lets a grid operator switch on.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Dimming {
    on: bool,
    /// The most that the chargers together may draw from the grid while it is on.
    kw: f64,
    /// When it was switched on.
    since: Option<Timestamp>,
}

pub async fn show(site: SiteContext) -> Result<Json<Dimming>> {
    let signals = site.signals().await?;
    let on = signals.iter().find_map(|signal| match signal.kind {
        SignalKind::ChargerLimit(limit) if signal.origin == DIMMING => Some((limit, signal.start)),
        _ => None,
    });
    let kw = tidy(on.map_or(site.spec().supply.dimming, |(limit, _)| limit).kw());
    Ok(Json(Dimming { on: on.is_some(), kw, since: on.map(|(_, since)| since) }))
}

/// A relay may repeat its state, so only a change is made and audited.
pub async fn switch(
    site: SiteContext,
    operator: Operator,
    Body(DimmingSwitch { on }): Body<DimmingSwitch>,
) -> Result<Json<Dimming>> {
    let (limit, Json(before)) = (site.spec().supply.dimming, show(site.clone()).await?);
    if (before.on, before.kw) != (on, tidy(limit.kw())) {
        let signals = Vec::from_iter(on.then(|| grid::dimming(limit, site.now())));
        let command = Command::ReplaceSignals { origin: DIMMING.to_owned(), signals };
        let what = match on {
            true => format!("Dim the chargers to {} kW from the grid", tidy(limit.kw())),
            false => "End the dimming of the chargers".to_owned(),
        };
        site.command_as::<NoContent>(&operator, "dimming", what, command).await?;
    }
    show(site).await
}
