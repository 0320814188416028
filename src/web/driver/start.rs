//! Starting a charge from the phone: a resident's under their card, and a guest's under the site's guest tag.

use axum::{
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
};
use maud::{Markup, html};

use super::{
    audit,
    connector::{ScannedConnector, link},
    layout::problem,
};
use crate::{
    api::{Result, chargers::operate::remote_start, request::audit::audited, residents},
    site::{Session, Verdict},
    units::{Span, Timestamp},
    web::shell::form,
};

/// When this phone last asked for a start, signed together with the connector.
const ASKED: &str = "wattbid_start";
/// How long the page says that the charger was asked. Chargers wait about so long for a cable.
const AWAITED: Span = Span::minutes(2);
/// A guest's session that begins within this time is that of the phone which asked.
const GRANTED: Span = Span::minutes(10);
/// How long the phone remembers its start, so that a guest who returns finds their session.
const COOKIE_LIFE: Span = Span::days(7);
/// The clocks of a cluster's nodes may differ by this.
const CLOCK_SLACK: Span = Span::seconds(5);

pub async fn start(scanned: ScannedConnector) -> Result<Response> {
    let ScannedConnector { site, place, phone } = &scanned;
    let id_tag = scanned.start_tag();
    let id_tag = id_tag.ok_or_else(|| problem(StatusCode::FORBIDDEN, "problem-no-guests"))?;
    let allowance = &phone.browser.shared.allowances.starts;
    allowance.spend(&format!("{} {} {id_tag}", place.charger, place.connector))?;
    let verdict = residents::driver(site, id_tag).await?.verdict;
    // The guest tag need not be registered, but blocking it turns guests away.
    if verdict != Verdict::Accepted && (phone.resident().is_some() || verdict != Verdict::Invalid) {
        return Err(problem(StatusCode::FORBIDDEN, "state-unauthorized-text"));
    }
    if scanned.session().await?.is_some() {
        return Err(problem(StatusCode::CONFLICT, "scan-in-use-help"));
    }
    let (asked, id_tag) = (site.now(), id_tag.to_owned());
    let what = format!("Start connector {} of {} for tag {id_tag}", place.connector, place.charger);
    let (starting, at) = (site.clone(), place.clone());
    let operation =
        async move { remote_start(&starting, &at.charger.0, at.connector, &id_tag).await };
    match audited(&site.gateway, Some(site.id()), &audit::driver(), "start", what, operation).await
    {
        Err(refusal) if refusal.code().is_client_error() => {
            return Err(problem(StatusCode::CONFLICT, "problem-start"));
        }
        other => other?,
    };
    let proof =
        format!("{}.{}", asked.0, phone.browser.keys.sign(&[ASKED, &scanned.signed(asked)]));
    let cookie = phone.browser.set_cookie(ASKED, &proof, COOKIE_LIFE);
    Ok((cookie, Redirect::to(&link(&phone.browser, place))).into_response())
}

impl ScannedConnector {
    /// The tag that this phone may start under, if any.
    pub fn start_tag(&self) -> Option<&str> {
        let own = self.phone.resident().map(|link| &*link.id_tag);
        own.or(self.site.settings().guest_tag.as_deref())
    }

    pub fn start_button(&self) -> Markup {
        let language = self.phone.browser.language;
        let label = if self.phone.resident().is_some() { "start" } else { "start-as-guest" };
        let awaited = self.asked_at().is_some_and(|at| self.site.now() <= at + AWAITED);
        let fields = html! {
            @if awaited { p.caution role="status" { (language.text("start-waiting")) } }
            button.primary[!awaited] { (language.text(label)) }
        };
        form(&(link(&self.phone.browser, &self.place) + "/start"), "stack", "", fields)
    }

    pub fn is_guest(&self, session: &Session) -> bool {
        let tags = self.site.settings().guest_tag.as_ref().zip(session.id_tag.as_ref());
        tags.is_some_and(|(guest, tag)| guest.eq_ignore_ascii_case(tag))
    }

    /// Whether it is the guest's session that this phone asked for.
    pub fn asked_for(&self, session: &Session) -> bool {
        let follows = |at: Timestamp| (at - CLOCK_SLACK..=at + GRANTED).contains(&session.received);
        self.is_guest(session) && session.owner.is_none() && self.asked_at().is_some_and(follows)
    }

    fn asked_at(&self) -> Option<Timestamp> {
        let (time, signature) = self.phone.browser.cookie(ASKED)?.split_once('.')?;
        let time = Timestamp(time.parse().ok()?);
        self.phone.browser.keys.verify(&[ASKED, &self.signed(time)], signature).then_some(time)
    }

    fn signed(&self, asked: Timestamp) -> String {
        format!("{} {} {}", asked.0, self.place.connector, self.place.charger)
    }
}
