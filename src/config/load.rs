//! Reads a file, applies the environment to it, and checks it.

use std::path::Path;

use super::{Config, Error, document::Document, file::File, fit, overrides::Override};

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
    pub(super) fn new(
        mut document: Document,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, Error> {
        document.set_variables(&Override::from_variables(variables)?)?;
        let config = document.typed()?.check(&document.folder).map_err(|f| document.place(&f))?;
        let mut warnings = [document.warnings, config.warnings].concat();
        for site in config.gateway.sites.iter().map(|settings| &settings.hub.site) {
            warnings.extend(fit::voltage(site).into_iter().chain(fit::starved(site)));
        }
        Ok(Self { warnings, ..config })
    }
}
