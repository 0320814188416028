//! `[site.prices]` and `[site.solar_forecast]`.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use chrono_tz::Tz;
use reqwest::header::{HeaderName, HeaderValue};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    layout::Layout,
    period::Quantity,
    presets::{self, Preset},
    reply::{Format, Unit},
    request::Request,
    service::Service,
    zones,
};
use crate::{
    feeds::{
        checks::{Checked, address, authorities, ensure},
        http,
    },
    gateway::Hidden,
    grid::{SolarModel, Supply},
    units::{Span, Timestamp, Watts},
};

/// A web service that gives the price of grid energy.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Prices {
    /// The service. "json" is one that you describe with `url` and `reply`.
    source: PriceSource,
    /// The bidding zone, such as "DE-LU" or "SE3". For Octopus, the region's letter.
    zone: Option<String>,
    /// For Octopus: the product's code, such as "AGILE-24-10-01".
    product: Option<String>,
    /// For Tibber: the id or nickname of the home, if the account has several.
    home: Option<String>,
    /// What one unit of the service's currency is in the site's, where they differ.
    #[schemars(range(min = 1e-6, max = 1e6))]
    exchange_rate: Option<f64>,
    /// The key or token, for a service that needs one.
    token: Option<Hidden>,
    /// Replaces the service's scheme and host. For "json", the whole URL, which may have placeholders.
    url: Option<Hidden>,
    /// Further headers of each request.
    #[serde(default)]
    headers: BTreeMap<String, Hidden>,
    /// For "json": a JSON body, which makes the request a POST.
    body: Option<Hidden>,
    /// For "json": where the times and values are in the reply.
    reply: Option<Layout>,
    /// The longest time between two calls. By default 360, or 60 for "json".
    #[schemars(range(min = 1, max = 1440))]
    poll_minutes: Option<u32>,
    /// A PEM file of the authorities to trust, in place of the system's.
    ca: Option<PathBuf>,
    /// Lets the token go unencrypted to another machine.
    #[serde(default)]
    allow_plaintext: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum PriceSource {
    EnergyCharts,
    Entsoe,
    Nordpool,
    Awattar,
    Octopus,
    Tibber,
    Json,
}

/// A web service that forecasts the output of the array in `[site.solar]`.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SolarForecast {
    /// The service. "json" is one that you describe with `url` and `reply`.
    source: ForecastSource,
    /// For Solcast: the resource id of the rooftop site.
    resource: Option<String>,
    /// The inverter's rating, at which the forecast is cut.
    #[schemars(range(min = 0, max = 1e6))]
    inverter_kw: Option<f64>,
    /// For Open-Meteo: the share of the panels' output that wiring, dirt and the inverter leave. By default 0.9.
    #[schemars(range(min = 0, max = 1))]
    efficiency: Option<f64>,
    /// The key or token, for a service that needs one.
    token: Option<Hidden>,
    /// Replaces the service's scheme and host. For "json", the whole URL, which may have placeholders.
    url: Option<Hidden>,
    /// Further headers of each request.
    #[serde(default)]
    headers: BTreeMap<String, Hidden>,
    /// For "json": a JSON body, which makes the request a POST.
    body: Option<Hidden>,
    /// For "json": where the times and values are in the reply.
    reply: Option<Layout>,
    /// The time between two calls. By default 60, or 180 for Solcast.
    #[schemars(range(min = 5, max = 1440))]
    poll_minutes: Option<u32>,
    /// A PEM file of the authorities to trust, in place of the system's.
    ca: Option<PathBuf>,
    /// Lets the token go unencrypted to another machine.
    #[serde(default)]
    allow_plaintext: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum ForecastSource {
    ForecastSolar,
    OpenMeteo,
    Solcast,
    Json,
}

/// The keys that both tables have.
struct Access<'a> {
    token: &'a Option<Hidden>,
    url: &'a Option<Hidden>,
    headers: &'a BTreeMap<String, Hidden>,
    body: &'a Option<Hidden>,
    reply: &'a Option<Layout>,
    poll_minutes: Option<u32>,
    ca: &'a Option<PathBuf>,
    allow_plaintext: bool,
}

/// serde cannot flatten a table whose unknown keys are errors, so each table lists these keys itself.
macro_rules! access {
    ($table:expr) => {{
        let Self { token, url, headers, body, reply, poll_minutes, ca, allow_plaintext, .. } =
            $table;
        let (poll_minutes, allow_plaintext) = (*poll_minutes, *allow_plaintext);
        Access { token, url, headers, body, reply, poll_minutes, ca, allow_plaintext }
    }};
}

