//! Decides whether a handshake comes from the charger that it names.

use std::{net::IpAddr, sync::Arc};

use hyper::StatusCode;

use super::{
    endpoint::ChargerEndpoint,
    upgrade::{Rejection, Upgrade},
};
use crate::{
    gateway::{Access, Clock, Login, refused::UNKNOWN_CHARGER, sites::directory::SiteHandle},
    site::ChargerId,
    store::{Refused, RefusedKind},
};

const UNKNOWN: Rejection = Rejection {
    status: StatusCode::NOT_FOUND,
    reason: UNKNOWN_CHARGER,
    text: "no charger has this id",
};
const NO_PASSWORD: Rejection = Rejection {
    status: StatusCode::UNAUTHORIZED,
    reason: "no_password",
    text: "this charger needs Basic authentication, with its id as the user",
};
const WRONG_PASSWORD: Rejection = Rejection {
    status: StatusCode::UNAUTHORIZED,
    reason: "password",
    text: "the password is wrong, or the user is not the charger's id",
};
const WRONG_CERTIFICATE: Rejection = Rejection {
    status: StatusCode::FORBIDDEN,
    reason: "certificate",
    text: "this charger needs a client certificate in its own name",
};
const THROTTLED: Rejection = Rejection {
    status: StatusCode::TOO_MANY_REQUESTS,
    reason: "throttled",
    text: "too many failed logins from this address",
};
const SITE_DOWN: Rejection = Rejection {
    status: StatusCode::SERVICE_UNAVAILABLE,
    reason: "site_down",
    text: "this charger's site is not running",
};

/// A charger that has proved who it is.
pub struct Admitted {
    pub charger: ChargerId,
    pub access: Access,
    pub handle: Arc<SiteHandle>,
}

impl ChargerEndpoint {
    /// `certificate_name` is the common name of the client's verified certificate.
    pub(super) async fn admit(
        &self,
        peer: IpAddr,
        upgrade: &Upgrade,
        certificate_name: Option<&str>,
    ) -> Result<Admitted, Rejection> {
        let directory = self.directory();
        let user = upgrade.basic.as_ref().and_then(|basic| basic.user());
        // If the path has no id, the credentials name the charger, which must then not be an open one.
        let by_credentials = || {
            let mut named = [user, certificate_name].into_iter().flatten();
            let found = named.find_map(|name| directory.charger(name));
            let nameless = upgrade.id.as_deref().is_none_or(|id| id == "ocpp");
            found.filter(|(_, access, _)| nameless && access.login != Login::Open)
        };
        let found =
            upgrade.id.as_ref().and_then(|id| directory.charger(id)).or_else(by_credentials);

        let allowance = directory.settings.server.limits.failed_logins;
        let name = found.map(|found| found.0.clone());
        // Only a password or an id can be guessed.
        let attempt = match found.map(|(_, access, _)| &access.login) {
            None | Some(Login::Password(_)) => Some(
                self.throttle.begin(peer, name.clone(), allowance).await.map_err(|_| THROTTLED)?,
            ),
            Some(Login::Open | Login::Certificate { .. }) => None,
        };
        let verdict = async {
            let (charger, access, handle) = found.ok_or(UNKNOWN)?;
            self.check(&access.login, charger, upgrade, certificate_name).await?;
            Ok::<_, Rejection>(Admitted {
                charger: charger.clone(),
                access: access.clone(),
                handle: handle.clone(),
            })
        };
        match verdict.await {
            Ok(admitted) => {
                if let Some(attempt) = attempt {
                    attempt.succeeded();
                }
                if admitted.handle.health().failed { Err(SITE_DOWN) } else { Ok(admitted) }
            }
            Err(rejection) => {
                let within_allowance = match attempt {
                    Some(attempt) => attempt.within_allowance,
                    None => self.throttle.count_failure(peer, name, allowance),
                };
                let in_path = upgrade.id.as_deref().filter(|&id| id != "ocpp");
                let id = found.map(|found| &*found.0.0).or(in_path).or(user).unwrap_or_default();
                if within_allowance {
                    let charger = &id[..id.floor_char_boundary(64)];
                    tracing::warn!(charger, %peer, "refused: {}", rejection.text);
                }
                self.list_refused(found.map_or("", |found| &found.2.id), id, peer, rejection);
                Err(rejection)
            }
        }
    }

    /// `site` is empty if the charger is unknown, and `id` if it gave none.
    pub(super) fn list_refused(&self, site: &str, id: &str, peer: IpAddr, rejection: Rejection) {
        let (cause, reason) = match id {
            "" => ("no_id", "it gave no id: add the charger's id to the end of its URL"),
            _ => (rejection.reason, rejection.text),
        };
        self.refused.add(Refused {
            kind: RefusedKind::Charger,
            site: site.to_owned(),
            id: id.to_owned(),
            cause: cause.to_owned(),
            reason: reason.to_owned(),
            source: peer.to_canonical().to_string(),
            at: Clock::System.now(),
            tries: 1,
        });
    }

    async fn check(
        &self,
        login: &Login,
        charger: &ChargerId,
        upgrade: &Upgrade,
        certificate_name: Option<&str>,
    ) -> Result<(), Rejection> {
        match login {
            Login::Open => Ok(()),
            Login::Certificate { name } if certificate_name == Some(name) => Ok(()),
            Login::Certificate { .. } => Err(WRONG_CERTIFICATE),
            Login::Password(secret) => {
                let basic = upgrade.basic.as_ref().ok_or(NO_PASSWORD)?;
                let password = basic.password_of(&charger.0).ok_or(WRONG_PASSWORD)?;
                let right = self.passwords.accepts(&charger.0, secret, password).await;
                right.then_some(()).ok_or(WRONG_PASSWORD)
            }
        }
    }
}
