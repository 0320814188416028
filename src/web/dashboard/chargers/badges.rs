//! The state of a charger and of a connector, at a glance.

use maud::{Markup, html};

use crate::{
    site::{ChargerView, ConnectorView, Status},
    store::word,
    web::{format::capital, shell::badge},
};

pub fn health(charger: &ChargerView) -> Markup {
    html! {
        @if !charger.online { (badge(if charger.identity.is_some() { "Offline" } else { "Not connected yet" }, "limit")) }
        @if charger.uncontrolled.is_some() { (badge("Uncontrolled", "limit")) }
    }
}

pub fn status(connector: &ConnectorView) -> Markup {
    let tone = match connector.status {
        Status::Charging => "load",
        Status::Occupied
        | Status::SuspendedByCar
        | Status::SuspendedByCharger
        | Status::Finishing => "plan",
        Status::Reserved => "price",
        Status::Faulted | Status::Unavailable => "limit",
        Status::Available | Status::Unknown => "faint",
    };
    match connector.status {
        Status::Unknown => badge("No status yet", tone),
        Status::Unavailable => badge("Out of service", tone),
        status => badge(&capital(&word(&status)), tone),
    }
}
