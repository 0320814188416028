//! Files of a site's or a building's load over time.

use std::{ops::Range, path::Path};

use chrono_tz::Tz;

use super::{Dialect, Error, Remarks, Text, series::Series, solar::power_unit};
use crate::units::{Timestamp, Watts};

const HEADINGS: &str = "import load demand consumption usage power kw";

/// The mean power of each row, in order. Times that name no zone are those of `zone`.
pub fn load(
    path: &Path,
    zone: Tz,
    dialect: &Dialect,
    remarks: &mut Remarks,
) -> Result<Vec<(Range<Timestamp>, Watts)>, Error> {
    remarks.about(path, |_| {
        let series =
            Series::parse(&Text::read(path, dialect.encoding)?.content, HEADINGS, dialect)?;
        let (size, energy) = power_unit(&series, dialect)?;
        let power = |period: super::series::Period| {
            let hours = if energy { (period.end - period.start).hours() } else { 1.0 };
            (period.start..period.end, Watts(period.value * size / hours))
        };
        Ok(series.periods(zone, dialect)?.into_iter().map(power).collect())
    })
}
