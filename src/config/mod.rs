//! The configuration file, checked once into the types that the rest runs on.
//!
//! A `document` is TOML with `overrides` laid over it. `shape` holds it against the JSON Schema of
//! the tables in the other modules, and each table's `check` refuses what a schema cannot express.

mod access;
mod builtin;
mod charger;
mod circuit;
mod document;
mod error;
mod fit;
mod overrides;
mod server;
mod shape;
mod site;
mod site_file;
mod supply;
mod syntax;
mod tariff;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    sync::Arc,
};

use schemars::JsonSchema;
use serde::Deserialize;

use self::{
    access::Door,
    document::Document,
    error::{Checked, Fault, Within, ensure},
    overrides::Override,
};
pub use self::{
    builtin::{STARTER, built_in_site},
    error::Error,
    site_file::{SiteFile, Station},
};
use crate::{feeds, gateway, market::Kind, ocpp::QuirkRule};

/// Everything that `wattbid serve` runs with.
#[derive(Debug, Clone)]
pub struct Config {
    pub gateway: gateway::Settings,
    pub feeds: feeds::Settings,
    /// What is allowed, but probably not meant.
    pub warnings: Vec<String>,
}

/// A configuration of wattbid.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "wattbid configuration")]
struct File {
    #[serde(default)]
    server: server::ServerTable,
    /// Each is a `[[site]]`; `wattbid init` writes an example.
    #[schemars(length(min = 1))]
    site: Vec<site::SiteTable>,
    /// Rules for makes of chargers, each as a `[[quirk]]`.
    #[serde(default)]
    quirk: Vec<QuirkRule>,
    /// Who is told of finished sessions and alerts, each as a `[[webhook]]`.
    #[serde(default)]
    webhook: Vec<feeds::Webhook>,
}

/// Reads the file at `path`, under the process's `WATTBID_*` variables.
pub fn load(path: &Path) -> Result<Config, Error> {
    let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
    let variables = std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value)));
    Config::new(Document::read(path)?, variables)
}

/// The JSON Schema of the file.
pub fn schema() -> schemars::Schema {
    schemars::schema_for!(File)
}

impl Config {
    fn new(
        mut document: Document,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, Error> {
        document.set_variables(&Override::from_variables(variables)?)?;
        let config = document.typed()?.check(&document.folder).map_err(|f| document.place(&f))?;
        let mut warnings = document.warnings;
        for site in config.gateway.sites.iter().map(|settings| &settings.hub.site) {
            warnings.extend(fit::voltage(site).into_iter().chain(fit::starved(site)));
        }
        Ok(Self { warnings, ..config })
    }
}

impl File {
    fn check(&self, folder: &Path) -> Checked<Config> {
        let server = self.server.check(folder).within("server")?;
        let quirks = self.quirks()?;
        let door =
            Door { listener: &server.ocpp, allow_open: self.server.allow_open_chargers, folder };
        self.check_ids()?;
        let mut feeds = feeds::Settings { webhooks: self.webhooks(folder)?, ..Default::default() };
        let mut check = |table: &site::SiteTable| {
            let fix =
                "\"uncontrolled\" is for replays; to send no profiles, set `mode = \"observe\"`";
            ensure(table.mechanism != Some(Kind::Uncontrolled), "mechanism", fix)?;
            let site = door.admit(table, table.check(folder, quirks)?)?;
            table.add_feeds(folder, &mut feeds)?;
            Ok(Arc::new(site))
        };
        let sites = (0..).zip(&self.site).map(|(at, table)| check(table).within_item("site", at));
        let sites = sites.collect::<Checked<_>>()?;
        Ok(Config { gateway: gateway::Settings { server, sites }, feeds, warnings: Vec::new() })
    }

    /// No two sites share an id, or a charger.
    fn check_ids(&self) -> Checked<()> {
        let (mut ids, mut homes) = (BTreeSet::new(), BTreeMap::new());
        for (index, site) in self.site.iter().enumerate() {
            let fix = "an earlier site has this id; rename one";
            ensure(ids.insert(&site.id), "id", fix).within_item("site", index)?;
            for (at, charger) in site.charger.iter().enumerate() {
                let mut claim = || {
                    for id in charger.ids()? {
                        if let Some(home) =
                            homes.insert(id, &site.id).filter(|&home| *home != site.id)
                        {
                            let fix = format!(
                                "the site {home:?} also has a charger {id:?}; rename one, as all share one port"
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

    fn quirks(&self) -> Checked<&[QuirkRule]> {
        for (index, rule) in self.quirk.iter().enumerate() {
            rule.set.check().map_err(Fault::from).within("set").within_item("quirk", index)?;
        }
        Ok(&self.quirk)
    }
}

fn check_name(name: &str) -> Checked<()> {
    let plain = name.trim() == name && !name.contains(char::is_control);
    let fix = "must have 1 to 255 characters, with no space at either end and no control character";
    ensure(plain && (1..=255).contains(&name.chars().count()), "", fix)
}

/// Where `path` is, seen from `folder`, if it can be read.
fn readable(folder: &Path, path: &Path) -> Checked<PathBuf> {
    let path = folder.join(path);
    match std::fs::File::open(&path) {
        Ok(_) => Ok(path),
        Err(error) => Err(Fault::new("", format!("cannot read {}: {error}", path.display()))),
    }
}
