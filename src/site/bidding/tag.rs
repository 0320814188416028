//! An RFID card or other id tag that the operator has registered.

use serde::{Deserialize, Serialize};

use crate::{
    site::{BidInput, HORIZON, Refusal, records::stored},
    units::{Price, Span, Timestamp, WattHours},
};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Tag {
    pub id_tag: String,
    pub name: Option<String>,
    pub blocked: bool,
    pub expires: Option<Timestamp>,
    /// The driver's saved preferences.
    pub energy: Option<WattHours>,
    pub stay: Option<Span>,
    pub max_price: Option<Price>,
    /// Tags of one group can stop each other's sessions at the charger.
    #[serde(default)]
    pub group: Option<String>,
}

stored!(Tag { id_tag, name, blocked, expires, energy, stay, max_price, group });

impl Tag {
    pub(super) fn check(&self, now: Timestamp) -> Result<(), Refusal> {
        BidInput { energy: self.energy, ..BidInput::default() }.check(now)?;
        // The length of a `parentIdTag` in OCPP 1.6.
        let fits =
            |group: &String| (1..=20).contains(&group.len()) && !group.contains(char::is_control);
        if !self.group.iter().all(fits) {
            return Err(Refusal::invalid("group", "must have 1 to 20 printable characters"));
        }
        if self.stay.is_some_and(|stay| stay <= Span::ZERO || stay > HORIZON) {
            return Err(Refusal::invalid("stay", "must be above 0 and at most 7 days"));
        }
        if self.max_price.is_some_and(|price| !(0.0..=1e6).contains(&price.0)) {
            return Err(Refusal::invalid("max_price", "must be from 0 to 1000000"));
        }
        Ok(())
    }
}
