//! A connector and a promise, held until the car comes.

use serde::{Deserialize, Serialize};

use crate::{
    market::{CarId, Loss, Promise, Request, Worth},
    site::{
        BidInput, ConnectorId,
        records::{serde_as_record, stored, stored_enum},
    },
    units::Timestamp,
};

#[derive(Debug, Clone, PartialEq)]
pub struct Booking {
    pub id: CarId,
    pub key: String,
    pub id_tag: String,
    pub owner: Option<String>,
    pub state: BookingState,
    pub connector_id: Option<ConnectorId>,
    pub bid_input: BidInput,
    pub request: Request,
    pub worth: Worth,
    pub promise: Option<Promise>,
    pub loss: Option<Loss>,
    pub session: Option<CarId>,
    /// The connectors that have refused to be reserved for it.
    pub(super) refused_by: Vec<ConnectorId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum BookingState {
    Pending,
    Lost,
    Booked,
    /// Its time is near, and its connector is reserved.
    Holding,
    Arrived,
    Cancelled,
    NoShow,
}

/// What [`Command::Book`](crate::site::Command::Book) asks for.
pub struct BookingRequest {
    pub key: String,
    pub id_tag: String,
    pub arrival: Option<Timestamp>,
    pub connector_id: Option<ConnectorId>,
    pub bid_input: BidInput,
    pub owner: Option<String>,
}

stored!(Booking {
    id, key, id_tag, owner, state, request, worth, promise, loss, session
} renamed {
    connector_id: place, bid_input: wish
} unsaved {
    refused_by
});
stored_enum!(BookingState { Pending, Lost, Booked, Holding, Arrived, Cancelled, NoShow });
serde_as_record!(Booking);

impl Booking {
    /// Whether it has won, and its car is still to come.
    pub fn is_held(&self) -> bool {
        matches!(self.state, BookingState::Booked | BookingState::Holding)
    }

    /// Whether it is held, or may be once it is decided.
    pub(super) fn is_live(&self) -> bool {
        self.is_held() || self.state == BookingState::Pending
    }

    pub(super) fn reservation(&self) -> i32 {
        (self.id.0 % i32::MAX as u64) as i32
    }
}
