//! Plays a script with one kind of charger and wire, and scores it.

use super::{
    Error, Figures, Outcome, Script, SessionRow,
    charger::Model,
    engine::{Engine, Observer},
    external::{ExternalMechanism, MechanismCommand},
    faults::{FaultInjector, Faults},
    judge::{Judge, Utility},
    sockets::WebSockets,
    wire::{Direct, Wire},
};
use crate::{
    market::{Kind, Mechanism},
    ocpp::Version,
    units::{Span, Timestamp},
};

/// Chargers are commissioned before anything goes wrong.
const COMMISSIONING: Span = Span::minutes(1);

/// What a site is configured with while it runs a mechanism that is not built in. It is never asked.
pub(crate) const STAND_IN: Kind = Kind::Llf;

/// The simulated chargers, and how they reach the gateway.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::Args)]
#[non_exhaustive]
pub struct Hardware {
    /// The simulated chargers' version
    #[arg(long, value_enum, value_name = "VERSION", default_value_t)]
    pub ocpp: Versions,
    /// Run the same site code without sockets: faster, and with the same result
    #[arg(long)]
    pub direct: bool,
    /// Chargers with real ones' quirks, lossy links, outages, reboots, skewed clocks and gateway crashes
    #[arg(long)]
    pub faults: bool,
}

/// The OCPP version of the simulated chargers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Versions {
    /// OCPP 1.6J.
    #[value(name = "1.6")]
    V16,
    /// OCPP 2.0.1.
    #[value(name = "2.0.1")]
    V201,
    /// Every other charger speaks each.
    #[default]
    Mixed,
}

/// How a script is played.
#[derive(Default)]
pub struct PlayOptions {
    pub ocpp: Versions,
    pub sockets: bool,
    pub faults: Option<Faults>,
    /// In place of the site's.
    pub mechanism: Option<Box<dyn Mechanism>>,
    /// The same, in another program.
    pub command: Option<MechanismCommand>,
    /// Whether to keep [`Outcome::load`].
    pub load: bool,
    /// Whether to judge stranded cars, needless stops and demand windows too. That suits small sites.
    pub all_rules: bool,
}

impl From<Hardware> for PlayOptions {
    fn from(hardware: Hardware) -> Self {
        Self {
            ocpp: hardware.ocpp,
            sockets: !hardware.direct,
            faults: hardware.faults.then_some(Faults::FIELD),
            ..Self::default()
        }
    }
}

impl Versions {
    /// The version of the charger in this place.
    pub(crate) fn of(self, charger: usize) -> Version {
        match (self, charger % 2) {
            (Self::V16, _) | (Self::Mixed, 0) => Version::V16,
            (Self::V201 | Self::Mixed, _) => Version::V201,
        }
    }
}

impl Script {
    /// Plays it without an observer.
    pub fn play(&self, options: PlayOptions) -> Result<Outcome, Error> {
        self.play_observed(
            options,
            &mut Observer { time: &mut |_| {}, current: &mut |_, _, _| {}, log: None },
        )
    }

    pub fn play_observed(
        &self,
        mut options: PlayOptions,
        observer: &mut Observer,
    ) -> Result<Outcome, Error> {
        let site = &self.spec.site;
        if options.faults.is_some() && (options.mechanism.is_some() || options.command.is_some()) {
            return Err(Error::new(
                "faults crash the gateway, which can restart only with a built-in mechanism",
            ));
        }
        let wire: Box<dyn Wire> = if options.sockets {
            Box::new(WebSockets::open(&self.spec)?)
        } else {
            Box::new(Direct::new(site))
        };
        let season = (self.start + COMMISSIONING, self.end());
        let injector = options
            .faults
            .map(|faults| FaultInjector::new(faults, site.seed, site.chargers.len(), season));
        let plain = |charger| Model::plain(options.ocpp.of(charger), !options.sockets);
        let judge = Judge::new(site, self.start, self.utility(options.load));
        let mut engine = Engine::new(self, wire, judge, injector, plain);
        if options.all_rules {
            engine.judge_all_rules();
        }
        let mut name =
            if options.mechanism.is_some() { "own".to_owned() } else { site.mechanism.to_string() };
        if let Some(command) = &options.command {
            let external = ExternalMechanism::start(command, site)?;
            (name, engine.failure) = (external.name().to_owned(), external.failure());
            options.mechanism = Some(Box::new(external));
        }
        engine.run(options.mechanism, observer)?;

        let misrecorded = engine.audit.close(site, engine.faults.as_ref().map(|f| &f.disk));
        let others =
            engine.other_findings(!(misrecorded.is_empty() && engine.judge.blamed.is_empty()));
        let figures = Figures {
            mechanism: name,
            limit_violations: engine.judge.violations.len() as u64,
            obedient_violations: engine.judge.blamed.len() as u64,
            sessions_misrecorded: misrecorded.len() as u64,
            plan_fallbacks: engine.plan_fallbacks,
            gateway_crashes: engine.faults.map_or(0, |faults| faults.crashes),
            profiles_sent: engine.fleet.effects.profiles_received,
            ocpp_messages: engine.messages,
            ..Figures::default()
        };
        let findings = engine.judge.blamed.into_values().chain(misrecorded).chain(others).collect();
        Ok(Outcome { findings, ..self.outcome(figures, engine.judge.utility, engine.audit.rows) })
    }

    pub(super) fn utility(&self, rows: bool) -> Utility {
        Utility::new(self.actual.clone(), self.start, self.last_arrival(), rows)
    }

    /// Completes `figures` from the utility's meter and the sessions.
    pub(super) fn outcome(
        &self,
        figures: Figures,
        utility: Utility,
        sessions: Vec<SessionRow>,
    ) -> Outcome {
        let site = &self.spec.site;
        let date = |time: Timestamp| time.local(site.supply.zone).date_naive().to_string();
        let mut figures = Figures {
            site: site.id.clone(),
            currency: site.currency.clone(),
            from: date(self.start),
            to: date(self.last_arrival()),
            skipped: self.skipped.values().sum(),
            skipped_reasons: self.skipped.clone(),
            history: self.history.len() as u64,
            kwh_solar: utility.solar.kwh(),
            kwh_v2v: utility.v2v.kwh(),
            months: utility.months,
            ..figures
        };
        figures.add_up(&sessions, site.default_late_per_hour);
        let load = utility.rows.unwrap_or_default();
        Outcome {
            figures,
            zone: site.supply.zone,
            step: utility.step,
            load,
            sessions,
            findings: Vec::new(),
        }
    }
}
