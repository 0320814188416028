//! "The same every time": the forms with which a resident saves their weekly plan.

use std::collections::BTreeMap;

use axum::{http::StatusCode, response::Redirect};
use chrono::{NaiveTime, Timelike};
use maud::{Markup, html};

use super::{
    audit,
    layout::problem,
    resident::{self, Resident},
};
use crate::{
    api::{Result, SiteContext, request::extract::NoContent},
    site::{Command, DayPlan, Week},
    units::{Timestamp, WattHours},
    web::{
        browser::Form,
        format::Locale,
        parts::{card, facts},
        shell::{action, field, form},
    },
};

const MAX_KWH: f64 = 1000.0;
const USUAL_TIME: u32 = 7 * 60;

/// The fields `kwh` and `by` are for every day. `kwh1` and `by1` are for Monday, and so on.
pub async fn save(
    resident: Resident,
    Form(fields): Form<BTreeMap<String, String>>,
) -> Result<Redirect> {
    let read = |day: &str| match (fields.get(&format!("kwh{day}")), fields.get(&format!("by{day}")))
    {
        (None, None) => Ok(None),
        (Some(kwh), Some(by)) => read_day(kwh, by).map(Some),
        _ => Err(problem(StatusCode::UNPROCESSABLE_ENTITY, "problem-week")),
    };
    let mut week = Week([read("")?; 7]);
    for (day, number) in week.0.iter_mut().zip(1..) {
        *day = read(&number.to_string())?.or(*day);
    }
    put(&resident.site, &resident.link.id_tag, week).await?;
    Ok(Redirect::to(&resident::link(&resident.site, "")))
}

/// The amount, by the time of day of `departure`.
pub async fn save_every_day(
    site: &SiteContext,
    id_tag: &str,
    kwh: f64,
    departure: Timestamp,
) -> Result<NoContent> {
    let ready_by = departure.local(site.zone()).num_seconds_from_midnight() / 60;
    put(site, id_tag, Week([Some(DayPlan { energy: WattHours::from_kwh(kwh), ready_by }); 7])).await
}

async fn put(site: &SiteContext, id_tag: &str, week: Week) -> Result<NoContent> {
    let what = format!("Save the weekly plan of tag {id_tag}");
    let command = Command::PutWeek { id_tag: id_tag.to_owned(), week };
    site.command_as(&audit::driver(), "put_week", what, command).await
}

fn read_day(kwh: &str, by: &str) -> Result<DayPlan> {
    let wrong = |id| problem(StatusCode::UNPROCESSABLE_ENTITY, id);
    let kwh = kwh.parse().ok().filter(|&kwh| kwh > 0.0 && kwh <= MAX_KWH);
    let by = NaiveTime::parse_from_str(by, "%H:%M").map_err(|_| wrong("problem-week"))?;
    let energy = WattHours::from_kwh(kwh.ok_or_else(|| wrong("problem-amount"))?);
    Ok(DayPlan { energy, ready_by: by.num_seconds_from_midnight() / 60 })
}

fn time(minutes: u32) -> NaiveTime {
    NaiveTime::from_num_seconds_from_midnight_opt(minutes * 60, 0).unwrap_or_default()
}

/// What is saved, in words.
pub fn summary(week: &Week, locale: Locale) -> Markup {
    let words = |plan: &DayPlan| {
        (locale.language.kwh(plan.energy), locale.time_of_day(time(plan.ready_by)))
    };
    if let (Some(plan), true) = (&week.0[0], week.0.iter().all(|day| *day == week.0[0])) {
        let (energy, time) = words(plan);
        return html! { p { strong { (locale.fill("week-now", &[("energy", &energy), ("time", &time)])) } } };
    }
    let days: Vec<_> = (1..)
        .zip(&week.0)
        .filter_map(|(number, plan)| Some((locale.weekday(number), words(plan.as_ref()?))))
        .collect();
    facts(days.iter().map(|(day, (energy, time))| (&**day, format!("{energy} · {time}"))))
}

pub fn panel(site: &SiteContext, week: &Week, locale: Locale) -> Markup {
    let (here, saved) = (resident::link(site, "/week"), locale.text("week-saved"));
    let (kwh, by) = (locale.text("choose-kwh"), locale.text("charge-ready-by"));
    let usual = DayPlan { energy: site.spec().default_energy, ready_by: USUAL_TIME };
    let usual = week.0.iter().flatten().next().unwrap_or(&usual);
    let clock = |plan: &DayPlan| time(plan.ready_by).format("%H:%M").to_string();
    let every_day = html! {
        (field(&kwh, html! { input name="kwh" type="number" min="0.1" max=(MAX_KWH) step="any" value=(usual.energy.kwh()) required; }))
        (field(&by, html! { input name="by" type="time" value=(clock(usual)) required; }))
        button.primary.wide { (locale.text("week-every-day")) }
    };
    let each_day = html! {
        div.week {
            span {} span.note { "kWh" } span.note { (by) }
            @for (number, plan) in (1..).zip(&week.0) {
                @let day = locale.weekday(number);
                span { (day) }
                input name={ "kwh" (number) } type="number" min="0.1" max=(MAX_KWH) step="any" aria-label={ (day) ": " (kwh) } value=[plan.map(|plan| plan.energy.kwh())];
                input name={ "by" (number) } type="time" aria-label={ (day) ": " (by) } value=[plan.as_ref().map(clock)];
            }
        }
        p.note { (locale.text("week-empty-day")) }
        button { (locale.text("week-save")) }
    };
    let body = html! {
        @if !week.is_empty() { (summary(week, locale)) }
        (form(&here, "fields", &saved, every_day))
        p.note { (locale.fill("choose-early", &[("price", &locale.price(site.spec().driver_price()))])) }
        details { summary { (locale.text("week-each-day")) } (form(&here, "stack", &saved, each_day)) }
        @if !week.is_empty() { (action(&here, &locale.text("week-clear"), &saved, None)) }
    };
    card(&locale.text("week-title"), &locale.text("week-help"), body)
}
