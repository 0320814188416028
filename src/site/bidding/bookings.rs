//! Takes bookings, reserves their connectors, and hands them to the cars that arrive.

use super::{Bidding, Booking, BookingRequest, BookingState, arrival_time};
use crate::{
    grid::OutletId,
    market::{CarId, Decision, Loss, Promise, Request},
    site::{
        Action, Answer, BidInput, ChargerId, ConnectorId, Instruction, Refusal, Urgency, Verdict,
        alerts::kind,
        charging::Charging,
        check_tag,
        context::Context,
        records::Key,
        sessions::{BidSources, BidState},
        tag_key,
    },
    units::{Span, WattHours},
};

const MOST_BOOKINGS: usize = 10_000;
/// How long after its departure a booking can still be looked up.
const KEPT: Span = Span::days(7);
/// A car that comes this early still meets its booking.
const EARLY: Span = Span::minutes(60);

impl Bidding {
    /// Returns the answer now if there is nothing to decide. Otherwise it comes with the decision.
    pub fn book(
        &mut self,
        charging: &mut Charging,
        command: u64,
        request: BookingRequest,
    ) -> Result<Option<Answer>, Refusal> {
        let repeats = |known: &Booking| {
            tag_key(&known.id_tag) == tag_key(&request.id_tag)
                && known.bid_input == request.bid_input
        };
        let id = match self.bookings.values().find(|booking| booking.key == request.key) {
            Some(known) if repeats(known) => known.id,
            Some(_) => {
                return Err(Refusal::Conflict("this key was used for another booking".to_owned()));
            }
            None => self.add_booking(charging, request)?,
        };
        if self.bookings.get(&id).is_some_and(|booking| booking.state == BookingState::Pending) {
            return self.queue.wait_for(id, command).map(|()| None);
        }
        self.show_booking(id).map(Some)
    }

    pub fn cancel_booking(&mut self, cx: &mut Context, id: CarId) -> Result<Answer, Refusal> {
        match self.bookings.get(&id) {
            Some(booking) if booking.state == BookingState::Arrived => {
                return Err(Refusal::Conflict("the car has arrived already".to_owned()));
            }
            Some(booking) if booking.is_live() => self.end_booking(cx, id, BookingState::Cancelled),
            _ => {}
        }
        self.show_booking(id)
    }

    /// Reserves, cancels and forgets bookings as their times come.
    pub fn housekeeping(&mut self, charging: &mut Charging) {
        for id in self.bookings.keys().copied().collect::<Vec<_>>() {
            self.advance_booking(charging, id);
        }
    }

    /// Reserves again at a charger that has connected, and may have missed or lost its reservations.
    pub fn reserve_again(&self, cx: &mut Context, charger: &ChargerId) {
        let here = |booking: &&Booking| {
            booking.state == BookingState::Holding
                && booking.connector_id.as_ref().is_some_and(|id| id.charger == *charger)
        };
        for booking in self.bookings.values().filter(here) {
            if let Some(action) = reserve(cx, booking) {
                cx.send(action);
            }
        }
    }

    /// Moves a booking whose connector has refused its reservation. If no other is free, the booking
    /// keeps its connector and its promise, unreserved, and an alert says so.
    pub fn reservation_refused(&mut self, charging: &mut Charging, reservation: i32, reason: &str) {
        let holds = |booking: &&mut Booking| {
            booking.state == BookingState::Holding && booking.reservation() == reservation
        };
        let Some(booking) = self.bookings.values_mut().find(holds) else { return };
        booking.state = BookingState::Booked;
        booking.refused_by.extend(booking.connector_id.clone());
        let id = booking.id;
        charging.cx.journal.touch(Key::Booking(id), Urgency::Now);
        if !self.hold_connector(charging, id) {
            let message = format!(
                "No connector could be reserved for this booking, so another car may take its place: {reason}"
            );
            charging.cx.alert(kind::RESERVATION, &id.0.to_string(), &message);
        }
    }

