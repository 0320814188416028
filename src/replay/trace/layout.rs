//! The flags that say how a trace is written.

use chrono_tz::Tz;
use clap::ValueEnum;

use super::field::Field;
use crate::input::{DateOrder, Decimal, Dialect, Encoding, Settings, zone_flag};

/// How a trace is written. Whatever is left out is worked out from the file.
#[derive(Debug, Clone, Default, PartialEq, clap::Args)]
#[non_exhaustive]
pub struct Layout {
    /// Names the column of a field: station=Bay, or arrival=Day+Time for two. Repeat it for each field
    ///
    /// The fields are station, connector, arrival, departure, duration, energy, energy-wh, meter-start,
    /// meter-stop, stated-energy, stated-departure, value, driver and zone.
    #[arg(long = "column", value_name = "FIELD=HEADING", value_parser = mapping)]
    pub(super) columns: Vec<(Field, String)>,
    /// The zone of times that name none, and of --site auto, such as Europe/London
    #[arg(long, value_name = "ZONE", value_parser = zone_flag)]
    pub timezone: Option<Tz>,
    /// The zone of times that name none, where it is not the stations', such as UTC
    #[arg(long, value_name = "ZONE", value_parser = zone_flag)]
    pub(crate) file_timezone: Option<Tz>,
    /// Swap day and month back wherever both are 12 or less, as a spreadsheet may have left them
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub(crate) swapped_dates: Option<bool>,
    /// Accept a trace in which many stays last over 20 days
    #[arg(long)]
    pub(crate) allow_long_stays: bool,
    /// How to read a date such as 01/02/2024
    #[arg(long, value_enum, value_name = "ORDER")]
    pub(crate) date_order: Option<DateOrder>,
    /// The mark before a number's fraction
    #[arg(long, value_enum, value_name = "MARK")]
    pub(crate) decimal: Option<Decimal>,
    /// The encoding of a file that is neither Unicode nor Windows-1252, such as shift_jis
    #[arg(long, value_name = "NAME")]
    pub(crate) encoding: Option<Encoding>,
}

impl Layout {
    pub(super) fn dialect(&self) -> Dialect {
        let &Self { timezone, date_order, swapped_dates, decimal, encoding, .. } = self;
        let settings = Settings::Flags;
        Dialect {
            timezone,
            date_order,
            swapped_dates,
            decimal,
            encoding,
            settings,
            ..Dialect::default()
        }
    }

    /// The heading that the user gave for `field`.
    pub(super) fn heading(&self, field: Field) -> Option<&str> {
        self.columns.iter().rfind(|(own, _)| *own == field).map(|(_, heading)| &**heading)
    }
}

fn mapping(text: &str) -> Result<(Field, String), String> {
    let (field, heading) = text.split_once('=').ok_or("must be such as station=Bay")?;
    let field = Field::from_str(&field.trim().replace('_', "-"), true).map_err(|_| {
        let fields: Vec<_> = Field::value_variants().iter().map(Field::to_string).collect();
        format!("the fields are {}", fields.join(", "))
    })?;
    Ok((field, heading.to_owned()))
}
