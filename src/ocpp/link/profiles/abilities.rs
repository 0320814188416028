//! What follows from a charger's quirks and settings: the form of its profiles, and what the site is told.

use crate::{
    grid::Rates,
    ocpp::{
        Pause, ProfileKind, Purpose, Quirks, Unit, Version, context::Context,
        link::charger::Charger, write::ProfileForm,
    },
    site::{Abilities, MAX_CONNECTORS},
    units::{Amps, Span},
};

/// Whatever a charger claims, no schedule is longer. It is the limit in OCPP 2.0.1's schema.
const MAX_PERIODS: u32 = 1024;

pub fn profile_form(charger: &Charger, quirks: &Quirks) -> ProfileForm {
    let (settings, one_connector) = (charger.settings(), charger.connectors() == 1);
    let purpose = match quirks.purpose.unwrap_or(Purpose::Transaction) {
        Purpose::Maximum if !one_connector => Purpose::Default,
        purpose => purpose,
    };
    let kind = match quirks.kind {
        // A maximum belongs to no transaction that a relative schedule could count from.
        _ if purpose == Purpose::Maximum => ProfileKind::Absolute,
        Some(kind) => kind,
        None if charger.clock_is_unset() => ProfileKind::Relative,
        None => ProfileKind::Absolute,
    };
    // A relative schedule counts from a moment that the charger picks, so a later period could come late.
    let max_periods = match quirks.max_periods.or(settings.max_periods) {
        _ if kind == ProfileKind::Relative || !has_good_clock(charger) => 1,
        periods => periods.unwrap_or(1).clamp(1, MAX_PERIODS),
    };
    let stack_level = quirks.stack_level.unwrap_or(0);
    let highest_stack_level = match (settings.max_stack_level, charger.version()) {
        _ if quirks.shared_stack_level == Some(true) => stack_level,
        (Some(highest), _) => highest.max(stack_level),
        // A level that is too high is refused, whereas a profile that replaces another's goes unnoticed.
        (None, Version::V16) => u32::MAX,
        // In 2.0.1 each EVSE has its own stack.
        (None, Version::V201) => stack_level,
    };
    ProfileForm {
        unit: quirks.unit.or(settings.unit).unwrap_or(Unit::Amps),
        kind,
        purpose,
        stack_level,
        highest_stack_level,
        always_phases: quirks.switches_phases.or(settings.switches_phases) == Some(true),
        max_periods,
        default_on_zero: one_connector && quirks.default_on_zero == Some(true),
        whole_amps: quirks.whole_amps == Some(true),
    }
}

pub fn abilities(cx: &Context, charger: &Charger, quirks: &Quirks) -> Abilities {
    let form = profile_form(charger, quirks);
    let uncontrolled = if charger.has_version_mismatch() {
        Some("it speaks OCPP 1.6 on a 2.0.1 connection")
    } else {
        (quirks.uncontrolled == Some(true)).then_some("the configuration says so")
    };
    Abilities {
        connectors: charger.settings().connectors.map(|count| count.min(MAX_CONNECTORS)),
        max_periods: form.max_periods as usize,
        session_profiles: form.purpose == Purpose::Transaction,
        watts: form.unit == Unit::Watts && quirks.splits_watts != Some(true),
        rates: coarser_rates(quirks, &charger.outlet(cx, 1).rates),
        uncontrolled: uncontrolled.map(str::to_owned),
        never_pause: quirks.pause == Some(Pause::Hold),
        confirm_pause: quirks.confirm_pause == Some(true) || quirks.pause == Some(Pause::Stop),
        overshoots: quirks.overshoots == Some(true),
        dead_band: Amps(quirks.dead_band_amps.unwrap_or(0.0)),
        raise_interval: Span::seconds(quirks.raise_interval_seconds.unwrap_or(0).into()),
        expires: quirks.expires != Some(false) && has_good_clock(charger),
        clock_behind: charger
            .clock_error()
            .map_or(Span::ZERO, |ahead| Span(-ahead.0).max(Span::ZERO)),
        needs_current_to_start: quirks
            .needs_current_to_start
            .or(charger.settings().starts_with_energy)
            == Some(true),
        switches_phases: form.always_phases,
    }
}

fn has_good_clock(charger: &Charger) -> bool {
    charger.clock_error().is_none() && !charger.clock_is_unset()
}

/// The charger's steps, if its quirks make them coarser than the configured ones.
fn coarser_rates(quirks: &Quirks, configured: &Rates) -> Option<Rates> {
    let mut rates = match &quirks.steps {
        Some(steps) => Rates::listed(&steps.iter().copied().map(Amps).collect::<Vec<_>>()),
        None => configured.clone(),
    };
    if quirks.whole_amps == Some(true) {
        rates = rates.shared_with(&Rates::stepped(Amps(1.0), rates.max(), Amps(1.0)));
    }
    if let Some(least) = quirks.min_amps {
        rates = rates.within(Amps(least), rates.max());
    }
    (rates != *configured).then_some(rates)
}