impl Prices {
    /// `currency` is the site's, if its configuration states one. Files are relative to `folder`.
    pub fn check(&self, folder: &Path, zone: Tz, currency: Option<&str>) -> Checked<Service> {
        use PriceSource::*;
        let access = access!(self);
        let zoned = ![Tibber, Json].contains(&self.source);
        only_for("zone", &self.zone, zoned)?;
        only_for("product", &self.product, self.source == Octopus)?;
        only_for("home", &self.home, self.source == Tibber)?;
        only_for("token", &self.token, [Entsoe, Tibber, Json].contains(&self.source))?;
        let needs_token = [Entsoe, Tibber].contains(&self.source);
        ensure(
            self.token.is_some() || !needs_token,
            "token",
            "is missing; this service needs one",
        )?;
        let area =
            || code("zone", &self.zone, "the bidding zone, such as \"DE-LU\"").map(zones::name);
        let preset = match self.source {
            EnergyCharts => presets::energy_charts(area()?),
            Entsoe => presets::entsoe(zones::code(area()?).map_err(|fix| ("zone", fix))?),
            Nordpool => {
                presets::nord_pool(area()?, currency.filter(|_| self.exchange_rate.is_none()))
            }
            Awattar => {
                presets::awattar(area()?).ok_or(("zone", "must be \"DE-LU\" or \"AT\"".into()))?
            }
            Octopus => {
                let region = code("zone", &self.zone, "your region's letter, such as \"C\"")?;
                ensure(region.len() == 1, "zone", "must be your region's letter, such as \"C\"")?;
                let product =
                    code("product", &self.product, "its code, such as \"AGILE-24-10-01\"")?;
                presets::octopus(product, &region.to_uppercase())
            }
            Tibber => presets::tibber(self.home.clone()),
            Json => access.described(zone)?,
        };
        if let Some(Layout { low, high, instant, .. }) = &self.reply {
            let plain = low.is_none() && high.is_none() && !instant;
            ensure(plain, "reply", "`low`, `high` and `instant` are for solar forecasts")?;
        }
        let currency = currency.filter(|_| self.exchange_rate.is_none());
        if let Some((theirs, ours)) =
            preset.currency.as_deref().zip(currency).filter(|(a, b)| a != b)
        {
            let fix = format!(
                "is missing; {} gives {theirs}, and the site's currency is {ours}, so say how many {ours} one {theirs} is",
                preset.name
            );
            return Err(("exchange_rate", fix));
        }
        let currency = currency.map(str::to_owned).or(preset.currency.clone());
        let exchange_rate = self.exchange_rate.unwrap_or(1.0);
        access.service(preset, Quantity::Price { currency, exchange_rate }, folder)
    }
}

impl SolarForecast {
    /// Files are relative to `folder`.
    pub fn check(&self, folder: &Path, supply: &Supply) -> Checked<Service> {
        use ForecastSource::*;
        let access = access!(self);
        let fix = "needs a [site.solar] table, which describes the array";
        let solar = supply.solar.as_ref().ok_or(("source", fix.to_owned()))?;
        only_for("resource", &self.resource, self.source == Solcast)?;
        only_for("efficiency", &self.efficiency, self.source == OpenMeteo)?;
        let array = match &solar.model {
            SolarModel::ClearSky(array) => Ok(array),
            _ => Err((
                "source",
                "needs `peak_kw`, `latitude` and `longitude` under [site.solar]".into(),
            )),
        };
        let (peak, has_key) = (array.as_ref().ok().map(|array| array.peak), self.token.is_some());
        let preset = match self.source {
            ForecastSolar => presets::forecast_solar(array?, has_key),
            OpenMeteo => presets::open_meteo(array?, self.efficiency.unwrap_or(0.9), has_key),
            Solcast => {
                ensure(has_key, "token", "is missing; add your API key")?;
                presets::solcast(code(
                    "resource",
                    &self.resource,
                    "the resource id of your rooftop site",
                )?)
            }
            Json => access.described(supply.zone)?,
        };
        let (low_share, inverter) = (solar.low_share, self.inverter_kw.map(Watts::from_kw));
        let quantity = Quantity::Solar { low_share, peak, inverter, slot: supply.slots.length() };
        access.service(preset, quantity, folder)
    }
}

