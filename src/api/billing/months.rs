//! A site's months: what it paid for power, what drivers paid it, and what control saved.

use axum::{Json, http::StatusCode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Month, units};
use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{extract::Params, paging::Page},
        require, sites,
    },
    grid::{BillingMonth, DemandLine},
    market::Kind,
    site::{BidStatus, Reading, Session},
    store::SessionFilter,
    units::{Money, Span, WattHours, tidy},
};

const MONTHS_A_PAGE: usize = 12;
/// A session that the gateway heard of later than this after its start came from a charger's queue.
const HEARD_IN_TIME: Span = Span::minutes(10);
/// The samples of a session must show when this share of its energy flowed.
const SAMPLED_SHARE: f64 = 0.7;
/// By this long after a month its last cars have left, and its saving is stored for good.
const SETTLED: Span = Span::days(7);

#[derive(Debug, Serialize, JsonSchema)]
pub struct MonthSummary {
    pub month: Month,
    /// The sessions that ended in it.
    pub sessions: u64,
    pub energy_kwh: f64,
    /// What their drivers paid, with tax.
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub revenue: Money,
    pub cost: Cost,
}

/// What the site paid for power.
#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "MonthCost")]
pub struct Cost {
    /// The chargers' energy, at the prices when it flowed.
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub energy: Money,
    /// The site's highest mean import over a demand window.
    pub peak_kw: f64,
    /// By the tariff as it is configured now.
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub demand_charge: Money,
    /// Its parts.
    pub demand: Vec<DemandCost>,
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub total: Money,
}

/// One demand charge in one month.
#[derive(Debug, Serialize, JsonSchema)]
pub struct DemandCost {
    pub name: String,
    /// Its peak, raised to a floor or a ratchet.
    pub billed_kw: f64,
    #[serde(serialize_with = "units")]
    #[schemars(with = "f64")]
    pub amount: Money,
}

