//! The services that wattbid knows: where each is, what it answers, and how often it may be called.

use chrono_tz::{
    Europe::{Brussels, London},
    Tz,
};

use super::{layout::Layout, pace::Pace, reply::Format, request::TOKEN};
use crate::{feeds::checks::OneOrMany, grid::Array, units::Span};

/// Europe's day-ahead auction publishes near 13:00 in Brussels.
const AUCTION: Pace = Pace { published: Some(13), ..every(360, 0) };
const TIBBER_QUERY: &str = r#"{"query": "{ viewer { homes { id appNickname currentSubscription { priceInfo(resolution: QUARTER_HOURLY) { today { total startsAt currency } tomorrow { total startsAt currency } } } } } }"}"#;

pub struct Preset {
    pub name: &'static str,
    pub origin: &'static str,
    pub path: String,
    pub body: Option<&'static str>,
    pub calendar: Tz,
    pub format: Format,
    pub pace: Pace,
    /// The currency of its prices, where that is known beforehand.
    pub currency: Option<String>,
}

pub fn energy_charts(zone: &str) -> Preset {
    let path = format!("/price?bzn={zone}&start={{today}}&end={{tomorrow}}");
    let layout = rows("", "unix_seconds", "", "price", "EUR/MWh");
    Preset::new("Energy-Charts", "https://api.energy-charts.info", path, layout).priced_in("EUR")
}

pub fn entsoe(code: &str) -> Preset {
    let path = format!(
        "/api?securityToken={TOKEN}&documentType=A44&in_Domain={code}&out_Domain={code}\
         &periodStart={{start:%Y%m%d%H%M}}&periodEnd={{end:%Y%m%d%H%M}}"
    );
    let preset = Preset::new("ENTSO-E", "https://web-api.tp.entsoe.eu", path, Layout::default());
    Preset { format: Format::Entsoe, ..preset }
}

/// It gives prices in the site's currency if it knows that, and otherwise in euros.
pub fn nord_pool(zone: &str, currency: Option<&str>) -> Preset {
    let offered = |code: &&str| ["DKK", "NOK", "PLN", "SEK", "RON"].contains(code);
    let currency = currency.filter(offered).unwrap_or("EUR");
    let area = if zone == "DE-LU" { "GER" } else { zone };
    let path = format!(
        "/api/DayAheadPrices?market=DayAhead&date={{day}}&deliveryArea={area}&currency={currency}"
    );
    let (value, unit) = (format!("entryPerArea.{area}"), format!("{currency}/MWh"));
    let layout = rows("multiAreaEntries", "deliveryStart", "deliveryEnd", &value, &unit);
    Preset::new("Nord Pool", "https://dataportal-api.nordpoolgroup.com", path, layout)
        .priced_in(currency)
}

/// None for a zone that it does not serve. It allows 100 calls a day.
pub fn awattar(zone: &str) -> Option<Preset> {
    let origin = match zone {
        "DE-LU" => "https://api.awattar.de",
        "AT" => "https://api.awattar.at",
        _ => return None,
    };
    let path = format!("/v1/marketdata?start={{start:ms}}&end={{end:ms}}{}", subject_only(zone));
    let layout = rows("data", "start_timestamp", "end_timestamp", "marketprice", "EUR/MWh");
    Some(Preset::new("aWATTar", origin, path, layout).priced_in("EUR"))
}

pub fn octopus(product: &str, region: &str) -> Preset {
    let path = format!(
        "/v1/products/{product}/electricity-tariffs/E-1R-{product}-{region}/standard-unit-rates/\
         ?period_from={{start}}&period_to={{end}}"
    );
    let layout = Layout {
        only: [("payment_method".to_owned(), "DIRECT_DEBIT".to_owned())].into(),
        next: Some("next".to_owned()),
        ..rows("results", "valid_from", "valid_to", "value_inc_vat", "p/kWh")
    };
    let preset =
        Preset::new("Octopus", "https://api.octopus.energy", path, layout).priced_in("GBP");
    Preset { calendar: London, pace: Pace { published: Some(16), ..AUCTION }, ..preset }
}

