//! Reads one reply of a service: its format, its unit and currency, and its words of refusal.

use anyhow::{Context, Result, anyhow, bail, ensure};
use chrono::FixedOffset;
use serde_json::Value;

use super::{
    layout::{Layout, Row},
    period::{Period, Quantity},
};
use crate::{
    feeds::field,
    input::{entsoe, quoted},
    units::{Timestamp, Watts},
};

/// Where services put the reason for a refusal.
const REASONS: [&str; 7] = [
    "errors.0.message",
    "response_status.message",
    "message.text",
    "message",
    "reason",
    "detail",
    "error",
];
/// In these currencies a kWh costs less than `DEAR`, so that higher prices have another unit.
const STRONG_CURRENCIES: [&str; 6] = ["EUR", "USD", "GBP", "CHF", "CAD", "AUD"];
const DEAR: f64 = 5.0;

#[derive(Debug, Clone, PartialEq)]
pub enum Format {
    Json(Layout),
    Entsoe,
    /// The layout applies to one of the account's homes.
    Tibber {
        layout: Layout,
        home: Option<String>,
    },
    /// The layout gives irradiance, from which the array's output is worked out.
    OpenMeteo {
        layout: Layout,
        peak: Watts,
        efficiency: f64,
    },
}

/// What one reply holds.
#[derive(Debug, Default)]
pub struct Page {
    pub periods: Vec<Period>,
    pub currency: Option<String>,
    /// The link to the next one.
    pub next: Option<String>,
}

/// A unit of price or of power.
#[derive(Debug, Clone, PartialEq)]
pub struct Unit {
    /// What to divide by for whole money a kWh, or to multiply by for watts.
    size: f64,
    pub currency: Option<String>,
}

impl Format {
    /// A row without an end lasts until `open_end`.
    pub fn read(&self, text: &str, quantity: &Quantity, open_end: Timestamp) -> Result<Page> {
        let json = || -> Result<Value> {
            serde_json::from_str(text)
                .map_err(|e| anyhow!("it is not JSON ({e}): {}", quoted(text)))
        };
        let page = match self {
            Self::Entsoe => {
                let document =
                    entsoe::day_ahead(text).map_err(|error| anyhow!("the document: {error}"))?;
                if let Some(reason) = &document.no_data {
                    tracing::info!("ENTSO-E has no prices: {}", clipped(reason));
                }
                let periods = document.periods.into_iter();
                let periods =
                    periods.map(|(span, price)| Period::new(span.start, span.end, price.0));
                Page { periods: periods.collect(), currency: document.currency, next: None }
            }
            Self::Json(layout) => page(layout, &json()?, quantity, open_end)?,
            Self::Tibber { layout, home } => {
                page(layout, tibber_home(&json()?, home.as_deref())?, quantity, open_end)?
            }
            Self::OpenMeteo { layout, peak, efficiency } => {
                let rows = open_meteo(layout, &json()?, *peak * *efficiency)?;
                Page { periods: layout.periods(rows, open_end)?, ..Page::default() }
            }
        };
        quantity.check(&page)?;
        Ok(page)
    }
}

impl Unit {
    /// Fails with the fix.
    pub fn new(text: &str, quantity: &Quantity) -> Result<Self, &'static str> {
        let text = text.replace(' ', "");
        if let Quantity::Solar { .. } = quantity {
            let sizes = [("W", 1.0), ("kW", 1e3), ("MW", 1e6)];
            let size = sizes.iter().find(|(name, _)| name.eq_ignore_ascii_case(&text));
            return Ok(Self {
                size: size.ok_or("must be \"W\", \"kW\" or \"MW\"")?.1,
                currency: None,
            });
        }
        let fix =
            "must be money for an amount of energy, such as \"EUR/MWh\", \"SEK/kWh\" or \"ct/kWh\"";
        let text = text.to_uppercase();
        let (money, energy) = text.split_once('/').unwrap_or(("", &text));
        let kwh = match energy {
            "KWH" => 1.0,
            "MWH" => 1e3,
            _ => return Err(fix),
        };
        let (parts, currency) = match money {
            "" | "$" | "KR" => (1.0, None),
            "C" | "CT" | "CENT" | "CENTS" | "¢" | "ORE" | "ØRE" | "ÖRE" => (100.0, None),
            "P" | "PENCE" => (100.0, Some("GBP")),
            "€" => (1.0, Some("EUR")),
            "£" => (1.0, Some("GBP")),
            code if code.len() == 3 && code.is_ascii() => (1.0, Some(code)),
            _ => return Err(fix),
        };
        Ok(Self { size: kwh * parts, currency: currency.map(str::to_owned) })
    }
}

impl Quantity {
    /// Refuses what a wrong currency, unit or scale would give.
    fn check(&self, page: &Page) -> Result<()> {
        let values = || page.periods.iter().map(|period| period.value);
        let highest = values().map(f64::abs).fold(0.0, f64::max);
        match self {
            Self::Price { currency, exchange_rate } => {
                if let Some((theirs, ours)) = page.currency.as_ref().zip(currency.as_ref()) {
                    ensure!(
                        theirs == ours,
                        "its prices are in {}, not {ours}; set the site's `currency`, or `exchange_rate`",
                        quoted(theirs)
                    );
                }
                let currency = page.currency.as_deref().or(currency.as_deref());
                let strong = currency.is_some_and(|code| STRONG_CURRENCIES.contains(&code));
                let mostly_dear = values().filter(|&v| v > DEAR).count() * 2 > page.periods.len();
                ensure!(
                    highest * exchange_rate <= 1e6 && !(strong && mostly_dear),
                    "its prices reach {highest:.2} for a kWh, so their unit cannot be right"
                );
            }
            Self::Solar { peak, .. } => ensure!(
                highest <= peak.map_or(1e9, |peak| peak.0 * 2.0),
                "it reaches {:.1} kW, which the array cannot give; check `peak_kw`, and the unit",
                highest / 1e3
            ),
        }
        Ok(())
    }
}

