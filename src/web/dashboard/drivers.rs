//! RFID cards, permits and bookings.

use std::collections::BTreeMap;

use axum::response::Redirect;
use maud::{Markup, html};
use serde::Deserialize;

use super::{
    frame::{Frame, Heading, empty},
    sessions::finder,
};
use crate::{
    api::{
        Problem, Result,
        bookings::reservations,
        chargers::refused,
        drivers::{self, Permit, Tag},
        request::extract::{Body, Id, Name, Params},
    },
    gateway::UNKNOWN_TAG,
    site::{self, Booking, Command},
    store::{Refused, RefusedKind, word},
    units::{Timestamp, Weekday},
    web::{
        browser::Form,
        format::{capital, kwh, sentence, short},
        parts::{card, table},
        session::connector_name,
        shell::{Page, action, badge, escape, field, form},
    },
};

const MAX_ROWS: usize = 100;
/// With more cards and permits, the page does not refresh itself.
const MAX_LIVE: usize = 2000;

#[derive(Deserialize)]
pub struct Filter {
    find: Option<String>,
    /// The tag that the form starts from.
    change: Option<String>,
}

#[derive(Deserialize)]
pub struct NewTag {
    id_tag: String,
    name: Option<String>,
    group: Option<String>,
    energy_kwh: Option<f64>,
    stay_hours: Option<f64>,
    expires: Option<String>,
}

#[derive(Deserialize)]
pub struct NewPermit {
    id_tag: String,
    from: String,
    until: String,
    energy_kwh: f64,
    price: f64,
    expires: Option<String>,
    /// A checkbox for each weekday.
    #[serde(flatten)]
    days: BTreeMap<String, String>,
}

pub async fn page(frame: Frame, Params(Filter { find, change }): Params<Filter>) -> Result<Page> {
    let site = &frame.site;
    let (mut tags, mut permits, mut bookings): (Vec<site::Tag>, Vec<site::Permit>, _) =
        tokio::try_join!(site.ask(Command::Tags), site.ask(Command::Permits), site.bookings())?;
    let mut refused = refused::at_site(site).await?;
    refused.retain(|refused| refused.kind == RefusedKind::Tag);
    // Not by time, or a row would move under the operator's finger with each new try.
    refused.sort_by(|a, b| a.id.cmp(&b.id));
    let changing = tags.iter().find(|tag| Some(&tag.id_tag) == change.as_ref()).cloned();
    let live = tags.len() + permits.len() <= MAX_LIVE;
    let wanted = find.as_deref().unwrap_or_default().to_lowercase();
    let matches = |text: &str| text.to_lowercase().contains(&wanted);
    tags.retain(|tag| {
        matches(&tag.id_tag)
            || [&tag.name, &tag.group].into_iter().flatten().any(|text| matches(text))
    });
    permits.retain(|permit| matches(&permit.id_tag));
    bookings.retain(|booking| matches(&booking.id_tag) && booking.is_held());
    bookings.sort_by_key(|booking| booking.request.arrival);
    let body = html! {
        @if !refused.is_empty() {
            div #refused { (card("Refused", "Cards that were refused in the last 7 days. Check the charger and the time before you add one.", html! {
                ul.entries aria-label="Refused cards" { @for refused in &refused { (refused_row(&frame, refused)) } }
            })) }
        }
        (card("RFID cards", "These may charge here, as may those in the configuration file. To add a card, hold it to a charger: it then appears on this page.", html! {
            (listing("RFID cards", &["Card", "Name", "Group", "#Usually", "Status", ""], &tags, |tag| tag_row(&frame, tag)))
            @if frame.is_admin() { (tag_form(&frame, changing.as_ref())) }
        }))
        (card("Permits", "Daily energy at a fixed price, served before other cars.", html! {
            (listing("Permits", &["Card", "Hours", "Days", "#Energy", "#Price", "Expires", ""], &permits, |permit| permit_row(&frame, permit)))
            @if frame.is_admin() { (permit_form(&frame)) }
        }))
        (card("Bookings", "Connectors that are booked for cars that have not arrived yet.", listing("Bookings", &["Arrives", "Connector", "Card", "#Energy", "#Price", ""], &bookings, |booking| booking_row(&frame, booking))))
    };
    Ok(frame.page(
        Heading { tools: finder("Card or name", find.as_deref()), live, ..Heading::tab("Drivers") },
        body,
    ))
}

pub async fn put_tag(frame: Frame, Form(new): Form<NewTag>) -> Result<Redirect> {
    let NewTag { id_tag, name, group, energy_kwh, stay_hours, expires } = new;
    let id_tag = id_tag.trim().to_owned();
    let known = find_tag(&frame, &id_tag).await?.unwrap_or_default();
    let expires = expiry(&frame, expires)?;
    save_tag(frame, Tag { id_tag, name, group, energy_kwh, stay_hours, expires, ..known }).await
}