pub fn tibber(home: Option<String>) -> Preset {
    let list = OneOrMany::Many(vec!["today".to_owned(), "tomorrow".to_owned()]);
    let layout = Layout { list, ..rows("", "startsAt", "", "total", "kWh") };
    let preset =
        Preset::new("Tibber", "https://api.tibber.com", "/v1-beta/gql".into(), layout.clone());
    Preset { body: Some(TIBBER_QUERY), format: Format::Tibber { layout, home }, ..preset }
}

/// Without a key it allows 12 calls an hour from one address.
pub fn forecast_solar(array: &Array, has_key: bool) -> Preset {
    let Array { latitude, longitude, tilt, .. } = array;
    let key = if has_key { "/{token}" } else { "" };
    let (azimuth, kw) = (from_south(array), array.peak.kw());
    let path = format!("{key}/estimate/{latitude}/{longitude}/{tilt}/{azimuth}/{kw}?time=utc");
    let layout = Layout { instant: true, ..rows("result.watts", "", "", "", "W") };
    Preset {
        pace: every(60, 10),
        ..Preset::new("Forecast.Solar", "https://api.forecast.solar", path, layout)
    }
}

/// Each value is the mean of the quarter hour before its time. Commercial use needs a key.
pub fn open_meteo(array: &Array, efficiency: f64, has_key: bool) -> Preset {
    let Array { latitude, longitude, tilt, peak, .. } = *array;
    let (origin, key) = match has_key {
        true => ("https://customer-api.open-meteo.com", "&apikey={token}"),
        false => ("https://api.open-meteo.com", ""),
    };
    let path = format!(
        "/v1/forecast?latitude={latitude}&longitude={longitude}&tilt={tilt}&azimuth={}\
         &minutely_15=global_tilted_irradiance,temperature_2m&timeformat=unixtime&forecast_days=4{key}",
        from_south(array)
    );
    let layout = rows("minutely_15", "", "time", "global_tilted_irradiance", "W");
    let preset = Preset::new("Open-Meteo", origin, path, layout.clone());
    Preset { format: Format::OpenMeteo { layout, peak, efficiency }, pace: every(60, 0), ..preset }
}

/// A hobby account has 10 calls a day. Polling takes 8 of them.
pub fn solcast(resource: &str) -> Preset {
    let path = format!("/rooftop_sites/{resource}/forecasts?format=json&period=PT30M&hours=96");
    let layout = Layout {
        low: Some("pv_estimate10".to_owned()),
        high: Some("pv_estimate90".to_owned()),
        ..rows("forecasts", "", "period_end", "pv_estimate", "kW")
    };
    let pace = Pace { daily_quota: true, ..every(180, 180) };
    Preset { pace, ..Preset::new("Solcast", "https://api.solcast.com.au", path, layout) }
}

/// A service that the user describes. `url` is whole.
pub fn described(url: &str, layout: Layout, calendar: Tz) -> Preset {
    Preset {
        calendar,
        pace: every(60, 0),
        ..Preset::new("the JSON service", "", url.to_owned(), layout)
    }
}

impl Preset {
    fn new(name: &'static str, origin: &'static str, path: String, layout: Layout) -> Self {
        let format = Format::Json(layout);
        Self {
            name,
            origin,
            path,
            body: None,
            calendar: Brussels,
            format,
            pace: AUCTION,
            currency: None,
        }
    }

    fn priced_in(self, currency: &str) -> Self {
        Self { currency: Some(currency.to_owned()), ..self }
    }
}

const fn every(minutes: i64, spacing: i64) -> Pace {
    let (poll, spacing) = (Span::minutes(minutes), Span::minutes(spacing));
    Pace { poll, spacing, published: None, daily_quota: false }
}

/// An empty path is none.
fn rows(list: &str, start: &str, end: &str, value: &str, unit: &str) -> Layout {
    let [start, end, value] =
        [start, end, value].map(|path| (!path.is_empty()).then(|| path.to_owned()));
    let list = OneOrMany::One(list.to_owned());
    Layout { list, start, end, value, unit: unit.to_owned(), ..Layout::default() }
}

/// These services count the azimuth from south, with east negative.
fn from_south(array: &Array) -> f64 {
    array.azimuth - 180.0
}

/// A fragment is not sent. It tells stored prices of two zones apart where only the host differs.
fn subject_only(zone: &str) -> String {
    format!("#{zone}")
}
