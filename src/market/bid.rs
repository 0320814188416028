//! What a driver asks for, what it is worth to them, and what they are offered.

use serde::{Deserialize, Serialize};

use crate::{
    grid::Schedule,
    units::{Money, Price, Span, Timestamp, WattHours},
};

/// The part of a bid that a price may depend on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Request {
    /// When the car was, or will be, plugged in.
    pub arrival: Timestamp,
    /// When the energy is wanted by.
    pub departure: Timestamp,
    /// The energy wanted over the whole stay.
    pub energy: WattHours,
    /// Where the energy comes from.
    pub energy_from: Origin,
    /// Where the departure comes from.
    pub departure_from: Origin,
    /// Both are certain: the car takes this energy and no more, and leaves just then.
    pub exact: bool,
    /// The id tag, if there is one.
    pub driver: Option<String>,
}

/// Where a field of a bid comes from. An earlier origin outranks a later one.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Origin {
    /// The driver's own bid or booking.
    Driver,
    /// The car, through `NotifyEVChargingNeeds`.
    Car,
    /// A `DataTransfer` bid.
    Charger,
    /// The driver's permit or saved preferences.
    Saved,
    /// The id tag's earlier sessions.
    Learned,
    /// The site's default: nothing is known.
    Default,
}

/// The private part of a bid. It decides who wins, and never sets the winner's own price.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Worth {
    /// The most that the driver would pay for all the energy, on time. For part of the energy, the
    /// value is prorated.
    /// A driver who names none pays at most the site's standard price.
    pub value: Option<Money>,
    /// What each hour past the departure takes off the value. Without it the departure is hard.
    pub late_per_hour: Option<Money>,
    /// The most that the driver pays for the whole stay.
    pub budget: Option<Money>,
    /// For auctions held in every slot: amounts of energy in one slot, each with its value.
    pub menu: Vec<(WattHours, Money)>,
    /// Set by a driver who accepts a quote. Late offers, and offers of less energy than this, are
    /// refused. Of the others, the bid takes the one with the most energy that costs at most `value`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at_least: Option<WattHours>,
}

/// This energy, by this time, for this price.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Offer {
    /// The energy on top of what the car has already taken. It may be less than was asked for.
    pub energy: WattHours,
    /// When the energy will be there. It may be after the requested departure.
    pub by: Timestamp,
    /// What it costs.
    pub price: PriceParts,
    /// The currents, if the mechanism fixes them on arrival.
    pub schedule: Option<Schedule>,
}

/// What a price is made of.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PriceParts {
    /// What the energy costs the site.
    pub energy: Money,
    /// Its share of the demand charge.
    pub peak: Money,
    /// The price of scarce capacity.
    pub scarcity: Money,
    /// Taken off so that the price stays within a cap.
    pub discount: Money,
    /// The operator's margin. The site adds it, and the next two parts, to what a mechanism offers.
    #[serde(default)]
    pub margin: Money,
    /// The fee for the session.
    #[serde(default)]
    pub fee: Money,
    /// The tax on all the other parts.
    #[serde(default)]
    pub tax: Money,
}

/// An offer that was accepted.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Promise {
    /// The terms.
    pub offer: Offer,
    /// When it was made. When a limit falls, the newest promise breaks first.
    pub made: Timestamp,
    /// What the car had taken by then.
    pub after: WattHours,
    /// Whether it is a permit's, which comes before every other.
    pub permit: bool,
}

/// A mechanism's answer to a bid.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Decision {
    /// The bid wins this offer.
    Won(Offer),
    /// The bid loses.
    Lost(Loss),
    /// The car takes part without a promise: the mechanism sets no price, or sets one in every slot.
    Open,
}

/// Why a bid lost, and what would have won.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Loss {
    /// Nothing can be promised by the departure.
    NoCapacity,
    /// The price is above the bid's value or budget.
    Price {
        /// The energy of the offer that came closest.
        energy: WattHours,
        /// Its finishing time.
        by: Timestamp,
        /// Its price.
        price: Money,
    },
}

