//! A site's load, circuits, plan, usage and logs.

use axum::{Json, extract::State};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    api::{
        Result, SiteContext,
        request::{
            extract::Params,
            paging::{Page, Paging, by_number, page_size},
        },
    },
    feeds::json::LogEntry,
    gateway::Gateway,
    grid::Line,
    market::Kind,
    site::Topic,
    store::LogFilter,
    units::{Span, Timestamp, tidy},
};

#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "Site")]
pub struct SiteSummary {
    id: String,
    timezone: String,
    currency: String,
    mechanism: Kind,
    /// It sends no profiles.
    observe: bool,
    /// What a driver pays without a promise.
    standard_price: f64,
    chargers: usize,
}

/// A site as it is now.
#[derive(Debug, Serialize, JsonSchema)]
pub struct SiteStatus {
    #[serde(flatten)]
    site: SiteSummary,
    now: Timestamp,
    online: usize,
    active_sessions: usize,
    /// What the chargers' meters show.
    power_kw: f64,
    /// The highest mean import over a demand window in this month.
    peak_kw: f64,
    circuits: Vec<CircuitLine>,
    /// The present slot and those of the next 24 hours.
    slots: Vec<Slot>,
    /// The alerts that still hold.
    alerts: Vec<LogEntry>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct CircuitLine {
    circuit: String,
    line: Line,
    /// Whether it is a transformer's primary side.
    primary: bool,
    limit_amps: f64,
    /// The worst case, under every profile that chargers have or might have.
    reserved_amps: f64,
    measured_amps: f64,
}

#[derive(Debug, Serialize, JsonSchema)]
struct Slot {
    start: Timestamp,
    planned_kw: f64,
    /// The most that the chargers may take, if anything but the circuits limits them.
    limit_kw: Option<f64>,
    demand_response: bool,
    solar_kw: f64,
    building_kw: f64,
    price: f64,
}

/// Mean powers over one demand window.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Usage {
    start: Timestamp,
    chargers_kw: f64,
    building_kw: f64,
    solar_kw: f64,
    import_kw: f64,
    limit_kw: Option<f64>,
    /// What the chargers' energy cost.
    energy_cost: f64,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UsageSearch {
    /// A day before `until`, unless given.
    from: Option<Timestamp>,
    /// Now, unless given.
    until: Option<Timestamp>,
    /// The `next` of the page before.
    cursor: Option<String>,
    /// The most items on the page: 1 to 1000, and 100 unless set.
    limit: Option<usize>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LogSearch {
    site: Option<String>,
    topic: Option<Topic>,
    subject: Option<String>,
    from: Option<Timestamp>,
    until: Option<Timestamp>,
    /// The `next` of the page before.
    cursor: Option<String>,
    /// The most items on the page: 1 to 1000, and 100 unless set.
    limit: Option<usize>,
}

pub async fn list(
    State(gateway): State<Gateway>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<SiteSummary>>> {
    paging.cut(SiteContext::all(&gateway).iter().map(SiteSummary::new), |site| site.id.clone())
}

pub async fn status(site: SiteContext) -> Result<Json<SiteStatus>> {
    let overview = site.overview().await?;
    let circuits = overview.lines.into_iter().map(|view| CircuitLine {
        circuit: view.circuit,
        line: view.line,
        primary: view.primary,
        limit_amps: tidy(view.limit.0),
        reserved_amps: tidy(view.reserved.0),
        measured_amps: tidy(view.measured.0),
    });
    let slots = overview.slots.iter().map(|slot| Slot {
        start: slot.start,
        planned_kw: tidy(slot.planned.kw()),
        limit_kw: slot.limit.map(|limit| tidy(limit.kw())),
        demand_response: slot.demand_response,
        solar_kw: tidy(slot.solar.kw()),
        building_kw: tidy(slot.building.kw()),
        price: slot.price.0,
    });
    Ok(Json(SiteStatus {
        site: SiteSummary::new(&site),
        now: overview.now,
        online: overview.chargers.iter().filter(|charger| charger.online).count(),
        active_sessions: overview.sessions.len(),
        power_kw: tidy(overview.power.kw()),
        peak_kw: tidy(overview.peak.month.kw()),
        circuits: circuits.collect(),
        slots: slots.collect(),
        alerts: overview.alerts.into_iter().map(|entry| LogEntry::new(site.id(), entry)).collect(),
    }))
}

pub async fn usage(
    site: SiteContext,
    Params(search): Params<UsageSearch>,
) -> Result<Json<Page<Usage>>> {
    let until = search.until.unwrap_or(site.now());
    let windows = site
        .gateway
        .store()
        .usage(site.id(), search.from.unwrap_or(until - Span::days(1)), until)
        .await?;
    let windows = windows.into_iter().map(|usage| Usage {
        start: usage.start,
        chargers_kw: tidy(usage.chargers.kw()),
        building_kw: tidy(usage.building.kw()),
        solar_kw: tidy(usage.solar.kw()),
        import_kw: tidy(usage.import.kw()),
        limit_kw: usage.limit.map(|limit| tidy(limit.kw())),
        energy_cost: usage.energy_cost.units(),
    });
    Paging { cursor: search.cursor, limit: search.limit }
        .cut(windows, |usage| by_number(usage.start.0))
}

pub async fn log(
    State(gateway): State<Gateway>,
    Params(search): Params<LogSearch>,
) -> Result<Json<Page<LogEntry>>> {
    let LogSearch { site, topic, subject, from, until, cursor, limit } = search;
    let filter = LogFilter { site, subject, topics: topic.into_iter().collect(), from, until };
    let page = gateway.store().log(&filter, cursor.as_deref(), page_size(limit)?).await?;
    let items = page.items.into_iter().map(|stored| LogEntry::new(&stored.site, stored.item));
    Ok(Json(Page { items: items.collect(), next: page.next }))
}

impl SiteSummary {
    fn new(site: &SiteContext) -> Self {
        let spec = site.spec();
        Self {
            id: spec.id.clone(),
            timezone: site.zone().to_string(),
            currency: spec.currency.clone(),
            mechanism: spec.mechanism,
            observe: spec.observe,
            standard_price: spec.driver_price().0,
            chargers: spec.chargers.len(),
        }
    }
}
