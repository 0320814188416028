//! A site's checked configuration.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::ChargerId;
use crate::{
    grid::{Building, Network, OutletId, Supply},
    market::{Kind, Markup, Settings},
    units::{Amps, Money, Price, Span, WattHours},
};

/// The longest stay that a bid may ask for, and the furthest that a schedule reaches.
pub const HORIZON: Span = Span::days(7);
/// The most connectors that one charger may have.
pub const MAX_CONNECTORS: u32 = 32;

#[derive(Debug, Clone, PartialEq)]
pub struct SiteSpec {
    pub id: String,
    /// An ISO 4217 code, for display only.
    pub currency: String,
    pub network: Network,
    /// Signals in it come from the configuration, such as a price file, and are never stored.
    pub supply: Supply,
    pub chargers: Vec<ChargerSpec>,
    pub mechanism: Kind,
    pub settings: Settings,
    /// Seeds the mechanism and all other randomness.
    pub seed: u64,
    /// Plan and record, but send no profiles.
    pub observe: bool,
    pub on_reject: OnReject,
    pub id_tags: IdTags,
    /// What a driver pays without a promise, and the most that one who names no value pays, before the markup.
    pub standard_price: Price,
    pub markup: Markup,
    /// Id tags that are no one driver's, such as a free-vend tag.
    pub shared_tags: Vec<String>,
    /// False only in an ideal replay. See [`View::real_hardware`](crate::market::View::real_hardware).
    pub real_hardware: bool,
    /// The bid of a driver of whom nothing is known.
    pub default_energy: WattHours,
    pub default_stay: Span,
    pub default_late_per_hour: Option<Money>,
    /// How far two chargers' clocks may differ. Every rise in a schedule is delayed by it.
    pub skew: Span,
    pub count_phases: CountPhases,
    /// How often chargers are asked to report their meters.
    pub meter_interval: Span,
    /// How long a plan may take before the simple plan takes over.
    pub plan_budget: Span,
    /// Set when the site has a meter of its own.
    pub site_meter: Option<SiteMeter>,
    /// How long before its time a booking holds its connector.
    pub booking_hold: Span,
    /// How long after its time a booking waits for its car.
    pub booking_grace: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub struct ChargerSpec {
    pub id: ChargerId,
    /// The outlet of connector 1, 2 and so on. Never empty. Further connectors that the charger
    /// reports are taken to be wired like the first.
    pub outlets: Vec<OutletId>,
    /// What each connector may draw when the gateway has said nothing: zero, or one of its steps.
    pub fallback: Amps,
    /// What people call it, such as "Flat 3".
    pub name: Option<String>,
    /// A car that is plugged in is started remotely under this id tag.
    pub autostart_tag: Option<String>,
}

/// What becomes of a car whose bid loses.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum OnReject {
    /// It takes leftover capacity at the standard price.
    #[default]
    BestEffort,
    /// It gets nothing.
    Refuse,
}

/// On which phases a car at a three-phase connector counts.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum CountPhases {
    /// On those that its meter shows, while it charges without a break.
    #[default]
    Measured,
    /// On all that are wired, whatever the car uses.
    Wired,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum IdTags {
    /// Any tag that is not blocked.
    Any,
    /// These, compared without regard to case, and those registered through the API.
    Listed(BTreeSet<String>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SiteMeter {
    /// A reading older than this is not trusted.
    pub stale_after: Span,
    /// The building's load while there is no fresh reading.
    pub safe_load: Building,
    /// Whether the meter is at the grid connection, and so sees the chargers and solar power too.
    pub includes_chargers: bool,
}

impl ChargerSpec {
    /// A charger with every optional key at its default.
    pub fn new(id: ChargerId, outlets: Vec<OutletId>) -> Self {
        Self { id, outlets, fallback: Amps::ZERO, name: None, autostart_tag: None }
    }
}

impl SiteSpec {
    /// A site with every optional key at its default.
    pub fn new(
        id: &str,
        network: Network,
        supply: Supply,
        chargers: Vec<ChargerSpec>,
        mechanism: Kind,
    ) -> Self {
        Self {
            id: id.to_owned(),
            currency: "USD".to_owned(),
            standard_price: Self::default_standard_price(&supply),
            markup: Markup::default(),
            shared_tags: Vec::new(),
            real_hardware: true,
            network,
            supply,
            chargers,
            mechanism,
            settings: Settings::default(),
            seed: 0,
            observe: false,
            on_reject: OnReject::default(),
            id_tags: IdTags::Listed(BTreeSet::new()),
            default_energy: WattHours::from_kwh(14.0),
            default_stay: Span::minutes(4 * 60),
            default_late_per_hour: None,
            skew: Span::seconds(5),
            count_phases: CountPhases::default(),
            meter_interval: Span::seconds(60),
            plan_budget: Span::seconds(2),
            site_meter: None,
            booking_hold: Span::minutes(15),
            booking_grace: Span::minutes(15),
        }
    }

    /// What a kWh costs a driver without a promise, with the margin and tax.
    pub fn driver_price(&self) -> Price {
        self.markup.on_price(self.standard_price)
    }

    /// Whether different drivers' sessions may carry this id tag.
    pub fn is_shared_tag(&self, id_tag: &str) -> bool {
        let automatic = self.chargers.iter().filter_map(|charger| charger.autostart_tag.as_ref());
        self.shared_tags.iter().chain(automatic).any(|shared| shared.eq_ignore_ascii_case(id_tag))
    }

    /// A fifth above the highest energy price, plus the demand charge spread over 150 hours of use a month.
    pub fn default_standard_price(supply: &Supply) -> Price {
        let price = supply.pricing.price(None, || supply.tariff.highest_price()).0.max(0.0) * 1.2
            + supply.tariff.highest_demand_charge().units() / 150.0;
        Price((price * 100.0 - 1e-9).ceil() / 100.0)
    }
}
