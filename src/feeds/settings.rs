//! `[site.openadr]` and `[[webhook]]`.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::{
    checks::{Checked, address, authorities, ensure},
    http,
};
use crate::gateway::Hidden;

/// An OpenADR 3.0 or 3.1 server that gives the site limits and prices.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OpenAdr {
    /// The server's base URL, to which `/events` is added.
    pub url: String,
    /// The OAuth client's id. Leave it out for a server that needs no login.
    pub client_id: Option<String>,
    /// The OAuth client's secret.
    pub client_secret: Option<Hidden>,
    /// Where tokens come from. By default the server is asked, or else its `/auth/token` is used.
    pub token_url: Option<String>,
    /// The OAuth scopes to ask for, with spaces between them.
    pub scope: Option<String>,
    /// The name or id of the one program to follow. By default all that the server shows.
    pub program: Option<String>,
    /// The names by which events address this site. Events that address only others are ignored.
    #[serde(default)]
    pub targets: Vec<String>,
    /// The import limits for SIMPLE levels 1, 2 and 3. Level 0 sets none.
    #[serde(default)]
    #[schemars(length(max = 3), inner(range(min = 0, max = 1e6)))]
    pub simple_kw: Vec<f64>,
    /// How often events are fetched.
    #[serde(default = "a_minute")]
    #[schemars(range(min = 1, max = 3600))]
    pub poll_seconds: u32,
    /// A PEM file of the authorities to trust, in place of the system's.
    pub ca: Option<PathBuf>,
    /// Lets the secret go unencrypted to another machine.
    #[serde(default)]
    pub allow_plaintext: bool,
}

/// A URL that is told of finished sessions and of alerts.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Webhook {
    /// Names it in alerts, and keeps its place in the queue when its URL changes.
    #[schemars(length(min = 1, max = 64))]
    pub name: Option<String>,
    /// Where to POST.
    pub url: Hidden,
    /// The key of each request's signature: `whsec_` and Base64, as `wattbid secret` makes it.
    pub secret: Hidden,
    /// What to send. By default both.
    #[serde(default = "all_subjects")]
    #[schemars(length(min = 1))]
    pub events: Vec<Subject>,
    /// The ids of the sites to report on. By default all.
    #[serde(default)]
    pub sites: Vec<String>,
    /// A PEM file of the authorities to trust, in place of the system's.
    pub ca: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "WebhookEvents")]
pub enum Subject {
    Sessions,
    Alerts,
}

impl OpenAdr {
    /// Also makes its file relative to `folder`.
    pub fn check(&mut self, folder: &Path) -> Checked {
        for (key, url) in [("url", Some(&self.url)), ("token_url", self.token_url.as_ref())] {
            let Some(url) = url else { continue };
            let url = address(url, ["http", "https"]).map_err(|fix| (key, fix))?;
            let fix = "would send the secret unencrypted; use https, or set allow_plaintext = true";
            ensure(self.client_secret.is_none() || self.may_log_in_at(&url), key, fix)?;
        }
        let (id, secret) = (self.client_id.is_some(), self.client_secret.is_some());
        ensure(id || !secret, "client_id", "is missing; client_secret needs it")?;
        ensure(secret || !id, "client_secret", "is missing; client_id needs it")?;
        authorities(&mut self.ca, folder)
    }

    pub(super) fn may_log_in_at(&self, url: &Url) -> bool {
        url.scheme() == "https" || http::is_loopback(url) || self.allow_plaintext
    }
}

impl Webhook {
    /// Also makes its file relative to `folder`. `sites` are the ids of all sites.
    pub fn check(&mut self, folder: &Path, sites: &[&str]) -> Checked {
        address(&self.url.0, ["http", "https"]).map_err(|fix| ("url", fix))?;
        ensure(self.secret.0.len() >= 16, "secret", "must have at least 16 characters")?;
        let fix = "begins with whsec_, so the rest must be Base64";
        ensure(self.key().is_some(), "secret", fix)?;
        if let Some(unknown) = self.sites.iter().find(|id| !sites.contains(&id.as_str())) {
            return Err((
                "sites",
                format!("there is no site {unknown:?}; use {}", sites.join(", ")),
            ));
        }
        authorities(&mut self.ca, folder)
    }

    /// Whether the two have different URLs, but would share a place in some queue. Only the first
    /// would be sent anything from it.
    pub fn clashes_with(&self, other: &Self) -> bool {
        let share_a_site = self.sites.is_empty()
            || other.sites.is_empty()
            || self.sites.iter().any(|site| other.sites.contains(site));
        let share_a_subject = self.events.iter().any(|subject| other.events.contains(subject));
        let namesakes = self.name.is_some() && self.name == other.name;
        namesakes && self.url != other.url && share_a_site && share_a_subject
    }

    /// What is allowed, but probably not meant.
    pub fn warning(&self) -> Option<&'static str> {
        (!self.secret.0.starts_with("whsec_")).then_some(
            "its secret does not begin with whsec_, so the Standard Webhooks libraries will reject \
             its signatures unless they are told that the key is raw; `wattbid secret` makes one that does",
        )
    }

    /// The secret's bytes. The Standard Webhooks specification writes them as `whsec_` and Base64.
    pub(super) fn key(&self) -> Option<Vec<u8>> {
        use base64::prelude::{BASE64_STANDARD, Engine};
        match self.secret.0.strip_prefix("whsec_") {
            Some(encoded) => BASE64_STANDARD.decode(encoded).ok(),
            None => Some(self.secret.0.clone().into_bytes()),
        }
    }
}

fn a_minute() -> u32 {
    60
}

fn all_subjects() -> Vec<Subject> {
    vec![Subject::Sessions, Subject::Alerts]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_goes_unencrypted_only_to_this_machine_or_by_consent() {
        let check = |keys: &str| {
            let text = format!("client_id = 'a'\nclient_secret = 'b'\n{keys}");
            toml::from_str::<OpenAdr>(&text).unwrap().check(Path::new("")).map_err(|(key, _)| key)
        };
        assert_eq!(check("url = 'https://vtn.example'"), Ok(()));
        assert_eq!(check("url = 'http://[::1]:3000'"), Ok(()));
        assert_eq!(check("url = 'http://vtn.example'\nallow_plaintext = true"), Ok(()));
        assert_eq!(check("url = 'http://vtn.example'"), Err("url"));
        assert_eq!(check("url = 'https://a:b@vtn.example'"), Err("url"));
        assert_eq!(
            check("url = 'https://a.example'\ntoken_url = 'http://a.example'"),
            Err("token_url")
        );
    }
}