pub async fn block(frame: Frame, Name(id_tag): Name) -> Result<Redirect> {
    set_blocked(frame, &id_tag, true).await
}

pub async fn unblock(frame: Frame, Name(id_tag): Name) -> Result<Redirect> {
    set_blocked(frame, &id_tag, false).await
}

pub async fn remove_tag(frame: Frame, id_tag: Name) -> Result<Redirect> {
    let back = frame.back_to(&[&"drivers"]);
    drivers::remove_tag(frame.site, frame.operator, id_tag).await.map(|_| back)
}

pub async fn put_permit(frame: Frame, Form(new): Form<NewPermit>) -> Result<Redirect> {
    let NewPermit { id_tag, from, until, energy_kwh, price, expires, days } = new;
    let days = Some(Weekday::ALL.into_iter().filter(|day| days.contains_key(&word(day))).collect());
    let permit = Permit {
        id_tag: id_tag.trim().to_owned(),
        from,
        until,
        days,
        energy_kwh,
        price,
        expires: expiry(&frame, expires)?,
    };
    let back = frame.back_to(&[&"drivers"]);
    drivers::put_permit(frame.site, frame.operator, Name(permit.id_tag.clone()), Body(permit))
        .await
        .map(|_| back)
}

pub async fn remove_permit(frame: Frame, id_tag: Name) -> Result<Redirect> {
    let back = frame.back_to(&[&"drivers"]);
    drivers::remove_permit(frame.site, frame.operator, id_tag).await.map(|_| back)
}

pub async fn cancel_booking(frame: Frame, id: Id) -> Result<Redirect> {
    let back = frame.back_to(&[&"drivers"]);
    reservations::cancel(frame.site, frame.operator, id).await.map(|_| back)
}

async fn find_tag(frame: &Frame, id_tag: &str) -> Result<Option<Tag>> {
    let tags: Vec<site::Tag> = frame.site.ask(Command::Tags).await?;
    Ok(tags
        .into_iter()
        .find(|tag| tag.id_tag.to_lowercase() == id_tag.to_lowercase())
        .map(Tag::from))
}

async fn set_blocked(frame: Frame, id_tag: &str, blocked: bool) -> Result<Redirect> {
    let tag = find_tag(&frame, id_tag).await?.ok_or_else(|| Problem::not_found("such card"))?;
    save_tag(frame, Tag { blocked, ..tag }).await
}

async fn save_tag(frame: Frame, tag: Tag) -> Result<Redirect> {
    let back = frame.back_to(&[&"drivers"]);
    drivers::put_tag(frame.site, frame.operator, Name(tag.id_tag.clone()), Body(tag))
        .await
        .map(|_| back)
}

/// The end of a day.
fn expiry(frame: &Frame, date: Option<String>) -> Result<Option<Timestamp>> {
    date.map(|date| frame.locale().read_input("expires", &format!("{date}T23:59"))).transpose()
}

fn listing<T>(label: &str, headings: &[&str], items: &[T], row: impl Fn(&T) -> Markup) -> Markup {
    html! {
        @if items.is_empty() { (empty("None.")) }
        @else { (table(label, headings, html! { @for item in items.iter().take(MAX_ROWS) { tr { (row(item)) } } })) }
        @if items.len() > MAX_ROWS { p.note { "Search to find the other " (items.len() - MAX_ROWS) "." } }
    }
}

fn tag_row(frame: &Frame, tag: &site::Tag) -> Markup {
    let to = |verb: &str| frame.link(&[&"tags", &tag.id_tag, &verb]);
    html! {
        th scope="row" { a href=(frame.link(&[&"cards", &tag.id_tag])) { (tag.id_tag) } }
        td { (tag.name.as_deref().unwrap_or_default()) }
        td { (tag.group.as_deref().unwrap_or_default()) }
        td.number { (tag.energy.map(kwh).unwrap_or_default()) @if let Some(stay) = tag.stay { " in " (short(stay.hours(), 1)) "\u{a0}h" } }
        td {
            @match tag.expires {
                _ if tag.blocked => (badge("Blocked", "limit")),
                Some(at) if at <= frame.site.now() => (badge("Expired", "solar")),
                Some(at) => (badge(&frame.locale().format(at, "Until %-d %b %Y"), "load")),
                None => (badge("Accepted", "load")),
            }
        }
        td.number {
            @if frame.is_admin() {
                a.button href={ "?change=" (escape(&tag.id_tag)) "#tag-form" } aria-label={ "Change " (tag.id_tag) } { "Change" }
                @if tag.blocked { (action(&to("unblock"), "Unblock", "The card is unblocked.", None)) }
                @else { (action(&to("block"), "Block", "The card is blocked.", None)) }
                (action(&to("remove"), "Remove", "The card is removed.", Some("Remove this card?")))
            }
        }
    }
}

