//! How far the set-up has come, and which of its steps have failed before.
//!
//! Every step is optional. One that is refused, or twice comes just before a disconnection, is not
//! tried again until the firmware changes.

use std::collections::BTreeMap;

use super::step::{SetupCall, Step};
use crate::{
    ocpp::{
        Quirks, Unit, Version,
        context::Context,
        json::quoted,
        link::{
            calls::{answer::Answer, queue::CallQueue, task::Task},
            charger::Charger,
        },
        records::v1::LinkRecord,
        settings::change_accepted,
        write,
    },
    units::{Span, Timestamp},
};

/// How long a new connection may take to say whether the charger has just booted.
const BOOT_WAIT: Span = Span::seconds(5);
/// A boot notification within this time of asking for one is taken for the answer.
const TRIGGER_WAIT: Span = Span::seconds(30);
/// How long settings wait for the first profile, which matters more.
const PROFILE_WAIT: Span = Span::seconds(1);
/// A disconnection within this time of a change counts as a failure of that change.
const SUSPECT_TIME: Span = Span::seconds(15);
const MAX_FAILURES: u8 = 2;
const PING_SECONDS: u32 = 30;

const ENERGY: &str = "Energy.Active.Import.Register";
const POWER: &str = "Power.Active.Import";
const CURRENT: &str = "Current.Import";

const BEFORE_READY: [Step; 3] = [Step::ClearProfiles, Step::ReadSettings, Step::ReadAllSettings];
const AFTER_READY: [Step; 6] = [
    Step::Measurands,
    Step::MeasurandsWithoutPower,
    Step::MeasurandsWithoutCurrent,
    Step::MeterInterval,
    Step::PingInterval,
    Step::CompositeSchedule,
];

#[derive(Default)]
pub struct Setup {
    run: Run,
    /// The charger's settings have been read since it last booted.
    settings_read: bool,
    /// How often each step was refused, or came just before a disconnection.
    failures: BTreeMap<Step, u8>,
    cleared_old_profiles: bool,
}

/// The part that begins anew with each connection and each reboot.
#[derive(Default)]
struct Run {
    phase: Phase,
    /// When to stop waiting for a boot, and ask for one if none was ever seen.
    boot_deadline: Option<Timestamp>,
    /// Until when a boot notification is one that was asked for.
    triggered_until: Timestamp,
    /// By bit, the steps that were tried.
    tried: u16,
    /// The latest step, and until when a disconnection counts against it.
    suspect: Option<(Step, Timestamp)>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    /// Nothing is sent: some chargers fall into a loop if they are called before their boot is answered.
    #[default]
    Waiting,
    /// Its boot has arrived and has not been accepted yet.
    Booting,
    Reading,
    /// It is ready, and its first profile is awaited until then.
    AwaitingProfile(Timestamp),
    Writing,
    Done,
}

pub enum NextStep {
    Call(SetupCall),
    /// The charger has just become ready for profiles.
    Ready,
    None,
}

impl Setup {
    pub fn restore(record: &LinkRecord) -> Self {
        Self {
            run: Run::default(),
            settings_read: record.read,
            failures: record.strikes.iter().map(|(&step, &count)| (step.into(), count)).collect(),
            cleared_old_profiles: record.cleared_old_profiles,
        }
    }

    pub fn save(&self, record: &mut LinkRecord) {
        record.read = self.settings_read;
        record.strikes = self.failures.iter().map(|(&step, &count)| (step.into(), count)).collect();
        record.cleared_old_profiles = self.cleared_old_profiles;
    }

    pub fn may_call(&self) -> bool {
        !matches!(self.run.phase, Phase::Waiting | Phase::Booting)
    }

    pub fn has_cleared_old_profiles(&self) -> bool {
        self.cleared_old_profiles
    }

    /// Whether a call other than a boot lets the set-up begin: it shows that the charger has only
    /// reconnected, or that a CPMS has now let it in.
    pub fn begins_on_other_call(&self, boot_is_unanswered: bool) -> bool {
        self.run.phase == Phase::Waiting || self.run.phase == Phase::Booting && !boot_is_unanswered
    }

    pub fn next_wakeup(&self) -> Option<Timestamp> {
        match (self.run.phase, self.run.boot_deadline) {
            (Phase::AwaitingProfile(until), boot) => Some(boot.map_or(until, |at| at.min(until))),
            (_, boot) => boot,
        }
    }

    pub fn connected(&mut self, now: Timestamp) {
        self.run = Run { boot_deadline: Some(now + BOOT_WAIT), ..Run::default() };
    }

