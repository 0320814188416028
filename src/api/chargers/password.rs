//! Giving a connected charger a new password.

use axum::Json;
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    remote::{operate, refused},
    settings,
};
use crate::{
    api::{
        Result, SiteContext,
        request::{
            audit::audited,
            extract::{Name, NoContent},
        },
    },
    gateway::{Login, Operator, Secret},
};

#[derive(Debug, Serialize, JsonSchema)]
pub struct NewPassword {
    /// Shown only now. The gateway keeps its hash.
    pub password: String,
    /// `Accepted`, or `RebootRequired` if the charger keeps its old password until it restarts.
    pub status: &'static str,
}

pub async fn renew(
    site: SiteContext,
    operator: Operator,
    Name(id): Name,
) -> Result<Json<NewPassword>> {
    if let Some(reason) = obstacle(&site, &id) {
        return Err(refused(reason));
    }
    let what = format!("Send {id} a new password");
    operate(&site, &operator, id, ("new_password", what), async move |remote| {
        let key = remote.version.pick("AuthorizationKey", "SecurityCtrlr.BasicAuthPassword");
        let password = Secret::generate();
        let status = settings::write(&remote, key, &password).await?.status;
        Ok(Json(NewPassword { password, status }))
    })
    .await
}

pub async fn forget(site: SiteContext, operator: Operator, Name(id): Name) -> Result<NoContent> {
    let (gateway, what) =
        (site.gateway.clone(), format!("Go back to the configured password of {id}"));
    let operation =
        async move { Ok(gateway.forget_changed_password(&id).await.map(|()| NoContent)?) };
    audited(&site.gateway, Some(site.id()), &operator, "forget_password", what, operation).await
}

/// Why a new password would be of no use, or would do harm.
pub fn obstacle(site: &SiteContext, id: &str) -> Option<&'static str> {
    let access = site.settings().chargers.get(id)?;
    if !matches!(access.login, Login::Password(_)) {
        Some("this charger does not log in with a password")
    } else if access.upstream.as_ref().is_some_and(|cpms| cpms.password.is_none()) {
        Some("its CPMS checks the same password; set `upstream_password` to the present one first")
    } else {
        None
    }
}
