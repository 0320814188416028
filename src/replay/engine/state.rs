//! What a replay consists of while it runs.

use std::{
    collections::{BTreeMap, VecDeque},
    fmt,
    sync::{Arc, OnceLock},
};

use crate::{
    grid::OutletId,
    ocpp::{Hub, HubSpec, Inbound, Outbound, Output},
    replay::{
        Error, Script,
        audit::Audit,
        charger::{Behaviour, Model, Up},
        faults::{Contact, Disk, FaultInjector},
        fleet::Fleet,
        judge::{Judge, Service, Windows},
        wire::{Down, Wire},
    },
    site::{Batch, Job},
    units::{Amps, Span, Timestamp},
};

/// How long a charger waits before it dials again.
pub(super) const REDIAL: Span = Span::seconds(10);

pub struct Engine<'a> {
    pub(super) script: &'a Script,
    pub(super) now: Timestamp,
    pub fleet: Fleet,
    pub judge: Judge,
    pub audit: Audit,
    /// The rules that only a simulation judges.
    pub(super) all_rules: Option<(Service<'a>, Windows)>,
    pub(super) wire: Box<dyn Wire + 'a>,
    /// `None` while the gateway is down.
    pub(super) hub: Option<Hub>,
    pub(super) outputs: Vec<Output>,
    /// Messages that arrive in this instant.
    pub(super) hops: VecDeque<Hop>,
    pub(super) jobs: VecDeque<Box<Job>>,
    /// What happens later, by time and then in order.
    pub(super) agenda: BTreeMap<(Timestamp, u64), Event>,
    events: u64,
    pub(super) links: Vec<Link>,
    /// By outlet.
    pub(super) chargers: Vec<usize>,
    /// How many of the script's commands and of its building's loads are past.
    pub(super) commands_sent: usize,
    pub(super) building_steps: usize,
    /// The signals that the gateway has not confirmed, by their place among the script's commands.
    pub(super) unconfirmed: Vec<usize>,
    pub faults: Option<FaultState>,
    pub messages: u64,
    pub plan_fallbacks: u64,
    /// Once it is set, the run ends with it.
    pub failure: Arc<OnceLock<Error>>,
}

/// The parts that only a replay with faults has.
pub struct FaultState {
    pub(super) injector: FaultInjector,
    /// The script's configuration, with the settings that these chargers need.
    pub(super) spec: HubSpec,
    /// The configuration in its place, while a charger is removed or renamed.
    pub(super) altered: Option<HubSpec>,
    pub disk: Disk,
    pub(super) writing: Option<Batch>,
    /// When changes that are not urgent will be written.
    pub(super) write_due: Option<Timestamp>,
    pub(super) restored: bool,
    pub crashes: u64,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Link {
    /// The number of the charger's latest connection, as it sees it and as the gateway does.
    pub dialled: u64,
    pub accepted: u64,
    /// It cannot dial before then.
    pub down_until: Timestamp,
}

/// A message on its way, with the number of its connection.
#[derive(Debug, Clone)]
pub(super) enum Hop {
    Up(usize, u64, Up),
    Down(usize, u64, Down),
}

pub(super) enum Event {
    Hop(Hop),
    Dial(usize),
    Outage(usize),
    Reboot(usize),
    PlanDone(Box<Job>),
    Written,
    Restart,
    Reload,
    /// The charger that was removed or renamed is put back.
    UndoReload,
    Backup,
    /// With the time of the backup.
    Restore(Timestamp, Box<Disk>),
}

/// What the caller learns while a replay runs.
pub struct Observer<'a> {
    pub time: &'a mut dyn FnMut(Timestamp),
    pub current: &'a mut dyn FnMut(Timestamp, OutletId, Amps),
    /// Takes a line for each thing that happens.
    pub log: Option<&'a mut dyn FnMut(String)>,
}

