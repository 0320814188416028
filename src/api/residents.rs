//! A card's driver: the link that ties their phone to it, their weekly plan, and their erasure.

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Problem, Result, SiteContext,
    drivers::minutes,
    request::{
        audit::audited,
        extract::{Body, Created, Name, NoContent, Params},
    },
    require,
};
use crate::{
    gateway::Operator,
    site::{self, Command, DriverView},
    units::{Timestamp, WattHours, Weekday, tidy},
};

/// It is shown only this once.
#[derive(Debug, Serialize, JsonSchema)]
pub struct DriverLink {
    /// On the HTTP listener.
    pub path: String,
    /// The same under `server.public_url`, if that is set.
    url: Option<String>,
}

/// What is bid each time that the card's car is plugged in: the next of these within a day.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct WeeklyPlan {
    /// Each weekday at most once. Without any, nothing is saved.
    days: Vec<DayPlan>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DayPlan {
    /// The day on which the car is to be ready.
    day: Weekday,
    energy_kwh: f64,
    /// A local time of day, such as `07:00`.
    ready_by: String,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Erasure {
    /// A statement's `card_removed`, to erase only the card's holders up to then.
    pub until: Option<Timestamp>,
}

/// The phones that followed the card's earlier link lose their tie to it.
pub async fn renew_link(
    site: SiteContext,
    operator: Operator,
    Name(id_tag): Name,
) -> Result<Created<DriverLink>> {
    let (what, linked) = (format!("Make a phone link for card {id_tag:.255}"), site.clone());
    let renew = async move {
        let tag = driver(&linked, &id_tag).await?.tag;
        let tag = tag.ok_or_else(|| Problem::not_found("such card; register it first"))?;
        Ok(linked.gateway.store().renew_driver_link(linked.id(), &tag.id_tag, linked.now()).await?)
    };
    let secret = audited(&site.gateway, Some(site.id()), &operator, "link", what, renew).await?;
    let site_id: String = url::form_urlencoded::byte_serialize(site.id().as_bytes()).collect();
    let path = format!("/me/{}/link/{secret}", site_id.replace('+', "%20"));
    let settings = site.gateway.settings();
    let origin = settings.server.public_url.as_ref().map(|url| url.origin().ascii_serialization());
    Ok(Created(DriverLink { url: origin.map(|origin| origin + &path), path }))
}

pub async fn remove_link(
    site: SiteContext,
    operator: Operator,
    Name(id_tag): Name,
) -> Result<NoContent> {
    let (what, linked) = (format!("Withdraw the phone link of card {id_tag:.255}"), site.clone());
    let remove = async move {
        let removed = linked.gateway.store().remove_driver_link(linked.id(), &id_tag).await?;
        removed.then_some(NoContent).ok_or_else(|| Problem::not_found("link for that card"))
    };
    audited(&site.gateway, Some(site.id()), &operator, "unlink", what, remove).await
}

pub async fn week(site: SiteContext, Name(id_tag): Name) -> Result<Json<WeeklyPlan>> {
    let DriverView { tag, week, .. } = driver(&site, &id_tag).await?;
    tag.map(|_| Json(week.into())).ok_or_else(|| Problem::not_found("such card"))
}

pub async fn put_week(
    site: SiteContext,
    operator: Operator,
    Name(id_tag): Name,
    Body(plan): Body<WeeklyPlan>,
) -> Result<Json<WeeklyPlan>> {
    let mut week = site::Week::default();
    for (index, DayPlan { day, energy_kwh, ready_by }) in plan.days.iter().enumerate() {
        let field = |name: &str| format!("days[{index}].{name}");
        let plan = site::DayPlan {
            energy: WattHours::from_kwh(*energy_kwh),
            ready_by: minutes(&field("ready_by"), ready_by)?,
        };
        require(week.0[*day as usize].replace(plan).is_none(), &field("day"), "is given twice")?;
    }
    let what = format!("Save the weekly plan of card {id_tag:.255}");
    let command = Command::PutWeek { id_tag, week };
    let NoContent = site.command_as(&operator, "put_week", what, command).await?;
    Ok(Json(week.into()))
}

/// The audit log says that it was done, but not to whom.
pub async fn erase(
    site: SiteContext,
    operator: Operator,
    Name(id_tag): Name,
    Params(Erasure { until }): Params<Erasure>,
) -> Result<NoContent> {
    let erasing = site.clone();
    let erase = async move {
        let NoContent = erasing.ask(Command::EraseDriver { id_tag: id_tag.clone(), until }).await?;
        let store = erasing.gateway.store();
        store.erase_driver(erasing.id(), &id_tag, until.unwrap_or(Timestamp::MAX)).await?;
        Ok(NoContent)
    };
    let what = "Erase a driver's personal data".to_owned();
    audited(&site.gateway, Some(site.id()), &operator, "erase", what, erase).await
}

pub async fn driver(site: &SiteContext, id_tag: &str) -> Result<DriverView> {
    site.ask(Command::Driver(id_tag.to_owned())).await
}

impl From<site::Week> for WeeklyPlan {
    fn from(week: site::Week) -> Self {
        let day = |(day, plan): (Weekday, Option<site::DayPlan>)| {
            let site::DayPlan { energy, ready_by } = plan?;
            let ready_by = format!("{:02}:{:02}", ready_by / 60, ready_by % 60);
            Some(DayPlan { day, energy_kwh: tidy(energy.kwh()), ready_by })
        };
        Self { days: Weekday::ALL.into_iter().zip(week.0).filter_map(day).collect() }
    }
}