    pub(super) fn booking_decided(
        &mut self,
        charging: &mut Charging,
        id: CarId,
        decision: Decision,
    ) {
        let cx = &mut charging.cx;
        if let Some(booking) =
            self.bookings.get_mut(&id).filter(|booking| booking.state == BookingState::Pending)
        {
            booking.state = BookingState::Booked;
            match decision {
                Decision::Won(offer) => {
                    cx.counters.bids_won += 1;
                    booking.promise = Some(Promise::new(offer, cx.now(), WattHours::ZERO));
                }
                Decision::Lost(loss) => {
                    cx.counters.bids_lost += 1;
                    (booking.state, booking.loss, booking.connector_id) =
                        (BookingState::Lost, Some(loss), None);
                }
                Decision::Open => {}
            }
            cx.journal.touch(Key::Booking(id), Urgency::Now);
            self.advance_booking(charging, id);
        }
        self.answer_bookers(&mut charging.cx, id);
    }

    /// Ties a session to its driver's booking, and returns the booking's promise. A driver's own id tag
    /// meets it at any connector, and a shared one only at the connector that is being held.
    pub(super) fn meet_booking(
        &mut self,
        cx: &mut Context,
        outlet: OutletId,
        session: &mut BidState,
    ) -> Option<Promise> {
        if session.booking.is_some() || self.bookings.is_empty() {
            return None;
        }
        let tag = tag_key(session.id_tag.as_deref()?);
        let (shared, here) = (cx.spec().is_shared_tag(&tag), cx.topology.connector_id(outlet));
        let due = |booking: &&mut Booking| {
            booking.is_held()
                && booking.request.arrival - cx.spec().booking_hold.max(EARLY) <= cx.now()
                && tag_key(&booking.id_tag) == tag
                && (!shared
                    || booking.state == BookingState::Holding
                        && booking.connector_id.as_ref() == Some(&here))
        };
        let booking =
            self.bookings.values_mut().filter(due).min_by_key(|booking| booking.request.arrival)?;
        let (energy, departure) = (Some(booking.request.energy), Some(booking.request.departure));
        let bid_input = BidInput { energy, departure, ..booking.bid_input.clone() };
        session.take_booking(booking.id, booking.owner.clone(), bid_input);
        booking.session = Some(session.id);
        if booking.connector_id == Some(here) {
            // The start has used the reservation up.
            booking.state = BookingState::Booked;
        }
        let (id, promise) = (booking.id, booking.promise.clone());
        self.end_booking(cx, id, BookingState::Arrived);
        promise
    }

    fn add_booking(
        &mut self,
        charging: &mut Charging,
        request: BookingRequest,
    ) -> Result<CarId, Refusal> {
        let BookingRequest { key, id_tag, arrival, connector_id, bid_input, owner } = request;
        if !(1..=255).contains(&key.len()) {
            return Err(Refusal::invalid("key", "must have 1 to 255 characters"));
        }
        check_tag(&id_tag)?;
        let arrival = arrival_time(&charging.cx, arrival)?;
        bid_input.check(arrival)?;
        if self.verdict(&id_tag, arrival) != Verdict::Accepted {
            return Err(Refusal::invalid("id_tag", "may not charge at this site"));
        }
        if self.bookings.len() >= MOST_BOOKINGS {
            let full =
                || Refusal::Unavailable(format!("a site holds at most {MOST_BOOKINGS} bookings"));
            let over =
                self.bookings.values().find(|booking| !booking.is_live()).ok_or_else(full)?;
            self.forget_booking(&mut charging.cx, over.id);
        }
        let sources = BidSources { driver: Some(bid_input.clone()), ..BidSources::default() };
        let (request, worth) = self.merge(&charging.cx, arrival, Some(&id_tag), &sources);
        let outlet = self.outlet_for(charging, &request, connector_id.as_ref())?;
        let (id, cx) = (charging.cx.new_id(), &mut charging.cx);
        let booking = Booking {
            id,
            key,
            id_tag,
            owner,
            state: BookingState::Pending,
            connector_id: outlet.map(|outlet| cx.topology.connector_id(outlet)),
            bid_input,
            request,
            worth,
            promise: None,
            loss: None,
            session: None,
            refused_by: Vec::new(),
        };
        self.bookings.insert(id, booking);
        cx.journal.touch(Key::Booking(id), Urgency::Now);
        if outlet.is_some() {
            self.queue.add(id);
            cx.replan();
        } else {
            self.booking_decided(charging, id, Decision::Lost(Loss::NoCapacity));
        }
        Ok(id)
    }

