//! The buttons of a charger's page, and the probe.

use axum::response::Redirect;
use maud::{Markup, html};

use super::own::OwnCharger;
use crate::{
    api::{
        Result,
        chargers::{
            self,
            operate::{
                self, Availability, ConnectorChoice, ResetRequest, StartRequest, UnlockRequest,
            },
        },
        request::{
            access::permit,
            extract::{Body, Name, Params},
        },
    },
    gateway::Role,
    ocpp::{ProbeReport, Quirks},
    web::{
        browser::Form,
        format::capital,
        parts::{card, table},
        shell::{Page, badge, form},
    },
};

pub async fn start(own: OwnCharger, Form(mut request): Form<StartRequest>) -> Result<Redirect> {
    let (back, OwnCharger { frame, id }) = (own.back(), own);
    request.id_tag = request.id_tag.trim().to_owned();
    operate::start(frame.site, frame.operator, Name(id), Body(request)).await.map(|_| back)
}

pub async fn stop(own: OwnCharger, Params(request): Params<ConnectorChoice>) -> Result<Redirect> {
    let (back, OwnCharger { frame, id }) = (own.back(), own);
    operate::stop(frame.site, frame.operator, Name(id), Body(request)).await.map(|_| back)
}

pub async fn unlock(own: OwnCharger, Params(request): Params<UnlockRequest>) -> Result<Redirect> {
    let (back, OwnCharger { frame, id }) = (own.back(), own);
    operate::unlock(frame.site, frame.operator, Name(id), Body(request)).await.map(|_| back)
}

pub async fn reset(own: OwnCharger, Params(request): Params<ResetRequest>) -> Result<Redirect> {
    let (back, OwnCharger { frame, id }) = (own.back(), own);
    operate::reset(frame.site, frame.operator, Name(id), Body(request)).await.map(|_| back)
}

pub async fn set_availability(
    own: OwnCharger,
    Params(request): Params<Availability>,
) -> Result<Redirect> {
    let (back, OwnCharger { frame, id }) = (own.back(), own);
    operate::set_availability(frame.site, frame.operator, Name(id), Body(request))
        .await
        .map(|_| back)
}

pub async fn trust(own: OwnCharger) -> Result<Redirect> {
    let (back, OwnCharger { frame, id }) = (own.back(), own);
    chargers::trust(frame.site, frame.operator, Name(id)).await.map(|_| back)
}

pub async fn forget_quirks(own: OwnCharger) -> Result<Redirect> {
    let (back, OwnCharger { frame, id }) = (own.back(), own);
    chargers::forget_quirks(frame.site, frame.operator, Name(id)).await.map(|_| back)
}

pub async fn probe_page(own: OwnCharger) -> Result<Page> {
    permit(&own.frame.operator, Role::Admin)?;
    Ok(own.subpage("probe", probe_form()))
}

pub async fn probe(own: OwnCharger) -> Result<Page> {
    let (site, operator) = (own.frame.site.clone(), own.frame.operator.clone());
    let report = chargers::probe(site, operator, Name(own.id.clone())).await?;
    Ok(own.subpage("probe", html! { (probe_form()) (findings(&own, &report)) }))
}

fn probe_form() -> Markup {
    html! {
        section.card.form {
            (form("", "stack", "The probe is over.", html! {
                p { "A probe tries which limits this charger accepts and follows. Plug in a car that is not full first. The probe only ever lowers its current, and takes up to three minutes." }
                div { button.primary { "Start the probe" } }
            }))
        }
    }
}

fn findings(own: &OwnCharger, report: &ProbeReport) -> Markup {
    let rows = html! {
        @for finding in &report.findings {
            tr {
                th scope="row" { (capital(&finding.check)) }
                td { (finding.works.map_or(badge("Not tried", "faint"), |works| if works { badge("Yes", "load") } else { badge("No", "limit") })) }
                td { (finding.detail) }
            }
        }
    };
    let suggested = toml::Value::try_from(&report.suggested)
        .ok()
        .filter(|_| report.suggested != Quirks::default());
    card(
        &format!("Connector {}", report.connector),
        "",
        html! {
            (table("Findings", &["Check", "Works", "Detail"], rows))
            @if let Some(quirks) = suggested {
                @if own.frame.site.gateway.settings().is_added(&own.id) { p { "Add this to its " a href=(own.link("edit")) { "other keys" } ", and probe again:" } }
                @else { p { "Add this to its entry in the configuration file, reload, and probe again:" } }
                p { code.copy { "quirks = " (quirks) } }
            } @else { p { "What was tried calls for no quirks." } }
        },
    )
}
