//! How far the set-up has come, and which of its steps have failed before.
//!
//! Every step is optional. One that is refused, or twice comes just before a disconnection, is not
//! tried again until the firmware changes.

use std::collections::BTreeMap;

use super::{
    metering::{self, CURRENT, ENERGY, POWER},
    reading::SettingsReader,
    step::{SetupAction, SetupCall, Step},
};
use crate::{
    ocpp::{
        Unit, Version,
        context::Context,
        json::quoted,
        link::{
            calls::{answer::Answer, queue::CallQueue, task::Task},
            charger::Charger,
            profiles::forms::ProfileForms,
        },
        records::v1::LinkRecord,
        settings::{Setting, change_accepted},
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
/// It rises when [`Setting::ALL`] grows, so that chargers are read again without a reboot.
const SETTINGS_LIST: u8 = 1;
/// The kind of its alert.
const OLD_PROFILES: &str = "old_profiles_remain";

const READS: [Step; 2] = [Step::ReadSettings, Step::ReadAllSettings];
const BEFORE_READY: [Step; 3] = [Step::ClearProfiles, Step::ReadSettings, Step::ReadAllSettings];
const AFTER_READY: [Step; 10] = [
    Step::ReadSettings,
    Step::ReadAllSettings,
    Step::Measurands,
    Step::MeasurandsWithoutPower,
    Step::MeasurandsWithoutCurrent,
    Step::StartMeasurands,
    Step::EndMeasurands,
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
    reader: SettingsReader,
    /// How many of the calls that clear old profiles were made, and how many of them worked.
    clears: (usize, usize),
    /// By bit, the connectors that have reported their status.
    reported: u64,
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
    /// The set-up is over, and the status of a connector is still unknown.
    AskStatus,
    None,
}

impl Setup {
    pub fn restore(record: &LinkRecord) -> Self {
        Self {
            run: Run::default(),
            settings_read: record.read && record.settings_list >= SETTINGS_LIST,
            failures: record.strikes.iter().map(|(&step, &count)| (step.into(), count)).collect(),
            cleared_old_profiles: record.cleared_old_profiles,
        }
    }

    pub fn save(&self, record: &mut LinkRecord) {
        (record.read, record.settings_list) = (self.settings_read, SETTINGS_LIST);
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

    /// Forgets which steps have failed or were done, and takes them again.
    pub fn forget(&mut self, cx: &mut Context) {
        *self = Self { run: std::mem::take(&mut self.run), ..Self::default() };
        self.run.reader = SettingsReader::default();
        self.recheck_settings();
        cx.mark_link_changed();
    }

    pub fn status_reported(&mut self, connector: u32) {
        self.run.reported |= 1 << connector.min(63);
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
            self.forget(cx);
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

    /// True if nothing more must come before the profiles, so that the charger has just become ready.
    pub fn finish_reading(
        &mut self,
        cx: &Context,
        charger: &Charger,
        forms: &ProfileForms,
    ) -> bool {
        // A charger that has taken profiles before gets them at once, and is read afterwards.
        let can_wait = |step: &Step| forms.has_accepted_any() && READS.contains(step);
        let is_done =
            |step: &Step| can_wait(step) || self.action_for(cx, charger, forms, *step).is_none();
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

    pub fn next_step(&mut self, cx: &Context, charger: &Charger, forms: &ProfileForms) -> NextStep {
        if self.finish_reading(cx, charger, forms) {
            return NextStep::Ready;
        }
        let steps: &[Step] = match self.run.phase {
            Phase::Reading => &BEFORE_READY,
            Phase::Writing => &AFTER_READY,
            _ => return NextStep::None,
        };
        let call_for = |&step: &Step| {
            Some(SetupCall { step, action: self.action_for(cx, charger, forms, step)? })
        };
        let Some(call) = steps.iter().find_map(call_for) else {
            self.run.phase = Phase::Done;
            if cx.observing() {
                return NextStep::None;
            }
            let reported = std::mem::replace(&mut self.run.reported, u64::MAX);
            let all_known = (1..=charger.connectors()).all(|c| reported & 1 << c.min(63) != 0);
            return if all_known { NextStep::None } else { NextStep::AskStatus };
        };
        // Clearing and reading take several calls, and keep their own count.
        if !BEFORE_READY.contains(&call.step) {
            self.run.tried |= call.step.bit();
        }
        self.run.suspect = Some((call.step, Timestamp::MAX));
        NextStep::Call(call)
    }

    pub fn answered(
        &mut self,
        cx: &mut Context,
        charger: &mut Charger,
        forms: &ProfileForms,
        SetupCall { step, action }: SetupCall,
        answer: &Answer,
    ) {
        let version = charger.version();
        self.run.suspect = None;
        match (action, answer) {
            (SetupAction::Clear(_), _) => self.clear_answered(cx, version, answer),
            (action, Answer::Timeout) => {
                // Each timeout holds up the profiles, so steps of the same kind are skipped.
                self.count_failures(step, 1);
                let skipped: &[Step] =
                    if matches!(action, SetupAction::Read(_)) { &READS } else { &AFTER_READY };
                self.run.tried |= skipped.iter().fold(0, |bits, step| bits | step.bit());
            }
            (SetupAction::Read(asked), _) => {
                if let Answer::Result(result) = answer {
                    charger.settings_read(cx, *result);
                    // A variable that it leaves out even when asked for nothing else has no value.
                    if let (&[setting], Version::V201) = (&asked[..], version)
                        && result.get("getVariableResult").items().is_empty()
                    {
                        charger.setting_changed(cx, setting, &quoted(""));
                    }
                    self.failures.remove(&step);
                }
                self.run.reader.answered(version, &asked, answer);
                self.settings_read = self.run.reader.is_finished(version);
            }
            (SetupAction::Write(setting, value), Answer::Result(result))
                if change_accepted(version, *result) =>
            {
                charger.setting_changed(cx, setting, &quoted(&value));
                self.run.suspect = Some((step, cx.now + SUSPECT_TIME));
            }
            (SetupAction::Write(..), _) => {
                self.count_failures(step, if answer.is_lost() { 1 } else { MAX_FAILURES })
            }
            (SetupAction::ReadSchedule(_), _) => {
                // Some chargers give a schedule in watts, whatever they were sent or asked for.
                if !forms.has_accepted_any() {
                    charger.set_unit(cx, composite_unit(answer));
                }
                self.count_failures(step, MAX_FAILURES);
            }
        }
        cx.mark_link_changed();
    }

    /// `Unknown` says that there was nothing to clear. Anything else but `Accepted` is a failure.
    fn clear_answered(&mut self, cx: &mut Context, version: Version, answer: &Answer) {
        let worked = answer.status().is("Accepted") || answer.status().is("Unknown");
        let (needed, (made, succeeded)) =
            (write::clear_all_profiles(version).len(), self.run.clears);
        let made = if matches!(answer, Answer::Timeout) { needed } else { made + 1 };
        self.run.clears = (made, succeeded + usize::from(worked));
        self.cleared_old_profiles = self.run.clears.1 == needed;
        if !worked {
            let message = format!(
                "its old profiles could not be cleared ({}), and may outrank the site's; remove them in the charger's own settings",
                answer.summary()
            );
            cx.set_alert(OLD_PROFILES, Some(message));
        }
        if self.cleared_old_profiles {
            cx.set_alert(OLD_PROFILES, None);
        } else if made == needed {
            self.count_failures(Step::ClearProfiles, 1);
        }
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

    /// What the step has to do, if anything.
    fn action_for(
        &self,
        cx: &Context,
        charger: &Charger,
        forms: &ProfileForms,
        step: Step,
    ) -> Option<SetupAction> {
        let tried = self.run.tried & step.bit() != 0;
        if tried || self.is_given_up(step) || charger.has_version_mismatch() {
            return None;
        }
        let (settings, version, quirks) = (charger.settings(), charger.version(), forms.quirks());
        let write = |setting: Setting, value: Option<String>| {
            Some(SetupAction::Write(setting, value.filter(|_| setting.exists_in(version))?))
        };
        let sampled =
            |needed| write(Setting::Measurands, metering::sampled_measurands(charger, needed));
        let register =
            |list: &Option<String>| metering::with_measurands(list.as_deref(), &[ENERGY]);
        match step {
            Step::ReadSettings | Step::ReadAllSettings if self.settings_read => None,
            Step::ReadSettings => {
                let asked = self.run.reader.next(version, settings.items_per_message);
                asked.filter(|asked| !asked.is_empty()).map(SetupAction::Read)
            }
            Step::ReadAllSettings => {
                let wanted = version == Version::V16 && self.run.reader.may_ask_for_everything();
                wanted.then_some(SetupAction::Read(Vec::new()))
            }
            _ if cx.observing() => None,
            Step::ClearProfiles
                if quirks.clear_old_profiles != Some(true) || self.cleared_old_profiles =>
            {
                None
            }
            Step::ClearProfiles => write::clear_all_profiles(version)
                .into_iter()
                .nth(self.run.clears.0)
                .map(SetupAction::Clear),
            Step::CompositeSchedule => {
                let unknown =
                    version == Version::V201 && settings.unit.is_none() && quirks.unit.is_none();
                unknown.then(|| SetupAction::ReadSchedule(forms.form(charger).unit))
            }
            _ if quirks.configure == Some(false) => None,
            Step::Measurands => sampled(&[ENERGY, POWER, CURRENT]),
            Step::MeasurandsWithoutPower if self.is_given_up(Step::Measurands) => {
                sampled(&[ENERGY, CURRENT])
            }
            Step::MeasurandsWithoutCurrent if self.is_given_up(Step::MeasurandsWithoutPower) => {
                sampled(&[ENERGY, POWER])
            }
            Step::MeasurandsWithoutPower | Step::MeasurandsWithoutCurrent => None,
            Step::StartMeasurands => {
                write(Setting::StartMeasurands, register(&settings.start_measurands))
            }
            Step::EndMeasurands => {
                write(Setting::EndMeasurands, register(&settings.end_measurands))
            }
            Step::MeterInterval => {
                write(Setting::MeterInterval, metering::meter_interval(cx, charger))
            }
            Step::PingInterval => write(Setting::PingInterval, metering::ping_interval(charger)),
        }
    }
}

fn composite_unit(answer: &Answer) -> Option<Unit> {
    let Answer::Result(result) = answer else { return None };
    result.get("schedule").get("chargingRateUnit").among(&[("A", Unit::Amps), ("W", Unit::Watts)])
}
