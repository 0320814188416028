//! The trait that every mechanism implements.

use super::{Car, Decision, Offer, Plan, View, Visit, Worth};

/// A way to price and share a site's power.
///
/// Promises, with any fixed schedules, are kept by the site and come back in every [`View`], so a
/// mechanism only has to store what it learns. It gets time and randomness from its arguments and
/// its seed alone. Dispatch holds its plans to the limits, whatever they say.
pub trait Mechanism: Send {
    /// What could be promised to `car`, which is not among the view's cars, for [`Car::wanted`].
    /// Offers may differ in energy and in finishing time. A mechanism that promises nothing has none.
    fn offers(&mut self, view: &View, car: &Car) -> Vec<Offer>;

    /// Answers the bid of `car`, which is not among the view's cars.
    fn decide(&mut self, view: &View, car: &Car) -> Decision {
        let blank = Car { worth: Worth::default(), ..car.clone() };
        car.worth.choose(self.offers(view, &blank), &car.request, view.standard_price)
    }

    /// Plans every car. It is called in each slot, and whenever a car, a bid or a limit changes.
    fn plan(&mut self, view: &View) -> Plan;

    /// Learns from a stay that has ended.
    fn learn(&mut self, _visit: &Visit) {}

    /// What it has learned, to be stored.
    fn memory(&self) -> Option<String> {
        None
    }

    /// Takes back what [`memory`](Self::memory) gave, in this release or an earlier one.
    fn remember(&mut self, _memory: &str) {}

    /// Whether the site sends its plans to the chargers. If not, every car charges at full power.
    fn controls(&self) -> bool {
        true
    }

    /// Whether a car without a promise bids in every slot, so that it can lose there.
    fn auctions_each_slot(&self) -> bool {
        false
    }
}
