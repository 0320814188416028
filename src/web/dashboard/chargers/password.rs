//! Sending a charger a new password.

use axum::response::Redirect;
use maud::html;

use super::own::OwnCharger;
use crate::{
    api::{
        Result,
        chargers::password,
        request::{access::permit, extract::Name},
    },
    gateway::Role,
    web::{
        format::sentence,
        shell::{Page, action, form},
    },
};

pub async fn page(own: OwnCharger) -> Result<Page> {
    permit(&own.frame.operator, Role::Admin)?;
    let site = &own.frame.site;
    let changed = site.gateway.has_changed_password(&own.id).await?;
    let body = html! {
        section.card.form {
            @if let Some(obstacle) = password::obstacle(site, &own.id) { p { (sentence(obstacle)) } }
            @else {
                (form("", "stack", "The charger has a new password.", html! {
                    p { "wattbid makes a new password, sends it to the charger, and expects it from then on. The charger must be connected." }
                    div { button.primary { "Send a new password" } }
                }))
            }
            @if site.gateway.settings().is_added(&own.id) {
                p.note { "If the charger cannot connect, " a href=(own.link("edit")) { "set a password here" } " and enter it in the charger yourself." }
            }
        }
        @if changed {
            section.card.form {
                p { "This charger logs in with a password that was sent to it. If it has been reset to its earlier one, go back to that." }
                (action(&own.link("password/forget"), "Go back to the earlier password", "The earlier password counts again.", Some("The charger can then connect only with its earlier password. Go back?")))
            }
        }
    };
    Ok(own.subpage("password", body))
}

pub async fn renew(own: OwnCharger) -> Result<Page> {
    let (site, operator) = (own.frame.site.clone(), own.frame.operator.clone());
    let new = password::renew(site, operator, Name(own.id.clone())).await?;
    let body = html! {
        section.card.form {
            p { "The charger has accepted this password" @if new.status == "RebootRequired" { ", and uses it once it has been reset" } "." }
            p { code.copy #password { (new.password) } }
            p.caution { "It is shown only now. You need it only to set the charger up again by hand." }
        }
    };
    Ok(own.subpage("password", body))
}

pub async fn forget(own: OwnCharger) -> Result<Redirect> {
    let (back, OwnCharger { frame, id }) = (Redirect::to(&own.link("password")), own);
    password::forget(frame.site, frame.operator, Name(id)).await.map(|_| back)
}
