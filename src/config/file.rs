//! The whole file, and the checks that span its sites.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
    sync::Arc,
};

use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    access::AccessRules,
    error::{Checked, Fault, Within, ensure},
    server, site,
};
use crate::{feeds, gateway, input::Remarks, market::Kind, ocpp::QuirkRule};

/// Everything that `wattbid serve` runs with.
#[derive(Debug, Clone)]
pub struct Config {
    pub gateway: gateway::Settings,
    pub feeds: feeds::Settings,
    /// What is allowed, but probably not meant.
    pub warnings: Vec<String>,
    /// How the files that it names were read.
    pub notes: Vec<String>,
}

/// A configuration of wattbid.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "wattbid configuration")]
pub(super) struct File {
    #[serde(default)]
    server: server::ServerTable,
    /// Each is a `[[site]]`; `wattbid init` writes an example.
    #[schemars(length(min = 1))]
    pub site: Vec<site::SiteTable>,
    /// Rules for makes of chargers, each as a `[[quirk]]`.
    #[serde(default)]
    quirk: Vec<QuirkRule>,
    /// URLs that are notified of finished sessions and alerts, each as a `[[webhook]]`.
    #[serde(default)]
    webhook: Vec<feeds::Webhook>,
}

impl File {
    pub fn check(&self, folder: &Path) -> Checked<Config> {
        let server = self.server.check(folder).within("server")?;
        let quirks = self.quirks()?;
        let access = AccessRules {
            listener: &server.ocpp,
            allow_open: self.server.allow_open_chargers,
            folder,
        };
        self.check_ids()?;
        let mut feeds = feeds::Settings { webhooks: self.webhooks(folder)?, ..Default::default() };
        let mut remarks = Remarks::default();
        for (index, webhook) in feeds.webhooks.iter().enumerate() {
            if let Some(doubt) = webhook.warning() {
                let name = webhook.name.clone().unwrap_or_else(|| (index + 1).to_string());
                remarks.warn(format!("webhook {name}: {doubt}"));
            }
        }
        let mut check = |table: &site::SiteTable| {
            let fix =
                "\"uncontrolled\" is for replays; to send no profiles, set `mode = \"observe\"`";
            ensure(table.mechanism != Some(Kind::Uncontrolled), "mechanism", fix)?;
            let site = access.admit(table, table.check(folder, quirks, &mut remarks)?)?;
            super::feeds::add(table, &site.hub.site, folder, &mut feeds, &mut remarks)?;
            Ok(Arc::new(site))
        };
        let sites = (0..).zip(&self.site).map(|(at, table)| check(table).within_item("site", at));
        let sites = sites.collect::<Checked<_>>()?;
        let Remarks { notes, warnings } = remarks;
        Ok(Config { gateway: gateway::Settings::new(server, sites), feeds, warnings, notes })
    }

    /// No two sites share an id, or a charger.
    fn check_ids(&self) -> Checked<()> {
        let (mut ids, mut sites_by_charger) = (BTreeSet::new(), BTreeMap::new());
        for (index, site) in self.site.iter().enumerate() {
            let fix = "an earlier site has this id; rename one";
            ensure(ids.insert(&site.id), "id", fix).within_item("site", index)?;
            for (at, charger) in site.charger.iter().enumerate() {
                let mut claim = || {
                    for id in charger.ids()? {
                        if let Some(other) =
                            sites_by_charger.insert(id, &site.id).filter(|&other| *other != site.id)
                        {
                            let fix = format!(
                                "the site {other:?} also has a charger {id:?}; rename one, as all share one port"
                            );
                            return Err(Fault::new("id", fix));
                        }
                    }
                    Ok(())
                };
                claim().within_item("charger", at).within_item("site", index)?;
            }
        }
        Ok(())
    }

    fn webhooks(&self, folder: &Path) -> Checked<Vec<feeds::Webhook>> {
        let sites: Vec<&str> = self.site.iter().map(|site| site.id.as_str()).collect();
        let mut webhooks = self.webhook.clone();
        for (index, webhook) in webhooks.iter_mut().enumerate() {
            webhook.check(folder, &sites).map_err(Fault::from).within_item("webhook", index)?;
            let clashes = self.webhook[..index].iter().any(|earlier| earlier.clashes_with(webhook));
            let fix = "an earlier webhook has this name; rename one";
            ensure(!clashes, "name", fix).within_item("webhook", index)?;
        }
        Ok(webhooks)
    }

    pub fn quirks(&self) -> Checked<&[QuirkRule]> {
        for (index, rule) in self.quirk.iter().enumerate() {
            rule.set.check().map_err(Fault::from).within("set").within_item("quirk", index)?;
        }
        Ok(&self.quirk)
    }
}
