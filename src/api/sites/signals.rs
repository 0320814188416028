//! What the grid tells a site: limits, prices, solar forecasts, V2V offers and meter readings.

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{
            extract::{Body, Created, Name, NoContent, OneOrMany, Params},
            paging::{Page, Paging, by_number},
        },
        require,
    },
    gateway::Operator,
    grid::{Signal, SignalKind, SolarOutput},
    site::{Command, SiteReading},
    units::{Amps, Price, Timestamp, Watts, tidy},
};

/// Of the signals that operators post.
pub const ORIGIN: &str = "api";
/// A gigawatt.
const MAX_KW: f64 = 1e6;
const MAX_PRICE: f64 = 1e6;

/// One kind of [`Signal`], as the API spells it.
pub trait Posted: Serialize + DeserializeOwned + JsonSchema + Send + 'static {
    /// As in "there is no such limit".
    const NOUN: &str;

    fn signal(&self, now: Timestamp) -> Result<Signal>;

    /// `None` for a signal of another kind.
    fn show(signal: &Signal) -> Option<Self>;
}

/// Defines a kind of signal: its own fields, how they are checked, and how they are shown.
macro_rules! posted {
    (
        $(#[$doc:meta])* $name:ident, $noun:literal,
        { $($(#[$field_doc:meta])* $field:ident: $type:ty,)* },
        $kind:expr,
        $pattern:pat => $fields:expr,
    ) => {
        $(#[$doc])*
        #[derive(Debug, Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            /// Made up unless given. A signal replaces an earlier one with the same id.
            pub id: Option<String>,
            /// Who sent it, such as `api` or `openadr`. It cannot be set.
            #[schemars(extend("readOnly" = true))]
            pub origin: Option<String>,
            /// Now, unless given.
            pub start: Option<Timestamp>,
            pub end: Timestamp,
            $($(#[$field_doc])* pub $field: $type,)*
        }

        impl Posted for $name {
            const NOUN: &str = $noun;

            fn signal(&self, now: Timestamp) -> Result<Signal> {
                let Self { $($field,)* .. } = *self;
                let (id, start, end) = (self.id.clone().unwrap_or_default(), self.start.unwrap_or(now), self.end);
                require(id.len() <= 128 && !id.contains(char::is_control), "id", "may have at most 128 printable characters")?;
                require(end > start && end > now, "end", "must be after the start, and in the future")?;
                Ok(Signal { id, origin: ORIGIN.to_owned(), start, end, kind: $kind })
            }

            fn show(signal: &Signal) -> Option<Self> {
                let $pattern = signal.kind else { return None };
                let [$($field,)*] = $fields.map(tidy);
                let (id, origin) = (Some(signal.id.clone()), Some(signal.origin.clone()));
                Some(Self { id, origin, start: Some(signal.start), end: signal.end, $($field: $field.into(),)* })
            }
        }
    };
}

posted! {
    /// A demand-response limit. Of limits that overlap, the lowest holds.
    Limit, "limit",
    {
        /// The most that the site may import.
        kw: f64,
    },
    SignalKind::Limit(power("kw", kw)?),
    SignalKind::Limit(limit) => [limit.kw()],
}

posted! {
    /// A limit on what the chargers draw from the grid. The building does not count, and spare solar power adds to it.
    ChargerLimit, "charger limit",
    {
        /// The most that the chargers together may draw from the grid.
        kw: f64,
    },
    SignalKind::ChargerLimit(power("kw", kw)?),
    SignalKind::ChargerLimit(limit) => [limit.kw()],
}

posted! {
    /// The price of grid energy, in place of the tariff's. Of prices that overlap, the last given holds.
    GridPrice, "price",
    {
        /// Per kWh. It may be negative.
        price: f64,
    },
    SignalKind::Price(per_kwh(price)?),
    SignalKind::Price(price) => [price.0],
}

posted! {
    /// Solar power, in place of the site's own model.
    SolarForecast, "solar forecast",
    {
        /// The best guess.
        kw: f64,
        /// What promises and limits may count on. The best guess, unless given.
        low_kw: Option<f64>,
        /// The most that is likely. The best guess, unless given.
        high_kw: Option<f64>,
    },
    SignalKind::Solar(forecast(low_kw.unwrap_or(kw), kw, high_kw.unwrap_or(kw))?),
    SignalKind::Solar(output) => [output.expected, output.low, output.high].map(Watts::kw),
}

posted! {
    /// Power that parked cars offer to the others.
    V2vOffer, "V2V offer",
    {
        /// How much they can give.
        kw: f64,
        /// What they are paid per kWh.
        price: f64,
    },
    SignalKind::V2v { power: power("kw", kw)?, price: per_kwh(price)? },
    SignalKind::V2v { power, price } => [power.kw(), price.0],
}

/// A reading of the site's own meter, of its solar output, or of both.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MeterReading {
    /// What the site's meter shows. Negative when the site exports.
    kw: Option<f64>,
    /// The current on its busiest line.
    amps: Option<f64>,
    /// In place of `amps`: the currents on L1, L2 and L3. Each line is then held to its own.
    line_amps: Option<[f64; 3]>,
    solar_kw: Option<f64>,
}

/// All or none.
pub async fn add<T: Posted>(
    site: SiteContext,
    operator: Operator,
    Body(body): Body<OneOrMany<T>>,
) -> Result<Created<OneOrMany<T>>> {
    let now = site.now();
    let (signals, what) = match &body {
        OneOrMany::One(one) => {
            let signal = one.signal(now)?;
            let level =
                if let SignalKind::Limit(limit) | SignalKind::ChargerLimit(limit) = signal.kind {
                    format!(" of {} kW", tidy(limit.kw()))
                } else {
                    String::new()
                };
            let what = format!("Set a {}{level} from {} to {}", T::NOUN, signal.start, signal.end);
            (vec![signal], what)
        }
        OneOrMany::Many(many) => {
            let signal = |(index, one): (usize, &T)| {
                one.signal(now).map_err(|problem| problem.within(&format!("[{index}]")))
            };
            (
                many.iter().enumerate().map(signal).collect::<Result<_>>()?,
                format!("Set {} {}s", many.len(), T::NOUN),
            )
        }
    };
    let added: Vec<Signal> =
        site.command_as(&operator, "add_signal", what, Command::AddSignals(signals)).await?;
    let mut added = added.iter().filter_map(T::show);
    Ok(Created(match body {
        OneOrMany::One(_) => {
            OneOrMany::One(added.next().ok_or_else(|| Problem::internal("a signal was lost"))?)
        }
        OneOrMany::Many(_) => OneOrMany::Many(added.collect()),
    }))
}

pub async fn list<T: Posted>(
    site: SiteContext,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<T>>> {
    let signals = site.signals().await?;
    let shown = signals.iter().filter_map(|signal| Some((signal, T::show(signal)?)));
    let Json(page) = paging.cut(shown, |(signal, _)| by_number(signal.start.0) + &signal.id)?;
    Ok(Json(Page {
        items: page.items.into_iter().map(|(_, shown)| shown).collect(),
        next: page.next,
    }))
}

pub async fn cancel<T: Posted>(
    site: SiteContext,
    operator: Operator,
    Name(id): Name,
) -> Result<NoContent> {
    let signals = site.signals().await?;
    if !signals.iter().any(|signal| signal.id == id && T::show(signal).is_some()) {
        return Err(Problem::not_found(format!("{} {id:?}", T::NOUN)));
    }
    site.command_as(
        &operator,
        "cancel_signal",
        format!("Cancel {} {id}", T::NOUN),
        Command::CancelSignal(id),
    )
    .await
}

/// Readings come every few seconds and command nothing, so they stay out of the audit log.
pub async fn read_meter(
    site: SiteContext,
    Body(MeterReading { kw, amps, line_amps, solar_kw }): Body<MeterReading>,
) -> Result<NoContent> {
    require(amps.is_none() || line_amps.is_none(), "line_amps", "give it or amps, not both")?;
    let lines = line_amps.map_or([None; 3], |lines| lines.map(|amps| Some(Amps(amps.abs()))));
    let busiest = lines.into_iter().flatten().reduce(Amps::max);
    require(busiest <= Some(Amps(MAX_KW)), "line_amps", "must be from -1000000 to 1000000")?;
    let amps = amps.or(busiest.map(|amps| amps.0));
    require(
        kw.or(amps).or(solar_kw).is_some(),
        "kw",
        "give at least one of kw, amps, line_amps and solar_kw",
    )?;
    require(kw.is_none_or(|kw| kw.abs() <= MAX_KW), "kw", "must be from -1000000 to 1000000")?;
    require(
        amps.is_none_or(|amps| amps.abs() <= MAX_KW),
        "amps",
        "must be from -1000000 to 1000000",
    )?;
    let solar = solar_kw.map(|kw| power("solar_kw", kw)).transpose()?;
    site.ask(Command::SiteReading(SiteReading {
        power: kw.map(Watts::from_kw),
        current: amps.map(Amps),
        lines,
        solar,
    }))
    .await
}

fn power(field: &str, kw: f64) -> Result<Watts> {
    require((0.0..=MAX_KW).contains(&kw), field, "must be from 0 to 1000000")?;
    Ok(Watts::from_kw(kw))
}

fn per_kwh(price: f64) -> Result<Price> {
    require(price.abs() <= MAX_PRICE, "price", "must be from -1000000 to 1000000")?;
    Ok(Price(price))
}

fn forecast(low: f64, expected: f64, high: f64) -> Result<SolarOutput> {
    let output = SolarOutput {
        expected: power("kw", expected)?,
        low: power("low_kw", low)?,
        high: power("high_kw", high)?,
    };
    require(low <= expected, "low_kw", "must be at most kw")?;
    require(high >= expected, "high_kw", "must be at least kw")?;
    Ok(output)
}
