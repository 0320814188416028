//! One probe from start to report: first the meter under the lowest current and under zero, then the forms.

use std::ops::ControlFlow;

use super::{
    forms::FormTrials,
    meter::{MeterCheck, MeterResult},
    report::ProbeReport,
};
use crate::{
    ocpp::{
        Pause, Purpose, Quirks,
        context::Context,
        link::{
            calls::{answer::Answer, queue::CallQueue, task::Task},
            charger::Charger,
            profiles::forms::ProfileForms,
        },
        write::ProfileForm,
    },
    site::{Bound, Command, Refusal, Report},
    units::{Amps, Span, Timestamp},
};

/// The longest that a probe takes.
pub const PROBE_TIME: Span = Span::seconds(170);

pub struct Probe {
    /// The id of the operator's request.
    id: u64,
    report: ProbeReport,
    deadline: Timestamp,
    meter: Option<MeterCheck>,
    trials: FormTrials,
}

impl Probe {
    pub fn start(
        cx: &mut Context,
        charger: &Charger,
        forms: &ProfileForms,
        id: u64,
        already_running: bool,
    ) -> Result<Self, Refusal> {
        let Some(abilities) = forms.abilities() else {
            let problem = format!("charger {} is offline or still being set up", cx.charger);
            return Err(Refusal::Unavailable(problem));
        };
        if already_running {
            return Err(Refusal::Conflict("it is being probed already".to_owned()));
        } else if cx.observing() {
            return Err(Refusal::Conflict("a site in observe mode sends no profiles".to_owned()));
        } else if let Some(why) = &abilities.uncontrolled {
            return Err(Refusal::Conflict(format!("it is not controlled: {why}")));
        }
        let in_use = (1..=charger.connectors()).find(|&connector| cx.session(connector).is_some());
        let mut probe = Self {
            id,
            report: ProbeReport {
                charger: cx.charger.clone(),
                connector: in_use.unwrap_or(1),
                findings: Vec::new(),
                suggested: Quirks::default(),
            },
            deadline: cx.now + PROBE_TIME,
            meter: None,
            trials: FormTrials::new(charger),
        };
        if let Some(connector) = in_use {
            let own = abilities.rates.as_ref().map_or(Amps::ZERO, |rates| rates.min());
            let lowest = charger.outlet(cx, connector).rates.min().max(own);
            probe.set_limit(cx, Some(lowest));
        } else {
            for check in ["meter obeys", "pausing", "session profiles"] {
                probe.report.add(check, None, "plug in a car that is not full, and probe again");
            }
        }
        Ok(probe)
    }

    pub fn next_wakeup(&self) -> Timestamp {
        self.meter.as_ref().map_or(self.deadline, |meter| meter.next_wakeup().min(self.deadline))
    }

    pub fn is_overdue(&self, now: Timestamp) -> bool {
        self.deadline <= now
    }

    /// Takes the next step. It breaks once the operator has the report.
    pub fn advance(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        forms: &ProfileForms,
        queue: &mut CallQueue,
        cleared_old_profiles: bool,
    ) -> ControlFlow<()> {
        let connector = self.report.connector;
        let poll = |meter: &mut MeterCheck| meter.poll(cx, charger, queue, connector);
        if let Some(result) = self.meter.as_mut().and_then(poll) {
            self.meter_checked(cx, charger, forms, cleared_old_profiles, result);
        }
        if self.meter.is_some() {
            return ControlFlow::Continue(());
        }
        if !self.trials.is_finished() {
            if let Some(request) =
                self.trials.next_call(cx, charger, forms.form(charger), connector)
            {
                queue.push(Task::Probe(request));
            }
            return ControlFlow::Continue(());
        }
        cx.request_profiles();
        if !self.trials.any_accepted() {
            self.report.suggested = Quirks { uncontrolled: Some(true), ..Quirks::default() };
        }
        cx.answer_operator(self.id, Ok(serde_json::to_string(&self.report).unwrap_or_default()));
        ControlFlow::Break(())
    }

