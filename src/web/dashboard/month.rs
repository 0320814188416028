//! The month's bill so far, and its saving.

use chrono::{Datelike, Timelike};
use maud::{Markup, html};

use crate::{
    api::{Result, SiteContext},
    site::Overview,
    units::{Money, Span, Timestamp},
    web::{
        browser::Browser,
        format::{Locale, kw, percent},
        parts::tile,
    },
};

pub async fn tiles(site: &SiteContext, overview: &Overview, browser: &Browser) -> Result<Markup> {
    let (locale, month) = (Locale::of(site), month_start(site, overview.now));
    let usage = site.gateway.store().usage(site.id(), month, overview.now).await?;
    let energy: Money = usage.iter().map(|usage| usage.energy_cost).sum();
    let demand = overview.demand_charge * overview.peak.month.kw();
    let amount = |units: f64| locale.amount(units, if units.abs() < 100.0 { 2 } else { 0 });
    let parts = match demand {
        Money::ZERO => "for energy".to_owned(),
        _ => format!("{} of it for the {} peak", amount(demand.units()), kw(overview.peak.month)),
    };
    let label = if overview.observe { "Could save (estimate)" } else { "Saved (estimate)" };
    let saving = match browser.shared.savings.get(site, month) {
        Some(Ok(saving)) => {
            let (steered, free) = if overview.observe {
                (saving.planned, saving.metered)
            } else {
                (saving.metered, saving.planned)
            };
            let saved = free.total_cost - steered.total_cost;
            let share = percent((saved / free.total_cost.max(0.01) * 100.0).round() / 100.0);
            let note = format!("{share} against no control");
            tile(label, &amount(saved), &note, if saved > 0.0 { "good" } else { "" })
        }
        Some(Err(problem)) if problem.code().is_server_error() => {
            tile(label, "–", &problem.detail, "")
        }
        Some(Err(problem)) if problem.field.is_some() => {
            tile(label, "–", "too many sessions to replay", "")
        }
        Some(Err(_)) => tile(label, "–", "no finished session yet", ""),
        None => tile(label, "…", "replaying the month", ""),
    };
    Ok(
        html! { (tile(&locale.format(month, "Bill for %B"), &amount((energy + demand).units()), &parts, "")) (saving) },
    )
}

fn month_start(site: &SiteContext, now: Timestamp) -> Timestamp {
    let local = now.local(site.zone());
    let rough = now.floor(Span::seconds(1))
        - Span::days(local.day0().into())
        - Span::seconds(local.num_seconds_from_midnight().into());
    // The clocks may have changed since.
    let nearby = (-8..=8).map(|quarters| rough + Span::minutes(15 * quarters));
    nearby
        .into_iter()
        .find(|time| time.local(site.zone()).month() == local.month())
        .unwrap_or(rough)
}
