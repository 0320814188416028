//! A driver's own session: choosing, watching, and the receipt.

use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use super::{
    choice::{Accepted, Menu, MenuRequest, Picked, shown_price},
    layout::screen,
    phone::OwnSession,
};
use crate::{
    api::{
        Result, SiteContext,
        request::extract::{NoContent, Params},
    },
    market::{Origin, Wait},
    site::{BidStatus, Command, Flag, Session, SessionView, Subject},
    units::{Timestamp, WattHours},
    web::{
        browser::Form,
        chart::{Axis, Chart, Series, Shape},
        format::{Locale, duration, kw, kwh, number},
        parts::{card, facts},
        session::{Activity, bill, connector_name, plan, target},
        shell::{Page, action, path},
    },
};

/// A driver who has not chosen yet goes straight to the prices.
pub fn landing(site: &SiteContext, session: &Session) -> Redirect {
    let settled = session.request.departure_from == Origin::Driver
        || session.is_by_permit()
        || session.bid_status == BidStatus::Unauthorized;
    Redirect::to(&link(site, session, if settled { "" } else { "/choose" }))
}

pub async fn page(OwnSession { site, view, .. }: OwnSession) -> Page {
    let session = &view.session;
    let place = connector_name(&site, &session.charger, session.connector);
    if !session.is_open() {
        return screen(&place, "Your receipt", false, receipt(&site, session));
    }
    let (locale, now) = (Locale::of(&site), site.now());
    let (title, words) = status(&view, now, locale);
    let body = html! {
        section.card.progress { (ring(session)) p role="status" { (words) } }
        (card("Your charge", "", html! { (terms(session, now, locale)) (outlook(&view, now, locale)) }))
        @if session.bid_status != BidStatus::Unauthorized {
            a.button.primary href=(link(&site, session, "/choose")) { "Change amount or time" }
        }
        (action(&link(&site, session, "/stop"), "Stop charging", "The charger was asked to stop.", Some("Stop charging now? You pay only for what your car took.")))
    };
    screen(&place, title, true, body)
}

pub async fn choose(own: OwnSession, Params(picked): Params<Picked>) -> Result<Response> {
    let (site, session) = (&own.site, &own.view.session);
    if !session.is_open() {
        return Ok(Redirect::to(&link(site, session, "")).into_response());
    }
    spend_quote(&own)?;
    let (request, taken) = (&session.request, session.energy());
    let request = MenuRequest {
        subject: Subject::Session(session.id),
        from: site.now(),
        taken,
        usual: (request.energy - taken).max(WattHours::from_kwh(5.0)),
        departure: request.departure_from.is_stated().then_some(request.departure),
    };
    let body = html! {
        (Menu::new(site, &picked, request).await?.draw(&link(site, session, "/choose"), "Accept", html! {}))
        a.aside href=(link(site, session, "")) { "Leave it as it is" }
    };
    Ok(screen(
        &connector_name(site, &session.charger, session.connector),
        "Choose your charge",
        false,
        body,
    )
    .into_response())
}

pub async fn accept(own: OwnSession, Form(accepted): Form<Accepted>) -> Result<Redirect> {
    spend_quote(&own)?;
    let bid_input = accepted.bid_input(own.view.session.energy())?;
    let was_priced = bid_input.at_least.is_some();
    let view: SessionView =
        own.site.ask(Command::Bid { session: own.view.session.id, bid_input }).await?;
    let risen = was_priced && view.session.loss.is_some();
    let tail =
        if risen { format!("/choose?kwh={}&risen=true", accepted.kwh) } else { String::new() };
    Ok(Redirect::to(&link(&own.site, &view.session, &tail)))
}

pub async fn stop(own: OwnSession) -> Result<Redirect> {
    spend_quote(&own)?;
    let NoContent = own.site.ask(Command::Stop { session: own.view.session.id }).await?;
    Ok(Redirect::to(&link(&own.site, &own.view.session, "")))
}

fn link(site: &SiteContext, session: &Session, tail: &str) -> String {
    path(&[&"charge", &site.id(), &session.id.0]) + tail
}

fn spend_quote(OwnSession { phone, site, view }: &OwnSession) -> Result<()> {
    phone.browser.shared.allowances.quotes.spend(&format!("{} {}", site.id(), view.session.id.0))
}