    pub fn disconnected(&mut self, cx: &mut Context) {
        self.blame_last_step(cx);
        self.run = Run::default();
    }

    /// Takes the next boot notification for an answer, not a reboot.
    pub fn expect_triggered_boot(&mut self, now: Timestamp) {
        self.run.triggered_until = now + TRIGGER_WAIT;
    }

    /// Takes a boot notification that `claims_reboot`, and tells whether the charger really has rebooted.
    pub fn booted(&mut self, cx: &mut Context, claims_reboot: bool, new_firmware: bool) -> bool {
        let triggered = std::mem::take(&mut self.run.triggered_until) > cx.now;
        let rebooted = claims_reboot && !triggered;
        if new_firmware {
            *self = Self { run: std::mem::take(&mut self.run), ..Self::default() };
        } else if rebooted {
            self.blame_last_step(cx);
        }
        self.run.boot_deadline = None;
        if rebooted {
            self.settings_read = false;
            self.run = Run { phase: Phase::Booting, ..Run::default() };
        }
        cx.mark_link_changed();
        rebooted
    }

    /// Starts reading the settings. False if the set-up has begun already.
    pub fn begin(&mut self, charger: &Charger) -> bool {
        if self.may_call() {
            return false;
        }
        self.run.phase = Phase::Reading;
        if charger.identity().is_some() {
            self.run.boot_deadline = None;
        }
        true
    }

    /// True if nothing is left to read, so that the charger has just become ready for profiles.
    pub fn finish_reading(&mut self, cx: &Context, charger: &Charger, quirks: &Quirks) -> bool {
        let is_done = |&step: &Step| self.call_for(cx, charger, quirks, step).is_none();
        let finished = self.run.phase == Phase::Reading && BEFORE_READY.iter().all(is_done);
        if finished {
            self.run.phase = Phase::AwaitingProfile(cx.now + PROFILE_WAIT);
        }
        finished
    }

    /// The charger has answered a profile, so the settings need wait no longer.
    pub fn profile_answered(&mut self) {
        if matches!(self.run.phase, Phase::AwaitingProfile(_)) {
            self.run.phase = Phase::Writing;
        }
    }

    /// Compares the settings with what is wanted once more.
    pub fn recheck_settings(&mut self) {
        if matches!(self.run.phase, Phase::Writing | Phase::Done) {
            (self.run.phase, self.run.tried) = (Phase::Writing, 0);
        }
    }

    /// True if the wait for a boot has just ended, so that the set-up begins without one.
    pub fn tick(&mut self, now: Timestamp, charger: &Charger, queue: &mut CallQueue) -> bool {
        if matches!(self.run.phase, Phase::AwaitingProfile(until) if until <= now) {
            self.run.phase = Phase::Writing;
        }
        let expired = self.run.boot_deadline.take_if(|deadline| *deadline <= now).is_some();
        if expired && charger.identity().is_none() {
            self.expect_triggered_boot(now);
            queue.push_front(Task::Plain(write::trigger("BootNotification")), Timestamp::MIN);
        }
        expired
    }

    pub fn next_step(&mut self, cx: &Context, charger: &Charger, quirks: &Quirks) -> NextStep {
        if self.finish_reading(cx, charger, quirks) {
            return NextStep::Ready;
        }
        let steps: &[Step] = match self.run.phase {
            Phase::Reading => &BEFORE_READY,
            Phase::Writing => &AFTER_READY,
            _ => return NextStep::None,
        };
        let Some(call) = steps.iter().find_map(|&step| self.call_for(cx, charger, quirks, step))
        else {
            self.run.phase = Phase::Done;
            return NextStep::None;
        };
        self.run.tried |= call.step.bit();
        self.run.suspect = Some((call.step, Timestamp::MAX));
        NextStep::Call(call)
    }

