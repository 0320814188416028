//! The ways in which real chargers bend the specification, for simulated ones to play.

use std::fmt;

use rand::{Rng, RngExt};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quirk {
    /// Sends `null` for an empty payload.
    NullPayload,
    /// Its message ids have 20 digits.
    LongIds,
    /// Now and then it cuts a meter frame short.
    BrokenFrames,
    /// Its times have no zone.
    NoZone,
    /// Its status notifications are dated 1970.
    UnsetClock,
    /// Its serial number is too long, and its vendor is empty.
    OddIdentity,
    /// Ignores calls until its boot is answered.
    DeafBeforeBoot,
    /// Sends each start and stop twice.
    Repeats,
    /// Its 1.6 stops carry the transaction id -1.
    AnonymousStop,
    /// Sends a last sample and goes to Available, without a 1.6 stop.
    NoStop,
    /// Samples in kWh and kW.
    KiloUnits,
    /// Reports power for each phase as well as the total.
    PhasePower,
    /// Tags its currents `L1-N`.
    NeutralTags,
    /// Leaves out units, and the register's measurand.
    BareSamples,
    /// Pads its values with spaces, and adds an empty one.
    SloppyValues,
    /// Adds samples with units that the specification lacks.
    StrangeUnits,
    /// Its 1.6 samples count from the start of the session, and its starts and stops do not.
    SessionRegister,
    /// Its 1.6 samples name no transaction.
    AnonymousSamples,
    /// Takes limits in watts only.
    WattsOnly,
    /// Takes at most three periods.
    FewPeriods,
    /// Advertises stack levels, but takes only level 0.
    LevelZeroOnly,
    /// Refuses TxProfiles.
    NoSessionProfiles,
    /// Refuses Absolute profiles.
    RelativeOnly,
    /// Refuses every profile.
    RefusesProfiles,
    /// Accepts every profile, and follows none.
    IgnoresProfiles,
    /// Charges at full current for up to two minutes, until a session's first profile.
    Overshoots,
    /// Its cars fall asleep after three hours without current.
    SleepyCars,
    /// In 2.0.1 the id token follows the start.
    LateToken,
    /// A transaction carries on through a reboot, without its profile.
    Resumes,
}

/// A set of quirks.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Quirks(u64);

/// Each quirk with the share of chargers that play it. Those that defeat control are the rarest.
const SHARES: [(Quirk, f64); 29] = [
    (Quirk::NullPayload, 0.1),
    (Quirk::LongIds, 0.1),
    (Quirk::BrokenFrames, 0.1),
    (Quirk::NoZone, 0.1),
    (Quirk::UnsetClock, 0.1),
    (Quirk::OddIdentity, 0.1),
    (Quirk::DeafBeforeBoot, 0.1),
    (Quirk::Repeats, 0.1),
    (Quirk::AnonymousStop, 0.05),
    (Quirk::NoStop, 0.05),
    (Quirk::KiloUnits, 0.1),
    (Quirk::PhasePower, 0.1),
    (Quirk::NeutralTags, 0.1),
    (Quirk::BareSamples, 0.1),
    (Quirk::SloppyValues, 0.1),
    (Quirk::StrangeUnits, 0.1),
    (Quirk::SessionRegister, 0.05),
    (Quirk::AnonymousSamples, 0.1),
    (Quirk::WattsOnly, 0.1),
    (Quirk::FewPeriods, 0.15),
    (Quirk::LevelZeroOnly, 0.1),
    (Quirk::NoSessionProfiles, 0.08),
    (Quirk::RelativeOnly, 0.08),
    (Quirk::RefusesProfiles, 0.02),
    (Quirk::IgnoresProfiles, 0.03),
    (Quirk::Overshoots, 0.03),
    (Quirk::SleepyCars, 0.05),
    (Quirk::LateToken, 0.2),
    (Quirk::Resumes, 0.4),
];

impl Quirks {
    pub fn random(rng: &mut impl Rng) -> Self {
        let played = SHARES.iter().filter(|&&(_, share)| rng.random_bool(share));
        played.map(|&(quirk, _)| quirk).collect()
    }

    pub fn has(self, quirk: Quirk) -> bool {
        self.0 >> quirk as u32 & 1 == 1
    }
}

impl FromIterator<Quirk> for Quirks {
    fn from_iter<I: IntoIterator<Item = Quirk>>(quirks: I) -> Self {
        Self(quirks.into_iter().fold(0, |set, quirk| set | 1 << quirk as u32))
    }
}

impl fmt::Debug for Quirks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(SHARES.iter().map(|(q, _)| q).filter(|&&q| self.has(q))).finish()
    }
}
