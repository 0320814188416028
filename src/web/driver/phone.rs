//! The proof that a phone belongs to a driver. It is kept in the phone's cookies.

use axum::{
    extract::FromRequestParts,
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Redirect},
};

use super::layout::problem;
use crate::{
    api::{
        Problem, Result, SiteContext,
        request::extract::{Id, Names},
    },
    gateway::{Gateway, Secret},
    market::CarId,
    site::{Session, SessionView},
    store::{DriverLink, digest},
    units::Span,
    web::{
        browser::{Browser, SetCookie},
        format::Locale,
        shell::path,
    },
};

/// A random secret. Sessions and bookings hold its hash.
const PHONE: &str = "wattbid_phone";
/// The signature of a card whose number was typed in correctly, so that it need not be typed again.
const CARD: &str = "wattbid_card";
/// The signature of one session, which an operator has handed out.
const PASS: &str = "wattbid_pass";
/// The secret of a resident's link. Each site has a cookie of its own.
const TIE: &str = "wattbid_driver";
const LIFE: Span = Span::days(365);

pub struct Phone {
    pub browser: Browser,
    secret: String,
    resident: Option<DriverLink>,
}

/// The session of the path, for its own driver. To anybody else it does not exist.
pub struct OwnSession {
    pub phone: Phone,
    pub site: SiteContext,
    pub view: SessionView,
}

impl Phone {
    /// Looks up the card that it is tied to at `site`.
    pub async fn at(mut self, site: &SiteContext) -> Result<Self> {
        if let Some(secret) = self.browser.cookie(&tie_cookie(site)) {
            self.resident = site.gateway.store().driver_link_by_secret(site.id(), secret).await?;
        }
        Ok(self)
    }

    /// Known only after [`at`](Self::at).
    pub fn resident(&self) -> Option<&DriverLink> {
        self.resident.as_ref()
    }

    pub fn tie(&self, site: &SiteContext, secret: &str) -> SetCookie {
        self.browser.set_cookie(&tie_cookie(site), secret, LIFE)
    }

    /// Renews the cookie, so that a phone which is in use stays tied.
    pub fn keep_tie(&self, site: &SiteContext) -> Option<SetCookie> {
        self.resident.as_ref()?;
        Some(self.tie(site, self.browser.cookie(&tie_cookie(site))?))
    }

    pub fn untie(&self, site: &SiteContext) -> SetCookie {
        self.browser.set_cookie(&tie_cookie(site), "", Span::ZERO)
    }

    pub fn locale<'a>(&self, site: &'a SiteContext) -> Locale<'a> {
        Locale::of(site).speaking(self.browser.language)
    }

    pub fn is_tied_to(&self, session: &Session) -> bool {
        self.resident.as_ref().zip(session.id_tag.as_ref()).is_some_and(|(link, id_tag)| {
            link.id_tag.eq_ignore_ascii_case(id_tag) && session.started >= link.since
        })
    }

    pub fn owner(&self) -> String {
        digest(&self.secret)
    }

    pub fn remember(&self) -> SetCookie {
        self.browser.set_cookie(PHONE, &self.secret, LIFE)
    }

    pub fn remember_card(&self, id_tag: &str) -> SetCookie {
        self.browser.set_cookie(CARD, &self.browser.keys.sign(&[CARD, &normalized(id_tag)]), LIFE)
    }

    pub fn has_card(&self, id_tag: &str) -> bool {
        self.browser
            .cookie(CARD)
            .is_some_and(|card| self.browser.keys.verify(&[CARD, &normalized(id_tag)], card))
    }

    /// In constant time.
    pub fn is_card(&self, typed: &str, id_tag: &str) -> bool {
        let keys = &self.browser.keys;
        keys.verify(&[CARD, &normalized(id_tag)], &keys.sign(&[CARD, &normalized(typed)]))
    }

    pub fn may_see(&self, site: &SiteContext, session: &Session) -> bool {
        let passes = |code| is_pass(&self.browser, site, session, code);
        session.owner == Some(self.owner())
            || self.is_tied_to(session)
            || self.browser.cookie(PASS).is_some_and(passes)
    }
}

/// Lets whoever follows it act as the driver of one session.
pub fn pass_link(browser: &Browser, site: &SiteContext, session: &Session) -> String {
    let (id, received) = (session.id.0.to_string(), session.received.0.to_string());
    // A restored store gives out the ids of lost sessions again, so the id alone names no session.
    let code = browser.keys.sign(&[PASS, site.id(), &id, &received]);
    path(&[&"charge", &site.id(), &id, &"pass", &code])
}

pub async fn take_pass(
    browser: Browser,
    site: SiteContext,
    Names([_, id, code]): Names<3>,
) -> Result<impl IntoResponse> {
    let number = id.parse::<i64>().ok().and_then(|id| u64::try_from(id).ok());
    match site.session(CarId(number.ok_or_else(not_yours)?)).await {
        Ok(view) if is_pass(&browser, &site, &view.session, &code) => {
            let page = Redirect::to(&path(&[&"charge", &site.id(), &id]));
            Ok((browser.set_cookie(PASS, &code, LIFE), page))
        }
        Err(problem) if problem.code().is_server_error() => Err(problem),
        _ => Err(not_yours()),
    }
}

fn is_pass(browser: &Browser, site: &SiteContext, session: &Session, code: &str) -> bool {
    let (id, received) = (session.id.0.to_string(), session.received.0.to_string());
    // The first release signed only the id. Its links still open the sessions of its own time.
    let from_first_release = session.received < site.gateway.upgraded_at();
    browser.keys.verify(&[PASS, site.id(), &id, &received], code)
        || from_first_release && browser.keys.verify(&[PASS, site.id(), &id], code)
}

/// Cards print their numbers with all kinds of separators.
pub fn normalized(id_tag: &str) -> String {
    id_tag.to_lowercase().replace([' ', ':', '-'], "")
}

pub fn not_yours() -> Problem {
    problem(StatusCode::NOT_FOUND, "problem-not-yours")
}

fn tie_cookie(site: &SiteContext) -> String {
    format!("{TIE}_{}", &digest(site.id())[..12])
}

impl FromRequestParts<Gateway> for Phone {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, gateway: &Gateway) -> Result<Self> {
        let browser = Browser::from_request_parts(parts, gateway).await?;
        let well_formed = |secret: &&str| {
            secret.len() >= 40 && secret.bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        Ok(Self {
            secret: browser
                .cookie(PHONE)
                .filter(well_formed)
                .map_or_else(Secret::generate, str::to_owned),
            browser,
            resident: None,
        })
    }
}

impl FromRequestParts<Gateway> for OwnSession {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, gateway: &Gateway) -> Result<Self> {
        let phone = Phone::from_request_parts(parts, gateway).await?;
        let found = async {
            let site = SiteContext::from_request_parts(parts, gateway).await?;
            let Id(id) = Id::from_request_parts(parts, gateway).await?;
            Ok::<_, Problem>((site.session(id).await?, phone.at(&site).await?, site))
        };
        match found.await {
            Ok((view, phone, site)) if phone.may_see(&site, &view.session) => {
                Ok(Self { phone, site, view })
            }
            Err(problem) if problem.code().is_server_error() => Err(problem),
            _ => Err(not_yours()),
        }
    }
}