impl Access<'_> {
    fn described(&self, zone: Tz) -> Checked<Preset> {
        let url =
            self.url.as_ref().ok_or(("url", "is missing; add the service's address".into()))?;
        let fix = "is missing; say where the times and values are, as in \
                   reply = { list = \"data\", start = \"from\", value = \"price\", unit = \"EUR/MWh\" }";
        let layout = self.reply.as_ref().ok_or(("reply", fix.to_owned()))?;
        layout.zone().map_err(|fix| ("reply.timezone", fix))?;
        let timed = layout.start.is_some() || layout.end.is_some();
        ensure(
            layout.value.is_some() || !timed,
            "reply.value",
            "is missing; add the path of a row's value",
        )?;
        Ok(presets::described(&url.0, layout.clone(), zone))
    }

    fn service(&self, preset: Preset, quantity: Quantity, folder: &Path) -> Checked<Service> {
        let described = preset.origin.is_empty();
        only_for("reply", self.reply, described)?;
        only_for("body", self.body, described)?;
        if let Format::Json(layout) = &preset.format {
            Unit::new(&layout.unit, &quantity).map_err(|fix| ("reply.unit", fix.to_owned()))?;
        }
        let origin = match self.url.as_ref().filter(|_| !described) {
            Some(url) => {
                let bare = address(&url.0, ["http", "https"])
                    .map_err(|fix| ("url", fix))?
                    .query()
                    .is_none();
                ensure(
                    bare,
                    "url",
                    "must be only a scheme and a host, such as \"https://proxy.example\"",
                )?;
                url.0.trim().trim_end_matches('/')
            }
            None => preset.origin,
        };
        let mut request = Request {
            origin: Hidden(origin.to_owned()),
            path: Hidden(preset.path),
            headers: self.headers.clone().into_iter().collect(),
            body: self.body.clone().or(preset.body.map(|body| Hidden(body.to_owned()))),
            token: self.token.as_ref().map(|token| Hidden(token.0.trim().to_owned())),
            calendar: preset.calendar,
            ca: self.ca.clone(),
        };
        authorities(&mut request.ca, folder)?;
        self.try_out(&request)?;
        let mut pace = preset.pace;
        if let Some(minutes) = self.poll_minutes {
            pace.poll = Span::minutes(minutes.into());
            pace.spacing = pace.spacing.min(pace.poll);
        }
        Ok(Service { name: preset.name, quantity, request, format: preset.format, pace })
    }

    /// Builds a request without sending it.
    fn try_out(&self, request: &Request) -> Checked {
        let sendable =
            |token: &Hidden| !token.0.is_empty() && token.0.bytes().all(|b| b.is_ascii_graphic());
        ensure(request.token.iter().all(sendable), "token", "must be ASCII without spaces")?;
        for call in request.calls(Timestamp::default()).map_err(|fix| ("url", fix))? {
            let url = address(call.url.as_str(), ["http", "https"]).map_err(|fix| ("url", fix))?;
            let fix = "has an unknown placeholder; use {start}, {end}, {today}, {tomorrow}, {day} or {token}";
            ensure(!url.as_str().contains('{') && !url.path().contains("%7B"), "url", fix)?;
            let safe = url.scheme() == "https" || http::is_loopback(&url) || self.allow_plaintext;
            let fix = "would send the token unencrypted; use https, or set allow_plaintext = true";
            ensure(safe || self.token.is_none(), "url", fix)?;
            let valid = |(name, value): &(String, String)| {
                name.parse::<HeaderName>().is_ok() && value.parse::<HeaderValue>().is_ok()
            };
            ensure(
                call.headers.iter().all(valid),
                "headers",
                "must be plain ASCII names and values",
            )?;
        }
        Ok(())
    }
}

fn only_for<T>(key: &'static str, value: &Option<T>, applies: bool) -> Checked {
    ensure(applies || value.is_none(), key, "does not apply to this `source`; remove it")
}

/// A required key whose value goes into a URL.
fn code<'a>(key: &'static str, value: &'a Option<String>, what: &str) -> Checked<&'a str> {
    let value = value.as_deref().ok_or_else(|| (key, format!("is missing; add {what}")))?.trim();
    let plain =
        !value.is_empty() && value.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b));
    ensure(plain, key, &format!("must be {what}")).map(|()| value)
}
