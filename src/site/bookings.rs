//! Booking ahead: a connector and a promise, held until the car comes.

mod vacancy;

use serde::{Deserialize, Serialize};

use super::{
    Action, Answer, BidInput, ChargerId, ConnectorId, Instruction, Refusal, Said, Site, Urgency,
    Verdict,
    drivers::{check_tag, key},
    journal::Key,
};
use crate::{
    grid::OutletId,
    market::{Car, CarId, Decision, Loss, Promise, Request, Worth},
    units::{Span, Timestamp, WattHours},
};

const MOST_BOOKINGS: usize = 10_000;
/// How long after its departure a booking can still be looked up.
const KEPT: Span = Span::days(7);
/// A car that comes this early still meets its booking.
const EARLY: Span = Span::minutes(60);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Booking {
    pub id: CarId,
    pub key: String,
    pub id_tag: String,
    pub owner: Option<String>,
    pub state: BookingState,
    #[serde(rename = "place")]
    pub connector_id: Option<ConnectorId>,
    #[serde(rename = "wish")]
    pub bid_input: BidInput,
    pub request: Request,
    pub worth: Worth,
    pub promise: Option<Promise>,
    pub loss: Option<Loss>,
    pub session: Option<CarId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum BookingState {
    Pending,
    Lost,
    Booked,
    /// Its time is near, and its connector is reserved.
    Holding,
    Arrived,
    Cancelled,
    NoShow,
}

/// What [`Command::Book`](super::Command::Book) asks for.
pub(super) struct Order {
    pub key: String,
    pub id_tag: String,
    pub arrival: Option<Timestamp>,
    pub connector_id: Option<ConnectorId>,
    pub bid_input: BidInput,
    pub owner: Option<String>,
}

impl Booking {
    /// Whether it has won, and its car is still to come.
    pub fn is_held(&self) -> bool {
        matches!(self.state, BookingState::Booked | BookingState::Holding)
    }

    /// Whether it is held, or may be once it is decided.
    fn is_live(&self) -> bool {
        self.is_held() || self.state == BookingState::Pending
    }

    fn reservation(&self) -> i32 {
        (self.id.0 % i32::MAX as u64) as i32
    }
}

impl Site {
    /// Gives the answer now if there is nothing to decide. Otherwise it comes with the decision.
    pub(super) fn book(&mut self, command: u64, order: Order) -> Result<Option<Answer>, Refusal> {
        let id = match self.bookings.values().find(|booking| booking.key == order.key) {
            Some(known)
                if key(&known.id_tag) == key(&order.id_tag)
                    && known.bid_input == order.bid_input =>
            {
                known.id
            }
            Some(_) => {
                return Err(Refusal::Conflict("this key was used for another booking".to_owned()));
            }
            None => self.enter_booking(order)?,
        };
        if self.bookings.get(&id).is_some_and(|booking| booking.state == BookingState::Pending) {
            return self.planner.wait_for(id, command).map(|()| None);
        }
        self.show_booking(id).map(Some)
    }

    pub(super) fn cancel_booking(&mut self, id: CarId) -> Result<Answer, Refusal> {
        match self.bookings.get(&id).map(|booking| booking.state) {
            Some(BookingState::Arrived) => {
                return Err(Refusal::Conflict("the car has arrived already".to_owned()));
            }
            Some(BookingState::Pending | BookingState::Booked | BookingState::Holding) => {
                self.end_booking(id, BookingState::Cancelled)
            }
            _ => {}
        }
        self.show_booking(id)
    }

    pub(super) fn booking_decided(&mut self, id: CarId, decision: Decision) {
        if let Some(booking) =
            self.bookings.get_mut(&id).filter(|booking| booking.state == BookingState::Pending)
        {
            booking.state = BookingState::Booked;
            match decision {
                Decision::Won(offer) => {
                    self.counters.bids_won += 1;
                    booking.promise = Some(Promise {
                        offer,
                        made: self.now,
                        after: WattHours::ZERO,
                        permit: false,
                    });
                }
                Decision::Lost(loss) => {
                    self.counters.bids_lost += 1;
                    (booking.state, booking.loss, booking.connector_id) =
                        (BookingState::Lost, Some(loss), None);
                }
                Decision::Open => {}
            }
            self.journal.touch(Key::Booking(id), Urgency::Now);
            self.tend_booking(id);
        }
        for command in self.planner.settle(id) {
            self.answer(command, self.show_booking(id));
        }
    }

    pub(super) fn booked_car(&self, booking: &Booking) -> Option<Car> {
        let car = self.coming_car(
            booking.id,
            self.chargers.at(booking.connector_id.as_ref()?)?,
            booking.request.clone(),
        );
        Some(Car { worth: booking.worth.clone(), promise: booking.promise.clone(), ..car })
    }

    /// Ties a session to its driver's booking, at whichever connector, and gives the booking's promise.
    pub(super) fn meet_booking(&mut self, outlet: OutletId, id: CarId) -> Option<Promise> {
        let session = self.sessions.get_mut(&id).filter(|session| session.booking.is_none())?;
        let tag = key(session.id_tag.as_deref().filter(|_| !self.bookings.is_empty())?);
        let due = |booking: &&mut Booking| {
            booking.is_held()
                && booking.request.arrival - self.spec.booking_hold.max(EARLY) <= self.now
        };
        let booking = self
            .bookings
            .values_mut()
            .filter(due)
            .filter(|b| key(&b.id_tag) == tag)
            .min_by_key(|b| b.request.arrival)?;
        let (energy, departure) = (Some(booking.request.energy), Some(booking.request.departure));
        session.said.driver = Some(BidInput { energy, departure, ..booking.bid_input.clone() });
        (session.booking, session.owner, booking.session) =
            (Some(booking.id), booking.owner.clone(), Some(id));
        if booking.connector_id == Some(self.chargers.place(outlet)) {
            // The start has used the reservation up.
            booking.state = BookingState::Booked;
        }
        let (booked, promise) = (booking.id, booking.promise.clone());
        self.end_booking(booked, BookingState::Arrived);
        promise
    }

    pub(super) fn tend_bookings(&mut self) {
        for id in self.bookings.keys().copied().collect::<Vec<_>>() {
            self.tend_booking(id);
        }
    }

    /// Reserves again at a charger that has connected, and may have missed or lost its reservations.
    pub(super) fn hold_again(&mut self, charger: &ChargerId) {
        let here = |booking: &&Booking| {
            booking.state == BookingState::Holding
                && booking.connector_id.as_ref().is_some_and(|p| p.charger == *charger)
        };
        let holds: Vec<Action> =
            self.bookings.values().filter(here).filter_map(|booking| self.hold(booking)).collect();
        self.actions.extend(holds);
    }

    fn enter_booking(&mut self, order: Order) -> Result<CarId, Refusal> {
        let Order { key, id_tag, arrival, connector_id, bid_input, owner } = order;
        if !(1..=255).contains(&key.len()) {
            return Err(Refusal::invalid("key", "must have 1 to 255 characters"));
        }
        check_tag(&id_tag)?;
        let arrival = self.arrival(arrival)?;
        bid_input.check(arrival)?;
        if self.drivers.verdict(&id_tag, arrival) != Verdict::Accepted {
            return Err(Refusal::invalid("id_tag", "may not charge at this site"));
        }
        if self.bookings.len() >= MOST_BOOKINGS {
            let over = self.bookings.values().find(|booking| !booking.is_live());
            let over = over
                .ok_or_else(|| {
                    Refusal::Unavailable(format!("a site holds at most {MOST_BOOKINGS} bookings"))
                })?
                .id;
            self.forget_booking(over);
        }
        let (request, worth) = self.merge(
            arrival,
            Some(&id_tag),
            &Said { driver: Some(bid_input.clone()), ..Said::default() },
        );
        let connector_id = self
            .outlet_for(&request, connector_id.as_ref())?
            .map(|outlet| self.chargers.place(outlet));
        let (id, free) = (self.new_id(), connector_id.is_some());
        let state = BookingState::Pending;
        self.bookings.insert(
            id,
            Booking {
                id,
                key,
                id_tag,
                owner,
                state,
                connector_id,
                bid_input,
                request,
                worth,
                promise: None,
                loss: None,
                session: None,
            },
        );
        self.journal.touch(Key::Booking(id), Urgency::Now);
        if free {
            self.planner.bids.insert(id);
            self.replan();
        } else {
            self.booking_decided(id, Decision::Lost(Loss::NoCapacity));
        }
        Ok(id)
    }

    fn tend_booking(&mut self, id: CarId) {
        let Some(booking) = self.bookings.get(&id) else { return };
        let Request { arrival, departure, .. } = booking.request;
        let (holds_from, lapses) =
            (arrival - self.spec.booking_hold, (arrival + self.spec.booking_grace).min(departure));
        match booking.state {
            _ if booking.is_held() && self.now >= lapses => {
                self.end_booking(id, BookingState::NoShow)
            }
            BookingState::Booked if self.now < holds_from => self.chores_at(holds_from),
            BookingState::Booked => {
                // If its connector is still in use, another may be free.
                let own = booking
                    .connector_id
                    .as_ref()
                    .and_then(|connector_id| self.chargers.at(connector_id));
                let free = self.free_outlets(&booking.request, Some(id));
                let Some(outlet) = own
                    .filter(|own| self.chargers.bays[own.0].session.is_none())
                    .or(free.first().copied())
                else {
                    return self.chores_at(self.next_slot().min(lapses));
                };
                let booking = Booking {
                    state: BookingState::Holding,
                    connector_id: Some(self.chargers.place(outlet)),
                    ..booking.clone()
                };
                self.hold(&booking).into_iter().for_each(|action| self.journal.hold(action));
                self.journal.touch(Key::Booking(id), Urgency::Now);
                self.bookings.insert(id, booking);
                self.chores_at(lapses);
            }
            BookingState::Holding => self.chores_at(lapses),
            _ if self.now >= departure + KEPT => self.forget_booking(id),
            _ => {}
        }
    }

    fn hold(&self, booking: &Booking) -> Option<Action> {
        let ConnectorId { charger, connector } = booking.connector_id.clone()?;
        let until = booking.request.arrival + self.spec.booking_grace;
        let instruction = Instruction::Reserve {
            reservation: booking.reservation(),
            connector,
            id_tag: booking.id_tag.clone(),
            until,
        };
        Some(Action::Instruct { charger, instruction })
    }

    fn end_booking(&mut self, id: CarId, state: BookingState) {
        let Some(booking) = self.bookings.get_mut(&id) else { return };
        let reserved = std::mem::replace(&mut booking.state, state) == BookingState::Holding;
        if let Some(connector_id) = booking.connector_id.clone().filter(|_| reserved) {
            let instruction = Instruction::CancelReservation { reservation: booking.reservation() };
            self.journal.hold(Action::Instruct { charger: connector_id.charger, instruction });
        }
        self.journal.touch(Key::Booking(id), Urgency::Now);
        for command in self.planner.settle(id) {
            self.answer(command, self.show_booking(id));
        }
        self.replan();
    }

    fn forget_booking(&mut self, id: CarId) {
        self.bookings.remove(&id);
        self.journal.touch(Key::Booking(id), Urgency::Soon);
    }

    fn show_booking(&self, id: CarId) -> Result<Answer, Refusal> {
        let booking =
            self.bookings.get(&id).ok_or_else(|| Refusal::NotFound("such booking".to_owned()))?;
        Ok(Answer::Booking(Box::new(booking.clone())))
    }
}
