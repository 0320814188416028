//! The bid that a charger can send in a `DataTransfer`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::json::{Json, clipped};
use crate::{
    site::{BidInput, Report},
    units::{Money, Timestamp, WattHours},
};

/// The `vendorId` of a bid.
pub const BID_VENDOR: &str = "org.wattbid";
/// The `messageId` of a bid.
pub const BID_MESSAGE: &str = "Bid";

/// The `data` of a DataTransfer with the vendorId "org.wattbid" and the messageId "Bid".
/// In OCPP 1.6 it is this JSON inside a string. Money is in the site's currency.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "DataTransferBid")]
pub struct Bid {
    /// The connector, or in OCPP 2.0.1 the EVSE. A charger with only one may leave it out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub connector: Option<u32>,
    /// The transaction's id, as text. Without it the bid is for the connector's open or next session.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transaction: Option<String>,
    /// The energy wanted over the whole stay.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy_kwh: Option<f64>,
    /// When it is wanted by, in RFC 3339.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<String>", extend("format" = "date-time"))]
    pub departure: Option<Timestamp>,
    /// The car takes this energy and no more, and leaves just then.
    pub exact: bool,
    /// The most that the driver would pay for all the energy, on time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<f64>,
    /// What each hour past the departure takes off the value. Without it the departure is hard.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub late_per_hour: Option<f64>,
    /// The most that the driver pays for the whole stay.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub budget: Option<f64>,
    /// For auctions held in every slot: amounts of energy in one slot, each with its value.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub menu: Vec<MenuItem>,
}

/// An amount of energy in one slot, and what it is worth.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MenuItem {
    pub energy_kwh: f64,
    pub value: f64,
}

impl Bid {
    pub fn bid_input(&self) -> BidInput {
        let item = |i: &MenuItem| (WattHours::from_kwh(i.energy_kwh), Money::from_units(i.value));
        BidInput {
            energy: self.energy_kwh.map(WattHours::from_kwh),
            departure: self.departure,
            exact: self.exact,
            value: self.value.map(Money::from_units),
            late_per_hour: self.late_per_hour.map(Money::from_units),
            budget: self.budget.map(Money::from_units),
            menu: self.menu.iter().map(item).collect(),
            at_least: None,
        }
    }

    pub fn report(self) -> Report {
        Report::Bid {
            bid_input: self.bid_input().into(),
            connector: self.connector,
            transaction: self.transaction,
        }
    }

    /// From an object, or from a string that holds one. The error names the field.
    pub(super) fn read(data: Json) -> Result<Self, String> {
        let text = data.text().unwrap_or(data.raw().into());
        if let Some(Ok(bid)) = text.starts_with('{').then(|| serde_json::from_str(&text)) {
            return Ok(bid);
        }
        let Some(json) = Json::parse(&text).filter(|json| json.is_object()) else {
            return Err("data: must be a JSON object".to_owned());
        };
        let mut deserializer = serde_json::Deserializer::from_str(json.raw());
        serde_path_to_error::deserialize(&mut deserializer)
            .map_err(|error| clipped(&error.to_string(), 400).to_owned())
    }
}
