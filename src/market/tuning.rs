//! Every number that was chosen by experiment, for `adaptive` and for what the other mechanisms learn.
//!
//! Tolerances and limits on effort stay beside the code that they bound. `docs/benchmarks.md` names
//! the months on which these were chosen, and reports on others.

/// The chosen values.
pub(super) const TUNING: Tuning = Tuning {
    half_life_days: 21.0,
    same_weekday: 2.0,
    hour_width: 2.0,
    weekend_distance: 0.3,
    statement_width: 0.45,
    same_driver: 60.0,
    own_hours: 2.5,
    same_statement: 20.0,
    statement_scaling: 0.4,
    working_day_hours: 5.0,
    laxity_blur: 0.1,
    enough_stays: 20.0,
    departure_spread: 1.0,

    shortfall_price: 6.0,
    steered_price: 4.0,
    certain_worth: 2.0,
    service_range: 2.5,
    unhurried_share: 0.7,
    least_minutes: 20.0,
    modest_promise: 0.35,

    cap_allowance: 0.6,
    cap_laxity_risk: 0.2,
    allowance_worth: 1.5,
    cap_worth: 7.0,
    foresight: 1.1,
    growth_exponent: 0.7,
    free_peak: 0.05,
    first_peak: 0.1,

    usual_arrivals: 35.0,
    peak_reserve: 0.25,
    peak_reserve_hours: 3.0,
    peak_reserve_price: 0.3,
    circuit_reserve: 0.25,
    circuit_reserve_price: 0.02,
    hurry: 0.003,

    steadiness: 0.002,
    taper_share: 0.5,
    taper_cost: 2.0,

    auction_shortfall: 0.004,
    peak_share_margin: 1.2,
};

/// The *shortfall price* below is what the site would pay to keep a driver from leaving one kWh short.
pub(super) struct Tuning {
    // Which past stays and days resemble the present one.
    /// The age at which a past stay or day counts half.
    pub half_life_days: f64,
    /// How much more one on the same day of the week counts.
    pub same_weekday: f64,
    /// The difference in the hour of arrival at which two stays become unalike.
    pub hour_width: f64,
    /// How unalike a weekend makes two stays, where 1 is one `hour_width`.
    pub weekend_distance: f64,
    /// The difference in the logarithm of the stated stay or energy at which they become unalike.
    pub statement_width: f64,
    /// How much more a stay with the same id tag counts.
    pub same_driver: f64,
    /// How many times further apart the hours of one driver's stays may lie.
    pub own_hours: f64,
    /// How much more a stay with an identical statement counts. Apps remember what a driver last
    /// said, so that is mostly the same driver too.
    pub same_statement: f64,
    /// The exponent with which a past stay and its energy are scaled to the present statement.
    pub statement_scaling: f64,
    /// A stay of this length ends at its usual time, even if it began earlier or later.
    pub working_day_hours: f64,
    /// The time that a car can wait is uncertain by this share, plus as many hours.
    pub laxity_blur: f64,
    /// With fewer comparable stays than this, a statement or the site's default is believed.
    pub enough_stays: f64,
    /// With enough, a car's guarantee is due this many standard deviations after their mean stay.
    pub departure_spread: f64,

    // What it costs to make a car wait.
    /// The shortfall price at the default `service`, in multiples of the standard price.
    pub shortfall_price: f64,
    /// The same without a demand charge, where it then follows the month's service.
    pub steered_price: f64,
    /// What the energy of an expected car with a certain stay is worth, in shortfall prices. It will be guaranteed.
    pub certain_worth: f64,
    /// The largest factor by which `steered_price` rises while the month is behind its aim, or falls while ahead.
    pub service_range: f64,
    /// A car's delay is counted from this share of its expected charging time on.
    pub unhurried_share: f64,
    /// A car that is not known to be full is planned for at least this long at full power.
    pub least_minutes: f64,
    /// The share of a stay at full power that a crowded site promises to a driver who names no value.
    pub modest_promise: f64,

    // The month's peak.
    /// The part of the shortfall that `service` allows which the peak may cause. The rest is for
    /// cars that wait for a lower price, and for errors of the forecast.
    pub cap_allowance: f64,
    /// When past weeks are rerun under a cap, a car waits as long as keeps its risk below this.
    pub cap_laxity_risk: f64,
    /// The most that keeping to `cap_allowance` may cost for each kWh of shortfall that it avoids, in shortfall prices.
    pub allowance_worth: f64,
    /// The same for meeting `service` at all.
    pub cap_worth: f64,
    /// A past day is solved with all its arrivals known. Without them it needs this multiple of that peak.
    pub foresight: f64,
    /// The exponent with which the peak follows growth in the site's energy.
    pub growth_exponent: f64,
    /// A peak is used freely if a kW of it costs no more than this share of its charge.
    pub free_peak: f64,
    /// With no history, the peak is expected to reach this share of all connectors' power.
    pub first_peak: f64,

    // Room for surprises.
    /// How many arrivals the usual day counts for, against those that have come today.
    pub usual_arrivals: f64,
    /// The share of the peak that is left unused, if that is cheap, for cars that nobody expects,
    pub peak_reserve: f64,
    /// how far ahead,
    pub peak_reserve_hours: f64,
    /// and what using it costs, in shortfall prices.
    pub peak_reserve_price: f64,
    /// The same for each circuit,
    pub circuit_reserve: f64,
    /// and its price.
    pub circuit_reserve_price: f64,
    /// The cost of the last moment of a stay beside the first, in shortfall prices.
    pub hurry: f64,

    // Real chargers and batteries.
    /// The cost of changing the current that a charger is running, in shortfall prices.
    pub steadiness: f64,
    /// Batteries slow down when nearly full. Energy is at risk if it is left to this last share of
    /// the time that a charge takes.
    pub taper_share: f64,
    /// What the very last moment then costs, in shortfall prices.
    pub taper_cost: f64,

    // The papers' auctions under a demand charge.
    /// They sell up to the cap under which equal shares would have missed this share of the energy.
    pub auction_shortfall: f64,
    /// Their price floor recovers this multiple of the expected demand charge.
    pub peak_share_margin: f64,
}