    fn advance_booking(&mut self, charging: &mut Charging, id: CarId) {
        let Some(booking) = self.bookings.get(&id) else { return };
        let (cx, Request { arrival, departure, .. }) = (&mut charging.cx, &booking.request);
        let holds_from = *arrival - cx.spec().booking_hold;
        let lapses = (*arrival + cx.spec().booking_grace).min(*departure);
        match booking.state {
            _ if booking.is_held() && cx.now() >= lapses => {
                self.end_booking(cx, id, BookingState::NoShow)
            }
            BookingState::Booked if cx.now() < holds_from => cx.housekeeping_at(holds_from),
            BookingState::Booked => {
                let reserved = self.hold_connector(charging, id);
                let cx = &mut charging.cx;
                cx.housekeeping_at(if reserved { lapses } else { cx.next_slot().min(lapses) });
            }
            BookingState::Holding => cx.housekeeping_at(lapses),
            _ if cx.now() >= *departure + KEPT => self.forget_booking(cx, id),
            _ => {}
        }
    }

    /// Reserves the booking's connector or, if that is still in use, a free one. False if there is none.
    fn hold_connector(&mut self, charging: &mut Charging, id: CarId) -> bool {
        let Some(booking) = self.bookings.get(&id) else { return false };
        let own = booking.connector_id.as_ref().and_then(|id| charging.cx.topology.at(id));
        let willing = |&outlet: &OutletId| {
            !booking.refused_by.contains(&charging.cx.topology.connector_id(outlet))
        };
        let own = own.filter(|&own| charging.sessions.id_at(own).is_none()).filter(willing);
        let free =
            || self.free_outlets(charging, &booking.request, Some(id)).into_iter().find(willing);
        let Some(outlet) = own.or_else(free) else { return false };
        let cx = &mut charging.cx;
        let connector_id = Some(cx.topology.connector_id(outlet));
        let booking = Booking { state: BookingState::Holding, connector_id, ..booking.clone() };
        if let Some(action) = reserve(cx, &booking) {
            cx.journal.hold(action);
        }
        cx.journal.touch(Key::Booking(id), Urgency::Now);
        self.bookings.insert(id, booking);
        true
    }

    fn end_booking(&mut self, cx: &mut Context, id: CarId, state: BookingState) {
        let Some(booking) = self.bookings.get_mut(&id) else { return };
        let reserved = std::mem::replace(&mut booking.state, state) == BookingState::Holding;
        if let Some(connector_id) = booking.connector_id.clone().filter(|_| reserved) {
            let instruction = Instruction::CancelReservation { reservation: booking.reservation() };
            cx.journal.hold(Action::Instruct { charger: connector_id.charger, instruction });
        }
        cx.journal.touch(Key::Booking(id), Urgency::Now);
        cx.clear_alert(kind::RESERVATION, &id.0.to_string());
        self.answer_bookers(cx, id);
        cx.replan();
    }

    fn answer_bookers(&mut self, cx: &mut Context, id: CarId) {
        for command in self.queue.finish(id) {
            cx.answer(command, self.show_booking(id));
        }
    }

    fn forget_booking(&mut self, cx: &mut Context, id: CarId) {
        self.bookings.remove(&id);
        cx.journal.touch(Key::Booking(id), Urgency::Soon);
    }

    fn show_booking(&self, id: CarId) -> Result<Answer, Refusal> {
        let booking =
            self.bookings.get(&id).ok_or_else(|| Refusal::NotFound("such booking".to_owned()))?;
        Ok(Answer::Booking(Box::new(booking.clone())))
    }
}

/// The `ReserveNow` for a booking.
fn reserve(cx: &Context, booking: &Booking) -> Option<Action> {
    let ConnectorId { charger, connector } = booking.connector_id.clone()?;
    let until = booking.request.arrival + cx.spec().booking_grace;
    let instruction = Instruction::Reserve {
        reservation: booking.reservation(),
        connector,
        id_tag: booking.id_tag.clone(),
        until,
    };
    Some(Action::Instruct { charger, instruction })
}