impl<'a> Engine<'a> {
    /// `plain` gives each charger's model before any fault.
    pub fn new(
        script: &'a Script,
        wire: Box<dyn Wire + 'a>,
        judge: Judge,
        mut injector: Option<FaultInjector>,
        plain: impl Fn(usize) -> Model,
    ) -> Self {
        let site = &script.spec.site;
        let fleet = Fleet::new(site, script.stays.clone(), |index| match &mut injector {
            Some(injector) => injector.model(plain(index), site.skew),
            None => plain(index),
        });
        let mut chargers = vec![0; site.network.outlets().len()];
        for (index, charger) in site.chargers.iter().enumerate() {
            charger.outlets.iter().for_each(|outlet| chargers[outlet.0] = index);
        }
        let faults = injector.map(|injector| FaultState {
            injector,
            spec: commission(script.spec.clone(), &fleet),
            altered: None,
            disk: Disk::default(),
            writing: None,
            write_due: None,
            restored: false,
            crashes: 0,
        });
        Self {
            script,
            now: script.start,
            fleet,
            judge,
            audit: Audit::new(site, &script.stays),
            all_rules: None,
            wire,
            hub: None,
            outputs: Vec::new(),
            hops: VecDeque::new(),
            jobs: VecDeque::new(),
            agenda: BTreeMap::new(),
            events: 0,
            links: vec![Link::default(); site.chargers.len()],
            chargers,
            commands_sent: 0,
            building_steps: 0,
            unconfirmed: Vec::new(),
            faults,
            messages: 0,
            plan_fallbacks: 0,
            failure: Arc::default(),
        }
    }

    /// The configuration that a gateway would start with now.
    pub(super) fn spec(&self) -> &HubSpec {
        let of_faults = self.faults.as_ref().map(|f| f.altered.as_ref().unwrap_or(&f.spec));
        of_faults.unwrap_or(&self.script.spec)
    }

    pub(super) fn schedule(&mut self, at: Timestamp, event: Event) {
        self.events += 1;
        self.agenda.insert((at, self.events), event);
    }

    /// Schedules an event that recurs `every` so often on average, unless faults have ended by then.
    pub(super) fn schedule_random(&mut self, event: Event, every: Span) {
        if let Some(at) = self.faults.as_mut().and_then(|f| f.injector.next(self.now, every)) {
            self.schedule(at, event);
        }
    }

    pub(super) fn log(&self, observer: &mut Observer, line: impl Fn() -> String) {
        observer.log.iter_mut().for_each(|log| log(format!("{} {}", self.now, line())));
    }

    pub(super) fn retire_hub(&mut self) {
        self.plan_fallbacks += self.hub.take().map_or(0, |hub| hub.site.counters().plan_fallbacks);
    }
}

pub(super) fn contact(faults: Option<&FaultState>, now: Timestamp, charger: usize) -> Contact {
    faults.map_or(Contact::perfect(now), |faults| faults.injector.contact(now, charger))
}

/// Sets what an installer would have to set for these chargers. The gateway must find out all else.
fn commission(mut spec: HubSpec, fleet: &Fleet) -> HubSpec {
    for (entry, charger) in spec.site.chargers.iter_mut().zip(fleet.chargers()) {
        let link = spec.protocol.chargers.entry(entry.id.clone()).or_default();
        link.proxied = charger.model.plays(Behaviour::CpmsRepeatsIds);
        if charger.model.plays(Behaviour::OldProfiles) {
            link.quirks.clear_old_profiles = Some(true);
        }
        if charger.model.plays(Behaviour::WaitsForRemoteStart) {
            entry.autostart_tag = Some("autostart".to_owned());
        }
    }
    spec
}

impl fmt::Display for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Up(charger, _, Up::Frame(Inbound::Text(text))) => write!(f, "{charger} > {text}"),
            Self::Up(charger, _, up) => write!(f, "{charger} > {up:?}"),
            Self::Down(charger, _, Down::Frame(Outbound::Text(text))) => {
                write!(f, "{charger} < {text}")
            }
            Self::Down(charger, _, down) => write!(f, "{charger} < {down:?}"),
        }
    }
}
