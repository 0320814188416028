//! One slot's auction as plain numbers: powers in watts, money in currency units.

/// What is on sale in one slot, and who bids for it.
///
/// Everything but the items' values is fixed before the bids are read.
#[derive(Debug, Clone)]
pub(super) struct Lot {
    /// One for each bidder, who wins at most one item.
    pub menus: Vec<Vec<Item>>,
    pub groups: Vec<Group>,
    /// For all groups together.
    pub capacity: f64,
    /// A power that divides the chargers' steps.
    pub step: f64,
    /// Where supply gets dearer than the reserve: from this power up, each watt costs this more.
    pub surcharges: Vec<(f64, f64)>,
}

/// Bidders who may share `capacity` in any way without breaking a circuit's limit.
#[derive(Debug, Clone)]
pub(super) struct Group {
    pub bidders: Vec<usize>,
    pub capacity: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Item {
    pub power: f64,
    /// The bid, scaled by the budget.
    pub value: f64,
    /// Its energy from the cheapest source.
    pub reserve: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Award {
    pub item: usize,
    pub payment: f64,
}

impl Lot {
    /// What supplying `power` costs beyond the items' reserves.
    pub fn premium(&self, power: f64) -> f64 {
        self.surcharges.iter().map(|(from, more)| (power - from).max(0.0) * more).sum()
    }
}

impl Item {
    pub fn surplus(&self) -> f64 {
        self.value - self.reserve
    }
}
