//! What both the operator and the driver are shown of a session.

use maud::{Markup, html};

use super::{
    chart::{Step, x},
    format::Locale,
};
use crate::{
    api::SiteContext,
    market::Wait,
    site::{BidStatus, ChargerId, Session, SessionView},
    units::{Money, Timestamp, WattHours, Watts, decimals_of},
};

/// A meter that shows less than this shows only the charger's own draw.
const STANDBY_POWER: Watts = Watts(100.0);

/// What a car is doing, and why.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    Ended,
    Unauthorized,
    Charging,
    /// It takes nothing though it may, or has all that it asked for.
    Done,
    Refused,
    Waiting(Option<Wait>),
    Starting,
}

impl Activity {
    pub fn of(view: &SessionView) -> Self {
        let session = &view.session;
        let (allowed, drawing) =
            (view.allowed.0 > 0.0, session.power().is_some_and(|power| power > STANDBY_POWER));
        match session.bid_status {
            _ if !session.is_open() => Self::Ended,
            BidStatus::Unauthorized => Self::Unauthorized,
            _ if view.idle => Self::Done,
            // The last meter reading may be from before a pause.
            _ if drawing && (allowed || view.waiting.is_none()) => Self::Charging,
            BidStatus::Refused => Self::Refused,
            BidStatus::Pending => Self::Starting,
            _ if allowed => Self::Starting,
            _ if session.energy() >= target(session) * 0.99 => Self::Done,
            _ => Self::Waiting(view.waiting),
        }
    }
}

/// What the car is meant to have when it leaves.
pub fn target(session: &Session) -> WattHours {
    match &session.promise {
        // A driver who chose knows what they got. Others are served beyond what was promised to them.
        Some(promise) if session.worth.at_least.is_some() => promise.target(),
        Some(promise) => promise.target().max(session.request.energy),
        None => session.request.energy,
    }
}

/// The planned power in kW, from `now` on.
pub fn plan(view: &SessionView, now: Timestamp) -> impl Iterator<Item = Step> {
    let ahead = view.plan.windows(2).filter(move |pair| pair[1].0 > now);
    ahead.map(move |pair| (x(pair[0].0.max(now)), x(pair[1].0), pair[0].1.kw()))
}

/// A connector's name. That of a charger with only one is the charger's.
pub fn connector_name(site: &SiteContext, charger: &ChargerId, connector: Option<u32>) -> String {
    let several =
        site.spec().chargers.iter().any(|spec| spec.id == *charger && spec.outlets.len() > 1);
    let name = site.charger_name(&charger.0).unwrap_or(&charger.0);
    match connector {
        Some(connector) if several || connector > 1 => format!("{name} / {connector}"),
        _ => name.to_owned(),
    }
}

/// With as many decimals as the rate has, up to three.
pub fn tax_percent(rate: f64, locale: Locale) -> String {
    let is_whole = |decimals: &i32| {
        let digits = rate * 10f64.powi(decimals + 2);
        (digits - digits.round()).abs() < 1e-6
    };
    locale.language.percent(rate, (0..3).find(is_whole).unwrap_or(3) as _)
}

/// Its items add up to its total as they are shown.
pub fn bill(session: &Session, locale: Locale) -> Markup {
    let (bill, decimals) = (&session.bill, decimals_of(locale.currency));
    let items = [
        ("bill-promised", bill.promised),
        ("bill-auction", bill.auction),
        ("bill-standard", bill.standard),
    ];
    let tax = locale.fill("bill-tax", &[("percent", &tax_percent(bill.markup.tax_rate, locale))]);
    let added = [
        (locale.text("bill-early"), bill.early),
        (locale.text("bill-margin"), bill.margin),
        (locale.text("bill-fee"), bill.fee),
        (tax, bill.tax),
    ];
    let amounts = items.iter().map(|(_, item)| item.amount).chain(added.iter().map(|line| line.1));
    let shown: Money = amounts.map(|amount| amount.rounded(decimals)).sum();
    let rounding = bill.total().rounded(decimals) - shown;
    html! {
        dl.facts {
            @for (id, item) in items.into_iter().filter(|(_, item)| item.energy.kwh() >= 0.05 || item.amount.rounded(decimals) != Money::ZERO) {
                @let (energy, price) = (locale.language.kwh(item.energy), locale.price(item.amount.per(item.energy)));
                div {
                    dt { (locale.text(id)) br; small { (locale.fill("bill-energy-at", &[("energy", &energy), ("price", &price)])) } }
                    dd { (locale.money(item.amount)) }
                }
            }
            @for (label, amount) in added.iter().filter(|line| line.1.rounded(decimals) != Money::ZERO) {
                div { dt { (label) } dd { (locale.money(*amount)) } }
            }
            @if rounding != Money::ZERO { div { dt { (locale.text("bill-rounding")) } dd { (locale.money(rounding)) } } }
            div.total { dt { (locale.text(if session.is_open() { "bill-so-far" } else { "bill-total" })) } dd { (locale.money(bill.total())) } }
        }
    }
}
