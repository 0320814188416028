//! The link that ties a driver's phone to their card.

use schemars::JsonSchema;
use serde::Serialize;

use super::{
    Problem, Result, SiteContext,
    request::{
        audit::audited,
        extract::{Created, Name, NoContent},
    },
};
use crate::{
    gateway::Operator,
    site::{Command, Tag},
};

/// It is shown only this once.
#[derive(Debug, Serialize, JsonSchema)]
pub struct DriverLink {
    /// On the HTTP listener.
    pub path: String,
    /// The same under `server.public_url`, if that is set.
    url: Option<String>,
}

/// The phones that followed the card's earlier link lose their tie to it.
pub async fn renew_link(
    site: SiteContext,
    operator: Operator,
    Name(id_tag): Name,
) -> Result<Created<DriverLink>> {
    let (what, linked) = (format!("Make a phone link for tag {id_tag:.255}"), site.clone());
    let renew = async move {
        let tag = registered(&linked, &id_tag).await?;
        let tag = tag.ok_or_else(|| Problem::not_found("such tag; register it first"))?;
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
    let (what, linked) = (format!("Withdraw the phone link of tag {id_tag:.255}"), site.clone());
    let remove = async move {
        let removed = linked.gateway.store().remove_driver_link(linked.id(), &id_tag).await?;
        removed.then_some(NoContent).ok_or_else(|| Problem::not_found("link for that tag"))
    };
    audited(&site.gateway, Some(site.id()), &operator, "unlink", what, remove).await
}

pub async fn registered(site: &SiteContext, id_tag: &str) -> Result<Option<Tag>> {
    let (tags, wanted): (Vec<Tag>, _) = (site.ask(Command::Tags).await?, id_tag.to_lowercase());
    Ok(tags.into_iter().find(|tag| tag.id_tag.to_lowercase() == wanted))
}

/// Before a card is removed: its sessions so far keep their driver's name, and its link ends.
pub async fn retire_holder(site: &SiteContext, id_tag: &str) -> Result<()> {
    if let Some(tag) = registered(site, id_tag).await? {
        site.gateway.store().retire_holder(site.id(), &tag.id_tag, tag.name, site.now()).await?;
    }
    Ok(())
}
