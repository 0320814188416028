//! A driver's own session: choosing, watching, and the receipt.

use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use super::{
    audit,
    choice::{Accepted, Menu, MenuRequest, Picked, shown_price},
    layout::screen,
    phone::OwnSession,
    resident::home_button,
    week,
};
use crate::{
    api::{
        Result, SiteContext,
        request::extract::{NoContent, Params},
    },
    market::{Kind, Origin, Wait},
    site::{BidStatus, Command, Flag, Session, SessionView, Subject},
    units::{Timestamp, WattHours},
    web::{
        browser::Form,
        chart::{Axis, Chart, Series, Shape},
        format::Locale,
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

pub async fn page(OwnSession { site, view, phone }: OwnSession) -> Page {
    let (session, locale, now) = (&view.session, phone.locale(&site), site.now());
    let place = connector_name(&site, &session.charger, session.connector);
    if !session.is_open() {
        let body = html! { (receipt(&site, session, locale)) (home_button(&site, &phone)) };
        return screen(locale.language, &place, &locale.text("receipt-title"), false, body);
    }
    let (title, words) = status(&view, now, locale);
    let auctioned = site.spec().mechanism == Kind::Auc2Charge;
    let [stop, sent, question] =
        ["charge-stop", "charge-stop-sent", "charge-stop-question"].map(|id| locale.text(id));
    let body = html! {
        section.card.progress { (ring(session, locale)) p role="status" { (words) } }
        (card(&locale.text("charge-title"), "", html! { (terms(session, now, locale, auctioned)) (outlook(&view, now, locale)) }))
        @if session.bid_status != BidStatus::Unauthorized {
            a.button.primary href=(link(&site, session, "/choose")) { (locale.text("charge-change")) }
        }
        (action(&link(&site, session, "/stop"), &stop, &sent, Some(&question)))
        (home_button(&site, &phone))
    };
    screen(locale.language, &place, &locale.text(title), true, body)
}

pub async fn choose(own: OwnSession, Params(picked): Params<Picked>) -> Result<Response> {
    let (site, session) = (&own.site, &own.view.session);
    if !session.is_open() {
        return Ok(Redirect::to(&link(site, session, "")).into_response());
    }
    spend_quote(&own)?;
    let locale = own.phone.locale(site);
    let (request, taken) = (&session.request, session.energy());
    let request = MenuRequest {
        subject: Subject::Session(session.id),
        from: site.now(),
        taken,
        usual: (request.energy - taken).max(WattHours::from_kwh(5.0)),
        departure: request.departure_from.is_stated().then_some(request.departure),
    };
    let every_time = html! {
        @if own.phone.is_tied_to(session) {
            label.option { input type="checkbox" name="every_time" value="true"; span { (locale.text("choose-every-time")) } }
        }
    };
    let body = html! {
        (Menu::new(site, locale, &picked, request).await?.draw(&link(site, session, "/choose"), "choose-accept", every_time))
        a.aside href=(link(site, session, "")) { (locale.text("choose-keep")) }
    };
    Ok(screen(
        locale.language,
        &connector_name(site, &session.charger, session.connector),
        &locale.text("choose-title"),
        false,
        body,
    )
    .into_response())
}

pub async fn accept(own: OwnSession, Form(accepted): Form<Accepted>) -> Result<Redirect> {
    spend_quote(&own)?;
    let bid_input = accepted.bid_input(own.view.session.energy())?;
    let every_day = bid_input.departure.filter(|_| accepted.every_time);
    let was_priced = bid_input.at_least.is_some();
    let view: SessionView =
        own.site.ask(Command::Bid { session: own.view.session.id, bid_input }).await?;
    let risen = was_priced && view.session.loss.is_some();
    let resident = own.phone.resident().filter(|_| !risen && own.phone.is_tied_to(&view.session));
    if let Some((link, departure)) = resident.zip(every_day) {
        week::save_every_day(&own.site, &link.id_tag, accepted.kwh, departure).await?;
    }
    let tail =
        if risen { format!("/choose?kwh={}&risen=true", accepted.kwh) } else { String::new() };
    Ok(Redirect::to(&link(&own.site, &view.session, &tail)))
}

pub async fn stop(own: OwnSession) -> Result<Redirect> {
    spend_quote(&own)?;
    let session = own.view.session.id;
    let what = format!("Stop session {}", session.0);
    let NoContent =
        own.site.command_as(&audit::driver(), "stop", what, Command::Stop { session }).await?;
    Ok(Redirect::to(&link(&own.site, &own.view.session, "")))
}

pub fn link(site: &SiteContext, session: &Session, tail: &str) -> String {
    path(&[&"charge", &site.id(), &session.id.0]) + tail
}

fn spend_quote(OwnSession { phone, site, view }: &OwnSession) -> Result<()> {
    phone.browser.shared.allowances.quotes.spend(&format!("{} {}", site.id(), view.session.id.0))
}

/// The id of a title, and a sentence or two.
fn status(view: &SessionView, now: Timestamp, locale: Locale) -> (&'static str, String) {
    let (title, why) = match Activity::of(view) {
        Activity::Charging => ("state-charging", "state-charging-text"),
        Activity::Starting => ("state-starting", "state-starting-text"),
        Activity::Done if view.idle => ("state-done", "state-idle-text"),
        Activity::Done | Activity::Ended => ("state-done", "state-done-text"),
        Activity::Unauthorized => ("state-unauthorized", "state-unauthorized-text"),
        Activity::Refused => ("state-refused", "state-refused-text"),
        Activity::Waiting(Some(Wait::Price)) => ("state-waiting", "wait-price"),
        Activity::Waiting(Some(Wait::Peak)) => ("state-waiting", "wait-peak"),
        Activity::Waiting(Some(Wait::Circuit)) => ("state-waiting", "wait-circuit"),
        Activity::Waiting(Some(Wait::DemandResponse)) => ("state-waiting", "wait-grid"),
        Activity::Waiting(None) => ("state-waiting", "wait-turn"),
    };
    let power = locale.language.kw(view.session.power().unwrap_or_default());
    let mut words = locale.fill(why, &[("power", &power)]);
    let next = view.plan.iter().find(|&&(at, power)| at > now && power.0 > 0.0);
    if let (Activity::Waiting(_), Some(&(at, _))) = (Activity::of(view), next) {
        words = words + " " + &locale.fill("wait-until", &[("time", &locale.moment(at, now))]);
    }
    (title, words)
}

/// The amount that the time on the page goes with: what is promised, until the car has that.
fn goal(session: &Session) -> WattHours {
    let promised = session.promise.as_ref().map(|promise| promise.target());
    promised.filter(|&promised| session.energy() < promised).unwrap_or(target(session))
}

fn ring(session: &Session, locale: Locale) -> Markup {
    let share = (session.energy() / goal(session).max(WattHours(1.0))).clamp(0.0, 1.0);
    let of = locale.fill("charge-of", &[("energy", &locale.language.kwh(goal(session)))]);
    html! {
        div.ring {
            svg viewBox="0 0 100 100" aria-hidden="true" {
                circle cx="50" cy="50" r="45" {}
                circle.filled cx="50" cy="50" r="45" pathLength="100" stroke-dasharray={ (format!("{:.1}", share * 100.0)) " 100" } {}
            }
            p { strong { (locale.language.number(session.energy().kwh(), 1)) } span.note { (of) } }
        }
    }
}

/// `auctioned` is set if there is an auction in every slot, where a value is the most that is paid.
fn terms(session: &Session, now: Timestamp, locale: Locale, auctioned: bool) -> Markup {
    let (language, standard) = (locale.language, session.bill.driver_price());
    let promised = session.promise.as_ref().map(|promise| promise.target());
    let mut rows = match &session.promise {
        Some(promise) => {
            let offer = &promise.offer;
            let (price, energy) = (locale.money(shown_price(offer)), language.kwh(offer.energy));
            let agreed = locale.fill("charge-price-for", &[("price", &price), ("energy", &energy)]);
            let due = (goal(session) <= promise.target()).then(|| locale.moment(offer.by, now));
            let due = due.map(|time| ("charge-ready-by", time));
            due.into_iter().chain([("charge-agreed", agreed)]).collect()
        }
        None => {
            let value = session.worth.value.filter(|_| session.bid_status == BidStatus::Open);
            let most = value.map_or(standard, |value| value.per(session.request.energy));
            let most = if auctioned { most } else { most.max(standard) };
            vec![
                ("charge-planned-for", locale.moment(session.request.departure, now)),
                ("price", locale.fill("up-to", &[("price", &locale.price(most))])),
            ]
        }
    };
    let battery = session.meter.charge.map(|charge| language.percent(charge / 100.0, 0));
    rows.extend(battery.map(|battery| ("charge-battery", battery)));
    rows.push(("charge-cost", locale.money(session.bill.total())));
    html! {
        (apology(session, locale))
        (translated_facts(rows, locale))
        @if promised.is_some_and(|promised| promised < target(session) * 0.97) {
            p.note { (locale.fill("charge-beyond", &[("energy", &language.kwh(target(session)))])) }
        }
        @if !session.request.departure_from.is_stated() { p.note { (locale.text("charge-guessed")) } }
        @else if session.promise.is_none() { p.note { (locale.text("charge-unpromised")) } }
    }
}

/// Each value beside the message with this id.
pub fn translated_facts(rows: Vec<(&str, String)>, locale: Locale) -> Markup {
    let names: Vec<_> = rows.iter().map(|(id, _)| locale.text(id)).collect();
    facts(names.iter().zip(rows).map(|(name, (_, value))| (&**name, value)))
}

fn outlook(view: &SessionView, now: Timestamp, locale: Locale) -> Markup {
    let Some(&(last, _)) = view.plan.last().filter(|_| plan(view, now).any(|step| step.2 > 0.0))
    else {
        return html! {};
    };
    let label = locale.text("charge-plan");
    let series = vec![Series::new(&label, "load", Shape::Area, plan(view, now))];
    let mut axis = Axis::time(now, last.max(view.session.request.departure), locale);
    axis.thin(4);
    Chart { height: 60, ..Chart::new(&label, "kW", axis, series) }.draw()
}

fn apology(session: &Session, locale: Locale) -> Markup {
    html! {
        @if session.flags.contains(&Flag::PromiseBroken) { p.caution { (locale.text("charge-broken")) } }
    }
}

fn receipt(site: &SiteContext, session: &Session, locale: Locale) -> Markup {
    let ended = session.end.as_ref().map_or(session.started, |end| end.at);
    let energy = locale.fill("for-energy", &[("energy", &locale.language.kwh(session.energy()))]);
    let rows = vec![
        ("receipt-started", locale.date_time(session.started)),
        ("receipt-ended", locale.date_time(ended)),
        ("receipt-stay", locale.language.duration(ended - session.started)),
        ("receipt-site", site.id().to_owned()),
        ("receipt-number", session.id.0.to_string()),
    ];
    html! {
        section.card {
            p.sum { strong { (locale.money(session.bill.total())) } span.note { (energy) } }
            (apology(session, locale))
            (bill(session, locale))
            @if session.end.as_ref().is_some_and(|end| end.provisional) {
                p.note { (locale.text("receipt-provisional")) }
            }
        }
        section.card { (translated_facts(rows, locale)) }
        button data-print { (locale.text("print")) }
    }
}