fn permit_row(frame: &Frame, permit: &site::Permit) -> Markup {
    let (shown, locale) = (Permit::from(permit.clone()), frame.locale());
    let days: Vec<_> = shown.days.iter().flatten().map(|day| capital(&word(day))).collect();
    html! {
        th scope="row" { (permit.id_tag) }
        td { (shown.from) "–" (shown.until) }
        td { @if days.len() == 7 { "Every day" } @else { (days.join(" ")) } }
        td.number { (kwh(permit.energy)) }
        td.number { (locale.money(permit.price)) }
        td { (permit.expires.map_or("Never".to_owned(), |at| locale.format(at, "%-d %b %Y"))) }
        td.number {
            @if frame.is_admin() {
                (action(&frame.link(&[&"permits", &permit.id_tag, &"remove"]), "Remove", "The permit is removed.", Some("Remove this permit?")))
            }
        }
    }
}

fn booking_row(frame: &Frame, booking: &Booking) -> Markup {
    let offer = booking.promise.as_ref().map(|promise| &promise.offer);
    html! {
        th scope="row" { (frame.locale().moment(booking.request.arrival, frame.site.now())) }
        td { @if let Some(place) = &booking.connector_id { (connector_name(&frame.site, &place.charger, Some(place.connector))) } }
        td { (booking.id_tag) }
        td.number { (kwh(offer.map_or(booking.request.energy, |offer| offer.energy))) }
        td.number { (offer.map_or("standard".to_owned(), |offer| frame.locale().money(offer.price.total()))) }
        td.number {
            @if frame.is_admin() {
                (action(&frame.link(&[&"reservations", &booking.id.0, &"cancel"]), "Cancel", "The booking is cancelled.", Some("Cancel this booking?")))
            }
        }
    }
}

fn refused_row(frame: &Frame, refused: &Refused) -> Markup {
    let (id, site) = (&refused.id, &frame.site);
    html! {
        li id={ "refused-" (escape(id)) } {
            div {
                strong { (id) } " " (sentence(&refused.reason))
                p.note { "At " (site.charger_name(&refused.source).unwrap_or(&refused.source)) ", " (frame.locale().moment(refused.at, site.now())) }
            }
            @if frame.is_admin() && refused.cause == UNKNOWN_TAG {
                (form(&frame.link(&[&"tags"]), "start short", "The card may now charge.", html! {
                    input type="hidden" name="id_tag" value=(id);
                    input name="name" autocomplete="off" placeholder="Whose is it?" aria-label={ "Name for " (id) };
                    button.primary aria-label={ "Add " (id) } { "Add" }
                }))
            }
        }
    }
}

/// Empty, or filled in to change `tag`.
fn tag_form(frame: &Frame, tag: Option<&site::Tag>) -> Markup {
    let known = tag.cloned().map(Tag::from).unwrap_or_default();
    let last_day = known.expires.map(|at| frame.locale().format(at, "%Y-%m-%d"));
    let fields = html! {
        (field("Card number", html! { input name="id_tag" value=(known.id_tag) readonly[tag.is_some()] autocomplete="off" required; }))
        (field("Name", html! { input name="name" value=[&known.name] autocomplete="off"; }))
        (field("Group", html! { input name="group" value=[&known.group] maxlength="20" autocomplete="off"; }))
        (field("Usual kWh", html! { input name="energy_kwh" value=[known.energy_kwh] type="number" min="0" step="any"; }))
        (field("Usual hours", html! { input name="stay_hours" value=[known.stay_hours] type="number" min="0" step="any"; }))
        (field("Last day", html! { input name="expires" value=[last_day] type="date"; }))
        button.primary { "Save card" }
        p.note.wide { "Cards of one group can stop each other's sessions at the charger." }
    };
    html! {
        details #tag-form open[tag.is_some()] {
            summary { (if tag.is_some() { "Change the card" } else { "Add a card" }) }
            (form(&frame.link(&[&"tags"]), "fields", "The card is saved.", fields))
        }
    }
}

fn permit_form(frame: &Frame) -> Markup {
    let fields = html! {
        (field("Card number", html! { input name="id_tag" autocomplete="off" required; }))
        (field("From", html! { input name="from" type="time" value="18:00" required; }))
        (field("Until", html! { input name="until" type="time" value="07:00" required; }))
        (field("kWh a day", html! { input name="energy_kwh" type="number" min="0" step="any" required; }))
        (field(&format!("{} a day", frame.locale().currency), html! { input name="price" type="number" min="0" step="any" required; }))
        (field("Last day", html! { input name="expires" type="date"; }))
        fieldset.wide.checks {
            legend { "Days" }
            @for day in Weekday::ALL.iter().map(word) { label { input type="checkbox" name=(day) checked; (capital(&day)) } }
        }
        button.primary { "Give permit" }
    };
    html! { details { summary { "Add a permit" } (form(&frame.link(&[&"permits"]), "fields", "The permit is saved.", fields)) } }
}
