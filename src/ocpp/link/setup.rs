//! From a new socket to a charger that is ready: wait for its boot, read its settings, set up metering.
//!
//! Every step is optional. One that is refused, or twice comes just before a disconnection, is not
//! tried again until the firmware changes.

use serde::{Deserialize, Serialize};

use super::{
    Link,
    memory::Memory,
    outbound::{Answer, Task},
};
use crate::{
    ocpp::{
        Unit, Version,
        context::Context,
        json::{Json, quoted},
        settings::Setting,
        write::{self, Request},
    },
    site::Identity,
    units::{Span, Timestamp},
};

/// How long a new socket may take to say whether it has just booted.
const BOOT_WAIT: Span = Span::seconds(5);
/// A boot notification within this time of asking for one is taken for the answer.
const TRIGGER_WAIT: Span = Span::seconds(30);
/// How long settings wait for the first profile, which matters more.
const PROFILE_WAIT: Span = Span::seconds(1);
/// A disconnection within this time of a change is put down to it.
const BLAME: Span = Span::seconds(15);
const MAX_STRIKES: u8 = 2;
const PING_SECONDS: u32 = 30;

pub const ENERGY: &str = "Energy.Active.Import.Register";
const POWER: &str = "Power.Active.Import";
const CURRENT: &str = "Current.Import";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Step {
    ClearProfiles,
    Read,
    /// For a 1.6 charger that cannot be asked for several keys.
    ReadAll,
    Measurands,
    MeasurandsWithoutPower,
    MeasurandsWithoutCurrent,
    MeterInterval,
    PingInterval,
    /// For a 2.0.1 charger whose device model says nothing of smart charging.
    Composite,
}

const BEFORE_READY: [Step; 3] = [Step::ClearProfiles, Step::Read, Step::ReadAll];
const AFTER_READY: [Step; 6] = [
    Step::Measurands,
    Step::MeasurandsWithoutPower,
    Step::MeasurandsWithoutCurrent,
    Step::MeterInterval,
    Step::PingInterval,
    Step::Composite,
];

#[derive(Debug, Default)]
pub struct Setup {
    phase: Phase,
    /// When to stop waiting for a boot, and ask for one if none was ever seen.
    boot_by: Option<Timestamp>,
    /// Until when a boot notification is one that was asked for.
    triggered_until: Timestamp,
    /// By bit, the steps that were tried on this socket.
    tried: u16,
    /// The latest step, and until when a disconnection is put down to it.
    last: Option<(Step, Timestamp)>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    /// Nothing is sent: some chargers fall into a loop if they are called before their boot is answered.
    #[default]
    Waiting,
    /// Its boot has arrived and has not been accepted yet.
    Booting,
    Reading,
    /// It is ready, and its first profile is awaited until then.
    Pausing(Timestamp),
    Writing,
    Done,
}

impl Setup {
    pub fn new(now: Timestamp) -> Self {
        Self { boot_by: Some(now + BOOT_WAIT), ..Self::default() }
    }

    pub fn may_call(&self) -> bool {
        !matches!(self.phase, Phase::Waiting | Phase::Booting)
    }

    pub fn next_wakeup(&self) -> Option<Timestamp> {
        match self.phase {
            Phase::Pausing(until) => Some(self.boot_by.map_or(until, |by| by.min(until))),
            _ => self.boot_by,
        }
    }

    /// The charger has answered a profile, so the settings need wait no longer.
    pub fn profile_landed(&mut self) {
        if matches!(self.phase, Phase::Pausing(_)) {
            self.phase = Phase::Writing;
        }
    }

    /// Holds the settings against what is wanted once more.
    pub fn reconsider(&mut self) {
        if matches!(self.phase, Phase::Writing | Phase::Done) {
            (self.phase, self.tried) = (Phase::Writing, 0);
        }
    }

    /// Takes the next boot notification for an answer, not a reboot.
    pub fn expect_boot(&mut self, now: Timestamp) {
        self.triggered_until = now + TRIGGER_WAIT;
    }
}

impl Link {
    /// Takes a boot notification, and tells whether the charger really has rebooted.
    pub(super) fn boot(&mut self, cx: &mut Context, identity: &Identity, claimed: bool) -> bool {
        let triggered = std::mem::take(&mut self.socket.setup.triggered_until) > cx.now;
        let rebooted = claimed && !triggered;
        let known = self.memory.identity.as_ref();
        if known.is_some_and(|known| known != identity) {
            // What was learned was about other hardware or firmware.
            let Memory { profiles, bounds, handover, plugs, .. } = std::mem::take(&mut self.memory);
            self.memory = Memory { profiles, bounds, handover, plugs, ..Memory::default() };
        } else if rebooted {
            self.blame_last_step(cx);
        }
        self.memory.identity = Some(identity.clone());
        self.memory.heartbeat_seconds = None;
        self.socket.setup.boot_by = None;
        if rebooted {
            self.memory.read = false;
            self.socket.setup = Setup { phase: Phase::Booting, ..Setup::default() };
            (self.socket.search, self.socket.searched, self.socket.flowing) = (None, false, 0);
            self.abort_probe(cx, "the charger rebooted");
            self.forget_pending_call(cx);
        }
        self.remember(cx);
        self.review(cx);
        rebooted
    }

