//! Where a replay's sessions and its site come from.

use std::path::PathBuf;

use anyhow::Result;

use super::trace::{self, Dates, Layout, Trace};
use crate::{
    config::{SiteFile, Station},
    input::Remarks,
    ocpp::HubSpec,
};

/// A trace and a site. The default is Caltech's September 2019.
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct Source {
    /// Sessions as CSV or JSON, gzipped or not, or as a workbook [default: Caltech's September 2019]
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
        self.load_for([None; 2])
    }

    /// The same, with only the stays that a replay of these `dates` needs.
    pub(crate) fn load_for(&self, dates: Dates) -> Result<(HubSpec, Trace)> {
        let read = |zone| trace::read(self.trace.as_deref(), &self.layout, zone, dates);
        let mut remarks = Remarks::default();
        let (mut site, trace) = match (self.site.as_deref(), &self.trace) {
            (Some(site), _) if site.eq_ignore_ascii_case("auto") => {
                let trace = read(None)?;
                (made_for(&trace)?, Some(trace))
            }
            (Some(site), _) => (SiteFile::open(site)?, None),
            (None, None) => (SiteFile::open("caltech")?, None),
            (None, Some(_)) => {
                let trace = read(None)?;
                let known = built_in_for(&trace)?;
                if known.is_none() {
                    remarks.warn("no --site is given, so one is made from the trace's stations");
                }
                (known.map_or_else(|| made_for(&trace), Ok)?, Some(trace))
            }
        };
        self.transformer_kw.map(|kw| site.resize_transformer(kw)).transpose()?;
        self.set.iter().try_for_each(|assignment| site.set(assignment))?;
        let spec = site.check_with(&mut remarks)?;
        let zone = spec.site.supply.zone;
        let trace = trace.filter(|trace| trace.zone == zone);
        let mut trace = trace.map_or_else(|| read(Some(zone)), Ok)?;
        trace.remarks.extend(remarks);
        Ok((spec, trace))
    }
}

/// The built-in site that has the stations of most stays.
fn built_in_for(trace: &Trace) -> Result<Option<SiteFile>> {
    for name in SiteFile::built_in() {
        let site = SiteFile::open(name)?;
        let chargers = site.check()?.site.chargers;
        let known =
            trace.stays.iter().filter(|stay| chargers.iter().any(|c| *c.id.0 == *stay.station));
        if known.count() * 2 > trace.stays.len() {
            return Ok(Some(site));
        }
    }
    Ok(None)
}

fn made_for(trace: &Trace) -> Result<SiteFile> {
    let stations = trace.stations.iter();
    let stations =
        stations.map(|own| Station { id: &own.id, connectors: own.connectors, power: own.power });
    Ok(SiteFile::unlimited(trace.zone, &stations.collect::<Vec<_>>())?)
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
