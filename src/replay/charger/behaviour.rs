//! What real chargers, cars and sites do that a gateway must cope with, for simulated ones to play.

use std::fmt;

use clap::ValueEnum;
use rand::{Rng, RngExt};

use crate::{
    ocpp::Version,
    units::{Span, Timestamp},
};

/// Each behaviour has the share of chargers that play it in a mixed run, and the one OCPP version
/// that it is limited to, if any.
macro_rules! behaviours {
    ($($(#[$doc:meta])* $name:ident $share:literal $($version:ident)?,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
        pub enum Behaviour {
            $($(#[$doc])* $name,)*
        }

        impl Behaviour {
            fn share(self) -> f64 {
                match self {
                    $(Self::$name => $share,)*
                }
            }

            fn versions(self) -> &'static [Version] {
                match self {
                    $(Self::$name => &[$(Version::$version)?],)*
                }
            }
        }
    };
}

behaviours! {
    /// Sends `null` for an empty payload
    NullPayload 0.1,
    /// Uses message ids of 20 digits
    LongIds 0.1,
    /// Truncates a meter frame now and then
    BrokenFrames 0.1,
    /// Writes times without a zone
    NoZone 0.1,
    /// Dates its status notifications 1970
    UnsetClock 0.1,
    /// Has a serial number that is too long, and no vendor
    OddIdentity 0.1,
    /// Ignores calls until its boot is answered
    DeafBeforeBoot 0.1,
    /// Takes two variables in a call, and answers more with a CALLERROR
    FewVariables 0.1 V201,
    /// Sends a BootNotification on every connection, although it has not rebooted
    BootsOnReconnect 0.08,
    /// Sends no status after a reconnection until it is asked
    QuietReconnect 0.1,
    /// Sends one status for a connector that it does not have
    StrayConnector 0.05,

    /// Charges without a transaction, and follows no profile
    FreeMode 0.02,
    /// Has no card reader, and waits for a remote start. The site has an `autostart_tag` for it
    WaitsForRemoteStart 0.06,
    /// Starts a transaction only once its profiles allow current
    StartsWithCurrent 0.06,
    /// Ends the transaction at a limit of zero, and takes a remote start afterwards
    ZeroEndsTransaction 0.05,
    /// Reports Available while the cable is out of the car, and keeps the transaction
    CableOut 0.1 V201,
    /// Sends the id token after the start
    LateToken 0.2 V201,
    /// Reports the car's ISO 15118 needs, and a schedule above any limit
    StatesNeeds 0.1 V201,
    /// Keeps a transaction through a reboot, without its profile
    Resumes 0.4,
    /// Sends each start and stop twice
    Repeats 0.1,
    /// Sends its queued transaction messages 25 seconds after a reconnection
    LateQueue 0.1,
    /// Never sends some events, which leaves gaps in `seqNo`
    SkipsEvents 0.08 V201,
    /// Sends stops with the transaction id -1
    AnonymousStop 0.05 V16,
    /// Sends a last sample and goes to Available, without a stop
    NoStop 0.05 V16,

    /// Samples in kWh and kW
    KiloUnits 0.1,
    /// Reports power for each phase as well as the total
    PhasePower 0.1,
    /// Tags its currents `L1-N`
    NeutralTags 0.1,
    /// Reports one current, the sum over its phases
    SummedCurrent 0.05,
    /// Leaves out units, and the register's measurand
    BareSamples 0.1,
    /// Pads its values with spaces, and adds an empty one
    SloppyValues 0.1,
    /// Adds samples with units that the specification lacks
    StrangeUnits 0.1,
    /// Counts samples from the start of the session, but not starts and stops
    SessionRegister 0.05 V16,
    /// Names no transaction in its samples
    AnonymousSamples 0.1 V16,
    /// Now and then reports a register that is 100 kWh too high, or zero
    WildSamples 0.05,
    /// Now and then dates a sample an hour ahead
    FutureSamples 0.05,
    /// Sends no register at the start and the end until it is configured to
    BareStartAndEnd 0.1 V201,

    /// Takes limits in watts only
    WattsOnly 0.1,
    /// Takes amps, but answers GetCompositeSchedule in watts
    CompositeInWatts 0.1,
    /// Takes at most three periods
    FewPeriods 0.15,
    /// Takes one period
    OnePeriod 0.06,
    /// Takes one period, and does not say so
    UnstatedPeriods 0.05,
    /// Advertises stack levels, but takes only level 0
    LevelZeroOnly 0.1,
    /// Replaces a profile of the same purpose and stack level on any connector
    ReplacesAcrossConnectors 0.1 V16,
    /// Refuses TxProfiles
    NoSessionProfiles 0.08,
    /// Refuses Absolute profiles
    RelativeOnly 0.08,
    /// Refuses Absolute profiles, and counts Relative ones from their receipt or from the authorisation
    RelativeOrigin 0.05,
    /// Refuses a profile within five seconds of the last, with `RateLimitExceeded`
    RateLimits 0.08 V201,
    /// Holds a default profile from an earlier central system. The site has `clear_old_profiles` for it
    OldProfiles 0.05,
    /// Switches between one and three phases by `numberPhases`, 20 seconds late
    SwitchesPhases 0.1,
    /// Loses its profiles when it reconnects
    LosesProfiles 0.04,
    /// Accepts a TxProfile while no current flows, and discards it
    DiscardsWhileSuspended 0.04,
    /// Applies no profile after a power cut until the gateway has set its clock
    LosesClock 0.03,
    /// Charges at full current for up to two minutes, until a session's first profile
    Overshoots 0.03,
    /// Refuses every profile
    RefusesProfiles 0.02,
    /// Accepts every profile, and follows none
    IgnoresProfiles 0.03,

    /// Cars that use one phase
    SinglePhaseCars 0.2,
    /// Cars that start on one phase, and use three after a pause
    PhaseChangingCars 0.05,
    /// Cars that take 7.5% more than they are offered
    OverdrawingCars 0.06,
    /// Cars that take at most 10 A, or a quarter of a DC charger's power
    SlowCars 0.15,
    /// Cars that pause by themselves for some minutes
    PausingCars 0.1,
    /// Cars that fall asleep after three hours without current
    SleepyCars 0.05,

    /// The gateway is a proxy, and its CPMS gives every transaction the id 1
    CpmsRepeatsIds 0.06 V16,
    /// The configuration is reloaded: unchanged, with an error, or with a busy charger removed or renamed
    Reloads 0.3,
    /// The gateway restarts from an older backup
    Restores 0.15,
    /// A building with a changing load shares the main circuit, and has a noisy meter
    SiteMeter 0.15,
}

/// A set of behaviours.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Behaviours(u128);

/// What kind of charger it is.
#[derive(Debug, Clone, Copy)]
pub struct Model {
    pub version: Version,
    /// It shares a process with the gateway, and skips JSON for the commonest messages.
    pub typed: bool,
    pub behaviours: Behaviours,
    /// How far its clock is ahead.
    pub clock_error: Span,
}

impl Behaviours {
    pub const ALL: Self = Self(u128::MAX);
    /// Those of the whole site.
    pub const OF_SITE: Self =
        Self::of(&[Behaviour::Reloads, Behaviour::Restores, Behaviour::SiteMeter]);

    pub const fn of(behaviours: &[Behaviour]) -> Self {
        match behaviours {
            [] => Self(0),
            [first, rest @ ..] => Self(1 << *first as u32 | Self::of(rest).0),
        }
    }

    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn has(self, behaviour: Behaviour) -> bool {
        self.0 >> behaviour as u32 & 1 == 1
    }

    pub fn has_any(self, behaviours: &[Behaviour]) -> bool {
        self.0 & Self::of(behaviours).0 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Behaviour> {
        Behaviour::value_variants().iter().copied().filter(move |&behaviour| self.has(behaviour))
    }

    /// Keeps each with the chance of its share.
    pub fn sample(self, random: &mut impl Rng) -> Self {
        self.iter().filter(|behaviour| random.random_bool(behaviour.share())).collect()
    }

    /// Those that a charger of this version can play together.
    pub fn playable(self, version: Version) -> Self {
        use Behaviour::*;
        let fits = |b: &Behaviour| b.versions().is_empty() || b.versions().contains(&version);
        let fitting: Self = self.without(Self::OF_SITE).iter().filter(fits).collect();
        if !fitting.has(FreeMode) {
            return fitting;
        }
        fitting.without(Self::of(&[WaitsForRemoteStart, StartsWithCurrent, CableOut]))
    }
}

impl Model {
    /// A charger that follows the specification.
    pub fn plain(version: Version, typed: bool) -> Self {
        Self { version, typed, behaviours: Behaviours::default(), clock_error: Span::ZERO }
    }

    pub fn plays(&self, behaviour: Behaviour) -> bool {
        self.behaviours.has(behaviour)
    }

    /// The time that its clock shows, in whole seconds.
    pub fn clock(&self, now: Timestamp) -> Timestamp {
        (now + self.clock_error).floor(Span::seconds(1))
    }
}

impl FromIterator<Behaviour> for Behaviours {
    fn from_iter<I: IntoIterator<Item = Behaviour>>(behaviours: I) -> Self {
        Self(behaviours.into_iter().fold(0, |set, behaviour| set | 1 << behaviour as u32))
    }
}

/// The names that `wattbid simulate --behaviours` takes.
impl fmt::Debug for Behaviours {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = self.iter().filter_map(|behaviour| behaviour.to_possible_value());
        let names: Vec<_> = values.map(|value| value.get_name().to_owned()).collect();
        f.write_str(&if names.is_empty() { "plain".to_owned() } else { names.join(",") })
    }
}
