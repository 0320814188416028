//! Who an API token belongs to.

use std::{net::IpAddr, time::Duration};

use crate::{
    gateway::{Gateway, Role},
    store,
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Operator {
    pub name: String,
    pub role: Role,
}

#[derive(Debug)]
pub enum Denied {
    Wrong,
    /// It was not looked at. The address may try again after this long.
    Throttled(Duration),
    /// The store's tokens could not be read.
    Store(store::Error),
}

impl Gateway {
    /// Looks among the configuration's tokens, and then the store's.
    pub async fn authorize(&self, token: &str, peer: IpAddr) -> Result<Operator, Denied> {
        let server = &self.settings().server;
        let attempt = self.0.throttle.begin(peer, None, server.limits.failed_logins).await;
        let attempt = attempt.map_err(Denied::Throttled)?;
        let known = match server.tokens.iter().find(|t| t.secret.matches(token.as_bytes())) {
            Some(known) => Ok(Some((known.name.clone(), known.role))),
            None => self.store().verify_token(token).await.map(|t| t.map(|t| (t.name, t.role))),
        };
        match known {
            Ok(Some((name, role))) => {
                attempt.succeeded();
                Ok(Operator { name, role })
            }
            verdict => {
                self.0.metrics.refused("token");
                Err(verdict.map_or_else(Denied::Store, |_| Denied::Wrong))
            }
        }
    }

    /// Makes an admin token if there is no token at all, and gives its secret.
    pub async fn first_token(&self) -> Result<Option<String>, store::Error> {
        if !self.settings().server.tokens.is_empty() || !self.store().tokens().await?.is_empty() {
            return Ok(None);
        }
        self.store().add_token("first", Role::Admin, self.now()).await
    }
}
