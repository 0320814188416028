//! A site's own solar power: a clear-sky model or a table, with a low and a high end.

use std::{f64::consts::TAU, sync::Arc};

use chrono::{Datelike, NaiveDate, Timelike};
use serde::{Deserialize, Serialize};

use crate::units::{Price, Span, Timestamp, Watts};

/// A solar installation.
#[derive(Debug, Clone, PartialEq)]
pub struct Solar {
    /// Where the forecast comes from when none is posted.
    pub model: SolarModel,
    /// The share of the model's output that can be relied on.
    pub low_share: f64,
    /// The share of the model's output that an ordinary day gives.
    pub expected_share: f64,
    /// What its energy costs the site.
    pub price: Price,
}

/// Solar output as a function of time.
#[derive(Debug, Clone, PartialEq)]
pub enum SolarModel {
    /// Nothing but posted forecasts.
    Posted,
    /// A cloudless sky over an array.
    ClearSky(Array),
    /// A typical year of 365 days in equal steps from 1 January, in standard time.
    Year {
        /// How far standard time is ahead of UTC.
        offset: Span,
        /// The output in each step.
        output: Arc<[Watts]>,
    },
    /// Output from each time until the next, in order. Zero before the first and from the last on.
    Series(Arc<[(Timestamp, Watts)]>),
}

/// Where panels stand and how they face. Angles are in degrees.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Array {
    /// Output at 1,000 W/m².
    pub peak: Watts,
    /// North of the equator.
    pub latitude: f64,
    /// East of Greenwich.
    pub longitude: f64,
    /// From the horizontal.
    pub tilt: f64,
    /// Clockwise from north: 180 faces south.
    pub azimuth: f64,
}

/// A forecast of solar power.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SolarOutput {
    /// What promises and limits may rest on.
    pub low: Watts,
    /// The best guess.
    pub expected: Watts,
    /// The most that is likely.
    pub high: Watts,
}

impl Solar {
    /// The forecast from `start` up to `end`. Its low end holds throughout.
    pub fn forecast(&self, start: Timestamp, end: Timestamp) -> SolarOutput {
        let middle = self.model.output(start + Span((end - start).0 / 2));
        let least = middle.min(self.model.output(start)).min(self.model.output(end - Span(1)));
        SolarOutput {
            low: least * self.low_share,
            expected: middle * self.expected_share,
            high: middle,
        }
    }
}

impl SolarModel {
    /// The model's output at `time`.
    pub fn output(&self, time: Timestamp) -> Watts {
        match self {
            Self::Posted => Watts::ZERO,
            Self::ClearSky(array) => array.clear_sky(time),
            Self::Year { offset, output } => {
                let local = (time + *offset).utc();
                // 2001 has no leap day; 29 February repeats the 28th.
                let day = NaiveDate::from_ymd_opt(2001, local.month(), local.day())
                    .map_or(58, |d| d.ordinal0());
                let second = u64::from(day) * 86_400 + u64::from(local.num_seconds_from_midnight());
                let step = second * output.len() as u64 / (365 * 86_400);
                output.get(step as usize).copied().unwrap_or_default()
            }
            Self::Series(points) => match points.partition_point(|&(start, _)| start <= time) {
                after if after == 0 || after == points.len() => Watts::ZERO,
                after => points[after - 1].1,
            },
        }
    }
}

impl Array {
    /// Wiring, inverter, dirt and heat.
    const DERATE: f64 = 0.82;

    fn clear_sky(&self, time: Timestamp) -> Watts {
        let utc = time.utc();
        let day = f64::from(utc.ordinal());
        // Cooper's declination (1969), and the usual three-term equation of time.
        let declination = (23.45 * (TAU * (284.0 + day) / 365.0).sin()).to_radians();
        let season = TAU * (day - 81.0) / 364.0;
        let minutes = 9.87 * (2.0 * season).sin() - 7.53 * season.cos() - 1.5 * season.sin();
        let solar_hour = f64::from(utc.num_seconds_from_midnight()) / 3600.0
            + self.longitude / 15.0
            + minutes / 60.0;
        let hour_angle = TAU * (solar_hour - 12.0) / 24.0;
        let (latitude, tilt, azimuth) =
            (self.latitude.to_radians(), self.tilt.to_radians(), self.azimuth.to_radians());
        let overhead = declination.cos() * hour_angle.cos();
        let up = latitude.sin() * declination.sin() + latitude.cos() * overhead;
        if up <= 0.01 {
            return Watts::ZERO;
        }
        let north = latitude.cos() * declination.sin() - latitude.sin() * overhead;
        let east = -declination.cos() * hour_angle.sin();
        let facing = up * tilt.cos() + tilt.sin() * (north * azimuth.cos() + east * azimuth.sin());
        // Meinel and Meinel's beam irradiance (1976), in kW/m², with a tenth more as diffuse light.
        let beam = 1.353 * 0.7f64.powf(up.recip().powf(0.678));
        let irradiance = beam * (facing.max(0.0) + 0.05 * (1.0 + tilt.cos()));
        self.peak * (irradiance * Self::DERATE).min(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clear_sky_peaks_at_local_noon_and_is_dark_at_night() {
        let array = Array {
            peak: Watts(1e5),
            latitude: 34.1,
            longitude: -118.1,
            tilt: 20.0,
            azimuth: 180.0,
        };
        let midnight: Timestamp = "2019-06-21T00:00:00-08:00".parse().unwrap();
        let kw: Vec<f64> =
            (0..24).map(|h| array.clear_sky(midnight + Span::minutes(60 * h)).kw()).collect();
        assert_eq!((kw[3], kw[21]), (0.0, 0.0));
        assert!(
            kw.iter().all(|&other| other <= kw[12]) && (75.0..90.0).contains(&kw[12]),
            "{kw:?}"
        );
    }
}