/// A finished stay, to learn from.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Visit {
    /// What was asked for, or assumed.
    pub request: Request,
    /// What the driver would have paid for the requested energy.
    pub value: Option<Money>,
    /// When the car really left.
    pub left: Timestamp,
    /// What it really took.
    pub taken: WattHours,
    /// Whether it had all that it wanted. If not, `taken` is only a lower bound on its need.
    pub satisfied: bool,
}

impl Request {
    /// From a driver who is certain of the energy and the departure.
    pub fn exact(arrival: Timestamp, departure: Timestamp, energy: WattHours) -> Self {
        let (energy_from, departure_from) = (Origin::Driver, Origin::Driver);
        Self { arrival, departure, energy, energy_from, departure_from, exact: true, driver: None }
    }
}

impl Offer {
    /// An offer with no fixed schedule.
    pub fn new(energy: WattHours, by: Timestamp, price: PriceParts) -> Self {
        Self { energy, by, price, schedule: None }
    }
}

impl Origin {
    /// Whether the field was stated for this stay, rather than saved, learned or assumed.
    pub fn is_stated(self) -> bool {
        self <= Self::Charger
    }
}

impl PriceParts {
    /// The whole price.
    pub fn total(&self) -> Money {
        self.before_markup() + self.margin + self.fee + self.tax
    }

    /// The mechanism's own price.
    pub fn before_markup(&self) -> Money {
        self.energy + self.peak + self.scarcity - self.discount
    }

    /// The same parts, discounted to at most `cap`.
    #[must_use]
    pub fn capped(self, cap: Money) -> Self {
        Self { discount: self.discount + (self.total() - cap).max(Money::ZERO), ..self }
    }
}

impl Promise {
    /// An offer that a car won at the time `made`, when it had taken `after`.
    pub fn new(offer: Offer, made: Timestamp, after: WattHours) -> Self {
        Self { offer, made, after, permit: false }
    }

    /// What the car's meter will show when the promise is kept.
    pub fn target(&self) -> WattHours {
        self.after + self.offer.energy
    }
}

impl Worth {
    /// What `offer` is worth to a driver who asked for `request`, before its price.
    /// `None` if it is too late for a hard departure.
    pub fn of(&self, offer: &Offer, request: &Request, standard: Price) -> Option<Money> {
        let share = match self.at_least {
            Some(_) => 1.0,
            None if request.energy.0 > 0.0 => (offer.energy / request.energy).min(1.0),
            None => 0.0,
        };
        let value = self.value.map_or(standard.of(offer.energy), |value| value * share);
        let late = offer.by - request.departure;
        if late <= Span::ZERO {
            Some(value)
        } else {
            self.late_per_hour.map(|penalty| value - penalty * late.hours())
        }
    }

    /// Takes the offer that leaves the driver best off, if any is worth its price and within the budget.
    /// The offers do not depend on the value, so no other value does better than the true one.
    pub fn choose(&self, offers: Vec<Offer>, request: &Request, standard: Price) -> Decision {
        let will_do = |offer: &Offer| {
            self.at_least.is_none_or(|least| offer.energy >= least && offer.by <= request.departure)
        };
        let weighs_price = self.value.is_some() && self.at_least.is_none();
        let ranked = offers.into_iter().filter(will_do).filter_map(|offer| {
            let price = offer.price.total();
            let surplus = self.of(&offer, request, standard)? - price;
            let wins = surplus >= Money::ZERO && self.budget.is_none_or(|budget| price <= budget);
            // A loser is told about the fullest offer, and a driver who named no value just wants the energy.
            let fullness = if wins && weighs_price { 0 } else { offer.energy.0 as i64 };
            Some(((wins, fullness, surplus), offer))
        });
        match ranked.reduce(|best, next| if next.0 > best.0 { next } else { best }) {
            Some(((true, ..), offer)) => Decision::Won(offer),
            Some((_, offer)) => Decision::Lost(Loss::Price {
                energy: offer.energy,
                by: offer.by,
                price: offer.price.total(),
            }),
            None => Decision::Lost(Loss::NoCapacity),
        }
    }
}
