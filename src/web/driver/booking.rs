//! Booking ahead, and finding a free connector.

use axum::{
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
};
use maud::html;

use super::{
    charge::translated_facts,
    choice::{Accepted, Menu, MenuRequest, Picked, shown_price},
    connector::{self, ScannedConnector},
    layout::{problem, screen},
    phone::{Phone, not_yours},
};
use crate::{
    api::{
        Result, SiteContext,
        request::extract::{Id, Params},
    },
    gateway::Secret,
    market::{CarId, Loss},
    site::{Assignment, Booking, BookingState, Command, HORIZON, Subject},
    store::digest,
    units::{Span, WattHours},
    web::{
        browser::Form,
        format::Locale,
        session::connector_name,
        shell::{Page, action, escape, field, path},
    },
};

/// For one phone at one site.
const MAX_BOOKINGS: usize = 3;

pub fn link(site: &SiteContext, booking: &Booking) -> String {
    path(&[&"booking", &site.id(), &booking.id.0])
}

pub async fn coming(site: &SiteContext, phone: &Phone) -> Result<Vec<Booking>> {
    let (mut bookings, owner) = (site.bookings().await?, Some(phone.owner()));
    bookings.retain(|booking| booking.owner == owner && booking.is_held());
    Ok(bookings)
}

/// Asks for the arrival, and then shows the prices.
pub async fn offer(
    ScannedConnector { site, place, phone }: ScannedConnector,
    Params(picked): Params<Picked>,
) -> Result<Response> {
    let (here, locale, now) =
        (connector::link(&phone.browser, &place) + "/book", phone.locale(&site), site.now());
    phone.browser.shared.allowances.quotes.spend_from(phone.browser.peer)?;
    let title = locale.text("book-title");
    let Some(arrival) = &picked.arrival else {
        let advice: Assignment =
            site.ask(Command::Assign { energy: None, near: Some(place) }).await?;
        let soon = (now + Span::minutes(90)).floor(Span::minutes(30));
        let body = html! {
            form.card action=(here) {
                (field(&locale.text("book-arrival"), html! {
                    input name="arrival" type="datetime-local" value=(locale.input(soon)) min=(locale.input(now)) max=(locale.input(now + HORIZON)) required;
                }))
                button.primary { (locale.text("show-prices")) }
            }
            section.card {
                @if let Some(free) = &advice.connector_id {
                    p.sum { span.note { (locale.text("book-recommended")) } strong { (connector_name(&site, &free.charger, Some(free.connector))) } }
                } @else {
                    p { (locale.text("book-none-free")) }
                }
            }
        };
        return Ok(screen(locale.language, site.id(), &title, false, body).into_response());
    };

    let from = locale.read_input("arrival", arrival)?.max(now);
    let subject = Subject::Arrival { at: Some(from), connector_id: None };
    let request = MenuRequest {
        subject,
        from,
        taken: WattHours::ZERO,
        usual: site.spec().default_energy,
        departure: None,
    };
    let extra = html! {
        input type="hidden" name="arrival" value=(arrival);
        input type="hidden" name="key" value=(Secret::generate());
        @if phone.resident().is_none() {
            (field(&locale.text("card-number"), html! { input name="id_tag" autocapitalize="characters" spellcheck="false" required; }))
        }
    };
    let body = html! {
        p { (locale.fill("book-arriving", &[("time", &locale.moment(from, now))])) " " a href=(here) { (locale.text("book-change")) } }
        (Menu::new(&site, locale, &picked, request).await?.draw(&here, "book-button", extra))
    };
    Ok((phone.remember(), screen(locale.language, site.id(), &title, false, body)).into_response())
}

