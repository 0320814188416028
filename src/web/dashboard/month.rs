//! The present month's bill and saving, and the table of earlier months.

use maud::{Markup, html};

use super::frame::Frame;
use crate::{
    api::{
        Result, SiteContext,
        billing::{
            Month,
            months::{self, MonthSaving, MonthSummary},
        },
    },
    site::Overview,
    units::{Money, WattHours, Watts},
    web::{
        browser::Browser,
        format::{Locale, count, kw, kwh, number, percent},
        parts::{table, tile},
    },
};

pub async fn tiles(site: &SiteContext, overview: &Overview, browser: &Browser) -> Result<Markup> {
    let (locale, month) = (Locale::of(site), Month::of(overview.now, site.zone()));
    let cost = months::cost(site, month).await?;
    let amount = |units: f64| locale.amount(units, if units.abs() < 100.0 { 2 } else { 0 });
    let parts = match cost.demand_charge {
        Money::ZERO => "for energy".to_owned(),
        demand => {
            let peak = kw(Watts::from_kw(cost.peak_kw));
            format!("{} of it for the {peak} peak", amount(demand.units()))
        }
    };
    let label = if overview.observe { "Could save so far" } else { "Saved so far" };
    let saving = match browser.shared.savings.get(site, month) {
        Some(Ok(saving)) => {
            let mut note = format!("estimate, from {}", count(saving.sessions as usize, "session"));
            if saving.demand_charge.abs() >= 0.005 {
                note += &format!(
                    "; the demand charge's part ({}) may change",
                    amount(saving.demand_charge)
                );
            }
            let saved = saving.energy + saving.demand_charge;
            tile(label, &amount(saved), &note, if saved >= 0.005 { "good" } else { "" })
        }
        Some(Err(problem)) if problem.code().is_server_error() => {
            tile(label, "–", &problem.detail, "")
        }
        Some(Err(problem)) if problem.field.is_some() => {
            tile(label, "–", "too many sessions to replay", "")
        }
        Some(Err(_)) if overview.observe => tile(label, "–", "no metered session yet", ""),
        Some(Err(_)) => tile(label, "–", "no managed session has ended", ""),
        None => tile(label, "…", "replaying the month", ""),
    };
    let label = locale.format(overview.now, "Bill for %B");
    Ok(html! { (tile(&label, &amount(cost.total.units()), &parts, "")) (saving) })
}

/// Each row leads to that month's statements.
pub fn history(frame: &Frame, browser: &Browser, months: &[MonthSummary]) -> Markup {
    let locale = frame.locale();
    let rows = html! {
        @for summary in months {
            tr {
                th scope="row" { a href={ "?month=" (summary.month) } { (locale.month(summary.month)) } }
                td.number { (locale.money(summary.revenue)) }
                td.number { (locale.money(summary.cost.total)) }
                td.number {
                    @match (summary.sessions > 0).then(|| browser.shared.savings.get(&frame.site, summary.month)) {
                        Some(Some(Ok(saving))) => (saved(&saving, locale)),
                        Some(None) => "…",
                        _ => "–",
                    }
                }
                td.number { (number(summary.sessions as f64, 0)) }
                td.number { (kwh(WattHours::from_kwh(summary.energy_kwh))) }
                td.number { (kw(Watts::from_kw(summary.cost.peak_kw))) }
            }
        }
    };
    let headings = ["Month", "#Revenue", "#Cost", "#Saving", "#Sessions", "#Energy", "#Peak"];
    table("Months", &headings, rows)
}

fn saved(saving: &MonthSaving, locale: Locale) -> Markup {
    html! {
        @if saving.observed { span.note { "could be " } }
        (locale.money(Money::from_units(saving.energy + saving.demand_charge)))
        span.note { @match saving.share {
            Some(share) => { " (" (percent((share * 100.0).round() / 100.0)) ")" }
            None => " so far",
        } }
    }
}
