//! The site that a request is about.

use std::sync::Arc;

use axum::{extract::FromRequestParts, http::request::Parts};

use super::{
    audit::audited,
    extract::{NoContent, path_parameters},
    openapi::Part,
    problem::{Problem, Result},
};
use crate::{
    gateway::{Gateway, Operator, SiteSettings},
    grid::Signal,
    market::CarId,
    site::{
        Answer, Assignment, Booking, Command, DriverView, Overview, Permit, Quote, Refusal,
        Session, SessionView, SiteSpec, Tag,
    },
    units::{Amps, Timestamp},
};

/// As an argument of a handler, it is the site of the path's `{site}` or `{charger}`.
#[derive(Clone)]
pub struct SiteContext {
    pub gateway: Gateway,
    settings: Arc<SiteSettings>,
}

/// What an [`Answer`] holds.
pub trait FromAnswer: Sized {
    fn take(answer: Answer) -> Option<Self>;
}

impl SiteContext {
    pub fn of_site(gateway: &Gateway, site: &str) -> Result<Self> {
        let settings =
            gateway.site(site).ok_or_else(|| Problem::not_found(format!("site {site:?}")))?;
        Ok(Self { gateway: gateway.clone(), settings })
    }

    pub fn of_charger(gateway: &Gateway, charger: &str) -> Result<Self> {
        let settings = gateway
            .site_of(charger)
            .ok_or_else(|| Problem::not_found(format!("charger {charger:?}")))?;
        Ok(Self { gateway: gateway.clone(), settings })
    }

    pub fn all(gateway: &Gateway) -> Vec<Self> {
        let site = |settings: &Arc<SiteSettings>| Self {
            gateway: gateway.clone(),
            settings: settings.clone(),
        };
        gateway.settings().sites.iter().map(site).collect()
    }

    pub fn id(&self) -> &str {
        self.settings.id()
    }

    pub fn settings(&self) -> &SiteSettings {
        &self.settings
    }

    pub fn spec(&self) -> &SiteSpec {
        &self.settings.hub.site
    }

    /// What people call a charger, if it has a name beside its id.
    pub fn charger_name(&self, id: &str) -> Option<&str> {
        self.spec().chargers.iter().find(|charger| *charger.id.0 == *id)?.name.as_deref()
    }

    pub fn zone(&self) -> chrono_tz::Tz {
        self.spec().supply.zone
    }

    pub fn now(&self) -> Timestamp {
        self.gateway.now()
    }

    pub async fn ask<T: FromAnswer>(&self, command: Command) -> Result<T> {
        let answer = self.gateway.command(self.id(), command).await?;
        T::take(answer).ok_or_else(|| Problem::internal("a site gave the wrong kind of answer"))
    }

    /// Runs a command on an operator's behalf, and records it in the audit log.
    pub async fn command_as<T: FromAnswer + Send + 'static>(
        &self,
        operator: &Operator,
        kind: &'static str,
        what: String,
        command: Command,
    ) -> Result<T> {
        let site = self.clone();
        audited(&self.gateway, Some(self.id()), operator, kind, what, async move {
            site.ask(command).await
        })
        .await
    }

    /// Reads it from the running site if that still has it, and otherwise from the database.
    pub async fn session(&self, id: CarId) -> Result<SessionView> {
        match self.gateway.command(self.id(), Command::Session(id)).await {
            Ok(Answer::Session(view)) => Ok(*view),
            Ok(_) | Err(Refusal::NotFound(_)) => {
                let session = self.gateway.store().session(self.id(), id).await?;
                let session =
                    session.ok_or_else(|| Problem::not_found(format!("session {}", id.0)))?;
                Ok(SessionView {
                    session,
                    allowed: Amps::ZERO,
                    plan: Vec::new(),
                    waiting: None,
                    idle: false,
                })
            }
            Err(refusal) => Err(refusal.into()),
        }
    }

    pub async fn overview(&self) -> Result<Overview> {
        self.ask(Command::Overview).await
    }

    pub async fn signals(&self) -> Result<Vec<Signal>> {
        self.ask(Command::Signals).await
    }

    pub async fn bookings(&self) -> Result<Vec<Booking>> {
        self.ask(Command::Bookings).await
    }
}

impl FromRequestParts<Gateway> for SiteContext {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, gateway: &Gateway) -> Result<Self> {
        match path_parameters(parts).await?.first() {
            Some((name, site)) if name == "site" => Self::of_site(gateway, site),
            Some((name, charger)) if name == "charger" => Self::of_charger(gateway, charger),
            _ => Err(Problem::internal("a route names no site")),
        }
    }
}

impl Part for SiteContext {}

/// For a caller that only cares whether it worked.
impl FromAnswer for NoContent {
    fn take(_: Answer) -> Option<Self> {
        Some(Self)
    }
}

macro_rules! from_answer {
    ($($content:ty: $pattern:pat => $value:expr,)*) => {$(
        impl FromAnswer for $content {
            fn take(answer: Answer) -> Option<Self> {
                if let $pattern = answer { Some($value) } else { None }
            }
        }
    )*};
}
from_answer! {
    SessionView: Answer::Session(view) => *view,
    Booking: Answer::Booking(booking) => *booking,
    Assignment: Answer::Assignment(assignment) => assignment,
    Overview: Answer::Overview(overview) => *overview,
    Vec<Quote>: Answer::Quotes(quotes) => quotes,
    Vec<Session>: Answer::Sessions(sessions) => sessions,
    Vec<Booking>: Answer::Bookings(bookings) => bookings,
    Vec<Signal>: Answer::Signals(signals) => signals,
    DriverView: Answer::Driver(driver) => *driver,
    Vec<Tag>: Answer::Tags(tags) => tags,
    Vec<Permit>: Answer::Permits(permits) => permits,
}
