//! The month's bill so far, and its saving.

use std::time::{Duration, Instant};

use chrono::{Datelike, Timelike};
use dashmap::DashMap;
use maud::{Markup, html};

use crate::{
    api::{self, Desk, Result},
    market::Kind,
    replay::saving::Saving,
    site::Overview,
    units::{Money, Span, Timestamp},
    web::{
        browser::Browser,
        parts::tile,
        words::{Locale, kw, percent},
    },
};

/// A saving takes a replay of the month, so it is worked out in the background, and seldom.
const FRESH: Duration = Duration::from_secs(600);
const RETRY: Duration = Duration::from_secs(30);

/// By site.
#[derive(Default)]
pub struct Savings(DashMap<String, Known>);

struct Known {
    month: Timestamp,
    /// `None` while it is being worked out.
    due: Option<Instant>,
    saving: Option<Result<Saving>>,
}

pub async fn tiles(desk: &Desk, overview: &Overview, browser: &Browser) -> Result<Markup> {
    let (locale, month) = (Locale::of(desk), month_start(desk, overview.now));
    let usage = desk.gateway.store().usage(desk.id(), month, overview.now).await?;
    let energy: Money = usage.iter().map(|usage| usage.energy_cost).sum();
    let demand = overview.demand_charge * overview.peak.month.kw();
    let amount = |units: f64| locale.amount(units, if units.abs() < 100.0 { 2 } else { 0 });
    let parts = match demand {
        Money::ZERO => "for energy".to_owned(),
        _ => format!("{} of it for the {} peak", amount(demand.units()), kw(overview.peak.month)),
    };
    let label = if overview.observe { "Could save (estimate)" } else { "Saved (estimate)" };
    let saving = match saving(desk, month, browser) {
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

/// What is known so far. A site that steers is set against a replay without control, and one that
/// only watches against a replay under its mechanism.
fn saving(desk: &Desk, month: Timestamp, browser: &Browser) -> Option<Result<Saving>> {
    let unknown = || Known { month, due: Some(Instant::now()), saving: None };
    let mut known = browser.shared.savings.0.entry(desk.id().to_owned()).or_insert_with(unknown);
    if known.month != month {
        *known = unknown();
    }
    if known.due.take_if(|due| *due <= Instant::now()).is_some() {
        let (desk, shared) = (desk.clone(), browser.shared.clone());
        tokio::spawn(async move {
            let mechanism =
                if desk.spec().observe { desk.spec().mechanism } else { Kind::Uncontrolled };
            let saving = api::saving::replay(&desk, mechanism, month, desk.now()).await;
            let due = Some(Instant::now() + if saving.is_ok() { FRESH } else { RETRY });
            shared
                .savings
                .0
                .insert(desk.id().to_owned(), Known { month, due, saving: Some(saving) });
        });
    }
    known.saving.clone()
}

fn month_start(desk: &Desk, now: Timestamp) -> Timestamp {
    let local = now.local(desk.zone());
    let rough = now.floor(Span::seconds(1))
        - Span::days(local.day0().into())
        - Span::seconds(local.num_seconds_from_midnight().into());
    // The clocks may have changed since.
    let nearby = (-8..=8).map(|quarters| rough + Span::minutes(15 * quarters));
    nearby
        .into_iter()
        .find(|time| time.local(desk.zone()).month() == local.month())
        .unwrap_or(rough)
}
