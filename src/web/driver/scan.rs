//! Where a QR code leads. It shows a passer-by nothing that they cannot see at the charger.

use axum::{
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
};
use maud::{Markup, html};
use serde::Deserialize;

use super::{
    booking, charge,
    connector::{ScannedConnector, link},
    layout::screen,
    phone::normalized,
};
use crate::{
    api::{Problem, Result, require},
    site::{Command, MAX_CONNECTORS, Session, SessionView},
    store::SessionFilter,
    units::Span,
    web::{
        browser::Form,
        format::Locale,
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
    let session = scanned.session().await?;
    let here = link(&scanned.phone.browser, &scanned.place);
    let (title, body) = match session.as_ref().map(|session| (session, scanned.proof(session))) {
        Some((session, _)) if scanned.phone.may_see(&scanned.site, session) => {
            return Ok(charge::landing(&scanned.site, session).into_response());
        }
        Some((session, Some(Proof::Card(card)))) if scanned.phone.has_card(card) => {
            return Ok(scanned.take(session).await?.into_response());
        }
        Some((_, Some(Proof::Card(_)))) => (
            "Is this your car?",
            form(
                &here,
                "stack",
                "",
                html! {
                    p { "Enter the number of the card that you started with. This phone will remember it." }
                    (field("Card number", html! { input name="card" autocomplete="off" autocapitalize="characters" spellcheck="false" required; }))
                    button.primary { "Continue" }
                },
            ),
        ),
        Some((_, Some(Proof::Presence))) => (
            "Is this your car?",
            form(
                &here,
                "stack",
                "",
                html! {
                    p { "A car has just been plugged in here." }
                    button.primary { "Yes, this is my car" }
                },
            ),
        ),
        Some((_, None)) => (
            "This bay is in use",
            html! { p { "If the car is yours, use the phone that you started with, or ask the site's staff for a link." } },
        ),
        None => (
            "Plug in to start",
            html! {
                ol.steps {
                    li { "Plug in, and show your card if the charger asks for one." }
                    li { "Choose your charge and see its price, here on this page." }
                }
                p.note { "If you choose nothing, you pay at most " (Locale::of(&scanned.site).price(scanned.site.spec().standard_price)) "." }
            },
        ),
    };
    let body = html! {
        section.card { (body) }
        a.button href={ (here) "/book" } { "Book ahead, or find a free bay" }
        (scanned.history().await?)
    };
    Ok((
        scanned.phone.remember(),
        screen(
            &connector_name(&scanned.site, &scanned.place.charger, Some(scanned.place.connector)),
            title,
            true,
            body,
        ),
    )
        .into_response())
}

pub async fn claim(
    scanned: ScannedConnector,
    Form(Claim { card }): Form<Claim>,
) -> Result<Response> {
    let taken =
        || Problem::new(StatusCode::CONFLICT, "no car is waiting for its driver here any more");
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
                "this charge was started with another card",
            )?;
            Ok((scanned.phone.remember_card(id_tag), scanned.take(&session).await?).into_response())
        }
    }
}

impl ScannedConnector {
    async fn session(&self) -> Result<Option<Session>> {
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
            Some(card) => Some(Proof::Card(card)),
            None => (self.site.now() <= session.received + CLAIM_WINDOW).then_some(Proof::Presence),
        }
    }

    async fn take(&self, session: &Session) -> Result<impl IntoResponse + use<>> {
        let view: SessionView = self
            .site
            .ask(Command::Claim { session: session.id, owner: self.phone.owner() })
            .await?;
        let next: Redirect = charge::landing(&self.site, &view.session);
        Ok((self.phone.remember(), next))
    }

    /// This phone's latest charge, and its bookings here.
    async fn history(&self) -> Result<Markup> {
        let latest = self.site.gateway.store().session_of_owner(&self.phone.owner()).await?;
        let (bookings, locale) =
            (booking::coming(&self.site, &self.phone).await?, Locale::of(&self.site));
        Ok(html! {
            @for booking in bookings {
                a.button href=(booking::link(&self.site, &booking)) { "Your booking for " (locale.moment(booking.request.arrival, self.site.now())) }
            }
            @if let Some(latest) = latest {
                a.button href=(path(&[&"charge", &latest.site, &latest.item.id.0])) {
                    @if latest.item.is_open() { "Your charge at " (latest.item.charger) } @else { "Your last receipt" }
                }
            }
        })
    }
}
