//! Asks a meter for its values every few seconds, and passes them on to its site.

use std::time::Duration;

use tokio::time::{MissedTickBehavior, interval};

use super::{
    http::{self, Endpoint},
    modbus::{Connections, Failure, Unit},
    registers::RegisterMap,
    sunspec,
    values::{FreezeDetector, MeterRules, Values},
};
use crate::{
    feeds::site::{DOWN, FeedSite, UNREADABLE},
    site::Command,
};

/// The tables that set up such meters. Each is the subject of its meter's alerts.
pub const NAMES: [&str; 3] = ["modbus", "solar_modbus", "http_meter"];
/// A lost packet is no cause for an alert.
const FAILURES_BEFORE_ALERT: u32 = 3;

#[derive(Debug, Clone, PartialEq)]
pub struct PolledMeter {
    /// One of [`NAMES`].
    pub name: &'static str,
    /// Where it is, for messages. It holds no secret.
    pub place: String,
    pub rules: MeterRules,
    pub(super) source: Source,
    pub(super) interval: Duration,
    /// It counts power the other way.
    pub(super) invert: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Source {
    /// Without a map it speaks SunSpec. With `solar`, its power is the solar output.
    Modbus {
        address: String,
        unit: u8,
        map: Option<RegisterMap>,
        solar: bool,
    },
    Http(Endpoint),
}

/// What is kept from one reading to the next.
#[derive(Default)]
struct Session {
    unit: Option<Unit>,
    model: Option<sunspec::Model>,
    http: http::Connection,
}

impl PolledMeter {
    /// Reads it once, for a person to look at.
    pub async fn sample(&self, connections: &Connections) -> Result<Values, String> {
        self.read(connections, &mut Session::default()).await.map_err(|failure| failure.to_string())
    }

    /// Whether it gives the site's meter, and whether it gives solar output.
    pub fn gives(&self) -> (bool, bool) {
        match &self.source {
            Source::Modbus { solar, .. } => (!solar, *solar),
            Source::Http(Endpoint { power, currents, solar, .. }) => {
                (power.len() + currents.len() > 0, !solar.is_empty())
            }
        }
    }

    async fn read(
        &self,
        connections: &Connections,
        session: &mut Session,
    ) -> Result<Values, Failure> {
        let mut values = match &self.source {
            Source::Http(endpoint) => endpoint.read(&mut session.http).await?,
            Source::Modbus { address, unit, map, solar } => {
                let unit = session.unit.get_or_insert_with(|| connections.unit(address, *unit));
                match map {
                    Some(map) => unit.values(map).await?,
                    None => {
                        // After a failure the device may have been updated or replaced, so it is asked anew.
                        let model = match session.model.take() {
                            Some(model) => model,
                            None => sunspec::discover(unit, *solar).await?,
                        };
                        let values = model.read(unit).await?;
                        session.model = Some(model);
                        values
                    }
                }
            }
        };
        values.power = values.power.map(|watts| if self.invert { 0.0 - watts } else { watts });
        if let Source::Modbus { solar: true, .. } = self.source {
            // An inverter that sleeps marks its power as not available.
            let solar = values.power.map(|watts| if watts.is_nan() { 0.0 } else { watts });
            values = Values { solar, ..Values::default() };
        }
        self.rules.reading(&values).map_err(Failure::Unreadable)?;
        Ok(values)
    }
}

pub async fn poll(site: FeedSite, meter: PolledMeter, connections: Connections) {
    let (mut down, mut unreadable) =
        (site.alert(DOWN, meter.name), site.alert(UNREADABLE, meter.name));
    let (mut session, mut detector, mut failures) =
        (Session::default(), FreezeDetector::default(), 0u32);
    let mut ticks = interval(meter.interval);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let outcome = async {
            let mut values = meter.read(&connections, &mut session).await?;
            let frozen = detector.filter(&mut values, &meter.rules, site.gateway.now());
            if values != Values::default() {
                let reading = meter.rules.reading(&values).map_err(Failure::Unreadable)?;
                let refused =
                    |refusal| Failure::Unreadable(format!("the site did not take it: {refusal}"));
                site.command(Command::SiteReading(reading)).await.map_err(refused)?;
            }
            frozen.map_or(Ok(()), |problem| Err(Failure::Unreadable(problem)))
        };
        let failure = outcome.await.err();
        failures = if failure.is_some() { failures.saturating_add(1) } else { 0 };
        if failure.is_none() || failures >= FAILURES_BEFORE_ALERT {
            let silent = matches!(failure, Some(Failure::Silent(_)));
            let message =
                failure.map(|failure| format!("no readings come from {}: {failure}", meter.place));
            down.set(message.clone().filter(|_| silent)).await;
            unreadable.set(message.filter(|_| !silent)).await;
        }
    }
}
