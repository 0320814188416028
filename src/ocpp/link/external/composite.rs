//! The gateway's answer to a CPMS's `GetCompositeSchedule`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::{
    ocpp::{Version, context::Context, frame::Fault, json::Json, link::charger::Charger, write},
    units::{Amps, Span, Timestamp},
};

/// What the profiles that the charger has accepted allow.
pub fn composite_schedule(cx: &Context, charger: &Charger, payload: Json) -> Result<String, Fault> {
    let version = charger.version();
    let id_field = version.pick("connectorId", "evseId");
    let [connector, duration, unit] = payload.fields([id_field, "duration", "chargingRateUnit"]);
    let connector: u32 = connector.integer().ok_or(Fault::Missing(id_field))?;
    let seconds: u32 = duration.integer().ok_or(Fault::Missing("duration"))?;
    if connector > charger.connectors() {
        return Ok(r#"{"status":"Rejected"}"#.to_owned());
    }
    let connectors = if connector == 0 { 1..=charger.connectors() } else { connector..=connector };
    let parts: Vec<_> = connectors.map(|c| (c, cx.accepted_limits(c))).collect();
    let start = write::whole_seconds(cx.now);
    let changes = parts.iter().flat_map(|(_, periods)| periods).map(|period| period.0);
    let within = start + Span::seconds(1)..start + Span::seconds(seconds.into());
    let times: BTreeSet<Timestamp> =
        changes.filter(|at| within.contains(at)).chain([start]).collect();
    let watts = unit.is("W");
    let period = |at: Timestamp| {
        let limit = |(connector, periods): &(u32, Vec<(Timestamp, Amps)>)| {
            let outlet = charger.outlet(cx, *connector);
            let begun = periods.iter().rfind(|period| period.0 <= at).or(periods.first());
            let amps = begun.map_or(outlet.rates.max(), |period| period.1);
            amps * if watts { outlet.watts_per_amp() } else { 1.0 }
        };
        let limit = write::limit(parts.iter().map(limit).sum(), watts.then_some(1.0));
        let limit: Value = limit.to_string().parse().unwrap_or_default();
        json!({ "startPeriod": (at - start).whole_seconds(), "limit": limit })
    };
    let mut schedule = json!({
        "duration": seconds,
        "chargingRateUnit": if watts { "W" } else { "A" },
        "chargingSchedulePeriod": times.into_iter().take(1024).map(period).collect::<Vec<_>>(),
    });
    schedule[version.pick("startSchedule", "scheduleStart")] = json!(start);
    let result = match version {
        Version::V16 => json!({
            "status": "Accepted",
            "connectorId": connector,
            "scheduleStart": start,
            "chargingSchedule": schedule,
        }),
        Version::V201 => {
            schedule["evseId"] = connector.into();
            json!({ "status": "Accepted", "schedule": schedule })
        }
    };
    Ok(result.to_string())
}
