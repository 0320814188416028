//! Reads a file, applies the environment to it, and checks it.

use std::{path::Path, sync::Arc};

use super::{
    Config, Error, added::Source, document::Document, file::File, fit, overrides::Override,
};

/// Reads the file at `path`, under the process's `WATTBID_*` variables.
pub fn load(path: &Path) -> Result<Config, Error> {
    let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
    let variables = std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value)));
    Config::new(Document::read(path)?, variables)
}

/// Checks the text of a file, without the environment.
pub fn check_text(text: &str) -> Result<Config, Error> {
    Config::new(Document::parse("wattbid.toml", text)?, [])
}

/// The JSON Schema of the file.
pub fn schema() -> schemars::Schema {
    schemars::schema_for!(File)
}

impl Config {
    pub(super) fn new(
        mut document: Document,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, Error> {
        let variables = Override::from_variables(variables)?;
        document.set_variables(&variables)?;
        let mut config =
            document.typed()?.check(&document.folder).map_err(|f| document.place(&f))?;
        let mut warnings = std::mem::take(&mut document.warnings);
        warnings.append(&mut config.warnings);
        config.gateway.source = Some(Arc::new(Source(document.save(variables))));
        for site in config.gateway.sites.iter().map(|settings| &settings.hub.site) {
            warnings.extend(fit::voltage(site).into_iter().chain(fit::starved(site)));
        }
        Ok(Self { warnings, ..config })
    }
}