    pub fn answered(
        &mut self,
        cx: &mut Context,
        charger: &mut Charger,
        SetupCall { step, value }: SetupCall,
        answer: &Answer,
    ) {
        let version = charger.version();
        self.run.suspect = None;
        match (answer, step.setting().zip(value)) {
            (Answer::Timeout, _) => {
                // Each timeout holds up the profiles, so steps of the same kind are skipped.
                self.count_failures(step, 1);
                let skipped: &[Step] =
                    if step.setting().is_some() { &AFTER_READY } else { &[Step::ReadAllSettings] };
                self.run.tried |= skipped.iter().fold(0, |bits, step| bits | step.bit());
            }
            (Answer::Result(result), Some((setting, value)))
                if change_accepted(version, *result) =>
            {
                charger.setting_changed(cx, setting, &quoted(&value));
                self.run.suspect = Some((step, cx.now + SUSPECT_TIME));
            }
            (_, Some(_)) => {
                self.count_failures(step, if answer.is_lost() { 1 } else { MAX_FAILURES })
            }
            (_, None) if step == Step::ClearProfiles => self.cleared_old_profiles = true,
            (_, None) if step == Step::CompositeSchedule => {
                charger.set_unit(cx, composite_unit(answer));
                self.count_failures(step, MAX_FAILURES);
            }
            (Answer::Result(result), None) => {
                charger.settings_read(cx, *result);
                self.failures.remove(&step);
                self.settings_read = true;
            }
            (Answer::Error(..), None) => {
                self.settings_read = step == Step::ReadAllSettings || version == Version::V201
            }
        }
        cx.mark_link_changed();
    }

    /// Counts a disconnection or a reboot against the step that came just before it.
    fn blame_last_step(&mut self, cx: &mut Context) {
        if let Some((step, _)) = self.run.suspect.take().filter(|&(_, until)| cx.now <= until) {
            self.count_failures(step, 1);
            cx.mark_link_changed();
        }
    }

    fn count_failures(&mut self, step: Step, failures: u8) {
        let count = self.failures.entry(step).or_default();
        *count = count.saturating_add(failures);
    }

    fn is_given_up(&self, step: Step) -> bool {
        self.failures.get(&step).is_some_and(|&failures| failures >= MAX_FAILURES)
    }

    /// The step's call, if it is needed.
    fn call_for(
        &self,
        cx: &Context,
        charger: &Charger,
        quirks: &Quirks,
        step: Step,
    ) -> Option<SetupCall> {
        let tried = self.run.tried & step.bit() != 0;
        if tried || self.is_given_up(step) || charger.has_version_mismatch() {
            return None;
        }
        let (settings, version) = (charger.settings(), charger.version());
        let when = |needed: bool| needed.then_some(SetupCall { step, value: None });
        let write = |value: Option<String>| Some(SetupCall { step, value: Some(value?) });
        match step {
            Step::ReadSettings => when(!self.settings_read),
            Step::ReadAllSettings => when(!self.settings_read && version == Version::V16),
            _ if cx.observing() => None,
            Step::ClearProfiles => {
                when(quirks.clear_old_profiles == Some(true) && !self.cleared_old_profiles)
            }
            Step::CompositeSchedule => {
                when(version == Version::V201 && settings.unit.is_none() && quirks.unit.is_none())
            }
            _ if quirks.configure == Some(false) => None,
            Step::Measurands => write(with_measurands(charger, &[ENERGY, POWER, CURRENT])),
            Step::MeasurandsWithoutPower if self.is_given_up(Step::Measurands) => {
                write(with_measurands(charger, &[ENERGY, CURRENT]))
            }
            Step::MeasurandsWithoutCurrent if self.is_given_up(Step::MeasurandsWithoutPower) => {
                write(with_measurands(charger, &[ENERGY, POWER]))
            }
            Step::MeasurandsWithoutPower | Step::MeasurandsWithoutCurrent => None,
            Step::MeterInterval => {
                let wanted = cx.meter_seconds();
                // A CPMS that wants samples more often than the gateway does keeps them.
                let enough = |seconds: u32| {
                    seconds == wanted || charger.has_cpms() && (1..wanted).contains(&seconds)
                };
                write((!settings.meter_seconds.is_some_and(enough)).then(|| wanted.to_string()))
            }
            Step::PingInterval => {
                let slow = settings.ping_seconds.is_some_and(|s| !(1..=60).contains(&s));
                write(slow.then(|| PING_SECONDS.to_string()))
            }
        }
    }
}

/// The charger's own list with the missing measurands added, if any is missing.
fn with_measurands(charger: &Charger, needed: &[&str]) -> Option<String> {
    // A list that could not be read may be one that the CPMS depends on.
    let present =
        charger.settings().measurands.as_deref().or((!charger.has_cpms()).then_some(""))?;
    let mut list: Vec<&str> = present.split(',').map(str::trim).filter(|m| !m.is_empty()).collect();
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

fn composite_unit(answer: &Answer) -> Option<Unit> {
    let Answer::Result(result) = answer else { return None };
    result.get("schedule").get("chargingRateUnit").among(&[("A", Unit::Amps), ("W", Unit::Watts)])
}
