//! Where a QR code leads. It shows a passer-by nothing that they cannot see at the charger.

use axum::{
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
};
use maud::{Markup, html};
use serde::Deserialize;

use super::{
    audit, booking, charge,
    connector::{ScannedConnector, link},
    layout::{problem, screen},
    phone::normalized,
    resident,
};
use crate::{
    api::{Result, require},
    site::{Command, MAX_CONNECTORS, Session, SessionView},
    store::SessionFilter,
    units::Span,
    web::{
        browser::Form,
        session::connector_name,
        shell::{field, form, path},
    },
};

/// A session without a card of its own goes to the first phone that asks within this time of its start.
const CLAIM_WINDOW: Span = Span::minutes(5);

#[derive(Deserialize)]
pub struct Claim {
    card: Option<String>,
}

/// What it takes to claim a session.
enum Proof<'a> {
    Card(&'a str),
    Presence,
}

pub async fn page(scanned: ScannedConnector) -> Result<Response> {
    let ScannedConnector { site, place, phone } = &scanned;
    let (session, locale) = (scanned.session().await?, phone.locale(site));
    let here = link(&phone.browser, place);
    let (title, body) = match session.as_ref().map(|session| (session, scanned.proof(session))) {
        Some((session, _)) if phone.may_see(site, session) => {
            return Ok((phone.keep_tie(site), charge::landing(site, session)).into_response());
        }
        Some((session, _)) if scanned.asked_for(session) => {
            return Ok(scanned.take(session).await?.into_response());
        }
        Some((session, Some(Proof::Card(card)))) if phone.has_card(card) => {
            return Ok(scanned.take(session).await?.into_response());
        }
        Some((_, Some(Proof::Card(_)))) => {
            let fields = html! {
                p { (locale.text("scan-enter-card")) }
                (field(&locale.text("card-number"), html! { input name="card" autocomplete="off" autocapitalize="characters" spellcheck="false" required; }))
                button.primary { (locale.text("scan-continue")) }
            };
            ("scan-yours", form(&here, "stack", "", fields))
        }
        Some((_, Some(Proof::Presence))) => {
            let fields = html! {
                p { (locale.text("scan-just-plugged")) }
                button.primary { (locale.text("scan-claim")) }
            };
            ("scan-yours", form(&here, "stack", "", fields))
        }
        Some((_, None)) => ("scan-in-use", html! { p { (locale.text("scan-in-use-help")) } }),
        None => ("scan-free", scanned.invitation()),
    };
    let body = html! {
        section.card { (body) }
        a.button href={ (here) "/book" } { (locale.text("scan-book")) }
        (scanned.history().await?)
    };
    let name = connector_name(site, &place.charger, Some(place.connector));
    let page = screen(locale.language, &name, &locale.text(title), true, body);
    Ok((phone.remember(), phone.keep_tie(site), page).into_response())
}

pub async fn claim(
    scanned: ScannedConnector,
    Form(Claim { card }): Form<Claim>,
) -> Result<Response> {
    let taken = || problem(StatusCode::CONFLICT, "problem-claimed");
    let session = scanned.session().await?.ok_or_else(taken)?;
    if scanned.phone.may_see(&scanned.site, &session) {
        return Ok(charge::landing(&scanned.site, &session).into_response());
    }
    match scanned.proof(&session).ok_or_else(taken)? {
        Proof::Presence => Ok(scanned.take(&session).await?.into_response()),
        Proof::Card(id_tag) => {
            scanned.phone.browser.shared.allowances.guesses.spend(&format!(
                "{} {}",
                scanned.site.id(),
                session.id.0
            ))?;
            require(
                scanned.phone.is_card(&card.unwrap_or_default(), id_tag),
                "card",
                "problem-other-card",
            )?;
            Ok((scanned.phone.remember_card(id_tag), scanned.take(&session).await?).into_response())
        }
    }
}

impl ScannedConnector {
    pub async fn session(&self) -> Result<Option<Session>> {
        let (site, charger) =
            (Some(self.site.id().to_owned()), Some(self.place.charger.to_string()));
        let filter = SessionFilter { site, charger, open: Some(true), ..SessionFilter::default() };
        let open =
            self.site.gateway.store().sessions(&filter, None, 2 * MAX_CONNECTORS as usize).await?;
        Ok(open
            .items
            .into_iter()
            .map(|stored| stored.item)
            .find(|session| session.connector == Some(self.place.connector)))
    }

    /// `None` if it can no longer be claimed.
    fn proof<'a>(&self, session: &'a Session) -> Option<Proof<'a>> {
        let shared = &self.site.settings().shared_tags;
        let personal = |tag: &&str| {
            !normalized(tag).is_empty()
                && shared.iter().all(|shared| normalized(shared) != normalized(tag))
        };
        match session.id_tag.as_deref().filter(personal) {
            _ if session.owner.is_some() => None,
            // Everybody may know the guest tag.
            Some(_) if self.is_guest(session) => None,
            Some(card) => Some(Proof::Card(card)),
            None => (self.site.now() <= session.received + CLAIM_WINDOW).then_some(Proof::Presence),
        }
    }

    async fn take(&self, session: &Session) -> Result<impl IntoResponse + use<>> {
        let claim = Command::Claim { session: session.id, owner: self.phone.owner() };
        let what = format!("Claim session {}", session.id.0);
        let view: SessionView =
            self.site.command_as(&audit::driver(), "claim", what, claim).await?;
        let next: Redirect = charge::landing(&self.site, &view.session);
        Ok((self.phone.remember(), next))
    }

    /// What a free connector says.
    fn invitation(&self) -> Markup {
        let locale = self.phone.locale(&self.site);
        let price = locale.price(self.site.spec().driver_price());
        html! {
            ol.steps {
                li { (locale.text(if self.start_tag().is_some() { "scan-step-start" } else { "scan-step-card" })) }
                li { (locale.text("scan-step-choose")) }
            }
            @if self.start_tag().is_some() { (self.start_button()) }
            p.note { (locale.fill("scan-standard-price", &[("price", &price)])) }
        }
    }

    /// This phone's latest charge, and its bookings here.
    async fn history(&self) -> Result<Markup> {
        let Self { site, phone, .. } = self;
        let latest = site.gateway.store().session_of_owner(&phone.owner()).await?;
        let (bookings, locale) = (booking::coming(site, phone).await?, phone.locale(site));
        Ok(html! {
            @for booking in bookings {
                @let time = locale.moment(booking.request.arrival, site.now());
                a.button href=(booking::link(site, &booking)) { (locale.fill("scan-your-booking", &[("time", &time)])) }
            }
            @if let Some(latest) = latest {
                a.button href=(path(&[&"charge", &latest.site, &latest.item.id.0])) {
                    @if latest.item.is_open() { (locale.fill("scan-your-charge", &[("place", &latest.item.charger.0)])) }
                    @else { (locale.text("scan-last-receipt")) }
                }
            }
            (resident::home_button(site, phone))
        })
    }
}