/// A title, and a sentence or two.
fn status(view: &SessionView, now: Timestamp, locale: Locale) -> (&'static str, String) {
    let next = view.plan.iter().find(|&&(at, power)| at > now && power.0 > 0.0);
    let next = next
        .map(|&(at, _)| format!(" Charging is planned for {}.", locale.moment(at, now)))
        .unwrap_or_default();
    let waiting = |why: &str| ("Waiting", format!("{why}{next}"));
    match Activity::of(view) {
        Activity::Charging => (
            "Charging",
            format!("Your car is taking {}.", kw(view.session.power().unwrap_or_default())),
        ),
        Activity::Starting => ("Starting", "Power is on its way to your car.".to_owned()),
        Activity::Done if view.idle => {
            ("Done", "Your car is taking no more. It is full, or has paused by itself.".to_owned())
        }
        Activity::Done | Activity::Ended => ("Done", "Your car has what you asked for.".to_owned()),
        Activity::Unauthorized => (
            "Card not accepted",
            "This card cannot charge here. Please ask the site's staff.".to_owned(),
        ),
        Activity::Refused => (
            "Not charging",
            "Power now costs more than you agreed to. Choose again to see today's prices."
                .to_owned(),
        ),
        Activity::Waiting(Some(Wait::Price)) => waiting("Power is cheaper later."),
        Activity::Waiting(Some(Wait::Peak | Wait::Circuit)) => {
            waiting("The site is busy, so cars take turns.")
        }
        Activity::Waiting(Some(Wait::DemandResponse)) => {
            waiting("The grid has asked this site to use less for a while.")
        }
        Activity::Waiting(None) => waiting("It is not your car's turn yet."),
    }
}

fn ring(session: &Session) -> Markup {
    let share = (session.energy() / target(session).max(WattHours(1.0))).clamp(0.0, 1.0);
    html! {
        div.ring {
            svg viewBox="0 0 100 100" aria-hidden="true" {
                circle cx="50" cy="50" r="45" {}
                circle.filled cx="50" cy="50" r="45" pathLength="100" stroke-dasharray={ (format!("{:.1}", share * 100.0)) " 100" } {}
            }
            p { strong { (number(session.energy().kwh(), 1)) } span.note { "of " (kwh(target(session))) } }
        }
    }
}

fn terms(session: &Session, now: Timestamp, locale: Locale) -> Markup {
    let mut rows = match &session.promise {
        Some(promise) => vec![
            ("Ready by", locale.moment(promise.offer.by, now)),
            (
                "Agreed price",
                format!(
                    "{} for {}",
                    locale.money(shown_price(&promise.offer)),
                    kwh(promise.offer.energy)
                ),
            ),
        ],
        None => vec![
            ("Planned for", locale.moment(session.request.departure, now)),
            (
                "Price",
                match session.worth.value.filter(|_| session.bid_status == BidStatus::Open) {
                    Some(value) => format!(
                        "up to {}",
                        locale.price(
                            value.per(session.request.energy).max(session.bill.standard_price)
                        )
                    ),
                    None => format!("up to {}", locale.price(session.bill.standard_price)),
                },
            ),
        ],
    };
    rows.extend(session.meter.charge.map(|charge| ("Battery", format!("{charge:.0}%"))));
    rows.push(("Cost so far", locale.money(session.bill.total())));
    html! {
        (apology(session))
        (facts(rows))
        @if !session.request.departure_from.is_stated() { p.note { "The time is our guess. If you leave sooner, please tell us." } }
        @else if session.promise.is_none() { p.note { "Your car gets power as it is free, so the amount is not guaranteed." } }
    }
}

fn outlook(view: &SessionView, now: Timestamp, locale: Locale) -> Markup {
    let Some(&(last, _)) = view.plan.last().filter(|_| plan(view, now).any(|step| step.2 > 0.0))
    else {
        return html! {};
    };
    let series = vec![Series::new("Planned charging", "load", Shape::Area, plan(view, now))];
    let mut axis = Axis::time(now, last.max(view.session.request.departure), locale);
    axis.thin(4);
    Chart { height: 60, ..Chart::new("When your car is planned to charge", "kW", axis, series) }
        .draw()
}

fn apology(session: &Session) -> Markup {
    html! {
        @if session.flags.contains(&Flag::PromiseBroken) {
            p.caution { "Sorry: the site had too little power to be ready in time. You pay only for what your car got." }
        }
    }
}

fn receipt(site: &SiteContext, session: &Session) -> Markup {
    let locale = Locale::of(site);
    let ended = session.end.as_ref().map_or(session.started, |end| end.at);
    html! {
        section.card {
            p.sum { strong { (locale.money(session.bill.total())) } span.note { "for " (kwh(session.energy())) } }
            (apology(session))
            (bill(session, locale))
            @if session.end.as_ref().is_some_and(|end| end.provisional) {
                p.note { "The charger has not sent its last reading, so this may still change." }
            }
        }
        section.card {
            (facts([
                ("Plugged in", locale.date_time(session.started)),
                ("Finished", locale.date_time(ended)),
                ("Stay", duration(ended - session.started)),
                ("Site", site.id().to_owned()),
                ("Receipt number", session.id.0.to_string()),
            ]))
        }
        button data-print { "Print or save" }
    }
}
