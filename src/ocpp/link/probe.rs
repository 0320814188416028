//! Tries what a connected charger can do.
//!
//! A probe can only lower a charger. The meter is tried with bounds that pass through dispatch; the
//! forms of profile are tried with a limit of zero, and then the site's own profiles are sent again.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{
    Link,
    outbound::{Answer, Task},
};
use crate::{
    ocpp::{
        Output, Pause, ProfileKind, Purpose, Quirks, Unit,
        context::Context,
        write::{self, Style},
    },
    site::{
        Bound, ChargerId, Command, Layer, Profile, Reading, Refusal, Status, TransactionReport,
    },
    units::{Amps, Span, Timestamp},
};

/// The longest that a probe takes.
pub const PROBE_TIME: Span = Span::seconds(170);
/// The longest wait for the meter to follow one limit.
const METER_WAIT: Span = Span::seconds(60);
/// How long a car may take to follow a limit, and how often the meter is asked meanwhile.
const SETTLE: Span = Span::seconds(5);
const TOLERANCE: Amps = Amps(1.0);
/// The most periods that are tried.
const MAX_PERIODS: u32 = 48;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct ProbeReport {
    pub charger: ChargerId,
    pub connector: u32,
    pub findings: Vec<Finding>,
    /// The quirks that the findings call for.
    pub suggested: Quirks,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Finding {
    pub check: String,
    /// `None` if it could not be tried.
    pub works: Option<bool>,
    pub detail: String,
}

pub struct Probe {
    id: u64,
    report: ProbeReport,
    deadline: Timestamp,
    /// The limit that the meter is being held against.
    watch: Option<Watch>,
    forms: VecDeque<Form>,
    /// The form whose answer is awaited.
    sent: Option<Form>,
    took_any: bool,
}

struct Watch {
    limit: Amps,
    until: Timestamp,
    /// Since when the charger has had the limit.
    accepted: Option<Timestamp>,
    next_look: Timestamp,
    /// The latest reading since the car had time to follow.
    reading: Option<Reading>,
    suspended: bool,
}

#[derive(Clone, Copy)]
enum Form {
    Unit(Unit),
    Kind(ProfileKind),
    Periods(u32),
}

impl Probe {
    pub fn next_wakeup(&self) -> Timestamp {
        self.watch.as_ref().map_or(self.deadline, |watch| watch.next_look.min(self.deadline))
    }

    fn find(&mut self, check: &str, works: Option<bool>, detail: impl Into<String>) {
        self.report.findings.push(Finding {
            check: check.to_owned(),
            works,
            detail: detail.into(),
        });
    }
}

impl Link {
    pub fn begin_probe(&mut self, cx: &mut Context, id: u64) {
        let refusal = match &self.socket.abilities {
            None => Some(Refusal::Unavailable(format!(
                "charger {} is offline or still being set up",
                self.id
            ))),
            _ if self.probe.is_some() => {
                Some(Refusal::Conflict("it is being probed already".to_owned()))
            }
            _ if cx.site.spec().observe => {
                Some(Refusal::Conflict("a site in observe mode sends no profiles".to_owned()))
            }
            Some(abilities) => abilities
                .uncontrolled
                .as_ref()
                .map(|why| Refusal::Conflict(format!("it is not controlled: {why}"))),
        };
        if let Some(refusal) = refusal {
            return cx.outputs.push(Output::Called { id, result: Err(refusal) });
        }
        let busy = (1..=self.connectors()).find(|&connector| self.session(cx, connector).is_some());
        let periods = self.memory.settings.max_periods.unwrap_or(MAX_PERIODS).clamp(2, MAX_PERIODS);
        let (charger, connector) = (self.id.clone(), busy.unwrap_or(1));
        let mut probe = Box::new(Probe {
            id,
            report: ProbeReport {
                charger,
                connector,
                findings: Vec::new(),
                suggested: Quirks::default(),
            },
            deadline: cx.now + PROBE_TIME,
            watch: None,
            forms: VecDeque::from([
                Form::Unit(Unit::Amps),
                Form::Unit(Unit::Watts),
                Form::Kind(ProfileKind::Absolute),
                Form::Kind(ProfileKind::Relative),
                Form::Periods(periods),
            ]),
            sent: None,
            took_any: false,
        });
        if busy.is_some() {
            let own = self.socket.abilities.as_ref().and_then(|abilities| abilities.rates.as_ref());
            let lowest = self
                .outlet(cx, connector)
                .rates
                .min()
                .max(own.map_or(Amps::ZERO, |rates| rates.min()));
            self.watch(cx, &mut probe, Some(lowest));
        } else {
            for check in ["meter obeys", "pausing", "session profiles"] {
                probe.find(check, None, "plug in a car that is not full, and probe again");
            }
        }
        self.probe = Some(probe);
    }

    pub(super) fn advance_probe(&mut self, cx: &mut Context) {
        if self.probe.as_ref().is_some_and(|probe| probe.deadline <= cx.now) {
            return self.abort_probe(cx, "the charger took too long to answer");
        }
        let Some(mut probe) = self.probe.take() else { return };
        if probe.watch.is_some() {
            self.look(cx, &mut probe);
        }
        if probe.watch.is_none() && probe.sent.is_none() {
            let Some(form) = probe.forms.pop_front() else {
                cx.site.resend(&self.id);
                if !probe.took_any {
                    probe.report.suggested =
                        Quirks { uncontrolled: Some(true), ..Quirks::default() };
                }
                let report = serde_json::to_string(&probe.report).unwrap_or_default();
                return cx.outputs.push(Output::Called { id: probe.id, result: Ok(report) });
            };
            probe.sent = Some(form);
            let request = self.trial(cx, probe.report.connector, form);
            self.socket.queue.extend(request.map(|request| Task::Probe(request).into()));
        }
        self.probe = Some(probe);
    }

    pub(super) fn abort_probe(&mut self, cx: &mut Context, problem: &str) {
        if let Some(mut probe) = self.probe.take() {
            self.socket.queue.retain(|job| !matches!(job.task, Task::Probe(_)));
            self.watch(cx, &mut probe, None);
            cx.site.resend(&self.id);
            cx.outputs.push(Output::Called {
                id: probe.id,
                result: Err(Refusal::Unavailable(problem.to_owned())),
            });
        }
    }

    pub(super) fn probe_answered(&mut self, answer: &Answer) {
        let style = self.style();
        let Some(probe) = &mut self.probe else { return };
        let Some(form) = probe.sent.take() else { return };
        let works = answer.status().is("Accepted");
        probe.took_any |= works;
        let detail = match answer {
            Answer::Result(_) => answer.status().name().unwrap_or_else(|| "no status".to_owned()),
            Answer::Error(error, _) => error.to_string(),
            Answer::Silence => "no answer".to_owned(),
        };
        let suggested = &mut probe.report.suggested;
        let check = match form {
            Form::Unit(unit) => {
                suggested.unit =
                    suggested.unit.or((!works && unit == style.unit).then(|| unit.other()));
                format!("limits in {}", if unit == Unit::Amps { "amps" } else { "watts" })
            }
            Form::Kind(kind) => {
                suggested.kind =
                    suggested.kind.or((!works && kind == style.kind).then(|| kind.other()));
                format!(
                    "{} profiles",
                    if kind == ProfileKind::Absolute { "absolute" } else { "relative" }
                )
            }
            Form::Periods(periods) if !works && periods > 2 && !answer.is_lost() => {
                return probe.forms.push_back(Form::Periods((periods / 2).max(2)));
            }
            Form::Periods(periods) => {
                let most = if works { periods } else { 1 };
                suggested.max_periods =
                    (most != style.max_periods.min(MAX_PERIODS)).then_some(most);
                format!("{periods} periods")
            }
        };
        probe.find(&check, Some(works), detail);
    }

    pub(super) fn probe_sees(&mut self, now: Timestamp, connector: u32, readings: &[Reading]) {
        let Some(watch) = self.watched(connector) else { return };
        let telling = |reading: &&Reading| {
            reading.power.is_some() || reading.currents.iter().any(Option::is_some)
        };
        if watch.accepted.is_some_and(|accepted| now >= accepted + SETTLE) {
            watch.reading = readings.iter().rfind(telling).copied().or(watch.reading);
        }
    }

    pub(super) fn probe_sees_status(&mut self, connector: u32, status: Status) {
        if let Some(watch) = self.watched(connector) {
            watch.suspended = status == Status::SuspendedByCharger;
        }
    }

    pub(super) fn probe_sees_transaction(&mut self, cx: &Context, report: &TransactionReport) {
        let Some(connector) = self.probe.as_ref().map(|probe| probe.report.connector) else {
            return;
        };
        if self.session(cx, connector).map(|session| &session.transaction)
            == report.transaction.as_ref()
        {
            self.probe_sees(cx.now, connector, &report.readings);
            report.status.into_iter().for_each(|status| self.probe_sees_status(connector, status));
        }
    }

    fn watched(&mut self, connector: u32) -> Option<&mut Watch> {
        let probe = self.probe.as_mut()?;
        probe.watch.as_mut().filter(|_| connector == probe.report.connector)
    }

    /// Bounds the connector and watches its meter, or with no limit lets it go.
    fn watch(&self, cx: &mut Context, probe: &mut Probe, limit: Option<Amps>) {
        let until = cx.now + METER_WAIT;
        // The bound ends by itself, should the gateway stop meanwhile.
        let bound = limit.map(|_| Bound {
            periods: vec![(cx.now, limit), (probe.deadline, None)],
            session_only: true,
        });
        let (charger, connector) = (self.id.clone(), probe.report.connector);
        cx.command(Command::Bound { charger, connector, origin: "probe".to_owned(), bound }, None);
        let next_look = cx.now + Span::seconds(1);
        probe.watch = limit.map(|limit| Watch {
            limit,
            until,
            accepted: None,
            next_look,
            reading: None,
            suspended: false,
        });
    }

    fn look(&mut self, cx: &mut Context, probe: &mut Probe) {
        let connector = probe.report.connector;
        let Some(watch) = &mut probe.watch else { return };
        let allowed =
            cx.site.composite(cx.now, &self.place(connector)).first().map(|period| period.1);
        if watch.accepted.is_none() && allowed.is_some_and(|allowed| allowed <= watch.limit) {
            (watch.accepted, watch.next_look) = (Some(cx.now), cx.now + SETTLE);
        } else if watch.next_look <= cx.now {
            watch.next_look = cx.now + SETTLE;
            self.enqueue_plain(write::trigger(
                self.socket.version.pick("MeterValues", "TransactionEvent"),
            ));
        }
        let outlet = self.outlet(cx, connector);
        let watts_per_amp = outlet.watts_per_amp();
        let drawn = watch.reading.and_then(|reading| {
            let current = reading.on(outlet).currents.into_iter().flatten().reduce(Amps::max);
            current.or(reading.power.map(|power| Amps(power.0 / watts_per_amp)))
        });
        let (limit, pausing) = (watch.limit, watch.limit == Amps::ZERO);
        let within = drawn.is_some_and(|drawn| drawn <= limit + TOLERANCE);
        if !within && cx.now < watch.until {
            return;
        }
        let (works, detail) = match drawn {
            _ if watch.accepted.is_none() => {
                (Some(false), format!("a limit of {} A was not accepted", limit.0))
            }
            Some(drawn) if !pausing && drawn < TOLERANCE => {
                (None, "the car takes no current".to_owned())
            }
            Some(drawn) => {
                (Some(within), format!("{:.1} A under a limit of {} A", drawn.0, limit.0))
            }
            None if pausing && watch.suspended => {
                (Some(true), "by its status; its meter is silent".to_owned())
            }
            None => (None, "it reports neither current nor power".to_owned()),
        };
        probe.find(if pausing { "pausing" } else { "meter obeys" }, works, detail);
        let may_pause = self.quirks.pause.is_none_or(|pause| pause == Pause::Zero);
        match (pausing, works) {
            (false, Some(true)) if may_pause => return self.watch(cx, probe, Some(Amps::ZERO)),
            (false, Some(true)) => {
                probe.find("pausing", None, "its quirks rule out a limit of zero")
            }
            (false, _) => {
                probe.find("pausing", None, "it needs a meter that follows a limit");
                if works == Some(false) && drawn.is_some() {
                    probe.report.suggested = self.remedy();
                }
            }
            (true, Some(false)) => probe.report.suggested.pause = Some(Pause::Hold),
            (true, _) => {}
        }
        let (works, detail) = match self.style().purpose {
            Purpose::Transaction => (Some(self.memory.proven.session), "TxProfile"),
            Purpose::Default => (Some(false), "the TxDefaultProfile carries its schedule"),
            Purpose::Maximum => (Some(false), "the charger's maximum carries its schedule"),
        };
        probe.find("session profiles", works, detail);
        self.watch(cx, probe, None);
    }

    /// The next thing to try on a charger that accepts a limit and draws more.
    fn remedy(&self) -> Quirks {
        let none = Quirks::default();
        match self.style().purpose {
            _ if !self.memory.cleared_old_profiles => {
                Quirks { clear_old_profiles: Some(true), ..none }
            }
            Purpose::Transaction => Quirks { purpose: Some(Purpose::Default), ..none },
            Purpose::Default if self.connectors() == 1 => {
                Quirks { purpose: Some(Purpose::Maximum), ..none }
            }
            Purpose::Default | Purpose::Maximum => Quirks { uncontrolled: Some(true), ..none },
        }
    }

    /// A standing profile of zero in one form.
    fn trial(&self, cx: &Context, connector: u32, form: Form) -> Option<write::Request> {
        let style = self.style();
        let (style, periods) = match form {
            Form::Unit(unit) => (Style { unit, ..style }, 1),
            Form::Kind(kind) => (Style { kind, ..style }, 1),
            Form::Periods(periods) => (style, periods),
        };
        let outlet = self.outlet(cx, connector);
        let start = write::whole_seconds(cx.now);
        let profile = Profile {
            id: 0,
            connector,
            layer: Layer::TxDefault,
            periods: (0..periods).map(|n| (start + Span::minutes(n.into()), Amps::ZERO)).collect(),
            watts_per_amp: outlet.watts_per_amp(),
            phases: Some(outlet.wiring.phases() as u8),
            cut: true,
        };
        self.encode_profile(cx, style, &profile)
    }
}
