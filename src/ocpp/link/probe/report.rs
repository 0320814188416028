//! What a probe has found.

use serde::{Deserialize, Serialize};

use crate::{ocpp::Quirks, site::ChargerId};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct ProbeReport {
    pub charger: ChargerId,
    pub connector: u32,
    pub findings: Vec<Finding>,
    /// The quirks that the findings call for.
    pub suggested: Quirks,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Finding {
    pub check: String,
    /// `None` if it could not be tried.
    pub works: Option<bool>,
    pub detail: String,
}

impl ProbeReport {
    pub(super) fn add(&mut self, check: &str, works: Option<bool>, detail: impl Into<String>) {
        self.findings.push(Finding { check: check.to_owned(), works, detail: detail.into() });
    }
}
