//! Booking ahead, and being shown to a connector.

use axum::{
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
};
use maud::html;

use super::{
    choice::{Accepted, Menu, MenuRequest, Picked, shown_price},
    connector::{self, ScannedConnector},
    layout::screen,
    phone::{Phone, not_yours},
};
use crate::{
    api::{
        Problem, Result, SiteContext,
        request::extract::{Id, Params},
    },
    gateway::Secret,
    market::{CarId, Loss},
    site::{Assignment, Booking, BookingState, Command, HORIZON, Subject},
    store::digest,
    units::{Span, WattHours},
    web::{
        browser::Form,
        format::{Locale, kwh},
        parts::facts,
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
        (connector::link(&phone.browser, &place) + "/book", Locale::of(&site), site.now());
    phone.browser.shared.allowances.quotes.spend_from(phone.browser.peer)?;
    let Some(arrival) = &picked.arrival else {
        let advice: Assignment =
            site.ask(Command::Assign { energy: None, near: Some(place) }).await?;
        let soon = (now + Span::minutes(90)).floor(Span::minutes(30));
        let body = html! {
            form.card action=(here) {
                (field("When will you arrive?", html! {
                    input name="arrival" type="datetime-local" value=(locale.input(soon)) min=(locale.input(now)) max=(locale.input(now + HORIZON)) required;
                }))
                button.primary { "Show prices" }
            }
            section.card {
                @if let Some(free) = &advice.connector_id {
                    p.sum { span.note { "Here now? We recommend bay" } strong { (connector_name(&site, &free.charger, Some(free.connector))) } }
                } @else {
                    p { "No bay is free just now." }
                }
            }
        };
        return Ok(screen(site.id(), "Book ahead", false, body).into_response());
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
        (field("Card number", html! { input name="id_tag" autocapitalize="characters" spellcheck="false" required; }))
    };
    let body = html! {
        p { "Arriving at " strong { (locale.moment(from, now)) } ". " a href=(here) { "Change" } }
        (Menu::new(&site, &picked, request).await?.draw(&here, "Book", extra))
    };
    Ok((phone.remember(), screen(site.id(), "Book ahead", false, body)).into_response())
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
        return Err(Problem::new(
            StatusCode::CONFLICT,
            "you have three bookings already; please cancel one first",
        ));
    }
    let id_tag = accepted.id_tag.as_deref().unwrap_or_default().trim().to_owned();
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
            return Err(Problem::new(
                StatusCode::CONFLICT,
                "the site is full then; please try another time",
            ));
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
        None => draw(&site, &booking).into_response(),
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

fn draw(site: &SiteContext, booking: &Booking) -> Page {
    let (locale, spec, request) = (Locale::of(site), site.spec(), &booking.request);
    let over = |title, words: &str| {
        screen(site.id(), title, false, html! { section.card { p { (words) } } })
    };
    let place = match (booking.state, &booking.connector_id) {
        (BookingState::Cancelled, _) => {
            return over("Booking cancelled", "You owe nothing for it.");
        }
        (BookingState::NoShow, _) => {
            return over(
                "Booking lapsed",
                "Your car did not come in time, so the bay was let go. You owe nothing.",
            );
        }
        (_, Some(place)) => place,
        (_, None) => return over("Not booked", "No bay could be held for you."),
    };
    let moment = |time| locale.moment(time, site.now());
    let offer = booking.promise.as_ref().map(|promise| &promise.offer);
    let price = offer.map_or(format!("up to {}", locale.price(spec.standard_price)), |offer| {
        locale.money(shown_price(offer))
    });
    let body = html! {
        section.card {
            p.sum { span.note { "Your bay" } strong { (connector_name(site, &place.charger, Some(place.connector))) } }
            (facts([
                ("Arrive at", moment(request.arrival)),
                ("Leave at", moment(request.departure)),
                ("Energy", kwh(offer.map_or(request.energy, |offer| offer.energy))),
                ("Price", price),
            ]))
            p.note {
                "Plug in by " (moment(request.arrival + spec.booking_grace)) " and start with the card that you gave. "
                "If another car is still in your bay, this page will show you a free one."
            }
        }
        (action(&format!("{}/cancel", link(site, booking)), "Cancel booking", "", Some("Cancel this booking?")))
    };
    screen(site.id(), "You are booked", true, body)
}