    /// A call other than a boot shows that the charger has only reconnected, or has been let in.
    pub(super) fn no_boot_is_coming(&mut self, cx: &mut Context) {
        let phase = self.socket.setup.phase;
        if phase == Phase::Waiting || phase == Phase::Booting && !self.awaits(write::Shape::Boot) {
            self.begin_setup(cx);
        }
    }

    pub(super) fn begin_setup(&mut self, cx: &mut Context) {
        if self.socket.setup.may_call() {
            return;
        }
        self.socket.setup.phase = Phase::Reading;
        if self.memory.identity.is_some() {
            self.socket.setup.boot_by = None;
        }
        if BEFORE_READY.iter().all(|&step| self.wanted(cx, step).is_none()) {
            self.become_ready(cx);
        }
    }

    pub(super) fn tick_setup(&mut self, cx: &mut Context) {
        if self.socket.setup.boot_by.take_if(|by| *by <= cx.now).is_some() {
            if self.memory.identity.is_none() {
                self.socket.setup.expect_boot(cx.now);
                self.socket
                    .queue
                    .push_front(Task::Plain(write::trigger("BootNotification")).into());
            }
            self.begin_setup(cx);
        }
        if matches!(self.socket.setup.phase, Phase::Pausing(until) if until <= cx.now) {
            self.socket.setup.phase = Phase::Writing;
        }
    }

    pub(super) fn next_step(&mut self, cx: &mut Context) -> Option<Task> {
        let steps: &[Step] = match self.socket.setup.phase {
            Phase::Reading => &BEFORE_READY,
            Phase::Writing => &AFTER_READY,
            _ => return None,
        };
        let Some((step, value)) = steps.iter().find_map(|&s| Some((s, self.wanted(cx, s)?))) else {
            match self.socket.setup.phase {
                Phase::Reading => self.become_ready(cx),
                _ => self.socket.setup.phase = Phase::Done,
            }
            return None;
        };
        self.socket.setup.tried |= step.bit();
        self.socket.setup.last = Some((step, Timestamp::MAX));
        Some(Task::Setup(step, value))
    }

    pub(super) fn encode_step(&self, step: Step, value: Option<String>) -> Request {
        let version = self.socket.version;
        match (step.setting().zip(value), step) {
            (Some((setting, value)), _) => write::change_setting(version, setting, value),
            (_, Step::ClearProfiles) => write::clear_profile(version, None),
            (_, Step::Composite) => write::composite_schedule(version, 1, 60),
            (_, Step::ReadAll) => write::read_settings(version, &[]),
            _ => write::read_settings(version, &Setting::ALL),
        }
    }

    pub(super) fn step_answered(
        &mut self,
        cx: &mut Context,
        step: Step,
        value: Option<String>,
        answer: &Answer,
    ) {
        let version = self.socket.version;
        self.socket.setup.last = None;
        match (answer, step.setting().zip(value)) {
            (Answer::Silence, _) => {
                // The slot for calls is too precious to spend on more of the same.
                self.strike(step, 1);
                let rest: &[Step] =
                    if step.setting().is_some() { &AFTER_READY } else { &[Step::ReadAll] };
                self.socket.setup.tried |= rest.iter().fold(0, |bits, step| bits | step.bit());
            }
            (Answer::Result(result), Some((setting, value))) if changed(version, *result) => {
                self.memory.settings.set(setting, Json::parse(&quoted(&value)).unwrap_or_default());
                self.socket.setup.last = Some((step, cx.now + BLAME));
            }
            (_, Some(_)) => self.strike(step, if answer.is_lost() { 1 } else { MAX_STRIKES }),
            (_, None) if step == Step::ClearProfiles => self.memory.cleared_old_profiles = true,
            (_, None) if step == Step::Composite => {
                self.memory.settings.unit = composite_unit(answer);
                self.strike(step, MAX_STRIKES);
            }
            (Answer::Result(result), None) => {
                self.memory.settings.learn(version, *result);
                self.memory.strikes.remove(&step);
                self.memory.read = true;
            }
            (Answer::Error(..), None) => {
                self.memory.read = step == Step::ReadAll || version == Version::V201
            }
        }
        self.remember(cx);
        self.review(cx);
        // Calls that are queued must not put off the limits.
        let reading = self.socket.setup.phase == Phase::Reading;
        if reading && BEFORE_READY.iter().all(|&step| self.wanted(cx, step).is_none()) {
            self.become_ready(cx);
        }
    }

    /// Counts a disconnection or a reboot against the step that came just before it.
    pub(super) fn blame_last_step(&mut self, cx: &mut Context) {
        if let Some((step, _)) = self.socket.setup.last.take().filter(|last| cx.now <= last.1) {
            self.strike(step, 1);
            self.remember(cx);
        }
    }

