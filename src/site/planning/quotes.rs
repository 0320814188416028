//! Requests for prices, which the mechanism answers in its next job.

use super::{Planner, job::QuoteRequest};
use crate::{
    market::{Car, CarId, Worth},
    site::{
        BidInput, OnReject, Quote, Refusal, Subject,
        bidding::{Bidding, arrival_time, coming_car},
        charging::Charging,
        sessions::BidSources,
    },
    units::Timestamp,
};

const MOST_DEPARTURES: usize = 48;
const MOST_REQUESTS: usize = 256;

impl Planner {
    /// Asks for the price of a bid at each departure, or at its own if there are none.
    pub fn request_quotes(
        &mut self,
        charging: &mut Charging,
        bidding: &Bidding,
        command: u64,
        (subject, bid_input, departures): (Subject, BidInput, Vec<Timestamp>),
    ) -> Result<(), Refusal> {
        if departures.len() > MOST_DEPARTURES {
            return Err(Refusal::invalid(
                "departures",
                format!("may have at most {MOST_DEPARTURES} entries"),
            ));
        }
        let own = departures.is_empty().then_some(bid_input.departure);
        let quote = |departure| {
            prepare(charging, bidding, &subject, BidInput { departure, ..bid_input.clone() })
        };
        let quotes =
            departures.into_iter().map(Some).chain(own).map(quote).collect::<Result<_, _>>()?;
        if self.quote_requests.len() >= MOST_REQUESTS {
            return Err(Refusal::Unavailable(
                "too many requests for prices are waiting".to_owned(),
            ));
        }
        let session = match subject {
            Subject::Session(id) => charging.sessions.get(id),
            Subject::Arrival { .. } => None,
        };
        let markup = session.map_or(charging.cx.spec().markup, |session| session.bill.markup);
        self.quote_requests.push(QuoteRequest { command, markup, quotes });
        charging.cx.run_mechanism_soon();
        Ok(())
    }
}

/// A quote without its offer, and the car that the mechanism is to price, which states no value.
fn prepare(
    charging: &Charging,
    bidding: &Bidding,
    subject: &Subject,
    bid_input: BidInput,
) -> Result<(Quote, Option<Car>), Refusal> {
    let cx = &charging.cx;
    let (departure, outlet, car) = match subject {
        &Subject::Session(id) => {
            bid_input.check(cx.now())?;
            let active = charging.active(id)?;
            let session = active.session;
            let sources = BidSources { driver: Some(bid_input), ..session.sources().clone() };
            let (request, _) =
                bidding.merge(cx, session.received, session.id_tag.as_deref(), &sources);
            // As it will be once its driver has named the quoted price as their value.
            let best_effort = cx.spec().on_reject == OnReject::BestEffort;
            let car = Car {
                request,
                worth: Worth::default(),
                promise: None,
                best_effort,
                ..active.car_as_tested()
            };
            (car.request.departure, Some(active.outlet), active.is_steered().then_some(car))
        }
        Subject::Arrival { at, connector_id } => {
            let arrival = arrival_time(cx, *at)?;
            bid_input.check(arrival)?;
            let sources = BidSources { driver: Some(bid_input), ..BidSources::default() };
            let (request, _) = bidding.merge(cx, arrival, None, &sources);
            let outlet = bidding.outlet_for(charging, &request, connector_id.as_ref())?;
            (
                request.departure,
                outlet,
                outlet.map(|outlet| coming_car(charging, CarId(u64::MAX), outlet, request)),
            )
        }
    };
    let connector_id = outlet.map(|outlet| cx.topology.connector_id(outlet));
    let car = car.filter(|car| !cx.is_passive() && car.wanted().0 > 0.0);
    Ok((Quote { departure, connector_id, offer: None }, car))
}
