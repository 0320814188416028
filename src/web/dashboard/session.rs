//! One session: what it drew, what is planned, and how its price came about.

use axum::response::Redirect;
use maud::{Markup, html};

use super::{
    frame::{Frame, Heading, empty},
    sessions::{state, terms},
};
use crate::{
    api::{Result, request::extract::Id, sessions},
    market::{Loss, Origin, Wait},
    site::{Flag, Reading, Session, SessionView},
    units::{Span, Timestamp},
    web::{
        browser::Browser,
        chart::{Axis, Bar, Chart, Series, Shape, bars, x},
        driver,
        format::{Locale, kwh, short},
        parts::{card, facts},
        session::{bill, connector_name, plan},
        shell::{Page, action},
    },
};

pub async fn page(frame: Frame, browser: Browser, Id(id): Id) -> Result<Page> {
    let (site, locale) = (&frame.site, frame.locale());
    let view = site.session(id).await?;
    let session = &view.session;
    let samples = site.gateway.store().samples(site.id(), session).await?;
    let to = |verb: &str| frame.link(&[&"sessions", &id.0, &verb]);
    let tools = html! {
        @if frame.is_admin() {
            a.button href=(driver::pass_link(&browser, site, session)) { "Driver's page" }
            @if session.is_open() {
                @if session.boosted { (action(&to("end-boost"), "End boost", "The boost is over.", None)) }
                @else { (action(&to("boost"), "Boost", "This car now goes first.", None)) }
                (action(&to("stop"), "Stop", "The charger was asked to stop.", Some("Stop this session? The driver has to start a new one.")))
            }
        }
    };
    let body = html! {
        section.card {
            p.badges { (state(&view)) (terms(session)) span { (view.waiting.map_or("", reason)) } }
            @for &flag in &session.flags { p.caution { (caution(flag)) } }
            (power(&view, &samples, site.now(), locale))
        }
        div.pair {
            (card("Price", "", html! { (offer(session, locale)) (bill(session, locale)) }))
            (card("Stay", "", details(&frame, &view)))
        }
    };
    let title = format!(
        "Session {} at {}",
        id.0,
        connector_name(site, &session.charger, session.connector)
    );
    Ok(frame.page(Heading { tab: "Sessions", title: &title, tools, live: session.is_open() }, body))
}

pub async fn boost(frame: Frame, Id(id): Id) -> Result<Redirect> {
    let back = frame.back_to(&[&"sessions", &id.0]);
    sessions::boost(frame.site, frame.operator, Id(id)).await.map(|_| back)
}

pub async fn end_boost(frame: Frame, Id(id): Id) -> Result<Redirect> {
    let back = frame.back_to(&[&"sessions", &id.0]);
    sessions::end_boost(frame.site, frame.operator, Id(id)).await.map(|_| back)
}

pub async fn stop(frame: Frame, Id(id): Id) -> Result<Redirect> {
    let back = frame.back_to(&[&"sessions", &id.0]);
    sessions::stop(frame.site, frame.operator, Id(id)).await.map(|_| back)
}

fn power(view: &SessionView, samples: &[Reading], now: Timestamp, locale: Locale) -> Markup {
    let session = &view.session;
    let drawn = samples.windows(2).filter_map(|pair| {
        let rise = pair[1]
            .energy
            .zip(pair[0].energy)
            .map(|(after, before)| (after - before).per(pair[1].at - pair[0].at));
        Some((x(pair[0].at), x(pair[1].at), pair[1].power.or(rise)?.kw().max(0.0)))
    });
    let latest = samples.last().zip(session.power()).filter(|_| session.is_open());
    let drawn = drawn
        .chain(latest.map(|(sample, power)| (x(sample.at), x(now.max(sample.at)), power.kw())));
    let planned = view.plan.last().map_or(now, |last| last.0);
    let end =
        session.end.as_ref().map_or(session.request.departure.max(planned).max(now), |end| end.at);
    // A charger's clock may put the start years back.
    let axis = Axis::time(session.started.max(end - Span::days(14)), end, locale);
    let series = vec![
        Series::new("Drawn", "load", Shape::Area, drawn),
        Series::new("Planned", "plan", Shape::Area, plan(view, now)),
    ];
    let chart =
        Chart::new("The power that the car drew, and that is planned for it", "kW", axis, series);
    Chart { height: 150, now: session.is_open().then_some(x(now)), ..chart }.draw()
}

