//! How chargers depart from the specification, as data.

use std::sync::LazyLock;

use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::records::{
    stored_as,
    v1::{KindRecord, PurposeRecord, UnitRecord},
};
use crate::site::Identity;

/// Defines [`Quirks`], in which every field is optional so that one set can be laid over another.
macro_rules! quirks {
    ($($(#[$attribute:meta])* $name:ident: $type:ty,)*) => {
        /// How to treat a charger. A key that is left out keeps the value from the rules before.
        #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct Quirks {
            $(
                $(#[$attribute])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $name: Option<$type>,
            )*
        }

        impl Quirks {
            /// Takes every key that `other` sets.
            pub fn overlay(&mut self, other: &Self) {
                $(if other.$name.is_some() {
                    self.$name.clone_from(&other.$name);
                })*
            }

            /// Unsets every key that `other` sets.
            pub(super) fn unset(&mut self, other: &Self) {
                $(if other.$name.is_some() {
                    self.$name = None;
                })*
            }
        }
    };
}

quirks! {
    /// The unit of limits. By default amps, unless the charger says that it takes only watts.
    unit: Unit,
    /// It divides a limit in watts by all its phases, even for a car that uses fewer.
    splits_watts: bool,
    /// Which profile carries a session's schedule. By default a TxProfile.
    purpose: Purpose,
    /// The kind of profile. By default absolute.
    kind: ProfileKind,
    /// The stack level of the first connector's profiles. By default 0. Each further connector has the next.
    stack_level: u32,
    /// Every connector gets the same stack level.
    shared_stack_level: bool,
    /// Whether it ends a profile at its `validTo`. By default it does.
    expires: bool,
    /// It starts a transaction only once it may give current. By default what the charger says, or false.
    needs_current_to_start: bool,
    /// It can change between one and three phases while it charges. By default what the charger says, or false.
    switches_phases: bool,
    /// The most periods in a schedule. By default what the charger says, or 1.
    max_periods: u32,
    /// Send the TxDefaultProfile of a one-connector charger to connector 0.
    default_on_zero: bool,
    /// Clear a TxProfile before replacing it.
    clear_first: bool,
    /// Clear every stored profile when the charger is first seen.
    clear_old_profiles: bool,
    /// Limits in whole amps, not tenths.
    whole_amps: bool,
    /// The only currents that the charger can set, in amps.
    steps: Vec<f64>,
    /// The lowest current above zero, in amps.
    min_amps: f64,
    /// How a session is paused. By default with a limit of zero.
    pause: Pause,
    /// A pause frees capacity only once the status or the meter confirms it.
    confirm_pause: bool,
    /// After a pause it may ignore its limit: reserve its full rating, and send the limit twice.
    overshoots: bool,
    /// A rise smaller than this is not worth a profile.
    dead_band_amps: f64,
    /// The least time between two profiles that raise it.
    raise_interval_seconds: u32,
    /// Send no profiles, and reserve its full rating.
    uncontrolled: bool,
    /// Whether the gateway may change its metering and ping settings. By default it may.
    configure: bool,
    /// The zone of timestamps that have no offset. By default UTC.
    #[schemars(with = "Option<String>")]
    timezone: Tz,
    /// Multiplies sampled energy: 1000 for kilowatt-hours that are labelled as watt-hours.
    sample_energy_factor: f64,
    /// Multiplies `meterStart` and `meterStop`.
    transaction_energy_factor: f64,
    /// Mend a member with no value, a trailing comma or a stray backslash, instead of refusing the frame.
    repair_json: bool,
    /// Cut the texts of a 1.6 BootNotification to their legal lengths, for a strict CPMS.
    trim_for_cpms: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Unit {
    Amps,
    Watts,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Purpose {
    /// A TxProfile over a TxDefaultProfile.
    Transaction,
    /// A TxDefaultProfile alone.
    Default,
    /// The charger's maximum alone. Only for a charger with one connector.
    Maximum,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ProfileKind {
    Absolute,
    Relative,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Pause {
    /// A limit of zero.
    Zero,
    /// Never: a session keeps its lowest current.
    Hold,
    /// A remote stop. The driver may have to plug in again.
    Stop,
}

/// Quirks for every charger whose BootNotification matches.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct QuirkRule {
    /// Text that the vendor contains, without regard to case. Left out, any vendor matches.
    pub vendor: String,
    /// Text that the model contains.
    pub model: String,
    /// Text that the firmware version starts with.
    pub firmware: String,
    pub set: Quirks,
}

stored_as!(Unit, UnitRecord { Amps = Amps, Watts = Watts });
stored_as!(Purpose, PurposeRecord { Transaction = Transaction, Default = Default, Maximum = Maximum });
stored_as!(ProfileKind, KindRecord { Absolute = Absolute, Relative = Relative });

#[derive(Deserialize)]
struct Table {
    quirk: Vec<QuirkRule>,
}

static BUILT_IN: LazyLock<Table> = LazyLock::new(|| {
    toml::from_str(include_str!("quirks.toml")).expect("the built-in quirk table is valid")
});

impl Quirks {
    /// Refuses a value that cannot be meant, with its key and the fix.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let amps = |amps: &f64| (0.0..=10_000.0).contains(amps);
        let factor = |factor: Option<f64>| factor.is_none_or(|f| (1e-6..=1e6).contains(&f));
        let steps = |steps: &Vec<f64>| steps.iter().all(amps) && steps.iter().any(|&a| a >= 0.1);
        let checks = [
            (self.max_periods != Some(0), "max_periods", "must be at least 1"),
            (self.stack_level.is_none_or(|l| l <= 1000), "stack_level", "must be at most 1000"),
            (self.steps.as_ref().is_none_or(steps), "steps", "must list currents, like [6, 8, 16]"),
            (self.min_amps.iter().all(amps), "min_amps", "must be from 0 to 10000"),
            (self.dead_band_amps.iter().all(amps), "dead_band_amps", "must be from 0 to 10000"),
            (
                factor(self.sample_energy_factor),
                "sample_energy_factor",
                "must be above 0, like 1000",
            ),
            (
                factor(self.transaction_energy_factor),
                "transaction_energy_factor",
                "must be above 0, like 1000",
            ),
        ];
        checks.into_iter().find(|check| !check.0).map_or(Ok(()), |(_, key, fix)| Err((key, fix)))
    }

    /// What the built-in table says of a make.
    pub(super) fn built_in(identity: &Identity) -> Self {
        Self::from_rules(&BUILT_IN.quirk, identity)
    }

    pub(super) fn from_rules(rules: &[QuirkRule], identity: &Identity) -> Self {
        let mut quirks = Self::default();
        for rule in rules.iter().filter(|rule| rule.matches(identity)) {
            quirks.overlay(&rule.set);
        }
        quirks
    }
}

impl Unit {
    pub(super) fn other(self) -> Self {
        if self == Self::Amps { Self::Watts } else { Self::Amps }
    }
}

impl ProfileKind {
    pub(super) fn other(self) -> Self {
        if self == Self::Absolute { Self::Relative } else { Self::Absolute }
    }
}

impl QuirkRule {
    fn matches(&self, identity: &Identity) -> bool {
        let lower = |text: &str| text.to_lowercase();
        let firmware = identity.firmware.as_deref().unwrap_or_default();
        lower(&identity.vendor).contains(&lower(&self.vendor))
            && lower(&identity.model).contains(&lower(&self.model))
            && lower(firmware).starts_with(&lower(&self.firmware))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_rule_names_a_make_and_is_valid() {
        for rule in &BUILT_IN.quirk {
            assert!(!rule.vendor.is_empty() || !rule.model.is_empty(), "{rule:?}");
            assert_eq!(rule.set.check(), Ok(()), "{rule:?}");
            // Billing data is rescaled only on the operator's word.
            assert_eq!(rule.set.sample_energy_factor.or(rule.set.transaction_energy_factor), None);
        }
    }
}