/// An estimate of what control saved in a month. That of a settled month is stored in this form.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct MonthSaving {
    /// The site only watched, so this is what control could have saved.
    pub observed: bool,
    /// How many sessions it rests on.
    pub sessions: u64,
    /// The saving on energy.
    pub energy: f64,
    /// The saving on the demand charge. Until the month ends, a later peak can undo it.
    pub demand_charge: f64,
    /// Both together, as a share of the bill without control. Null until the month has ended.
    pub share: Option<f64>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Cursor {
    /// The latest month on the page, which has up to 12. The present one, unless given.
    pub cursor: Option<Month>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Which {
    /// The present month, unless given.
    month: Option<Month>,
}

/// Latest first, back to the month of the first session.
pub async fn list(
    site: SiteContext,
    Params(Cursor { cursor }): Params<Cursor>,
) -> Result<Json<Page<MonthSummary>>> {
    let present = Month::of(site.now(), site.zone());
    let first = site.gateway.store().first_session_end(site.id()).await?;
    let first = first.map_or(present, |at| Month::of(at, site.zone()).min(present));
    let mut months = cursor.unwrap_or(present).and_earlier().take_while(|&month| month >= first);
    let mut items = Vec::new();
    for month in months.by_ref().take(MONTHS_A_PAGE) {
        items.push(summary(&site, month).await?);
    }
    Ok(Json(Page { items, next: months.next().map(|month| month.to_string()) }))
}

pub async fn show_saving(
    site: SiteContext,
    Params(Which { month }): Params<Which>,
) -> Result<Json<MonthSaving>> {
    saving(&site, month.unwrap_or(Month::of(site.now(), site.zone()))).await.map(Json)
}

pub async fn summary(site: &SiteContext, month: Month) -> Result<MonthSummary> {
    let filter = SessionFilter {
        site: Some(site.id().to_owned()),
        ended: Some(month.span(site.zone())),
        ..SessionFilter::default()
    };
    let totals = site.gateway.store().session_totals(&filter).await?;
    Ok(MonthSummary {
        month,
        sessions: totals.sessions,
        energy_kwh: tidy(totals.energy.kwh()),
        revenue: totals.amount,
        cost: cost(site, month).await?,
    })
}

/// From the stored demand windows.
pub async fn cost(site: &SiteContext, month: Month) -> Result<Cost> {
    let span = month.span(site.zone());
    let supply = &site.spec().supply;
    let first =
        month.and_earlier().nth(supply.tariff.months_remembered() as usize).unwrap_or(month);
    let usage =
        site.gateway.store().usage(site.id(), first.span(site.zone()).start, span.end).await?;
    let own = usage.iter().filter(|usage| usage.start >= span.start);
    let energy: Money = own.map(|usage| usage.energy_cost).sum();
    let mut meters = supply.demand_meters();
    for meter in &mut meters {
        for usage in &usage {
            meter.add(usage.start, usage.start + supply.demand_window, usage.import);
        }
    }
    let billed = BillingMonth::of(span.start, site.zone());
    let part = |line: DemandLine| DemandCost {
        name: line.name,
        billed_kw: tidy(line.billed.kw()),
        amount: line.amount,
    };
    let demand: Vec<DemandCost> = meters[0].lines(billed).into_iter().map(part).collect();
    let demand_charge: Money = demand.iter().map(|part| part.amount).sum();
    let peak_kw = tidy(meters[1].peak(billed).kw());
    Ok(Cost { energy, peak_kw, demand_charge, demand, total: energy + demand_charge })
}

/// It takes a replay. A site in control mode is compared with no control, and one in observe
/// mode with its mechanism.
pub async fn saving(site: &SiteContext, month: Month) -> Result<MonthSaving> {
    let (store, key) = (site.gateway.store(), format!("saving/{month}/{}", site.id()));
    if let Some(stored) = store.value(&key).await? {
        return serde_json::from_str(&stored).map_err(Problem::internal);
    }
    let (span, now, observed) = (month.span(site.zone()), site.now(), site.spec().observe);
    require(span.start <= now, "month", "has not begun")?;
    if site.gateway.settings().server.retention.is_some_and(|kept| span.start < now - kept) {
        let gone = "the meter samples of that month are no longer kept";
        return Err(Problem::new(StatusCode::CONFLICT, gone));
    }
    let (controlled, free) = if observed {
        let replayed = sites::saving::replay(site, site.spec().mechanism, span.clone(), is_sampled);
        replayed.await.map(|both| ((both.planned, both.sessions), both.metered))?
    } else {
        let replayed = sites::saving::replay(site, Kind::Uncontrolled, span.clone(), was_steered);
        replayed.await.map(|both| ((both.metered, both.sessions), both.planned))?
    };
    let (controlled, sessions) = controlled;
    let saving = MonthSaving {
        observed,
        sessions,
        energy: tidy(free.energy_cost - controlled.energy_cost),
        demand_charge: tidy(free.demand_charge - controlled.demand_charge),
        share: (span.end <= now && free.total_cost > 0.0)
            .then(|| tidy(1.0 - controlled.total_cost / free.total_cost)),
    };
    if span.end + SETTLED <= now {
        store.set_value(&key, &serde_json::to_string(&saving).map_err(Problem::internal)?).await?;
    }
    Ok(saving)
}

/// Energy with no sample to show when it flowed is spread evenly over the stay, which would look like a saving.
fn is_sampled(session: &Session, samples: &[Reading]) -> bool {
    let registers: Vec<_> = samples.iter().filter_map(|sample| sample.energy).collect();
    let rises = registers.windows(2).map(|pair| (pair[1] - pair[0]).max(WattHours::ZERO));
    registers.len() > 2 && rises.sum::<WattHours>() >= session.energy() * SAMPLED_SHARE
}

fn was_steered(session: &Session, samples: &[Reading]) -> bool {
    !session.unsteered
        && session.received <= session.started + HEARD_IN_TIME
        && !matches!(session.bid_status, BidStatus::Pending | BidStatus::Unauthorized)
        && is_sampled(session, samples)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{market::CarId, units::Timestamp};

    #[test]
    fn only_a_session_that_was_followed_live_counts_as_steered() {
        let mut live = Session::blank(CarId(1), "CP1", Timestamp(0));
        live.meter.energy = WattHours(9000.0);
        let sample = |wh| Reading { energy: Some(WattHours(wh)), ..Reading::default() };
        let samples = [500.0, 4000.0, 8500.0].map(sample);
        assert!(was_steered(&live, &samples));

        let mut queued = live.clone();
        queued.received = Timestamp(0) + Span::days(1);
        let mut watched = live.clone();
        watched.unsteered = true;
        assert!(!was_steered(&watched, &samples));
        let mut undecided = live.clone();
        undecided.bid_status = BidStatus::Pending;
        assert!(!was_steered(&queued, &samples) && !was_steered(&undecided, &samples));
        for sparse in [&[][..], &[0.0, 9000.0].map(sample), &[0.0, 500.0, 1000.0].map(sample)] {
            assert!(!was_steered(&live, sparse), "{sparse:?}");
        }
    }
}