fn offer(session: &Session, locale: Locale) -> Markup {
    let when = |time| locale.moment(time, session.received);
    html! {
        @match session.loss {
            Some(Loss::NoCapacity) => p.caution { "The latest bid lost: nothing could be promised in time." },
            Some(Loss::Price { energy, by, price }) => p.caution {
                "The latest bid lost. " (locale.money(price)) " would have won " (kwh(energy)) " by " (when(by)) "."
            },
            None => {}
        }
        @if let Some(promise) = &session.promise {
            @let (offer, price) = (&promise.offer, promise.offer.price);
            p { "Promised " strong { (kwh(offer.energy)) } " by " strong { (when(offer.by)) } " for " strong { (locale.money(price.total())) } ", made of:" }
            @let parts = [("Energy", price.energy, "load"), ("Share of the peak", price.peak, "plan"), ("Scarce capacity", price.scarcity, "solar"), ("Discount", price.discount * -1.0, "faint")];
            @let added = [("Margin", price.margin, "price"), ("Session fee", price.fee, "price"), ("Tax", price.tax, "price")];
            @let parts = parts.into_iter().chain(added.into_iter().filter(|part| part.1.0 != 0));
            @let rows = parts.map(|(name, money, tone)| Bar { name: name.to_owned(), parts: vec![(money.units().abs(), tone)], text: locale.money(money) }).collect::<Vec<_>>();
            (bars(&rows, (price.total() + price.discount).units()))
        } @else {
            (empty("Nothing was promised."))
        }
    }
}

fn details(frame: &Frame, view: &SessionView) -> Markup {
    let (session, locale) = (&view.session, frame.locale());
    let (request, worth, end) = (&session.request, &session.worth, session.end.as_ref());
    let all = [
        ("Started", Some(locale.date_time(session.started))),
        (
            "Ended",
            end.map(|end| {
                locale.date_time(end.at)
                    + if end.provisional { ", without a stop message" } else { "" }
            }),
        ),
        ("Reason", end.and_then(|end| end.reason.clone())),
        ("Delivered", Some(kwh(session.energy()))),
        ("Battery", session.meter.charge.map(|charge| format!("{charge:.0}%"))),
        ("Allowed now", session.is_open().then(|| format!("{} A", short(view.allowed.0, 1)))),
        ("Wants", Some(format!("{}, {}", kwh(request.energy), source(request.energy_from)))),
        (
            "By",
            Some(format!(
                "{}, {}",
                locale.moment(request.departure, session.received),
                source(request.departure_from)
            )),
        ),
        ("Would pay", worth.value.map(|value| locale.money(value))),
        ("Budget", worth.budget.map(|budget| locale.money(budget))),
        ("Card", session.id_tag.clone()),
        ("Transaction", Some(session.transaction.clone())),
    ];
    html! {
        (facts(all.into_iter().filter_map(|(name, value)| Some((name, value?)))))
        p { a href=(frame.link(&[&"chargers", &session.charger])) { "Charger " (session.charger) } }
    }
}

fn source(origin: Origin) -> &'static str {
    match origin {
        Origin::Driver => "says the driver",
        Origin::Car => "says the car",
        Origin::Charger => "entered at the charger",
        Origin::Saved => "saved with the card",
        Origin::Learned => "going by earlier stays",
        Origin::Default => "the site's default",
    }
}

fn reason(wait: Wait) -> &'static str {
    match wait {
        Wait::Price => "Held back: energy is cheaper later, or costs more than the driver bid.",
        Wait::Peak => "Held back: more power now would raise the month's peak.",
        Wait::Circuit => "Held back: a circuit or the import limit is full.",
        Wait::DemandResponse => "Held back: demand response has cut the supply.",
    }
}

fn caution(flag: Flag) -> &'static str {
    match flag {
        Flag::Orphan => "The start of this session never arrived.",
        Flag::ClockUnset => "The charger's clock was unset, so the time of receipt is used.",
        Flag::StopDiffers => "A repeated stop differed from the first, which was kept.",
        Flag::MeterScale => {
            "The meter's energy and power readings disagree by a factor of about 1,000."
        }
        Flag::MeterReset => "The meter's energy reading fell and stayed down.",
        Flag::MeterJump => {
            "The meter's energy reading rose by more than the charger's rating can explain."
        }
        Flag::RegisterMissing => {
            "The start or the stop came without a meter reading, so some energy may be missing."
        }
        Flag::EventsMissing => {
            "Some of the charger's messages about this session have not arrived."
        }
        Flag::PromiseBroken => {
            "The promised energy was not offered in time. The driver pays only for what was delivered."
        }
    }
}
