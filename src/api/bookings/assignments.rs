//! Recommending a connector to an arriving driver.

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::quotes::connector_id;
use crate::{
    api::{Result, SiteContext, request::extract::Body},
    site::{self, Command},
    units::{WattHours, tidy},
};

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignmentRequest {
    /// The site's default, unless given.
    energy_kwh: Option<f64>,
    /// The connector that the driver would like to be at, or near.
    charger: Option<String>,
    /// 1, unless given.
    connector: Option<u32>,
}

/// A recommendation. Unlike a reservation, it does not hold the connector.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Assignment {
    /// Null when no connector is free.
    charger: Option<String>,
    connector: Option<u32>,
    banks: Vec<Bank>,
}

/// Connectors that draw on the same supply.
#[derive(Debug, Serialize, JsonSchema)]
struct Bank {
    /// The charger or circuit that they share.
    name: String,
    /// The posted price of congestion, per kWh. It guides the recommendation, and is not billed.
    price: f64,
    free: usize,
    recommended: bool,
}

pub async fn recommend(
    site: SiteContext,
    Body(request): Body<AssignmentRequest>,
) -> Result<Json<Assignment>> {
    let near = connector_id(&site, request.charger.as_deref(), request.connector)?;
    let command = Command::Assign { energy: request.energy_kwh.map(WattHours::from_kwh), near };
    let site::Assignment { connector_id, banks } = site.ask(command).await?;
    let banks = banks.into_iter().map(|bank| Bank {
        name: bank.name,
        price: tidy(bank.price.0),
        free: bank.free,
        recommended: bank.recommended,
    });
    Ok(Json(Assignment {
        charger: connector_id.as_ref().map(|connector_id| connector_id.charger.to_string()),
        connector: connector_id.map(|connector_id| connector_id.connector),
        banks: banks.collect(),
    }))
}