    /// A charger that has rebooted will not answer what it was asked before.
    fn forget_pending_call(&mut self, cx: &mut Context) {
        let was_ready = self.socket.abilities.take().is_some();
        let pending = self.socket.pending.take().map(|pending| pending.job);
        self.socket.queue.retain(|job| !matches!(job.task, Task::Profile(_) | Task::Repeat { .. }));
        if let Some(job) = pending {
            self.abandon(cx, job);
        }
        if was_ready {
            cx.tell(crate::site::Event::Offline { charger: self.id.clone() });
        }
    }

    fn become_ready(&mut self, cx: &mut Context) {
        self.socket.setup.phase = Phase::Pausing(cx.now + PROFILE_WAIT);
        self.announce(cx);
    }

    fn strike(&mut self, step: Step, strikes: u8) {
        let count = self.memory.strikes.entry(step).or_default();
        *count = count.saturating_add(strikes);
    }

    fn struck_out(&self, step: Step) -> bool {
        self.memory.strikes.get(&step).is_some_and(|&strikes| strikes >= MAX_STRIKES)
    }

    /// `Some` if the step is to be taken, with the value that it writes.
    fn wanted(&self, cx: &Context, step: Step) -> Option<Option<String>> {
        if self.socket.setup.tried & step.bit() != 0
            || self.struck_out(step)
            || self.socket.mismatch
        {
            return None;
        }
        let (settings, spec) = (&self.memory.settings, cx.site.spec());
        let when = |wanted: bool| wanted.then_some(None);
        match step {
            Step::Read => when(!self.memory.read),
            Step::ReadAll => when(!self.memory.read && self.socket.version == Version::V16),
            _ if spec.observe => None,
            Step::ClearProfiles => when(
                self.quirks.clear_old_profiles == Some(true) && !self.memory.cleared_old_profiles,
            ),
            Step::Composite => {
                let unknown = settings.unit.is_none() && self.quirks.unit.is_none();
                when(self.socket.version == Version::V201 && unknown)
            }
            _ if self.quirks.configure == Some(false) => None,
            Step::Measurands => self.with_measurands(&[ENERGY, POWER, CURRENT]),
            Step::MeasurandsWithoutPower if self.struck_out(Step::Measurands) => {
                self.with_measurands(&[ENERGY, CURRENT])
            }
            Step::MeasurandsWithoutCurrent if self.struck_out(Step::MeasurandsWithoutPower) => {
                self.with_measurands(&[ENERGY, POWER])
            }
            Step::MeasurandsWithoutPower | Step::MeasurandsWithoutCurrent => None,
            Step::MeterInterval => {
                let wanted = meter_seconds(cx);
                // A CPMS that wants samples more often than the gateway does keeps them.
                let enough = |seconds: u32| {
                    seconds == wanted || self.is_proxied() && (1..wanted).contains(&seconds)
                };
                (!settings.meter_seconds.is_some_and(enough)).then(|| Some(wanted.to_string()))
            }
            Step::PingInterval => {
                let slow =
                    settings.ping_seconds.is_some_and(|seconds| !(1..=60).contains(&seconds));
                slow.then(|| Some(PING_SECONDS.to_string()))
            }
        }
    }

    /// The charger's own list with the missing measurands added, if any is missing.
    fn with_measurands(&self, needed: &[&str]) -> Option<Option<String>> {
        // A list that could not be read may be one that the CPMS depends on.
        let present =
            self.memory.settings.measurands.as_deref().or((!self.is_proxied()).then_some(""))?;
        let mut list: Vec<&str> =
            present.split(',').map(str::trim).filter(|m| !m.is_empty()).collect();
        let before = list.len();
        for measurand in needed {
            if !list.iter().any(|listed| listed.eq_ignore_ascii_case(measurand)) {
                list.push(measurand);
            }
        }
        let joined = list.join(",");
        (list.len() > before && joined.len() <= 500).then_some(Some(joined))
    }
}

impl Step {
    fn bit(self) -> u16 {
        1 << self as u16
    }

    fn setting(self) -> Option<Setting> {
        match self {
            Self::Measurands | Self::MeasurandsWithoutPower | Self::MeasurandsWithoutCurrent => {
                Some(Setting::Measurands)
            }
            Self::MeterInterval => Some(Setting::MeterInterval),
            Self::PingInterval => Some(Setting::PingInterval),
            Self::ClearProfiles | Self::Read | Self::ReadAll | Self::Composite => None,
        }
    }
}

/// The interval at which the site wants samples.
pub fn meter_seconds(cx: &Context) -> u32 {
    cx.site.spec().meter_interval.whole_seconds().clamp(0, i32::MAX.into()) as u32
}

/// Whether the result of a `ChangeConfiguration` or a `SetVariables` says that it worked.
pub fn changed(version: Version, result: Json) -> bool {
    let worked = |status: Json| status.is("Accepted") || status.is("RebootRequired");
    match version {
        Version::V16 => worked(result.get("status")),
        Version::V201 => result
            .get("setVariableResult")
            .items()
            .iter()
            .any(|item| worked(item.get("attributeStatus"))),
    }
}

fn composite_unit(answer: &Answer) -> Option<Unit> {
    let Answer::Result(result) = answer else { return None };
    result.get("schedule").get("chargingRateUnit").among(&[("A", Unit::Amps), ("W", Unit::Watts)])
}
