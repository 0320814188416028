//! What is known of a car that should charge and does not.

use crate::{site::Status, units::Timestamp};

/// A car that is plugged in, or a driver who has shown a card, with no transaction yet.
#[derive(Debug, Default)]
pub struct WaitingCar {
    /// Since when the connector has said that a car is plugged in.
    pub plugged: Option<Timestamp>,
    /// The car has had a session since then, so it is not started again unasked.
    pub served: bool,
    /// The last car has left, so `Finishing` means a cable with no car.
    pub vacated: bool,
    /// When a card was accepted at its charger.
    pub authorized: Option<Timestamp>,
    /// It was plugged in before the gateway started, so a card may have been accepted for it then.
    pub may_have_card: bool,
    /// The card that was refused for it. Registering that card starts the car.
    pub refused_tag: Option<String>,
    pub remote: Option<RemoteStart>,
    /// Since when the minimum current that it was lent has been in force.
    pub lent: Option<Timestamp>,
    /// The reason with which its charger ended its last transaction unasked.
    pub cut_off: Option<String>,
    /// It has waited long enough for an alert.
    pub overdue: bool,
}

/// A car that was waiting when its connector said `Available`, with that status's date and receipt.
#[derive(Debug)]
pub struct JustLeft {
    pub car: WaitingCar,
    pub at: Timestamp,
    pub received: Timestamp,
}

#[derive(Debug)]
pub struct RemoteStart {
    pub id_tag: String,
    pub since: Timestamp,
    pub attempts: u32,
    pub next_attempt: Timestamp,
    /// A pause ended the car's transaction, so it is started only once it has current.
    pub after_pause: bool,
    /// The charger has been in view since then, so the car is still that driver's.
    pub same_car: bool,
    /// Why the charger refused the last attempt.
    pub refusal: Option<String>,
}

/// A session that draws nothing although its limit allows it.
#[derive(Debug)]
pub struct Stall {
    pub since: Timestamp,
    /// When the last remedy was applied, or the stall began.
    pub tried_at: Timestamp,
    /// How many have been applied. The first is the same profile again.
    pub remedies: u32,
    /// The last one's profile has no answer yet.
    pub sending: bool,
    pub asked: bool,
    /// The link has no more forms to try.
    pub exhausted: bool,
    /// Set once it has lasted long enough for an alert.
    pub cause: Option<&'static str>,
}

/// An alert that is raised for a car.
#[derive(Debug)]
pub struct Alert {
    pub cause: String,
    /// Set once the cause has passed.
    pub ends: Option<Timestamp>,
}

impl RemoteStart {
    pub fn new(id_tag: String, at: Timestamp, after_pause: bool) -> Self {
        Self {
            id_tag,
            since: at,
            attempts: 0,
            next_attempt: at,
            after_pause,
            same_car: true,
            refusal: None,
        }
    }

    /// Another driver's car must not charge on this card. In 1.6, `Finishing` lasts until the car leaves.
    pub fn is_allowed(&self, status: Status) -> bool {
        self.same_car || status == Status::Finishing
    }
}
