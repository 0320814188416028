//! What a user can say about a file that the file does not say itself.

use std::str::FromStr;

use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::Deserialize;

/// How a file is written. Whatever is left out is worked out from the file.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "FileFormat")]
pub struct Dialect {
    /// The zone of times that name none. By default the site's.
    #[schemars(with = "Option<String>")]
    pub timezone: Option<Tz>,
    /// How to read a date such as 01/02/2024.
    pub date_order: Option<DateOrder>,
    /// Whether day and month were swapped wherever both are 12 or less, as a spreadsheet may leave them.
    pub swapped_dates: Option<bool>,
    /// The mark before a number's fraction.
    pub decimal: Option<Decimal>,
    /// The encoding of a file that is neither Unicode nor Windows-1252, such as "shift_jis".
    #[schemars(with = "Option<String>")]
    pub encoding: Option<Encoding>,
    /// The heading of the values in a file of prices, solar output or load.
    pub column: Option<String>,
    /// The unit of the values, such as "kW" or "EUR/MWh". By default the heading's.
    pub unit: Option<String>,
    /// Whether each time is the start or the end of its period. By default as the heading says, or else the start.
    pub times: Option<TimesAre>,
    /// Chooses rows where each time has several, as in "LMP_TYPE=LMP".
    pub rows: Option<String>,
    #[serde(skip)]
    pub settings: Settings,
}

/// Where the user states a dialect, so that a message can name the remedy.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Settings {
    #[default]
    Keys,
    Flags,
}

/// How to read a date such as 01/02/03.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// Day first.
    Dmy,
    /// Month first.
    Mdy,
    /// Year first.
    Ymd,
}

/// What the time of a row is to its period.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum TimesAre {
    /// The value holds from that time on.
    Start,
    /// The value holds up to that time.
    End,
}

/// The mark before a number's fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// A character encoding, parsed from a label such as `windows-1250` or `shift_jis`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Encoding(pub(super) &'static encoding_rs::Encoding);

impl Dialect {
    /// How the user gives `key` this value.
    pub fn remedy(&self, key: &str, value: &str) -> String {
        let switch = value == "true" || value == "false";
        match self.settings {
            Settings::Keys if switch => format!("format.{key} = {value}"),
            Settings::Keys => format!("format.{key} = \"{value}\""),
            Settings::Flags => {
                // The flag `--timezone` is the site's.
                let flag = key.replace("timezone", "file-timezone").replace('_', "-");
                match value {
                    "true" => format!("--{flag}"),
                    "false" => format!("--{flag}=false"),
                    _ => format!("--{flag} {value}"),
                }
            }
        }
    }
}

impl FromStr for Encoding {
    type Err = &'static str;
    fn from_str(label: &str) -> Result<Self, Self::Err> {
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
            .map(Self)
            .ok_or("must be an encoding such as windows-1250, macintosh or shift_jis")
    }
}

impl TryFrom<String> for Encoding {
    type Error = &'static str;
    fn try_from(label: String) -> Result<Self, Self::Error> {
        label.parse()
    }
}
