//! How each charger logs in, and which CPMS it is passed on to.

use std::{collections::BTreeMap, path::Path, sync::Arc};

use url::Url;

use super::{
    charger::{Certificate, ChargerTable},
    error::{Checked, Fault, Within, ensure},
    site::SiteTable,
    values::{check_name, readable},
};
use crate::{
    gateway::{Access, Hidden, ListenerSettings, Login, Secret, SiteSettings, Upstream},
    ocpp::HubSpec,
};

/// The server's settings that a charger's login depends on.
pub(super) struct AccessRules<'a> {
    pub listener: &'a ListenerSettings,
    pub allow_open: bool,
    pub folder: &'a Path,
}

impl AccessRules<'_> {
    pub fn admit(&self, site: &SiteTable, mut hub: HubSpec) -> Checked<SiteSettings> {
        let own =
            self.upstream(None, &site.upstream, &site.upstream_password, &site.upstream_ca)?;
        let mut chargers = BTreeMap::new();
        let mut add = |table: &ChargerTable| {
            let (url, password) = (&table.upstream, &table.upstream_password);
            let upstream = self.upstream(own.as_deref(), url, password, &table.upstream_ca)?;
            for id in table.ids()? {
                let link = hub.protocol.chargers.entry(id.as_str().into()).or_default();
                link.proxied = upstream.is_some();
                let login = self.login(table, id)?;
                let access = Access { login, upstream: upstream.clone(), version: table.ocpp };
                chargers.insert(id.as_str().into(), access);
            }
            Ok(())
        };
        (0..)
            .zip(&site.charger)
            .try_for_each(|(at, table)| add(table).within_item("charger", at))?;
        let guest_tag = site.guest_tag.clone();
        let fits = |tag: &String| {
            (1..=20).contains(&tag.chars().count()) && !tag.contains(char::is_control)
        };
        ensure(
            guest_tag.as_ref().is_none_or(fits),
            "guest_tag",
            "must have 1 to 20 printable characters",
        )?;
        Ok(SiteSettings { hub, chargers, shared_tags: site.shared_tags.clone(), guest_tag })
    }

    fn login(&self, table: &ChargerTable, id: &str) -> Checked<Login> {
        let password =
            secret("password", table.password.as_deref(), table.password_hash.as_deref())?;
        let name = match &table.certificate {
            None | Some(Certificate::Required(false)) => None,
            Some(Certificate::Required(true)) => Some(id),
            Some(Certificate::Named(name)) => Some(name.as_str()),
        };
        match (password, name) {
            (Some(_), Some(_)) => Err(Fault::new("certificate", "give it or a password, not both")),
            (Some(secret), None) => Ok(Login::Password(secret)),
            (None, Some(name)) => {
                check_name(name).within("certificate")?;
                let checked = self.listener.tls.as_ref().is_some_and(|tls| tls.client_ca.is_some());
                let fix =
                    "needs the authority that signs it; set `client_ca` under [server.ocpp_tls]";
                ensure(checked, "certificate", fix)?;
                Ok(Login::Certificate { name: name.to_owned() })
            }
            (None, None) if self.allow_open || self.listener.address.ip().is_loopback() => {
                Ok(Login::Open)
            }
            (None, None) => {
                let fix = format!(
                    "is missing, and other machines can reach {}; add one, or set `allow_open_chargers = true` under [server]",
                    self.listener.address
                );
                Err(Fault::new("password", fix))
            }
        }
    }

    /// A table with its own URL takes nothing from `site`, whose password is for another server.
    fn upstream(
        &self,
        site: Option<&Upstream>,
        address: &Option<String>,
        password: &Option<String>,
        ca: &Option<std::path::PathBuf>,
    ) -> Checked<Option<Arc<Upstream>>> {
        let upstream = match address.as_deref() {
            None => site.cloned(),
            Some("") => None,
            Some(text) => {
                let url = url(text, &["wss", "ws"]).within("upstream")?;
                let bare = url.username().is_empty() && url.password().is_none();
                ensure(bare, "upstream", "must hold no user or password; use `upstream_password`")?;
                Some(Upstream { url, password: None, ca: None })
            }
        };
        let Some(mut upstream) = upstream else {
            let fix = "is missing; `upstream_password` and `upstream_ca` need the CPMS's URL";
            ensure(password.is_none() && ca.is_none(), "upstream", fix)?;
            return Ok(None);
        };
        upstream.password = password.clone().map(Hidden).or(upstream.password);
        if let Some(ca) = ca {
            ensure(
                upstream.url.scheme() == "wss",
                "upstream_ca",
                "needs an `upstream` that begins with wss://",
            )?;
            upstream.ca = Some(readable(self.folder, ca).within("upstream_ca")?);
        }
        Ok(Some(Arc::new(upstream)))
    }
}

/// A secret that is given plainly under `key`, or hashed under `key` and `_hash`.
pub(super) fn secret(
    key: &str,
    plain: Option<&str>,
    hash: Option<&str>,
) -> Checked<Option<Secret>> {
    let hash_key = format!("{key}_hash");
    match (plain, hash) {
        (Some(_), Some(_)) => Err(Fault::new(&hash_key, format!("give it or `{key}`, not both"))),
        (Some(""), None) => Err(Fault::new(key, "is empty; `wattbid secret` makes one")),
        (Some(plain), None) => Ok(Some(Secret::new(plain))),
        (None, Some(hash)) => hash.parse().map(Some).map_err(|error| (hash_key, error).into()),
        (None, None) => Ok(None),
    }
}

/// The text is never quoted, as it may hold a password.
pub(super) fn url(text: &str, schemes: &[&str]) -> Checked<Url> {
    let url = Url::parse(text.trim())
        .ok()
        .filter(|url| schemes.contains(&url.scheme()) && url.has_host());
    let fix =
        || format!("must be a URL that begins with {}:// and a host", schemes.join(":// or "));
    url.ok_or_else(|| Fault::new("", fix()))
}
