//! Where a QR code leads. It tells a stranger no more than they can see by standing there.

use axum::{
    extract::FromRequestParts,
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Redirect, Response},
};
use maud::{Markup, html};
use serde::Deserialize;

use super::{
    booking, charge,
    phone::{Phone, plain},
    screen,
};
use crate::{
    api::{Desk, Problem, Result, require, wire::Names},
    gateway::Gateway,
    site::{Command, ConnectorId, MAX_CONNECTORS, Session, SessionView},
    store::SessionFilter,
    units::Span,
    web::{
        browser::{Browser, Form},
        shell::{field, form, path},
        stay,
        words::Locale,
    },
};

/// A session without a card of its own goes to the first phone that asks within this time of its start.
const AT_THE_CAR: Span = Span::minutes(5);

/// The connector of a genuine code, and the phone that scanned it.
pub struct Bay {
    pub desk: Desk,
    pub place: ConnectorId,
    pub phone: Phone,
}

#[derive(Deserialize)]
pub struct Claim {
    card: Option<String>,
}

/// What it takes to claim a session.
enum Proof<'a> {
    Card(&'a str),
    Presence,
}

pub fn link(browser: &Browser, place: &ConnectorId) -> String {
    let code = browser.keys.sign(&["bay", &place.charger.0, &place.connector.to_string()]);
    path(&[&"bay", &place.charger, &place.connector, &code])
}

pub async fn page(bay: Bay) -> Result<Response> {
    let session = bay.session().await?;
    let here = link(&bay.phone.browser, &bay.place);
    let (title, body) = match session.as_ref().map(|session| (session, bay.proof(session))) {
        Some((session, _)) if bay.phone.may_see(&bay.desk, session) => {
            return Ok(charge::landing(&bay.desk, session).into_response());
        }
        Some((session, Some(Proof::Card(card)))) if bay.phone.has_card(card) => {
            return Ok(bay.take(session).await?.into_response());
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
                p.note { "If you choose nothing, you pay at most " (Locale::of(&bay.desk).price(bay.desk.spec().standard_price)) "." }
            },
        ),
    };
    let body = html! {
        section.card { (body) }
        a.button href={ (here) "/book" } { "Book ahead, or find a free bay" }
        (bay.history().await?)
    };
    Ok((
        bay.phone.remember(),
        screen(
            &stay::bay(&bay.desk, &bay.place.charger, Some(bay.place.connector)),
            title,
            true,
            body,
        ),
    )
        .into_response())
}

pub async fn claim(bay: Bay, Form(Claim { card }): Form<Claim>) -> Result<Response> {
    let taken =
        || Problem::new(StatusCode::CONFLICT, "no car is waiting for its driver here any more");
    let session = bay.session().await?.ok_or_else(taken)?;
    if bay.phone.may_see(&bay.desk, &session) {
        return Ok(charge::landing(&bay.desk, &session).into_response());
    }
    match bay.proof(&session).ok_or_else(taken)? {
        Proof::Presence => Ok(bay.take(&session).await?.into_response()),
        Proof::Card(id_tag) => {
            bay.phone.browser.shared.allowances.guesses.spend(&format!(
                "{} {}",
                bay.desk.id(),
                session.id.0
            ))?;
            require(
                bay.phone.is_card(&card.unwrap_or_default(), id_tag),
                "card",
                "this charge was started with another card",
            )?;
            Ok((bay.phone.remember_card(id_tag), bay.take(&session).await?).into_response())
        }
    }
}

impl Bay {
    async fn session(&self) -> Result<Option<Session>> {
        let (site, charger) =
            (Some(self.desk.id().to_owned()), Some(self.place.charger.to_string()));
        let filter = SessionFilter { site, charger, open: Some(true), ..SessionFilter::default() };
        let open =
            self.desk.gateway.store().sessions(&filter, None, 2 * MAX_CONNECTORS as usize).await?;
        Ok(open
            .items
            .into_iter()
            .map(|stored| stored.item)
            .find(|session| session.connector == Some(self.place.connector)))
    }

    /// `None` if it can no longer be claimed.
    fn proof<'a>(&self, session: &'a Session) -> Option<Proof<'a>> {
        let shared = &self.desk.settings().shared_tags;
        let personal = |tag: &&str| {
            !plain(tag).is_empty() && shared.iter().all(|shared| plain(shared) != plain(tag))
        };
        match session.id_tag.as_deref().filter(personal) {
            _ if session.owner.is_some() => None,
            Some(card) => Some(Proof::Card(card)),
            None => (self.desk.now() <= session.received + AT_THE_CAR).then_some(Proof::Presence),
        }
    }

    async fn take(&self, session: &Session) -> Result<impl IntoResponse + use<>> {
        let view: SessionView = self
            .desk
            .ask(Command::Claim { session: session.id, owner: self.phone.owner() })
            .await?;
        let next: Redirect = charge::landing(&self.desk, &view.session);
        Ok((self.phone.remember(), next))
    }

    /// This phone's latest charge, and its bookings here.
    async fn history(&self) -> Result<Markup> {
        let latest = self.desk.gateway.store().session_of_owner(&self.phone.owner()).await?;
        let (bookings, locale) =
            (booking::coming(&self.desk, &self.phone).await?, Locale::of(&self.desk));
        Ok(html! {
            @for booking in bookings {
                a.button href=(booking::link(&self.desk, &booking)) { "Your booking for " (locale.moment(booking.request.arrival, self.desk.now())) }
            }
            @if let Some(latest) = latest {
                a.button href=(path(&[&"charge", &latest.site, &latest.item.id.0])) {
                    @if latest.item.is_open() { "Your charge at " (latest.item.charger) } @else { "Your last receipt" }
                }
            }
        })
    }
}

impl FromRequestParts<Gateway> for Bay {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, gateway: &Gateway) -> Result<Self> {
        let phone = Phone::from_request_parts(parts, gateway).await?;
        let Names([charger, connector, code]) = Names::from_request_parts(parts, gateway).await?;
        let genuine = phone.browser.keys.verify(&["bay", &charger, &connector], &code);
        let connector = connector
            .parse()
            .ok()
            .filter(|_| genuine)
            .ok_or_else(|| Problem::not_found("charger with this code"))?;
        let desk = Desk::of_charger(gateway, &charger)?;
        if desk.spec().observe {
            return Err(Problem::new(
                StatusCode::CONFLICT,
                "this site offers no choices yet. Just plug in, and charge as usual",
            ));
        }
        Ok(Self { desk, place: ConnectorId { charger: charger.as_str().into(), connector }, phone })
    }
}
