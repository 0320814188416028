//! Reads each of a site's meters and feeds once, and says in words what it gives.

use std::{fmt::Write, time::Duration};

use futures::future::{BoxFuture, FutureExt, join_all};

use super::{
    Settings,
    meters::{Connections, MeterRules, Values, dimming, mqtt},
    openadr,
    services::{PRICES, Service},
};
use crate::{
    grid::{Signal, SignalKind, Supply},
    site::SiteSpec,
    units::{Price, Span, Timestamp, Watts},
};

/// How long to wait for a broker's topics, unless `stale_seconds` is shorter.
const MQTT_WAIT: Duration = Duration::from_secs(30);
/// Below this, a meter's own errors hide a wrong scale.
const NOTICEABLE_WATTS: f64 = 1000.0;

/// What one feed gives now.
pub struct Sample {
    /// The name of its table in the configuration.
    pub feed: &'static str,
    /// Who was asked.
    pub source: String,
    /// Lines of text, or why there are none.
    pub outcome: Result<Vec<String>, String>,
}

/// Nothing is stored, and no webhook is called.
pub async fn sample(settings: &Settings, site: &SiteSpec, now: Timestamp) -> Vec<Sample> {
    let connections = &Connections::default();
    let mut asked: Vec<(&'static str, String, BoxFuture<_>)> = Vec::new();
    for meter in of_site(&settings.meters, site) {
        let read =
            async move { Ok(reading(&meter.sample(connections).await?, &meter.rules, site)) };
        asked.push((meter.name, meter.place.clone(), read.boxed()));
    }
    for broker in of_site(&settings.mqtt, site).filter(|broker| broker.gives() != (false, false)) {
        let stale =
            broker.rules.stale_after.map(|span| Duration::from_millis(span.0.unsigned_abs()));
        let wait = stale.map_or(MQTT_WAIT, |stale| stale.min(MQTT_WAIT));
        let read =
            async move { Ok(reading(&mqtt::sample(broker, wait).await?, &broker.rules, site)) };
        asked.push((mqtt::NAME, broker.url.clone(), read.boxed()));
    }
    for broker in of_site(&settings.mqtt, site) {
        let Some(switch) = &broker.dimming else { continue };
        let read = async move {
            Ok(vec![match dimming::sample(broker, switch, MQTT_WAIT).await? {
                true => format!("on: the chargers are held to {:.2} kW", site.supply.dimming.kw()),
                false => "off: the chargers are not dimmed".to_owned(),
            }])
        };
        asked.push((dimming::NAME, broker.url.clone(), read.boxed()));
    }
    for service in of_site(&settings.services, site) {
        asked.push((service.feed(), service.name.to_owned(), fetched(service, site, now).boxed()));
    }
    for server in of_site(&settings.openadr, site) {
        let read = async move {
            let (signals, warning) = openadr::sample(server, site, now).await?;
            let mut lines = events(&signals, site, now);
            lines.extend(warning.map(|warning| format!("Check: {warning}")));
            Ok(lines)
        };
        asked.push((openadr::NAME, server.url.clone(), read.boxed()));
    }
    let samples = asked
        .into_iter()
        .map(|(feed, source, read)| read.map(move |outcome| Sample { feed, source, outcome }));
    join_all(samples).await
}

fn of_site<'a, T>(all: &'a [(String, T)], site: &'a SiteSpec) -> impl Iterator<Item = &'a T> {
    all.iter().filter(|(id, _)| *id == site.id).map(|(_, one)| one)
}

fn reading(values: &Values, rules: &MeterRules, site: &SiteSpec) -> Vec<String> {
    let lines = rules.lines(values);
    let direction = |watts: f64| if watts < 0.0 { "export" } else { "import" };
    let power =
        values.power.map(|watts| format!("{:.2} kW of {}", watts.abs() / 1e3, direction(watts)));
    let mut parts = Vec::from_iter(power);
    parts.extend(lines.iter().map(|(line, amps)| format!("{line:?} {amps:.1} A")));
    parts.extend(values.solar.map(|watts| format!("solar output {:.2} kW", watts / 1e3)));

    let volts = site.network.volts();
    let apparent: f64 = lines.iter().map(|(_, amps)| amps * volts).sum();
    let real = values.power.filter(|_| !lines.is_empty()).map(f64::abs);
    let disagree = |real: f64| {
        real.max(apparent) > NOTICEABLE_WATTS && !(0.3..1.25).contains(&(real / apparent))
    };
    let doubts = [
        (
            values.power.is_some_and(|watts| watts < 0.0) && site.supply.solar.is_none(),
            "it shows export, but the site has no [site.solar]. If the building is drawing power, the sign is wrong".to_owned(),
        ),
        (
            real.is_some_and(disagree),
            format!(
                "at {volts} V these currents carry {:.2} kW. Unless one phase exports while another imports, \
                 a scale is wrong, or a current transformer is reversed",
                apparent / 1e3
            ),
        ),
        (values.solar.is_some_and(|watts| watts < -100.0), "solar output must be positive, so its sign is wrong".to_owned()),
        (
            values.power.is_some() && lines.is_empty(),
            "it gives no currents, so the load is taken to be equal on all phases".to_owned(),
        ),
    ];
    let doubts =
        doubts.into_iter().filter(|(holds, _)| *holds).map(|(_, doubt)| format!("Check: {doubt}"));
    [parts.join(", ")].into_iter().chain(doubts).collect()
}

async fn fetched(
    service: &Service,
    site: &SiteSpec,
    now: Timestamp,
) -> Result<Vec<String>, String> {
    let (signals, currency) = service.sample(now).await?;
    let (first, last) = signals.first().zip(signals.last()).ok_or("it has no data for today")?;
    let range = format!("from {} to {}", local(first.start, site), local(last.end, site));
    if service.feed() != PRICES {
        let lines = forecast(&signals, &range, site, now);
        return if last.end > now {
            Ok(lines)
        } else {
            Err(format!("its forecast is over: {}", lines.join("; ")))
        };
    }
    let price = |signal: &Signal| {
        if let SignalKind::Price(price) = signal.kind { Some(price) } else { None }
    };
    let prices = || signals.iter().filter_map(price);
    let [low, high] =
        [Price::min, Price::max].map(|pick| prices().reduce(pick).unwrap_or_default().0);
    let currency = currency.as_deref().unwrap_or(&site.currency);
    let all = format!(
        "{} prices {range}, between {low:.4} and {high:.4} {currency} a kWh",
        signals.len()
    );
    let present =
        signals.iter().find(|signal| (signal.start..signal.end).contains(&now)).and_then(price);
    let present = present.ok_or_else(|| format!("it has no price for the present, only {all}"))?;
    let paid = Supply { signals, ..site.supply.clone() }.price_at(now);
    let mut lines = vec![
        all,
        format!(
            "now {:.4}; with the tariff's fees and tax, the site pays {:.4}",
            present.0, paid.0
        ),
    ];
    if currency != site.currency {
        lines.push(format!(
            "Check: the site shows its money as {}; set `currency = \"{currency}\"`",
            site.currency
        ));
    }
    Ok(lines)
}

/// The output now, and each day's energy.
fn forecast(signals: &[Signal], range: &str, site: &SiteSpec, now: Timestamp) -> Vec<String> {
    let day = |signal: &Signal| signal.start.local(site.supply.zone).date_naive();
    let output = |signal: &Signal| match signal.kind {
        SignalKind::Solar(output) => output,
        _ => Default::default(),
    };
    let present = signals.iter().find(|signal| (signal.start..signal.end).contains(&now));
    let present = present.map(output).unwrap_or_default();
    let (kw, low) = (present.expected.kw(), present.low.kw());
    let mut lines =
        vec![format!("a forecast {range}; now {kw:.2} kW, and limits rest on {low:.2} kW")];
    for steps in signals.chunk_by(|a, b| day(a) == day(b)) {
        let kwh: f64 =
            steps.iter().map(|s| output(s).expected.kw() * (s.end - s.start).hours()).sum();
        let mut line = format!("{}: {kwh:.1} kWh", day(&steps[0]));
        let best =
            steps.iter().max_by(|a, b| output(a).expected.0.total_cmp(&output(b).expected.0));
        if let Some(best) = best.filter(|best| output(best).expected > Watts::ZERO) {
            let time = best.start.local(site.supply.zone).format("%H:%M");
            let _ = write!(line, ", at most {:.2} kW at {time}", output(best).expected.kw());
        }
        lines.push(line);
    }
    lines
}

fn events(signals: &[Signal], site: &SiteSpec, now: Timestamp) -> Vec<String> {
    let present = signals.iter().filter(|signal| signal.overlaps(now, now + Span(1)));
    let present = present.filter_map(|signal| {
        let what = match signal.kind {
            SignalKind::Limit(limit) => format!("a limit of {} kW", limit.kw()),
            SignalKind::Price(price) => format!("a price of {:.4} a kWh", price.0),
            _ => return None,
        };
        Some(format!("now {what}, until {}", local(signal.end, site)))
    });
    let ahead = signals.iter().filter(|signal| signal.end > now).count();
    [format!("limits and prices that hold now or later: {ahead}")]
        .into_iter()
        .chain(present)
        .collect()
}

fn local(time: Timestamp, site: &SiteSpec) -> String {
    time.local(site.supply.zone).format("%Y-%m-%d %H:%M").to_string()
}
