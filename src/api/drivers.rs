//! RFID cards (id tags) and their permits.

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Problem, Result, SiteContext,
    request::{
        extract::{Body, Name, NoContent, Params},
        paging::{Page, Paging},
    },
    require,
};
use crate::{
    gateway::Operator,
    site::{self, Command},
    units::{Money, Price, Span, Timestamp, WattHours, Weekday, tidy},
};

/// A registered RFID card, with its driver's saved preferences.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Tag {
    /// The path names it. Case does not matter.
    #[schemars(extend("readOnly" = true))]
    pub id_tag: String,
    pub name: Option<String>,
    pub blocked: bool,
    pub expires: Option<Timestamp>,
    /// The energy that the driver usually wants.
    pub energy_kwh: Option<f64>,
    /// How long they usually stay.
    pub stay_hours: Option<f64>,
    /// The most that they pay per kWh.
    pub max_price: Option<f64>,
    /// Cards of one group can stop each other's sessions at the charger. Up to 20 characters.
    pub group: Option<String>,
}

/// The right to an amount of energy within the same hours of each day, at a fixed price.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Permit {
    /// The path names it. Case does not matter.
    #[serde(default)]
    #[schemars(extend("readOnly" = true))]
    pub id_tag: String,
    /// A local time of day, such as `18:00`.
    pub from: String,
    /// If it is not after `from`, it is on the next day.
    pub until: String,
    /// The days on which the hours begin. Every day, unless given.
    pub days: Option<Vec<Weekday>>,
    /// For each day.
    pub energy_kwh: f64,
    /// For one day's energy.
    pub price: f64,
    pub expires: Option<Timestamp>,
}

pub async fn tags(site: SiteContext, Params(paging): Params<Paging>) -> Result<Json<Page<Tag>>> {
    let tags: Vec<site::Tag> = site.ask(Command::Tags).await?;
    paging.cut(tags.into_iter().map(Tag::from), |tag| tag.id_tag.to_lowercase())
}

pub async fn put_tag(
    site: SiteContext,
    operator: Operator,
    Name(id_tag): Name,
    Body(tag): Body<Tag>,
) -> Result<Json<Tag>> {
    same_tag(&id_tag, &tag.id_tag)?;
    require(
        tag.name.as_ref().is_none_or(|name| name.len() <= 200),
        "name",
        "may have at most 200 characters",
    )?;
    require(
        tag.stay_hours.is_none_or(|hours| hours > 0.0 && hours <= site::HORIZON.hours()),
        "stay_hours",
        "must be above 0 and at most 168",
    )?;
    let tag = site::Tag {
        id_tag,
        name: tag.name,
        blocked: tag.blocked,
        expires: tag.expires,
        energy: tag.energy_kwh.map(WattHours::from_kwh),
        stay: tag.stay_hours.map(Span::from_hours),
        max_price: tag.max_price.map(Price),
        group: tag.group,
    };
    let what = format!("{} card {:.255}", if tag.blocked { "Block" } else { "Save" }, tag.id_tag);
    let NoContent =
        site.command_as(&operator, "put_tag", what, Command::PutTag(tag.clone())).await?;
    // If this fails, the entry expires within days.
    let _ = site.gateway.forget_refused_tag(site.id(), &tag.id_tag).await;
    Ok(Json(tag.into()))
}

pub async fn remove_tag(
    site: SiteContext,
    operator: Operator,
    Name(id_tag): Name,
) -> Result<NoContent> {
    // Its sessions so far keep their driver's name, and its phone link ends.
    if let Some(tag) = site.ask::<site::DriverView>(Command::Driver(id_tag.clone())).await?.tag {
        site.gateway.store().retire_holder(site.id(), &tag.id_tag, tag.name, site.now()).await?;
    }
    site.command_as(
        &operator,
        "remove_tag",
        format!("Remove card {id_tag:.255}"),
        Command::RemoveTag(id_tag),
    )
    .await
}

pub async fn permits(
    site: SiteContext,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<Permit>>> {
    let permits: Vec<site::Permit> = site.ask(Command::Permits).await?;
    paging.cut(permits.into_iter().map(Permit::from), |permit| permit.id_tag.to_lowercase())
}

pub async fn put_permit(
    site: SiteContext,
    operator: Operator,
    Name(id_tag): Name,
    Body(permit): Body<Permit>,
) -> Result<Json<Permit>> {
    same_tag(&id_tag, &permit.id_tag)?;
    require((0.0..=1e9).contains(&permit.price), "price", "must be from 0 to 1000000000")?;
    let what = format!(
        "Give card {id_tag:.255} a permit for {} kWh a day at {}",
        permit.energy_kwh, permit.price
    );
    let permit = site::Permit {
        id_tag,
        from: minutes("from", &permit.from)?,
        until: minutes("until", &permit.until)?,
        days: Weekday::ALL.map(|day| permit.days.as_ref().is_none_or(|days| days.contains(&day))),
        energy: WattHours::from_kwh(permit.energy_kwh),
        price: Money::from_units(permit.price),
        expires: permit.expires,
    };
    let NoContent =
        site.command_as(&operator, "put_permit", what, Command::PutPermit(permit.clone())).await?;
    Ok(Json(permit.into()))
}

pub async fn remove_permit(
    site: SiteContext,
    operator: Operator,
    Name(id_tag): Name,
) -> Result<NoContent> {
    let what = format!("Remove the permit of card {id_tag:.255}");
    site.command_as(&operator, "remove_permit", what, Command::RemovePermit(id_tag)).await
}

fn same_tag(path: &str, body: &str) -> Result<()> {
    require(
        body.is_empty() || body.to_lowercase() == path.to_lowercase(),
        "id_tag",
        "differs from the one in the path",
    )
}

/// After midnight.
pub(super) fn minutes(field: &str, time: &str) -> Result<u32> {
    let read = || {
        let (hours, minutes) = time.split_once(':')?;
        let (hours, minutes): (u8, u8) = (hours.parse().ok()?, minutes.parse().ok()?);
        Some(u32::from(hours) * 60 + u32::from(minutes))
            .filter(|&all| minutes < 60 && all <= 24 * 60)
    };
    read().ok_or_else(|| Problem::invalid(field, "must be a time of day, such as 18:00"))
}

impl From<site::Tag> for Tag {
    fn from(tag: site::Tag) -> Self {
        Self {
            id_tag: tag.id_tag,
            name: tag.name,
            blocked: tag.blocked,
            expires: tag.expires,
            energy_kwh: tag.energy.map(|energy| tidy(energy.kwh())),
            stay_hours: tag.stay.map(|stay| tidy(stay.hours())),
            max_price: tag.max_price.map(|price| price.0),
            group: tag.group,
        }
    }
}

impl From<site::Permit> for Permit {
    fn from(permit: site::Permit) -> Self {
        let time = |minutes: u32| format!("{:02}:{:02}", minutes / 60, minutes % 60);
        let days = Weekday::ALL
            .into_iter()
            .zip(permit.days)
            .filter_map(|(day, holds)| holds.then_some(day));
        Self {
            id_tag: permit.id_tag,
            from: time(permit.from),
            until: time(permit.until),
            days: Some(days.collect()),
            energy_kwh: tidy(permit.energy.kwh()),
            price: permit.price.units(),
            expires: permit.expires,
        }
    }
}
