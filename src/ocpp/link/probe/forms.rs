//! Tries the forms of profile one by one, each as a TxDefaultProfile of zero.

use std::collections::VecDeque;

use super::report::ProbeReport;
use crate::{
    ocpp::{
        ProfileKind, Unit,
        context::Context,
        link::{calls::answer::Answer, charger::Charger, profiles::sender::encode},
        write::{self, ProfileForm, Request},
    },
    site::{Layer, Profile},
    units::{Amps, Span},
};

/// The most periods that are tried.
const MAX_PERIODS: u32 = 48;

pub struct FormTrials {
    untried: VecDeque<Trial>,
    /// The trial whose answer is awaited.
    sent: Option<Trial>,
    any_accepted: bool,
}

#[derive(Clone, Copy)]
enum Trial {
    Unit(Unit),
    Kind(ProfileKind),
    Periods(u32),
}

impl FormTrials {
    pub fn new(charger: &Charger) -> Self {
        let periods = charger.settings().max_periods.unwrap_or(MAX_PERIODS).clamp(2, MAX_PERIODS);
        let untried = VecDeque::from([
            Trial::Unit(Unit::Amps),
            Trial::Unit(Unit::Watts),
            Trial::Kind(ProfileKind::Absolute),
            Trial::Kind(ProfileKind::Relative),
            Trial::Periods(periods),
        ]);
        Self { untried, sent: None, any_accepted: false }
    }

    pub fn is_finished(&self) -> bool {
        self.sent.is_none() && self.untried.is_empty()
    }

    pub fn any_accepted(&self) -> bool {
        self.any_accepted
    }

    /// The next trial's call, unless an answer is awaited.
    pub fn next_call(
        &mut self,
        cx: &Context,
        charger: &Charger,
        form: ProfileForm,
        connector: u32,
    ) -> Option<Request> {
        if self.sent.is_some() {
            return None;
        }
        self.sent = self.untried.pop_front();
        let (form, periods) = match self.sent? {
            Trial::Unit(unit) => (ProfileForm { unit, ..form }, 1),
            Trial::Kind(kind) => (ProfileForm { kind, ..form }, 1),
            Trial::Periods(periods) => (form, periods),
        };
        let outlet = charger.outlet(cx, connector);
        let start = write::whole_seconds(cx.now);
        let profile = Profile {
            id: 0,
            connector,
            layer: Layer::TxDefault,
            periods: (0..periods).map(|n| (start + Span::minutes(n.into()), Amps::ZERO)).collect(),
            watts_per_amp: outlet.watts_per_amp(),
            phases: Some(outlet.wiring.phases() as u8),
            cut: true,
            valid_to: None,
        };
        encode(cx, charger, form, &profile)
    }

    /// `form` is the one in use.
    pub fn answered(&mut self, form: ProfileForm, answer: &Answer, report: &mut ProbeReport) {
        let Some(trial) = self.sent.take() else { return };
        let works = answer.status().is("Accepted");
        self.any_accepted |= works;
        let suggested = &mut report.suggested;
        let check = match trial {
            Trial::Unit(unit) => {
                suggested.unit =
                    suggested.unit.or((!works && unit == form.unit).then(|| unit.other()));
                format!("limits in {}", if unit == Unit::Amps { "amps" } else { "watts" })
            }
            Trial::Kind(kind) => {
                suggested.kind =
                    suggested.kind.or((!works && kind == form.kind).then(|| kind.other()));
                let name = if kind == ProfileKind::Absolute { "absolute" } else { "relative" };
                format!("{name} profiles")
            }
            Trial::Periods(periods) if !works && periods > 2 && !answer.is_lost() => {
                return self.untried.push_back(Trial::Periods((periods / 2).max(2)));
            }
            Trial::Periods(periods) => {
                let most = if works { periods } else { 1 };
                suggested.max_periods = (most != form.max_periods.min(MAX_PERIODS)).then_some(most);
                format!("{periods} periods")
            }
        };
        report.add(&check, Some(works), answer.summary());
    }
}
