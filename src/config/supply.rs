//! `[site.solar]` and `[site.meter]`: the site's own power, and its other load.

use std::path::{Path, PathBuf};

use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::Deserialize;

use super::error::{Checked, Fault, ensure};
use crate::{
    feeds::MeterRules,
    grid::{Array, Building, Line, Network, Solar, SolarModel},
    input::{Dialect, Remarks},
    site::SiteMeter,
    units::{Amps, Price, Span, Watts},
};

/// Solar panels: a file, or a size and a place. With neither, only posted forecasts count.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Solar")]
pub(super) struct SolarTable {
    /// A file of output: from PVWatts or SAM, or times and power.
    file: Option<PathBuf>,
    /// How the file is written, where that cannot be told from it.
    #[serde(default)]
    format: Dialect,
    /// The array's rated output, for a clear-sky model.
    #[schemars(range(min = 0, max = 1e6))]
    peak_kw: Option<f64>,
    /// Degrees north.
    #[schemars(range(min = -90, max = 90))]
    latitude: Option<f64>,
    /// Degrees east.
    #[schemars(range(min = -180, max = 180))]
    longitude: Option<f64>,
    /// Degrees from the horizontal. By default 20.
    #[schemars(range(min = 0, max = 90))]
    tilt: Option<f64>,
    /// Degrees clockwise from north. By default towards the equator.
    #[schemars(range(min = 0, max = 360))]
    azimuth: Option<f64>,
    /// The share of the model's output that promises and limits may count on. By default 0.
    #[schemars(range(min = 0, max = 1))]
    low_share: Option<f64>,
    /// The share that an ordinary day gives. By default 0.75 of a clear sky, or all of a file.
    #[schemars(range(min = 0, max = 1))]
    expected_share: Option<f64>,
    /// What a kWh of it costs the site, such as the feed-in payment that is lost. By default 0.
    #[schemars(range(min = -1e6, max = 1e6))]
    price: Option<f64>,
}

/// A meter that reports the building's load: by Modbus, HTTP or MQTT, or through the API.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Meter")]
pub(super) struct MeterTable {
    /// The building's load while there is no fresh reading.
    #[schemars(range(min = 0, max = 1e6))]
    safe_kw: f64,
    /// Its current on the busiest line then. By default `safe_kw` is spread over the lines that chargers use.
    #[schemars(range(min = 0, max = 1e6))]
    safe_amps: Option<f64>,
    /// A reading older than this is not trusted. By default 60.
    #[schemars(range(min = 1, max = 86_400))]
    stale_seconds: Option<u32>,
    /// Whether it is at the grid connection, and so sees the chargers and solar power too.
    #[serde(default)]
    includes_chargers: bool,
    /// A Modbus, HTTP or MQTT meter whose values do not change at all for this long is not trusted; 0 is never. By default 180.
    #[schemars(range(max = 86_400))]
    frozen_seconds: Option<u32>,
    /// The site's line behind each of the meter's currents, as in ["L2", "L3", "L1"], or ["L1"] for one phase.
    #[schemars(length(min = 1, max = 3))]
    phases: Option<Vec<Line>>,
}

impl SolarTable {
    pub fn check(&self, folder: &Path, zone: Tz, remarks: &mut Remarks) -> Checked<Solar> {
        let model = match (&self.file, self.peak_kw) {
            (Some(_), Some(_)) => return Err(Fault::new("file", "give it or `peak_kw`, not both")),
            (Some(file), None) => {
                crate::input::solar(&folder.join(file), zone, &self.format, remarks)
                    .map_err(|error| Fault::new("file", error.to_string()))?
            }
            (None, Some(peak)) => SolarModel::ClearSky(self.array(peak)?),
            (None, None) => {
                let placed =
                    self.latitude.or(self.longitude).or(self.tilt).or(self.azimuth).is_some();
                ensure(!placed, "peak_kw", "is missing; add the array's rated output")?;
                SolarModel::Posted
            }
        };
        let low_share = self.low_share.unwrap_or(0.0);
        let usual = if self.peak_kw.is_some() { low_share.max(0.75) } else { 1.0 };
        let expected_share = self.expected_share.unwrap_or(usual);
        ensure(low_share <= expected_share, "low_share", "must be at most `expected_share`")?;
        Ok(Solar { model, low_share, expected_share, price: Price(self.price.unwrap_or(0.0)) })
    }

    fn array(&self, peak_kw: f64) -> Checked<Array> {
        let missing =
            |key| Fault::new(key, "is missing; `peak_kw` needs the array's place, in degrees");
        let latitude = self.latitude.ok_or_else(|| missing("latitude"))?;
        Ok(Array {
            peak: Watts::from_kw(peak_kw),
            latitude,
            longitude: self.longitude.ok_or_else(|| missing("longitude"))?,
            tilt: self.tilt.unwrap_or(20.0),
            azimuth: self.azimuth.unwrap_or(if latitude < 0.0 { 0.0 } else { 180.0 }),
        })
    }
}

impl MeterTable {
    pub fn spec(&self, network: &Network) -> SiteMeter {
        SiteMeter {
            stale_after: self.stale_after(),
            safe_load: building(self.safe_kw, self.safe_amps, network),
            includes_chargers: self.includes_chargers,
        }
    }

    pub fn rules(&self) -> Checked<MeterRules> {
        let phases = self.phases.as_deref().unwrap_or_default();
        let distinct = phases.iter().enumerate().all(|(at, line)| !phases[..at].contains(line));
        ensure(distinct, "phases", "must name each line at most once")?;
        let frozen = self.frozen_seconds.unwrap_or(180);
        Ok(MeterRules {
            stale_after: Some(self.stale_after()),
            frozen_after: (frozen > 0).then(|| Span::seconds(frozen.into())),
            phases: self.phases.clone(),
        })
    }

    fn stale_after(&self) -> Span {
        Span::seconds(self.stale_seconds.unwrap_or(60).into())
    }
}

/// A load of `kw`, spread over the lines that chargers use unless `amps` gives its busiest line.
pub(super) fn building(kw: f64, amps: Option<f64>, network: &Network) -> Building {
    let power = Watts::from_kw(kw);
    Building { power, current: Amps(amps.unwrap_or(power.0 / network.building_watts_per_amp())) }
}