pub async fn book(
    ScannedConnector { site, place, phone }: ScannedConnector,
    Form(accepted): Form<Accepted>,
) -> Result<Response> {
    phone.browser.shared.allowances.bookings.spend_from(phone.browser.peer)?;
    let typed = accepted.arrival.as_deref().unwrap_or_default();
    let arrival = Locale::of(&site).read_input("arrival", typed)?.max(site.now());
    let bid_input = accepted.bid_input(WattHours::ZERO)?;
    let key = digest(&format!("{} {:?} {bid_input:?}", phone.owner(), accepted.key));
    if coming(&site, &phone).await?.iter().filter(|booking| booking.key != key).count()
        >= MAX_BOOKINGS
    {
        return Err(problem(StatusCode::CONFLICT, "problem-bookings"));
    }
    let id_tag = phone.resident().map(|link| &link.id_tag).or(accepted.id_tag.as_ref());
    let id_tag = id_tag.map_or("", |id_tag| id_tag.trim()).to_owned();
    let booking: Booking = site
        .ask(Command::Book {
            key,
            id_tag,
            arrival: Some(arrival),
            connector_id: None,
            bid_input,
            owner: Some(phone.owner()),
        })
        .await?;
    let next = match booking.loss {
        None => link(&site, &booking),
        Some(Loss::NoCapacity) => {
            return Err(problem(StatusCode::CONFLICT, "problem-full"));
        }
        Some(Loss::Price { .. }) => format!(
            "{}/book?arrival={}&kwh={}&risen=true",
            connector::link(&phone.browser, &place),
            escape(typed),
            accepted.kwh
        ),
    };
    Ok((phone.remember(), Redirect::to(&next)).into_response())
}

pub async fn page(site: SiteContext, phone: Phone, Id(id): Id) -> Result<Response> {
    let booking = own(&site, &phone, id).await?;
    Ok(match booking.session {
        Some(session) => Redirect::to(&path(&[&"charge", &site.id(), &session.0])).into_response(),
        None => draw(&site, &booking, phone.locale(&site)).into_response(),
    })
}

pub async fn cancel(site: SiteContext, phone: Phone, Id(id): Id) -> Result<Redirect> {
    let booking = site.ask(Command::CancelBooking(own(&site, &phone, id).await?.id)).await?;
    Ok(Redirect::to(&link(&site, &booking)))
}

async fn own(site: &SiteContext, phone: &Phone, id: CarId) -> Result<Booking> {
    let owner = Some(phone.owner());
    site.bookings()
        .await?
        .into_iter()
        .find(|booking| booking.id == id && booking.owner == owner)
        .ok_or_else(not_yours)
}

fn draw(site: &SiteContext, booking: &Booking, locale: Locale) -> Page {
    let (spec, request) = (site.spec(), &booking.request);
    let show =
        |title, live, body| screen(locale.language, site.id(), &locale.text(title), live, body);
    let over =
        |title, words| show(title, false, html! { section.card { p { (locale.text(words)) } } });
    let place = match (booking.state, &booking.connector_id) {
        (BookingState::Cancelled, _) => return over("booked-cancelled", "booked-cancelled-text"),
        (BookingState::NoShow, _) => return over("booked-lapsed", "booked-lapsed-text"),
        (_, Some(place)) => place,
        (_, None) => return over("booked-lost", "booked-lost-text"),
    };
    let moment = |time| locale.moment(time, site.now());
    let offer = booking.promise.as_ref().map(|promise| &promise.offer);
    let price = match offer {
        Some(offer) => locale.money(shown_price(offer)),
        None => locale.fill("up-to", &[("price", &locale.price(spec.driver_price()))]),
    };
    let rows = vec![
        ("booked-arrive", moment(request.arrival)),
        ("booked-leave", moment(request.departure)),
        ("energy", locale.language.kwh(offer.map_or(request.energy, |offer| offer.energy))),
        ("price", price),
    ];
    let (cancel, question) = (locale.text("booked-cancel"), locale.text("booked-cancel-question"));
    let body = html! {
        section.card {
            p.sum { span.note { (locale.text("booked-bay")) } strong { (connector_name(site, &place.charger, Some(place.connector))) } }
            (translated_facts(rows, locale))
            p.note { (locale.fill("booked-help", &[("time", &moment(request.arrival + spec.booking_grace))])) }
        }
        (action(&format!("{}/cancel", link(site, booking)), &cancel, "", Some(&question)))
    };
    show("booked-title", true, body)
}
