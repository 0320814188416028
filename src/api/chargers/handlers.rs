//! Chargers: their state, and calls to them.

use axum::{Json, extract::State};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{
            audit::audited,
            extract::{Body, Name, Names, NoContent, Params},
            paging::{Page, Paging},
        },
        require,
    },
    gateway::{Gateway, Operator},
    ocpp::{LinkView, ProbeReport},
    site::{ChargerView, Command, Identity, Status},
    units::tidy,
};

/// The last parts of their routes.
const CPMS_CONTROLS: &[&str] =
    &["start", "stop", "reset", "unlock", "availability", "settings", "password"];

#[derive(Debug, Serialize, JsonSchema)]
pub struct Charger {
    id: String,
    site: String,
    /// What people call it.
    name: Option<String>,
    /// Whether it was added through the API or the dashboard. If not, it is in the configuration file.
    added: bool,
    online: bool,
    identity: Option<Identity>,
    /// Why it is reserved at its full rating.
    uncontrolled: Option<String>,
    /// Since the site was started.
    profiles_sent: u64,
    connectors: Vec<Connector>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct Connector {
    /// In OCPP 2.0.1, the EVSE.
    connector: u32,
    status: Status,
    error: Option<String>,
    session: Option<u64>,
    max_kw: f64,
    /// The most that it may draw now, under any profile that it has or might have.
    reserved_amps: f64,
}

/// A charger, with the state of its OCPP link.
#[derive(Debug, Serialize, JsonSchema)]
pub struct InspectedCharger {
    #[serde(flatten)]
    charger: Charger,
    link: LinkView,
    /// The commands that its CPMS can give as well. Empty without a CPMS.
    cpms_also_controls: &'static [&'static str],
}

/// The payload of an OCPP call or of its answer, as the charger's version defines it.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct Payload(#[schemars(with = "serde_json::Map<String, serde_json::Value>")] Box<RawValue>);

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Search {
    site: Option<String>,
    /// The `next` of the page before.
    cursor: Option<String>,
    /// The most items on the page: 1 to 1000, and 100 unless set.
    limit: Option<usize>,
}

/// Pages through the configuration, so that only the sites on the page are asked.
pub async fn list(
    State(gateway): State<Gateway>,
    Params(search): Params<Search>,
) -> Result<Json<Page<Charger>>> {
    let sites = match &search.site {
        Some(site) => vec![SiteContext::of_site(&gateway, site)?],
        None => SiteContext::all(&gateway),
    };
    let all = sites
        .iter()
        .flat_map(|site| site.spec().chargers.iter().map(move |charger| (site, &charger.id)));
    let paging = Paging { cursor: search.cursor, limit: search.limit };
    let Json(page) =
        paging.cut(all.collect::<Vec<_>>(), |(site, id)| format!("{}\0{id}", site.id()))?;
    let mut items = Vec::new();
    for run in page.items.chunk_by(|a, b| a.0.id() == b.0.id()) {
        let mut views = run[0].0.overview().await?.chargers;
        views.retain(|view| (run[0].1..=run[run.len() - 1].1).contains(&&view.id));
        views.sort_by(|a, b| a.id.cmp(&b.id));
        items.extend(views.into_iter().map(|view| Charger::new(run[0].0, view)));
    }
    Ok(Json(Page { items, next: page.next }))
}

pub async fn inspect(site: SiteContext, Name(id): Name) -> Result<Json<InspectedCharger>> {
    let (view, link) = charger_and_link(&site, &id).await?;
    let has_cpms = site.settings().chargers.get(&*id).is_some_and(|a| a.upstream.is_some());
    let cpms_also_controls = if has_cpms { CPMS_CONTROLS } else { &[] };
    Ok(Json(InspectedCharger { charger: Charger::new(&site, view), link, cpms_also_controls }))
}

pub async fn charger_view(site: &SiteContext, id: &str) -> Result<ChargerView> {
    let view = site.overview().await?.chargers.into_iter().find(|view| *view.id.0 == *id);
    view.ok_or_else(|| Problem::not_found(format!("charger {id:?}")))
}

pub async fn charger_and_link(site: &SiteContext, id: &str) -> Result<(ChargerView, LinkView)> {
    let view = charger_view(site, id).await?;
    Ok((view, serde_json::from_str(&site.gateway.inspect(id).await?).map_err(Problem::internal)?))
}

/// The payload stays out of the audit log, since it may hold a password.
pub async fn call(
    site: SiteContext,
    operator: Operator,
    Names([id, action]): Names<2>,
    Body(payload): Body<Payload>,
) -> Result<Json<Payload>> {
    let is_word = action.len() <= 64 && action.bytes().all(|byte| byte.is_ascii_alphanumeric());
    require(is_word, "action", "must be the name of an OCPP call, such as Reset")?;
    require(payload.0.get().starts_with('{'), "body", "must be a JSON object")?;
    let (gateway, what) = (site.gateway.clone(), format!("Send {action} to {id}"));
    let operation =
        async move { Ok(gateway.call(&id, &action, payload.0.get().to_owned()).await?) };
    let answer =
        audited(&site.gateway, Some(site.id()), &operator, "call", what, operation).await?;
    Ok(Json(Payload(RawValue::from_string(answer).map_err(Problem::internal)?)))
}

pub async fn probe(
    site: SiteContext,
    operator: Operator,
    Name(id): Name,
) -> Result<Json<ProbeReport>> {
    let (gateway, what) = (site.gateway.clone(), format!("Probe {id}"));
    let report = audited(&site.gateway, Some(site.id()), &operator, "probe", what, async move {
        Ok(gateway.probe(&id).await?)
    })
    .await?;
    serde_json::from_str(&report).map(Json).map_err(Problem::internal)
}

pub async fn forget_quirks(
    site: SiteContext,
    operator: Operator,
    Name(id): Name,
) -> Result<NoContent> {
    let (gateway, what) = (site.gateway.clone(), format!("Forget the learned quirks of {id}"));
    let operation = async move { Ok(gateway.forget_quirks(&id).await.map(|()| NoContent)?) };
    audited(&site.gateway, Some(site.id()), &operator, "forget_quirks", what, operation).await
}

pub async fn trust(site: SiteContext, operator: Operator, Name(id): Name) -> Result<NoContent> {
    site.command_as(
        &operator,
        "trust",
        format!("Trust {id} again"),
        Command::Trust(id.as_str().into()),
    )
    .await
}

impl Charger {
    fn new(site: &SiteContext, view: ChargerView) -> Self {
        let connectors = view.connectors.into_iter().map(|view| Connector {
            connector: view.connector,
            status: view.status,
            error: view.error,
            session: view.session.map(|id| id.0),
            max_kw: tidy(view.max_power.kw()),
            reserved_amps: tidy(view.reserved.0),
        });
        Self {
            id: view.id.to_string(),
            site: site.id().to_owned(),
            name: site.charger_name(&view.id.0).map(str::to_owned),
            added: site.gateway.settings().is_added(&view.id.0),
            online: view.online,
            identity: view.identity,
            uncontrolled: view.uncontrolled,
            profiles_sent: view.profiles_sent,
            connectors: connectors.collect(),
        }
    }
}
