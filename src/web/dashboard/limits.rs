//! The limits in force or to come, and the form that sets one.

use axum::response::Redirect;
use maud::{Markup, html};
use serde::Deserialize;

use super::frame::{Frame, empty};
use crate::{
    api::{
        Result,
        request::extract::{Body, Name, OneOrMany},
        require,
        sites::signals::{self, ChargerLimit, Limit},
    },
    grid::SignalKind,
    units::{Span, Timestamp},
    web::{
        browser::Form,
        format::kw,
        shell::{action, field, form},
    },
};

const MAX_SHOWN: usize = 8;

#[derive(Deserialize)]
pub struct NewLimit {
    kw: f64,
    start: Option<String>,
    hours: f64,
}

pub async fn panel(frame: &Frame) -> Result<Markup> {
    let (now, locale) = (frame.site.now(), frame.locale());
    let mut signals = frame.site.signals().await?;
    signals.sort_by_key(|signal| signal.start);
    let limits =
        signals.iter().filter(|signal| signal.end > now).filter_map(|signal| match signal.kind {
            SignalKind::Limit(limit) | SignalKind::ChargerLimit(limit) => Some((signal, limit)),
            _ => None,
        });
    let limits: Vec<_> = limits.collect();
    Ok(html! {
        ul.rows {
            @for (signal, limit) in limits.iter().take(MAX_SHOWN) {
                li {
                    div {
                        strong { (kw(*limit)) } " "
                        @if matches!(signal.kind, SignalKind::ChargerLimit(_)) { "for the chargers alone " }
                        @if signal.start > now { "from " (locale.moment(signal.start, now)) " " }
                        @if signal.end == Timestamp::MAX { "until it is switched off" } @else { "until " (locale.moment(signal.end, now)) }
                        @if signal.origin != signals::ORIGIN { p.note { "Set by " (signal.origin) } }
                    }
                    @if frame.is_admin() { (action(&frame.link(&[&"limits", &signal.id, &"cancel"]), "Lift", "The limit is lifted.", None)) }
                }
            }
            @if limits.is_empty() { li { (empty("No demand-response limit is set.")) } }
            @if limits.len() > MAX_SHOWN { li.note { "And " (limits.len() - MAX_SHOWN) " later ones." } }
        }
        @if frame.is_admin() {
            (form(&frame.link(&[&"limits"]), "fields", "The limit is set.", html! {
                (field("Limit in kW", html! { input name="kw" type="number" min="0" step="any" required; }))
                (field("For hours", html! { input name="hours" type="number" min="0" step="any" value="1" required; }))
                div.wide { (field("From (now, if empty)", html! { input name="start" type="datetime-local"; })) }
                button.primary.wide { "Set limit" }
            }))
        }
    })
}

pub async fn add(
    frame: Frame,
    Form(NewLimit { kw, start, hours }): Form<NewLimit>,
) -> Result<Redirect> {
    require(hours > 0.0 && hours <= 9000.0, "hours", "must be above 0 and at most 9000")?;
    let start = start.map(|text| frame.locale().read_input("start", &text)).transpose()?;
    let end = start.unwrap_or(frame.site.now()) + Span::from_hours(hours);
    require(end > frame.site.now(), "start", "the limit would be over already")?;
    let back = frame.back_to(&[]);
    let limit = Limit { id: None, origin: None, start, end, kw };
    signals::add(frame.site, frame.operator, Body(OneOrMany::One(limit))).await.map(|_| back)
}

pub async fn cancel(frame: Frame, id: Name) -> Result<Redirect> {
    let back = frame.back_to(&[]);
    let signals = frame.site.signals().await?;
    match signals.iter().find(|signal| signal.id == id.0).map(|signal| signal.kind) {
        Some(SignalKind::ChargerLimit(_)) => {
            signals::cancel::<ChargerLimit>(frame.site, frame.operator, id).await
        }
        _ => signals::cancel::<Limit>(frame.site, frame.operator, id).await,
    }
    .map(|_| back)
}
