//! One site of a configuration, for a replay: no listeners, logins or environment.

use std::path::Path;

use chrono_tz::Tz;
use toml::{Table, Value};

use super::{
    builtin,
    document::Document,
    error::{Error, Step, Within, suggest},
    overrides::Override,
    values::check_name,
};
use crate::{input::Remarks, ocpp::HubSpec, units::Watts};

/// A site whose keys can still be changed.
pub struct SiteFile {
    document: Document,
    index: usize,
}

/// What a trace tells of a charger.
pub struct Station<'a> {
    pub id: &'a str,
    pub connectors: u32,
    /// The highest mean power of any of its sessions.
    pub power: Watts,
}

impl SiteFile {
    /// A built-in site by its name, or a file. `FILE#ID` chooses one of several sites.
    pub fn open(choice: &str) -> Result<Self, Error> {
        if let Some(text) = builtin::built_in_site(choice) {
            return Ok(Self { document: Document::parse(&choice.to_lowercase(), text)?, index: 0 });
        }
        let (path, id) = match choice.rsplit_once('#') {
            Some((path, id)) if !Path::new(choice).exists() => (path, Some(id)),
            _ => (choice, None),
        };
        if !Path::new(path).exists() {
            return Err(Error(format!(
                "--site {path}: there is no such file; give caltech, jpl, auto or a file"
            )));
        }
        let document = Document::read(Path::new(path))?;
        let ids = document.ids("site");
        let index = match id {
            None if ids.len() <= 1 => 0,
            None => {
                let (first, all) = (ids[0], ids.join(", "));
                return Err(Error(format!(
                    "{path} has the sites {all}; choose one, as in --site '{path}#{first}'"
                )));
            }
            Some(id) => ids.iter().position(|&known| known == id).ok_or_else(|| {
                Error(format!("{path} has no site {id:?}; {}", suggest(id, &ids)))
            })?,
        };
        Ok(Self { document, index })
    }

    /// The names of the built-in sites.
    pub fn built_in() -> impl Iterator<Item = &'static str> {
        builtin::SITES.iter().map(|&(name, _)| name)
    }

    /// A site with no effective circuit limit. A station whose name is no valid id is left out.
    pub fn unlimited(zone: Tz, stations: &[Station]) -> Result<Self, Error> {
        let named = stations.iter().filter(|station| check_name(station.id).is_ok());
        let chargers = named.enumerate().map(|(index, station)| station.charger(index));
        let (zone, chargers) = (zone.name(), Value::Array(chargers.collect()));
        let text = format!("{}timezone = \"{zone}\"\ncharger = {chargers}\n", builtin::AUTO);
        Ok(Self { document: Document::parse("auto", &text)?, index: 0 })
    }

    /// Applies `--set KEY=VALUE`.
    pub fn set(&mut self, assignment: &str) -> Result<(), Error> {
        match assignment.split_once('=') {
            Some((key, value)) if key.contains(char::is_alphanumeric) => {
                self.apply(&[], &Override::new(format!("--set {key}"), key, value))
            }
            _ => {
                Err(Error(format!("--set {assignment}: write KEY=VALUE, as in --set limit_kw=20")))
            }
        }
    }

    /// Applies `--transformer-kw` to the site's only transformer.
    pub fn resize_transformer(&mut self, kw: f64) -> Result<(), Error> {
        let file = self.document.typed()?;
        let circuits = file.site[self.index].circuit.iter().enumerate();
        let found: Vec<_> = circuits.filter(|(_, circuit)| circuit.transformer.is_some()).collect();
        let fix = match found[..] {
            [(index, _)] => {
                let change =
                    Override::new("--transformer-kw".to_owned(), "transformer.kw", &kw.to_string());
                return self.apply(&["circuit".into(), Step::Index(index)], &change);
            }
            [] => format!("the site has no transformer; limit it with --set limit_kw={kw}"),
            [(_, first), ..] => format!(
                "the site has several transformers; name one, as in --set circuit.{}.transformer.kw={kw}",
                first.id
            ),
        };
        Err(Error(format!("--transformer-kw: {fix}")))
    }

    pub fn check(&self) -> Result<HubSpec, Error> {
        self.check_with(&mut Remarks::default())
    }

    /// Also says how the files that the site names were read.
    pub fn check_with(&self, remarks: &mut Remarks) -> Result<HubSpec, Error> {
        let file = self.document.typed()?;
        let (table, folder) = (&file.site[self.index], &self.document.folder);
        let site = |quirks| {
            let spec = table.check(folder, quirks, remarks).and_then(|mut spec| {
                table.add_building_load(folder, &mut spec.site, remarks).map(|()| spec)
            });
            spec.within_item("site", self.index)
        };
        file.quirks().and_then(site).map_err(|fault| self.document.place(&fault))
    }

    fn apply(&mut self, within: &[Step], change: &Override) -> Result<(), Error> {
        self.document.set(&[&["site".into(), Step::Index(self.index)], within].concat(), change)
    }
}

impl Station<'_> {
    /// The smallest common charger that gives its power: 32 A on one or three phases, or DC.
    fn charger(&self, index: usize) -> Value {
        let mut keys = vec![("id", Value::from(self.id)), ("connectors", self.connectors.into())];
        let line = ["L1", "L2", "L3"][index % 3];
        match self.power.kw() {
            ..=7.36 => keys.extend([("max_amps", 32.into()), ("phases", line.into())]),
            ..=22.08 => keys.push(("max_amps", 32.into())),
            kw => keys.push(("dc_kw", ((kw / 50.0).ceil() * 50.0).min(1000.0).into())),
        }
        Table::from_iter(keys.into_iter().map(|(key, value)| (key.to_owned(), value))).into()
    }
}
