//! The values that the charger's metering and ping settings should have, where they have others.

use crate::ocpp::{Version, context::Context, link::charger::Charger};

pub const ENERGY: &str = "Energy.Active.Import.Register";
pub const POWER: &str = "Power.Active.Import";
pub const CURRENT: &str = "Current.Import";
const PING_SECONDS: u32 = 30;

pub fn sampled_measurands(charger: &Charger, needed: &[&str]) -> Option<String> {
    // A list that could not be read may be one that someone depends on. But many 1.6 chargers give no
    // value for an empty one, and without a CPMS the need for readings weighs more.
    let may_replace = charger.version() == Version::V16 && !charger.has_cpms();
    with_measurands(charger.settings().measurands.as_deref().or(may_replace.then_some("")), needed)
}

/// The charger's own list with the missing measurands added, if it is known and any is missing.
pub fn with_measurands(present: Option<&str>, needed: &[&str]) -> Option<String> {
    let mut list: Vec<&str> =
        present?.split(',').map(str::trim).filter(|m| !m.is_empty()).collect();
    let before = list.len();
    for measurand in needed {
        if !list.iter().any(|listed| listed.eq_ignore_ascii_case(measurand)) {
            list.push(measurand);
        }
    }
    let joined = list.join(",");
    // A value in ChangeConfiguration has at most 500 characters.
    (list.len() > before && joined.len() <= 500).then_some(joined)
}

pub fn meter_interval(cx: &Context, charger: &Charger) -> Option<String> {
    let wanted = cx.meter_seconds();
    // A CPMS that wants samples more often than the gateway does keeps them.
    let enough =
        |seconds: u32| seconds == wanted || charger.has_cpms() && (1..wanted).contains(&seconds);
    (!charger.settings().meter_seconds.is_some_and(enough)).then(|| wanted.to_string())
}

pub fn ping_interval(charger: &Charger) -> Option<String> {
    let slow = charger.settings().ping_seconds.is_some_and(|seconds| !(1..=60).contains(&seconds));
    slow.then(|| PING_SECONDS.to_string())
}
