//! Who sells the energy, as statements name them.

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{audit::audited, extract::Body},
        require,
    },
    gateway::Operator,
};

/// The head and foot of each statement. It is stored in this form.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Seller {
    pub name: Option<String>,
    /// It may have several lines.
    pub address: Option<String>,
    /// A VAT or other tax number.
    pub tax_id: Option<String>,
    /// Printed under the total, such as where and when to pay.
    pub note: Option<String>,
}

pub async fn show(site: SiteContext) -> Result<Json<Seller>> {
    load(&site).await.map(Json)
}

pub async fn load(site: &SiteContext) -> Result<Seller> {
    let Some(stored) = site.gateway.store().value(&key(site)).await? else {
        return Ok(Seller::default());
    };
    serde_json::from_str(&stored)
        .map_err(|error| Problem::internal(format!("the seller of site {}: {error}", site.id())))
}

pub async fn put(
    site: SiteContext,
    operator: Operator,
    Body(seller): Body<Seller>,
) -> Result<Json<Seller>> {
    let Seller { name, address, tax_id, note } = &seller;
    for (field, text) in [("name", name), ("address", address), ("tax_id", tax_id), ("note", note)]
    {
        let fits = text.as_ref().is_none_or(|text| text.chars().count() <= 1000);
        require(fits, field, "may have at most 1000 characters")?;
    }
    let json = serde_json::to_string(&seller).map_err(Problem::internal)?;
    let (store, key) = (site.gateway.store().clone(), key(&site));
    let save = async move { Ok(store.set_value(&key, &json).await?) };
    let what = "Save the seller".to_owned();
    audited(&site.gateway, Some(site.id()), &operator, "put_seller", what, save).await?;
    Ok(Json(seller))
}

fn key(site: &SiteContext) -> String {
    format!("seller/{}", site.id())
}