    pub fn abort(mut self, cx: &mut Context, queue: &mut CallQueue, problem: &str) {
        queue.remove(|task| matches!(task, Task::Probe(_)));
        self.set_limit(cx, None);
        cx.request_profiles();
        cx.answer_operator(self.id, Err(Refusal::Unavailable(problem.to_owned())));
    }

    pub fn answered(&mut self, form: ProfileForm, answer: &Answer) {
        self.trials.answered(form, answer, &mut self.report);
    }

    /// Takes the status and the readings of the connector that is being probed.
    pub fn observe(&mut self, cx: &Context, report: &Report) {
        let (Some(meter), probed) = (&mut self.meter, self.report.connector) else { return };
        match report {
            Report::Status { connector, status, .. } if *connector == probed => {
                meter.observe_status(*status);
            }
            Report::Meter { connector, readings, .. } if *connector == probed => {
                meter.observe_readings(cx.now, readings);
            }
            Report::Transaction(report)
                if cx.session(probed).map(|s| s.transaction) == report.transaction.as_deref() =>
            {
                meter.observe_readings(cx.now, &report.readings);
                report.status.into_iter().for_each(|status| meter.observe_status(status));
            }
            _ => {}
        }
    }

    /// Bounds the connector and watches its meter, or with no limit releases it.
    fn set_limit(&mut self, cx: &mut Context, limit: Option<Amps>) {
        // The bound ends by itself, should the gateway stop meanwhile.
        let bound = limit.map(|_| Bound {
            periods: vec![(cx.now, limit), (self.deadline, None)],
            session_only: true,
        });
        let (connector, origin) = (self.report.connector, "probe".to_owned());
        cx.send_command(|charger| Command::Bound { charger, connector, origin, bound });
        self.meter = limit.map(|limit| MeterCheck::new(cx.now, limit));
    }

    fn meter_checked(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        forms: &ProfileForms,
        cleared_old_profiles: bool,
        MeterResult { pausing, works, measured, detail }: MeterResult,
    ) {
        let (report, purpose) = (&mut self.report, forms.form(charger).purpose);
        report.add(if pausing { "pausing" } else { "meter obeys" }, works, detail);
        let may_pause = forms.quirks().pause.is_none_or(|pause| pause == Pause::Zero);
        match (pausing, works) {
            (false, Some(true)) if may_pause => return self.set_limit(cx, Some(Amps::ZERO)),
            (false, Some(true)) => {
                report.add("pausing", None, "its quirks rule out a limit of zero")
            }
            (false, _) => {
                report.add("pausing", None, "it needs a meter that follows a limit");
                if works == Some(false) && measured {
                    report.suggested = remedy(purpose, charger.connectors(), cleared_old_profiles);
                }
            }
            (true, Some(false)) => report.suggested.pause = Some(Pause::Hold),
            (true, _) => {}
        }
        let (works, detail) = match purpose {
            Purpose::Transaction => (forms.has_accepted_tx_profile(), "TxProfile"),
            Purpose::Default => (false, "the TxDefaultProfile carries its schedule"),
            Purpose::Maximum => (false, "the charger's maximum carries its schedule"),
        };
        report.add("session profiles", Some(works), detail);
        self.set_limit(cx, None);
    }
}

/// The next thing to try on a charger that accepts a limit and draws more.
fn remedy(purpose: Purpose, connectors: u32, cleared_old_profiles: bool) -> Quirks {
    let none = Quirks::default();
    match purpose {
        _ if !cleared_old_profiles => Quirks { clear_old_profiles: Some(true), ..none },
        Purpose::Transaction => Quirks { purpose: Some(Purpose::Default), ..none },
        Purpose::Default if connectors == 1 => Quirks { purpose: Some(Purpose::Maximum), ..none },
        Purpose::Default | Purpose::Maximum => Quirks { uncontrolled: Some(true), ..none },
    }
}
