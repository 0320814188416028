//! A tariff by itself, for `wattbid bill`.

use std::path::Path;

use chrono_tz::Tz;

use super::{
    builtin,
    document::Document,
    error::{Error, Step},
    site_file::SiteFile,
    tariff::TariffKey,
};
use crate::{
    grid::Supply,
    input::{Remarks, read_text},
    units::Slots,
};

/// A tariff, with the time zone of its hours.
pub struct TariffFile {
    pub supply: Supply,
    /// The site's, if the file has one.
    pub currency: Option<String>,
}

impl TariffFile {
    /// `choice` is a built-in tariff, a URDB rate, the keys of a `tariff`, or a configuration.
    pub fn open(choice: &str, zone: Option<Tz>, remarks: &mut Remarks) -> Result<Self, Error> {
        let path = Path::new(choice);
        let key = |name: &str| format!("{name} = {}", toml::Value::from(choice));
        let document = if builtin::find(builtin::TARIFFS, choice).is_some() {
            Document::parse("--tariff", &key("name"))?
        } else if !path.exists() && choice.contains('#') {
            return Self::of_site(choice, zone, remarks);
        } else if is_json(path, &read_text(path).map_err(|e| Error(format!("--tariff {e}")))?) {
            Document::parse("--tariff", &key("urdb"))?
        } else {
            Document::read(path)?
        };
        if !document.ids("site").is_empty() {
            return Self::of_site(choice, zone, remarks);
        }
        let zone = zone.ok_or_else(|| {
            let fix = "name the site's with --timezone, such as --timezone America/Los_Angeles";
            Error(format!("the hours of {choice} are in no time zone: {fix}"))
        })?;
        let (tariff, base): (TariffKey, Vec<Step>) = document.tariff()?;
        let supply = tariff.supply(Slots::QUARTER_HOURS, zone, &document.folder, remarks);
        let supply = supply.map_err(|fault| document.place_under(&base, fault))?;
        Ok(Self { supply, currency: None })
    }

    fn of_site(choice: &str, zone: Option<Tz>, remarks: &mut Remarks) -> Result<Self, Error> {
        let site = SiteFile::open(choice)?.check_with(remarks)?.site;
        match zone.filter(|&zone| zone != site.supply.zone) {
            None => Ok(Self { supply: site.supply, currency: Some(site.currency) }),
            Some(_) => Err(Error(format!(
                "the site is in {}: leave --timezone out, or give the zone of the load's times with --file-timezone",
                site.supply.zone
            ))),
        }
    }
}

fn is_json(path: &Path, text: &str) -> bool {
    let start = text.trim_start();
    let listed = start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'));
    start.starts_with('{')
        || listed
        || path.extension().is_some_and(|e| e.eq_ignore_ascii_case("json"))
}
