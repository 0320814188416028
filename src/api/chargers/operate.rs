//! Everyday commands to a charger: start, stop, reset, unlock, and taking it out of service.

use axum::Json;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::{
    handlers::charger_view,
    remote::{Outcome, Remote, operate, refused},
};
use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{
            audit::audited,
            extract::{Body, Name, NoContent},
        },
        require,
    },
    gateway::{Operator, random_bytes},
    ocpp::Version,
    site::{Command, ConnectorView},
    store::word,
};

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StartRequest {
    /// 1, unless given. In OCPP 2.0.1, the EVSE.
    pub connector: Option<u32>,
    /// Whose session it is. It need not be registered.
    pub id_tag: String,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ConnectorChoice {
    /// 1, unless given. In OCPP 2.0.1, the EVSE.
    pub connector: Option<u32>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UnlockRequest {
    /// 1, unless given. In OCPP 2.0.1, the EVSE.
    pub connector: Option<u32>,
    /// For an OCPP 2.0.1 EVSE with several plugs: its `connectorId`. 1, unless given.
    pub plug: Option<u32>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ResetRequest {
    #[serde(default)]
    pub kind: ResetKind,
}

#[derive(Debug, Clone, Copy, Default, Deserialize, serde::Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ResetKind {
    /// Ends its sessions, then restarts. `Immediate` in OCPP 2.0.1.
    #[default]
    Soft,
    /// Restarts its hardware at once. `Immediate` in OCPP 2.0.1.
    Hard,
    /// Restarts once its sessions have ended. Only OCPP 2.0.1 has it.
    OnIdle,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Availability {
    pub in_service: bool,
    /// The whole charger, unless given.
    pub connector: Option<u32>,
}

pub async fn start(
    site: SiteContext,
    operator: Operator,
    Name(id): Name,
    Body(StartRequest { connector, id_tag }): Body<StartRequest>,
) -> Result<Json<Outcome>> {
    let connector = find_connector(&site, &id, connector).await?.connector;
    let (context, what) =
        (site.clone(), format!("Start connector {connector} of {id} for card {id_tag:.255}"));
    let operation = async move { remote_start(&context, &id, connector, &id_tag).await.map(Json) };
    audited(&site.gateway, Some(site.id()), &operator, "start", what, operation).await
}

/// Starts a transaction under a tag that need not be registered. The caller decides who may.
pub async fn remote_start(
    site: &SiteContext,
    id: &str,
    connector: u32,
    id_tag: &str,
) -> Result<Outcome> {
    let remote = Remote::reach(&site.gateway, id).await?;
    let longest = remote.version.pick(20, 36);
    let fits =
        (1..=longest).contains(&id_tag.chars().count()) && !id_tag.contains(char::is_control);
    require(fits, "id_tag", &format!("must have 1 to {longest} printable characters"))?;
    match remote.version {
        Version::V16 => {
            let payload = json!({ "connectorId": connector, "idTag": id_tag });
            remote.request("RemoteStartTransaction", payload).await
        }
        Version::V201 => {
            let payload = json!({
                "evseId": connector,
                "idToken": { "idToken": id_tag, "type": "Central" },
                "remoteStartId": u32::from_le_bytes(random_bytes()) >> 1,
            });
            remote.request("RequestStartTransaction", payload).await
        }
    }
}

pub async fn stop(
    site: SiteContext,
    operator: Operator,
    Name(id): Name,
    Body(ConnectorChoice { connector }): Body<ConnectorChoice>,
) -> Result<NoContent> {
    let ConnectorView { connector, session, .. } = find_connector(&site, &id, connector).await?;
    let session =
        session.ok_or_else(|| refused(format!("connector {connector} has no session")))?;
    let what = format!("Stop session {} at {id}", session.0);
    site.command_as(&operator, "stop", what, Command::Stop { session }).await
}

pub async fn reset(
    site: SiteContext,
    operator: Operator,
    Name(id): Name,
    Body(ResetRequest { kind }): Body<ResetRequest>,
) -> Result<Json<Outcome>> {
    let what = format!("Reset {id} ({})", word(&kind));
    operate(&site, &operator, id, ("reset", what), async move |remote| {
        let kind = match (remote.version, kind) {
            (Version::V16, ResetKind::Soft) => "Soft",
            (Version::V16, ResetKind::Hard) => "Hard",
            (Version::V16, ResetKind::OnIdle) => {
                return Err(Problem::invalid("kind", "OCPP 1.6 has only soft and hard"));
            }
            (Version::V201, ResetKind::Soft | ResetKind::Hard) => "Immediate",
            (Version::V201, ResetKind::OnIdle) => "OnIdle",
        };
        remote.request("Reset", json!({ "type": kind })).await.map(Json)
    })
    .await
}

pub async fn unlock(
    site: SiteContext,
    operator: Operator,
    Name(id): Name,
    Body(UnlockRequest { connector, plug }): Body<UnlockRequest>,
) -> Result<Json<Outcome>> {
    let connector = find_connector(&site, &id, connector).await?.connector;
    require(plug != Some(0), "plug", "must be at least 1")?;
    let what = format!("Unlock connector {connector} of {id}");
    operate(&site, &operator, id, ("unlock", what), async move |remote| {
        let payload = match remote.version {
            Version::V16 => json!({ "connectorId": connector }),
            Version::V201 => json!({ "evseId": connector, "connectorId": plug.unwrap_or(1) }),
        };
        remote.request("UnlockConnector", payload).await.map(Json)
    })
    .await
}

pub async fn set_availability(
    site: SiteContext,
    operator: Operator,
    Name(id): Name,
    Body(Availability { in_service, connector }): Body<Availability>,
) -> Result<Json<Outcome>> {
    find_connector(&site, &id, connector).await?;
    let part = connector.map_or(id.clone(), |connector| format!("connector {connector} of {id}"));
    let (status, what) = match in_service {
        true => ("Operative", format!("Put {part} back in service")),
        false => ("Inoperative", format!("Take {part} out of service")),
    };
    operate(&site, &operator, id, ("availability", what), async move |remote| {
        let payload = match (remote.version, connector) {
            (Version::V16, _) => json!({ "connectorId": connector.unwrap_or(0), "type": status }),
            (Version::V201, None) => json!({ "operationalStatus": status }),
            (Version::V201, Some(id)) => {
                json!({ "operationalStatus": status, "evse": { "id": id } })
            }
        };
        remote.request("ChangeAvailability", payload).await.map(Json)
    })
    .await
}

async fn find_connector(
    site: &SiteContext,
    id: &str,
    connector: Option<u32>,
) -> Result<ConnectorView> {
    let mut connectors = charger_view(site, id).await?.connectors.into_iter();
    let found = connectors.find(|view| view.connector == connector.unwrap_or(1));
    found.ok_or_else(|| Problem::invalid("connector", "is not one of the charger's"))
}
