//! What the benchmarks need from inside the crate. It is no part of the library's interface.

use std::sync::Arc;

use chrono_tz::Tz;

use crate::{
    grid::{Band, Circuit, Line, Network, Outlet, Rates, Season, Supply, Tariff, Wiring},
    market::View,
    units::{Amps, Money, Price, Slots, Span, Timestamp, Watts},
};
pub use crate::{ocpp::read_and_answer, site::Dispatcher};

/// Chargers to a panel.
const PANEL: usize = 50;
/// The import limit for each charger: about a quarter of its rating, so that power is short.
const SHARE: Watts = Watts(1800.0);

/// Line-to-line chargers of 32 A on panels under one transformer, at 09:00 on a weekday with a dear afternoon.
pub fn workplace(chargers: usize) -> View {
    let circuit = |parent, chargers: usize, amps_each: f64| Circuit {
        id: String::new(),
        parent,
        amps: Amps(chargers as f64 * amps_each),
        primary: None,
        feeds_building: false,
    };
    let mut circuits = vec![circuit(None, chargers, 7.7)];
    circuits.resize(1 + chargers.div_ceil(PANEL), circuit(Some(0), PANEL, 10.0));
    let outlet = |number: usize| Outlet {
        circuit: 1 + number / PANEL,
        wiring: Wiring::Between(Line::ALL[number % 3], Line::ALL[(number + 1) % 3]),
        volts: 208.0,
        rates: Rates::stepped(Amps(6.0), Amps(32.0), Amps(1.0)),
        feed: None,
    };
    let network = Network::new(120.0, circuits, (0..chargers).map(outlet).collect());
    let bands = [(12, 18, 0.27), (8, 23, 0.09)].map(|(from, to, price)| Band {
        from: from * 60,
        to: to * 60,
        price: Price(price),
    });
    let season = Season {
        from: (1, 1),
        to: (12, 31),
        days: [true; 7],
        demand_charge: None,
        bands: bands.into(),
    };
    let tariff = Tariff {
        demand_charge: Money::from_units(15.5),
        seasons: vec![season],
        ..Tariff::flat(Price(0.06))
    };
    let mut supply =
        Supply::new(Slots::of_minutes(5).expect("5 divides 60"), Tz::America__Los_Angeles, tariff);
    supply.import_limit = Some(SHARE * chargers as f64);
    let now: Timestamp = "2019-09-10T09:00:20-07:00".parse().expect("a valid time");
    let mut view = View::new(now, Arc::new(network), Arc::new(supply), Price(0.43));
    (view.rise_delay, view.real_hardware) = (Span::seconds(5), true);
    view
}
