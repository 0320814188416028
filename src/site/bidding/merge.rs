//! Makes one bid from what the driver, the car and the charger state, and what the site remembers.

use super::drivers::Drivers;
use crate::{
    market::{Origin, Request, Worth},
    site::{
        BidInput,
        context::Context,
        sessions::{BidSources, default_request},
        tag_key,
    },
    units::{Money, Timestamp},
};

/// Each field comes from the first source that has it, in the order of [`Origin`].
pub fn merge(
    cx: &Context,
    drivers: &Drivers,
    arrival: Timestamp,
    id_tag: Option<&str>,
    stated: &BidSources,
) -> (Request, Worth) {
    let known = id_tag.map(tag_key).unwrap_or_default();
    let (tag, habit) = (drivers.tag(&known), drivers.habit(&known));
    let inputs = [(Origin::Driver, &stated.driver), (Origin::Charger, &stated.charger)];
    let inputs =
        || inputs.iter().filter_map(|(origin, bid_input)| Some((*origin, bid_input.as_ref()?)));
    let mut sources: Vec<_> = inputs()
        .map(|(origin, bid_input)| (origin, bid_input.energy, bid_input.departure))
        .collect();
    sources.extend(stated.car.map(|needs| (Origin::Car, needs.energy, needs.departure)));
    sources.extend(stated.permit.map(|(energy, until)| (Origin::Saved, Some(energy), Some(until))));
    sources.extend(tag.map(|tag| (Origin::Saved, tag.energy, tag.stay.map(|stay| arrival + stay))));
    sources.extend(
        habit.map(|habit| (Origin::Learned, Some(habit.energy), Some(arrival + habit.stay))),
    );
    sources.sort_by_key(|source| source.0);

    let mut request =
        Request { driver: id_tag.map(str::to_owned), ..default_request(cx.spec(), arrival) };
    if let Some(first) = sources.iter().find_map(|&(origin, energy, _)| Some((origin, energy?))) {
        (request.energy_from, request.energy) = first;
    }
    let holds = |origin: Origin, at: Timestamp| origin.is_stated() || at > cx.now();
    match sources
        .iter()
        .find_map(|&(origin, _, at)| Some((origin, at.filter(|&at| holds(origin, at))?)))
    {
        Some(first) => (request.departure_from, request.departure) = first,
        None if request.departure <= cx.now() => {
            request.departure = cx.now() + cx.spec().default_stay
        }
        None => {}
    }
    request.exact = inputs().any(|(origin, bid_input)| {
        bid_input.exact && [request.energy_from, request.departure_from] == [origin; 2]
    });
    let first = |field: fn(&BidInput) -> Option<Money>| {
        inputs().find_map(|(_, bid_input)| field(bid_input))
    };
    let worth = Worth {
        value: first(|bid_input| bid_input.value)
            .or(tag.and_then(|tag| tag.max_price).map(|price| price.of(request.energy))),
        late_per_hour: first(|bid_input| bid_input.late_per_hour)
            .or(cx.spec().default_late_per_hour),
        budget: first(|bid_input| bid_input.budget),
        at_least: stated.driver.as_ref().and_then(|bid_input| bid_input.at_least),
        menu: inputs()
            .map(|(_, bid_input)| &bid_input.menu)
            .find(|menu| !menu.is_empty())
            .cloned()
            .unwrap_or_default(),
    };
    (request, worth)
}