fn page(layout: &Layout, json: &Value, quantity: &Quantity, open_end: Timestamp) -> Result<Page> {
    let rows = layout.rows(json, layout.zone().map_err(anyhow::Error::msg)?);
    let rows = rows.map_err(|error| with_reason(error, json))?;
    let mut unit = Unit::new(&layout.unit, quantity).map_err(anyhow::Error::msg)?;
    // What the reply says of itself must agree.
    for part in rows.iter().map(|row| &row.json).chain([json]) {
        if let Some(text) = part["unit"].as_str()
            && let Ok(stated) = Unit::new(text, quantity)
        {
            ensure!(
                stated.size == unit.size,
                "its unit is {}, not {:?}",
                quoted(text),
                layout.unit
            );
            unit.currency = stated.currency.or(unit.currency);
        }
        unit.currency = part["currency"].as_str().map(str::to_uppercase).or(unit.currency);
    }
    let scale = |value: f64| match quantity {
        Quantity::Price { .. } => value / unit.size,
        Quantity::Solar { .. } => value * unit.size,
    };
    let mut periods = layout.periods(rows, open_end)?;
    for Period { value, end_value, low, high, .. } in &mut periods {
        for value in [Some(value), end_value.as_mut(), low.as_mut(), high.as_mut()] {
            value.into_iter().for_each(|value| *value = scale(*value));
        }
    }
    let next = layout.next.as_ref().and_then(|path| field::find(json, path)?.as_str());
    let next = next.filter(|link| !link.is_empty()).map(str::to_owned);
    Ok(Page { periods, currency: unit.currency, next })
}

/// The prices of the home with that id or nickname, or of the only home with a contract.
fn tibber_home<'a>(json: &'a Value, wanted: Option<&str>) -> Result<&'a Value> {
    const HOMES: &str = "data.viewer.homes";
    let homes = field::find(json, HOMES).and_then(Value::as_array);
    let homes =
        homes.ok_or_else(|| with_reason(anyhow!("it {}", field::missing(json, HOMES)), json))?;
    let names =
        |home: &'a Value| ["id", "appNickname"].into_iter().filter_map(|key| home[key].as_str());
    let chosen =
        homes.iter().filter(|home| wanted.is_none_or(|w| names(home).any(|name| name == w)));
    let mut prices = chosen.filter_map(|home| field::find(home, "currentSubscription.priceInfo"));
    let all = || homes.iter().flat_map(names).map(quoted).collect::<Vec<_>>().join(", ");
    match (prices.next(), prices.next(), wanted) {
        (Some(prices), None, _) => Ok(prices),
        (None, _, None) => bail!("the account has no home with a contract"),
        (None, _, Some(_)) => {
            bail!("`home` names no home with a contract; the account has {}", all())
        }
        _ => bail!("the account has several homes; set `home` to one of {}", all()),
    }
}

/// Rows of watts, for an array that gives `rated` at 1,000 W/m² and 25 °C.
fn open_meteo(layout: &Layout, json: &Value, rated: Watts) -> Result<Vec<Row>> {
    let offset = json["utc_offset_seconds"].as_i64().and_then(|s| FixedOffset::east_opt(s as i32));
    let mut rows = (layout.rows(json, offset).map_err(|error| with_reason(error, json)))
        .context("it is not the forecast that was asked for; check `url`")?;
    for (row, index) in rows.iter_mut().zip(0..) {
        let air = match &json["minutely_15"]["temperature_2m"][index] {
            Value::Null => 25.0,
            air => field::number(air)
                .with_context(|| format!("the temperature of row {} is not a number", index + 1))?,
        };
        row.value = row.value.map(|irradiance| {
            // A cell is 34.2 K warmer than the air in full sun, and loses 0.4% for each kelvin.
            let cell = air + 0.0342 * irradiance;
            rated.0 * irradiance / 1000.0 * (1.0 - 0.004 * (cell - 25.0))
        });
    }
    Ok(rows)
}

/// Some services refuse with the status 200.
fn with_reason(error: anyhow::Error, json: &Value) -> anyhow::Error {
    match json_reason(json) {
        Some(reason) => anyhow!("{error:#}; it says {reason}"),
        None => error,
    }
}

/// The service's own words for a refusal.
pub fn reason(text: &str) -> Option<String> {
    match serde_json::from_str(text) {
        Ok(json) => json_reason(&json),
        Err(_) => Some(clipped(text.split_once("<text>")?.1.split_once("</text>")?.0)),
    }
}

fn json_reason(json: &Value) -> Option<String> {
    let mut reasons = REASONS.iter().filter_map(|path| field::find(json, path)?.as_str());
    reasons.find(|reason| !reason.is_empty()).map(clipped)
}

fn clipped(text: &str) -> String {
    format!("{:?}", text.trim().chars().take(200).collect::<String>())
}

/// When a refusal says to come back, as Forecast.Solar's does.
pub fn retry_at(text: &str) -> Option<Timestamp> {
    let json: Value = serde_json::from_str(text).ok()?;
    json["message"]["ratelimit"]["retry-at"].as_str()?.parse().ok()
}
