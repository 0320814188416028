//! The signed link in a connector's QR code.

use axum::{
    extract::FromRequestParts,
    http::{StatusCode, request::Parts},
};

use super::{layout::problem, phone::Phone};
use crate::{
    api::{Problem, Result, SiteContext, request::extract::Names},
    gateway::Gateway,
    site::ConnectorId,
    web::{browser::Browser, shell::path},
};

/// The connector of a genuine code, and the phone that scanned it.
pub struct ScannedConnector {
    pub site: SiteContext,
    pub place: ConnectorId,
    pub phone: Phone,
}

pub fn link(browser: &Browser, place: &ConnectorId) -> String {
    let code = browser.keys.sign(&["bay", &place.charger.0, &place.connector.to_string()]);
    path(&[&"bay", &place.charger, &place.connector, &code])
}

impl FromRequestParts<Gateway> for ScannedConnector {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, gateway: &Gateway) -> Result<Self> {
        let phone = Phone::from_request_parts(parts, gateway).await?;
        let Names([charger, connector, code]) = Names::from_request_parts(parts, gateway).await?;
        let genuine = phone.browser.keys.verify(&["bay", &charger, &connector], &code);
        let unknown = || problem(StatusCode::NOT_FOUND, "problem-unknown-code");
        let connector = connector.parse().ok().filter(|_| genuine).ok_or_else(unknown)?;
        let site = SiteContext::of_charger(gateway, &charger).map_err(|_| unknown())?;
        if site.spec().observe {
            return Err(problem(StatusCode::CONFLICT, "problem-observing"));
        }
        let phone = phone.at(&site).await?;
        Ok(Self { site, place: ConnectorId { charger: charger.as_str().into(), connector }, phone })
    }
}
