//! Answers to a car that negotiates its schedule by ISO 15118 (OCPP 2.0.1, K15).

use super::{charger::Charger, profiles::forms::ProfileForms};
use crate::{
    grid::Wiring,
    ocpp::{context::Context, read::CarSchedule},
    units::{Amps, Span, Timestamp},
};

/// A car's periods may begin and end this far from the site's.
const TIME_TOLERANCE: Span = Span::seconds(30);
/// A car's limits are coarser than tenths of an amp.
const TOLERANCE: Amps = Amps(0.5);

/// Why no TxProfile will follow a car's needs, which must then be rejected (K15.FR.08).
pub fn why_no_profile(
    cx: &Context,
    charger: &Charger,
    forms: &ProfileForms,
    connector: u32,
) -> Option<&'static str> {
    if cx.observing() {
        Some("the site only observes, and sends no profiles")
    } else if !forms.sends_tx_profiles(charger) {
        Some("this charger is not controlled by TxProfiles")
    } else {
        cx.session(connector).is_none().then_some("the EVSE has no transaction")
    }
}

/// Refuses a schedule that is above the charger's profiles at any time (K15.FR.12). A last period
/// with no end is judged at its start.
pub fn check_schedule(
    cx: &Context,
    charger: &Charger,
    schedule: &CarSchedule,
) -> Result<(), String> {
    if !(1..=charger.connectors()).contains(&schedule.connector) {
        return Err("the charger has no such EVSE".to_owned());
    }
    let outlet = charger.outlet(cx, schedule.connector);
    if outlet.wiring == Wiring::Dc && !schedule.watts {
        // The battery's current says nothing of the power.
        return Ok(());
    }
    let limits = cx.accepted_limits(schedule.connector);
    let allowed_at = |at: Timestamp| {
        let begun = limits.iter().rfind(|limit| limit.0 <= at).or(limits.first());
        begun.map_or(outlet.rates.max(), |limit| limit.1)
    };
    let (per_amp, unit) = if schedule.watts { (outlet.watts_per_amp(), "W") } else { (1.0, "A") };
    for (index, &(start, limit)) in schedule.periods.iter().enumerate() {
        let start = start.max(cx.now);
        let next = schedule.periods.get(index + 1).map(|period| period.0);
        let end = next.into_iter().chain(schedule.end).min();
        if end.is_some_and(|end| end <= start) {
            continue;
        }
        let (from, to) = (start + TIME_TOLERANCE, end.unwrap_or(start) - TIME_TOLERANCE);
        let later = limits.iter().filter(|limit| (from..to).contains(&limit.0));
        let at_start = allowed_at(start).max(allowed_at(from));
        let allowed = later.map(|limit| limit.1).fold(at_start, Amps::min);
        if limit > (allowed + TOLERANCE).0 * per_amp {
            let allowed = allowed.0 * per_amp;
            return Err(format!(
                "{limit} {unit} from {start} is above the limit of {allowed:.1} {unit}"
            ));
        }
    }
    Ok(())
}
