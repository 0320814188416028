//! `[[site.charger]]`: how a charger is wired, and what it can be set to.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    circuit::{self, CircuitTable},
    error::{Checked, Fault, Within, ensure},
    values::check_name,
};
use crate::{
    grid::{Line, Outlet, Rates, Wiring},
    ocpp::{Quirks, Version},
    site::MAX_CONNECTORS,
    units::Amps,
};

/// The lowest current that IEC 61851 and SAE J1772 can signal to a car.
const MIN_AMPS: f64 = 6.0;

/// A charger, or several that are alike.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Charger")]
pub(super) struct ChargerTable {
    /// The last part of its URL, such as "CP1". A list describes several chargers.
    id: Ids,
    /// What people call it, such as "Flat 3".
    pub name: Option<String>,
    /// A car that is plugged in is started remotely under this card number, for a charger with no card reader.
    pub autostart_tag: Option<String>,
    /// The id of its circuit. It may be left out if the site has only one.
    circuit: Option<String>,
    /// The rated current on each phase of each connector.
    #[schemars(range(min = 1, max = 1e4))]
    max_amps: Option<f64>,
    /// In place of `max_amps`, for a DC charger: the most power that each connector takes.
    #[schemars(range(min = 1, max = 5000))]
    dc_kw: Option<f64>,
    /// The lowest current above zero. By default 6.
    #[schemars(range(min = 0.1, max = 1e4))]
    min_amps: Option<f64>,
    /// Its currents are multiples of this. By default 0.1.
    #[schemars(range(min = 0.1, max = 1e4))]
    step_amps: Option<f64>,
    /// In place of `step_amps`: the only currents that it can set.
    #[schemars(length(min = 1, max = 1000), inner(range(min = 0, max = 1e4)))]
    steps: Option<Vec<f64>>,
    /// How it is wired. By default 3.
    phases: Option<Phases>,
    /// The voltage across each of its phases. By default it follows from the site's.
    #[schemars(range(min = 50, max = 1500))]
    volts: Option<f64>,
    /// How many cars can be plugged in, or a table for each connector. By default 1.
    connectors: Option<Connectors>,
    /// Whether it feeds only one of its connectors at a time.
    #[serde(default)]
    one_at_a_time: bool,
    /// What a car gets if it arrives while the charger cannot reach wattbid. By default the site's.
    #[schemars(range(min = 0, max = 1e4))]
    pub fallback_amps: Option<f64>,
    /// Its password for HTTP Basic authentication.
    pub password: Option<String>,
    /// In place of `password`: its hash, from `wattbid secret`.
    pub password_hash: Option<String>,
    /// In place of a password: `true` for a client certificate whose common name is its id, or
    /// another common name.
    pub certificate: Option<Certificate>,
    /// The only version of OCPP to offer it.
    pub ocpp: Option<Version>,
    /// Its CPMS, in place of the site's. Empty text means none.
    pub upstream: Option<String>,
    /// The password for its CPMS, in place of its own.
    pub upstream_password: Option<String>,
    /// A PEM file of the certificate authorities to trust for its CPMS.
    pub upstream_ca: Option<PathBuf>,
    /// How it departs from OCPP.
    #[serde(default)]
    pub quirks: Quirks,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
enum Ids {
    One(String),
    Several(#[schemars(length(min = 1))] Vec<String>),
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
pub(super) enum Certificate {
    Required(bool),
    Named(String),
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
enum Phases {
    /// So many phases to neutral, from L1 on.
    Count(#[schemars(range(min = 1, max = 3))] usize),
    /// The site's line behind each of the charger's phases.
    Lines(#[schemars(length(min = 1, max = 3))] Vec<LineName>),
    /// One phase.
    Single(Single),
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
enum LineName {
    L1,
    L2,
    L3,
}

/// From a line to neutral, or between two lines.
#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
enum Single {
    L1,
    L2,
    L3,
    #[serde(rename = "L1-L2")]
    L1L2,
    #[serde(rename = "L2-L3")]
    L2L3,
    #[serde(rename = "L3-L1")]
    L3L1,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
enum Connectors {
    Count(#[schemars(range(min = 1, max = MAX_CONNECTORS))] usize),
    Each(#[schemars(length(min = 1, max = MAX_CONNECTORS))] Vec<Connector>),
}

/// How one connector differs from its charger's keys.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Connector {
    /// The id of its circuit.
    circuit: Option<String>,
    /// The rated current on each phase.
    #[schemars(range(min = 1, max = 1e4))]
    max_amps: Option<f64>,
    /// The most power that it takes, if it is a DC connector.
    #[schemars(range(min = 1, max = 5000))]
    dc_kw: Option<f64>,
    /// How it is wired.
    phases: Option<Phases>,
}

impl ChargerTable {
    pub fn ids(&self) -> Checked<&[String]> {
        let ids = match &self.id {
            Ids::One(id) => std::slice::from_ref(id),
            Ids::Several(ids) => ids,
        };
        ids.iter().try_for_each(|id| check_name(id)).within("id")?;
        Ok(ids)
    }

    /// Checks `name` and `autostart_tag`.
    pub fn check_labels(&self) -> Checked<()> {
        if let Some(name) = &self.name {
            check_name(name).within("name")?;
            ensure(self.ids()?.len() == 1, "name", "is for one charger; give each its own table")?;
        }
        let Some(tag) = &self.autostart_tag else { return Ok(()) };
        check_name(tag).within("autostart_tag")?;
        let longest = if self.ocpp == Some(Version::V201) { 36 } else { 20 };
        let fix = "may have 20 characters, or 36 with `ocpp = \"2.0.1\"`";
        ensure(tag.chars().count() <= longest, "autostart_tag", fix)
    }

    /// The outlets of one such charger. `feed` is a number that no other charger has.
    pub fn outlets(
        &self,
        circuits: &[CircuitTable],
        volts: f64,
        feed: usize,
    ) -> Checked<Vec<Outlet>> {
        let outlet = |connector: &Connector| {
            let outlet = self.outlet(connector, circuits, volts)?;
            Ok(Outlet { feed: self.one_at_a_time.then_some(feed), ..outlet })
        };
        match &self.connectors {
            None => Ok(vec![outlet(&Connector::default())?]),
            Some(Connectors::Count(count)) => Ok(vec![outlet(&Connector::default())?; *count]),
            Some(Connectors::Each(each)) => {
                (0..).zip(each).map(|(at, one)| outlet(one).within_item("connectors", at)).collect()
            }
        }
    }

    /// `site` is the site's own `fallback_amps`.
    pub fn fallback(&self, site: f64, outlets: &[Outlet]) -> Checked<Amps> {
        let fallback = Amps(self.fallback_amps.unwrap_or(site));
        if let Some(outlet) =
            outlets.iter().find(|o| (o.rates.floor(fallback) - fallback).0.abs() > 1e-6)
        {
            let near = outlet.rates.floor(fallback).max(outlet.rates.min());
            let fix =
                format!("this charger cannot be set to {} A; use 0 or {}", fallback.0, near.0);
            return Err(Fault::new("fallback_amps", fix));
        }
        let fix = "must be 0 on a charger that feeds one connector at a time";
        ensure(fallback == Amps::ZERO || !self.one_at_a_time, "fallback_amps", fix)?;
        Ok(fallback)
    }

    fn outlet(&self, own: &Connector, circuits: &[CircuitTable], volts: f64) -> Checked<Outlet> {
        let circuit = match own.circuit.as_ref().or(self.circuit.as_ref()) {
            Some(id) => circuit::find(circuits, id).within("circuit")?,
            None if circuits.len() == 1 => 0,
            None => return Err(Fault::new("circuit", "is missing; add the id of its circuit")),
        };
        let rating = match (own.max_amps, own.dc_kw) {
            (None, None) => (self.max_amps, self.dc_kw),
            own => own,
        };
        let phases = own.phases.as_ref().or(self.phases.as_ref());
        let wiring = match rating {
            (_, None) => phases.unwrap_or(&Phases::Count(3)).wiring()?,
            (_, Some(_)) => Wiring::Dc,
        };
        let across =
            if matches!(wiring, Wiring::Between(..)) { volts * 3f64.sqrt() } else { volts };
        let volts = self.volts.unwrap_or(across);
        let most = match rating {
            (Some(amps), None) => amps,
            (None, Some(kw)) => kw * 1000.0 / 3.0 / volts,
            (Some(_), Some(_)) => {
                return Err(Fault::new("dc_kw", "give it or `max_amps`, not both"));
            }
            (None, None) => {
                let fix = "is missing; add the charger's rating, as in `max_amps = 32`, or `dc_kw` for DC";
                return Err(Fault::new("max_amps", fix));
            }
        };
        Ok(Outlet { circuit, wiring, volts, rates: self.rates(Amps(most))?, feed: None })
    }

    fn rates(&self, most: Amps) -> Checked<Rates> {
        let least = Amps(self.min_amps.unwrap_or(MIN_AMPS));
        let (rates, key) = match (&self.steps, self.step_amps) {
            (Some(_), Some(_)) => {
                return Err(Fault::new("steps", "give it or `step_amps`, not both"));
            }
            (Some(steps), None) => {
                let within =
                    steps.iter().map(|&step| Amps(step)).filter(|&a| least <= a && a <= most);
                (Rates::listed(&within.collect::<Vec<_>>()), "steps")
            }
            (None, step) => (Rates::stepped(least, most, Amps(step.unwrap_or(0.1))), "step_amps"),
        };
        if least > most {
            let fix = format!(
                "is below the lowest current, {} A; raise it, or lower `min_amps`",
                least.0
            );
            return Err(Fault::new(if self.dc_kw.is_some() { "dc_kw" } else { "max_amps" }, fix));
        }
        let fix = format!("must allow a current from {} to {:.1} A", least.0, most.0);
        ensure(rates.max() > Amps::ZERO, key, &fix)?;
        Ok(rates)
    }
}

impl Phases {
    fn wiring(&self) -> Checked<Wiring> {
        Ok(match self {
            Self::Count(count) => Wiring::ToNeutral(Line::ALL.into_iter().take(*count).collect()),
            Self::Lines(names) => {
                let lines: Vec<Line> = names.iter().map(|&name| Line::ALL[name as usize]).collect();
                let distinct = (1..lines.len()).all(|at| !lines[..at].contains(&lines[at]));
                ensure(distinct, "phases", "names a line twice; list each once")?;
                Wiring::ToNeutral(lines)
            }
            Self::Single(Single::L1) => Wiring::ToNeutral(vec![Line::L1]),
            Self::Single(Single::L2) => Wiring::ToNeutral(vec![Line::L2]),
            Self::Single(Single::L3) => Wiring::ToNeutral(vec![Line::L3]),
            Self::Single(Single::L1L2) => Wiring::Between(Line::L1, Line::L2),
            Self::Single(Single::L2L3) => Wiring::Between(Line::L2, Line::L3),
            Self::Single(Single::L3L1) => Wiring::Between(Line::L3, Line::L1),
        })
    }
}
