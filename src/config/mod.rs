//! The configuration file, checked once into the types that the rest runs on.
//!
//! A `document` is TOML with `overrides` laid over it. `shape` validates it against the JSON Schema of
//! the tables in the other modules, and each table's `check` refuses what a schema cannot express.

mod access;
mod added;
mod builtin;
mod charger;
mod circuit;
mod document;
mod error;
mod feeds;
mod file;
mod fit;
mod load;
mod overrides;
mod server;
mod shape;
mod site;
mod site_file;
mod supply;
mod syntax;
mod tariff;
mod tariff_file;
#[cfg(test)]
mod tests;
mod values;

pub use self::{
    added::json_to_toml,
    builtin::{STARTER, built_in_site},
    error::Error,
    file::Config,
    load::{check_text, load, schema},
    site_file::{SiteFile, Station},
    tariff_file::TariffFile,
};
