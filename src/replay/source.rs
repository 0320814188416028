//! Where a replay's sessions and its site come from.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
    path::PathBuf,
};

use anyhow::Result;

use super::{
    Stay,
    trace::{self, Layout, Trace},
};
use crate::{
    config::{SiteFile, Station},
    ocpp::HubSpec,
    site::MAX_CONNECTORS,
    units::{Span, Watts},
};

/// A trace and a site. The default is Caltech's September 2019.
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct Source {
    /// Sessions as CSV or JSON, gzipped or not [default: Caltech's September 2019]
    #[arg(value_name = "TRACE")]
    pub trace: Option<PathBuf>,
    /// A built-in site, one made from the trace's stations, or a configuration file (FILE#ID for one of several sites) [default: the built-in site that has the trace's stations, or else auto]
    #[arg(long, value_name = "caltech|jpl|auto|FILE")]
    pub site: Option<String>,
    /// Resize the site's transformer
    #[arg(long, value_name = "N")]
    pub transformer_kw: Option<f64>,
    /// Override a key of the site, as in limit_kw=20 or tariff.demand_charge=0; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// How the trace is written, where that cannot be told from the file.
    #[command(flatten, next_help_heading = "Reading the trace")]
    pub layout: Layout,
}

impl Source {
    /// Reads the site and the trace.
    pub(crate) fn load(&self) -> Result<(HubSpec, Trace)> {
        match (self.site.as_deref(), &self.trace) {
            (Some(site), _) if site.eq_ignore_ascii_case("auto") => self.made_for(self.read(None)?),
            (Some(site), _) => self.at(site, None),
            (None, None) => self.at("caltech", None),
            (None, Some(_)) => {
                let mut trace = self.read(None)?;
                for name in SiteFile::built_in() {
                    let chargers = SiteFile::open(name)?.check()?.site.chargers;
                    let known = |stay: &&Stay| chargers.iter().any(|c| *c.id.0 == *stay.station);
                    if trace.stays.iter().filter(known).count() * 2 > trace.stays.len() {
                        return self.at(name, Some(trace));
                    }
                }
                let note = "no --site is given, so one is made from the trace's stations";
                trace.warnings.push(note.to_owned());
                self.made_for(trace)
            }
        }
    }

    /// `trace` is used if it was read in the site's zone.
    fn at(&self, site: &str, trace: Option<Trace>) -> Result<(HubSpec, Trace)> {
        let spec = self.adjust(SiteFile::open(site)?)?;
        let zone = spec.site.supply.zone;
        match trace.filter(|trace| trace.zone == zone) {
            Some(trace) => Ok((spec, trace)),
            None => Ok((spec, self.read(Some(zone))?)),
        }
    }

    fn made_for(&self, trace: Trace) -> Result<(HubSpec, Trace)> {
        let spec = self.adjust(SiteFile::unlimited(trace.zone, &stations(&trace.stays))?)?;
        match spec.site.supply.zone {
            zone if zone == trace.zone => Ok((spec, trace)),
            zone => Ok((spec, self.read(Some(zone))?)),
        }
    }

    fn adjust(&self, mut site: SiteFile) -> Result<HubSpec> {
        self.transformer_kw.map(|kw| site.resize_transformer(kw)).transpose()?;
        self.set.iter().try_for_each(|assignment| site.set(assignment))?;
        Ok(site.check()?)
    }

    fn read(&self, zone: Option<chrono_tz::Tz>) -> Result<Trace> {
        Ok(trace::read(self.trace.as_deref(), &self.layout, zone)?)
    }
}

/// The least hardware that could have served `stays`, which are in order of arrival.
fn stations(stays: &[Stay]) -> Vec<Station<'_>> {
    let mut stations = BTreeMap::new();
    for stay in stays {
        let new = || {
            (Station { id: &stay.station, connectors: 1, power: Watts::ZERO }, BinaryHeap::new())
        };
        let (station, parked) = stations.entry(&stay.station).or_insert_with(new);
        while parked.peek().is_some_and(|&Reverse(departure)| departure <= stay.arrival) {
            parked.pop();
        }
        parked.push(Reverse(stay.departure));
        let named = stay.connector.filter(|&number| number <= MAX_CONNECTORS).unwrap_or(1);
        let at_once = parked.len().min(MAX_CONNECTORS as usize) as u32;
        station.connectors = station.connectors.max(named).max(at_once);
        // The times of a very short stay are too coarse to tell its power.
        let length = (stay.departure - stay.arrival).max(Span::minutes(15));
        station.power = station.power.max(stay.energy.per(length));
    }
    stations.into_values().map(|(station, _)| station).collect()
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::grid::Wiring;

    fn load(rows: &str, site: Option<&str>) -> (HubSpec, Trace) {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        write!(file, "station,arrival,departure,kwh\n{rows}").unwrap();
        let (trace, site) = (Some(file.path().to_owned()), site.map(str::to_owned));
        Source { trace, site, ..Source::default() }.load().unwrap()
    }

    #[test]
    fn an_automatic_site_has_the_least_hardware_that_serves_the_trace() {
        let rows = "a,2024-05-01 08:00,2024-05-01 12:00,20
            a,2024-05-01 09:00,2024-05-01 10:00,5
            a,2024-05-01 10:00,2024-05-01 11:00,5
            b's <2>,2024-05-01 08:00,2024-05-01 09:00,11
            c,2024-05-01 08:00,2024-05-01 08:30,40";
        let site = load(rows, Some("auto")).0.site;
        let described = site.chargers.iter().map(|charger| {
            let outlet = site.network.outlet(charger.outlets[0]);
            let kw = outlet.power(outlet.rates.max()).kw().round();
            (&*charger.id.0, charger.outlets.len(), kw, outlet.wiring == Wiring::Dc)
        });
        let expected = [("a", 2, 7.0, false), ("b's <2>", 1, 22.0, false), ("c", 1, 100.0, true)];
        assert_eq!(described.collect::<Vec<_>>(), expected);
    }

    #[test]
    fn a_station_with_a_tab_in_its_name_gets_a_charger() {
        let (spec, trace) = load("\"bay\t1\",2024-05-01 08:00,2024-05-01 12:00,20", Some("auto"));
        assert_eq!([&*spec.site.chargers[0].id.0, &trace.stays[0].station], ["bay 1"; 2]);
    }

    #[test]
    fn without_a_site_the_stations_choose_one_and_its_zone_dates_the_trace() {
        let stay = |station| format!("{station},2019-05-01 08:00,2019-05-01 12:00,9");
        let (spec, trace) = load(&stay("AG-1F01"), None);
        assert_eq!(spec.site.id, "jpl");
        assert_eq!(trace.stays[0].arrival, "2019-05-01T15:00:00Z".parse().unwrap());
        assert_eq!(load(&stay("elsewhere"), None).0.site.id, "auto");
    }
}
