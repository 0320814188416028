//! Carries out commands, and finds the sessions and connectors that they name.

use super::{
    Action, Answer, BidInput, Command, ConnectorId, Instruction, Quote, Refusal, Said, Session,
    Site, Subject, Urgency, bookings::Order, job::Inquiry,
};
use crate::{
    grid::OutletId,
    market::{Car, CarId, Worth},
    units::Timestamp,
};

const MOST_DEPARTURES: usize = 48;

impl Site {
    pub(super) fn obey(&mut self, id: u64, command: Command) {
        let answer = match command {
            Command::Quote { subject, bid_input, departures } => {
                match self.quote(id, &subject, &bid_input, departures) {
                    Ok(()) => return,
                    Err(refusal) => Err(refusal),
                }
            }
            Command::Assign { energy, near } => {
                self.assign(energy, near.as_ref()).map(Answer::Assignment)
            }
            Command::SiteReading(reading) => self.site_reading(reading).map(|()| Answer::Done),
            Command::Overview => Ok(Answer::Overview(Box::new(self.overview()))),
            Command::Session(session) => self.show_session(session),
            Command::OpenSessions => Ok(Answer::Sessions(self.open_sessions().cloned().collect())),
            Command::Bookings => Ok(Answer::Bookings(self.bookings.values().cloned().collect())),
            Command::Signals => Ok(Answer::Signals(
                self.inputs
                    .signals
                    .iter()
                    .filter(|signal| signal.end > self.now)
                    .cloned()
                    .collect(),
            )),
            Command::Tags => Ok(Answer::Tags(self.drivers.tags.values().cloned().collect())),
            Command::Permits => Ok(Answer::Permits(
                self.drivers.permits.values().map(|holder| holder.permit.clone()).collect(),
            )),
            change => {
                if let Some(answer) = self.change(id, change).transpose() {
                    self.answer(id, answer);
                }
                return;
            }
        };
        self.actions.push(Action::Answer { id, answer });
    }

    /// Answers a command once all that it has changed is stored.
    pub(super) fn answer(&mut self, id: u64, answer: Result<Answer, Refusal>) {
        match answer {
            Ok(_) if !self.journal.is_full() => self.journal.hold(Action::Answer { id, answer }),
            _ => self.actions.push(Action::Answer { id, answer: answer.and(Err(store_away())) }),
        }
    }

    /// Gives no answer if it comes with the mechanism's decision.
    fn change(&mut self, id: u64, command: Command) -> Result<Option<Answer>, Refusal> {
        match command {
            // Limits are kept even while they cannot be stored.
            Command::AddSignals(signals) => {
                return self.add_signals(None, signals).map(|added| Some(Answer::Signals(added)));
            }
            Command::ReplaceSignals { origin, signals } => {
                drop(self.add_signals(Some(&origin), signals)?)
            }
            Command::Bound { charger, connector, origin, bound } => {
                self.bound(&charger, connector, origin, bound)?
            }
            _ if self.journal.is_full() => return Err(store_away()),
            Command::CancelSignal(signal) => self.cancel_signal(&signal)?,
            Command::Bid { session, bid_input } => return self.driver_bid(id, session, bid_input),
            Command::Claim { session, owner } => return self.claim(session, owner).map(Some),
            Command::Book { key, id_tag, arrival, connector_id, bid_input, owner } => {
                return self
                    .book(id, Order { key, id_tag, arrival, connector_id, bid_input, owner });
            }
            Command::CancelBooking(booking) => return self.cancel_booking(booking).map(Some),
            Command::Boost { session, on } => {
                self.open_session(session)?.boosted = on;
                self.replan();
            }
            Command::Stop { session } => {
                let Session { charger, transaction, .. } = self.open_session(session)?.clone();
                if !self
                    .chargers
                    .find(&charger)
                    .is_some_and(|index| self.chargers.all[index].online)
                {
                    return Err(Refusal::Unavailable(format!("charger {charger} is offline")));
                }
                self.actions.push(Action::Instruct {
                    charger,
                    instruction: Instruction::Stop { transaction },
                });
            }
            Command::Trust(charger) => self.trust(&charger)?,
            Command::PutTag(tag) => self.put_tag(tag)?,
            Command::RemoveTag(id_tag) => self.remove_tag(&id_tag)?,
            Command::PutPermit(permit) => self.put_permit(permit)?,
            Command::RemovePermit(id_tag) => self.remove_permit(&id_tag)?,
            Command::History(visits) => visits.into_iter().for_each(|visit| self.learn(visit)),
            Command::Log(entry) => self.record(entry),
            Command::Alert { kind, subject, message: Some(message) } => {
                self.alert(&kind, &subject, &message)
            }
            Command::Alert { kind, subject, message: None } => self.clear_alert(&kind, &subject),
            // `obey` answers these. They are listed so that a new command cannot pass for done.
            Command::Quote { .. }
            | Command::Assign { .. }
            | Command::SiteReading(_)
            | Command::Overview
            | Command::Session(_)
            | Command::OpenSessions
            | Command::Bookings
            | Command::Signals
            | Command::Tags
            | Command::Permits => {}
        }
        Ok(Some(Answer::Done))
    }

    fn claim(&mut self, id: CarId, owner: String) -> Result<Answer, Refusal> {
        if *self.open_session(id)?.owner.get_or_insert_with(|| owner.clone()) != owner {
            return Err(Refusal::Conflict("another driver has this session".to_owned()));
        }
        self.show_session(id)
    }

    /// A session that is open, or ended a short while ago.
    pub(super) fn known_session(&self, id: CarId) -> Result<&Session, Refusal> {
        self.sessions.get(&id).map(|session| &**session).ok_or_else(no_session)
    }

    /// An open session, with its outlet.
    pub(super) fn seated_session(&self, id: CarId) -> Result<(OutletId, &Session), Refusal> {
        let session = self.known_session(id)?;
        match self.chargers.seat(session) {
            Some(outlet) => Ok((outlet, session)),
            None if session.is_open() => Err(Refusal::Conflict(
                "the charger has not named the session's connector yet".to_owned(),
            )),
            None => Err(session_ended()),
        }
    }

    /// An open session, to be changed and stored.
    fn open_session(&mut self, id: CarId) -> Result<&mut Session, Refusal> {
        let session = self.sessions.get_mut(&id).ok_or_else(no_session)?;
        if !session.is_open() {
            return Err(session_ended());
        }
        self.journal.session(id, Urgency::Now);
        Ok(session)
    }

    /// The outlet of the connector that a command names in `field`, if it names one.
    pub(super) fn named_outlet(
        &self,
        field: &str,
        connector_id: Option<&ConnectorId>,
    ) -> Result<Option<OutletId>, Refusal> {
        let unknown = || Refusal::invalid(field, "the site has no such charger or connector");
        connector_id
            .map(|connector_id| self.chargers.at(connector_id).ok_or_else(unknown))
            .transpose()
    }

    fn quote(
        &mut self,
        command: u64,
        subject: &Subject,
        bid_input: &BidInput,
        departures: Vec<Timestamp>,
    ) -> Result<(), Refusal> {
        if departures.len() > MOST_DEPARTURES {
            return Err(Refusal::invalid(
                "departures",
                format!("may have at most {MOST_DEPARTURES} entries"),
            ));
        }
        let own = departures.is_empty().then_some(bid_input.departure);
        let wishes = departures
            .into_iter()
            .map(Some)
            .chain(own)
            .map(|departure| BidInput { departure, ..bid_input.clone() });
        let quotes =
            wishes.map(|bid_input| self.to_quote(subject, bid_input)).collect::<Result<_, _>>()?;
        self.planner.inquire(Inquiry { command, quotes })?;
        self.think_soon();
        Ok(())
    }

    /// The car that the mechanism is to price, which says nothing of its worth.
    fn to_quote(
        &self,
        subject: &Subject,
        bid_input: BidInput,
    ) -> Result<(Quote, Option<Car>), Refusal> {
        let (request, outlet, car) = match subject {
            &Subject::Session(id) => {
                bid_input.check(self.now)?;
                let (outlet, session) = self.seated_session(id)?;
                let said = Said { driver: Some(bid_input), ..Said::clone(&session.said) };
                let (request, _) = self.merge(session.received, session.id_tag.as_deref(), &said);
                let car = Car {
                    request: request.clone(),
                    worth: Worth::default(),
                    promise: None,
                    ..self.car(outlet, session)
                };
                (request, Some(outlet), Some(car).filter(|_| self.is_steered(outlet)))
            }
            Subject::Arrival { at, connector_id } => {
                let arrival = self.arrival(*at)?;
                bid_input.check(arrival)?;
                let (request, _) =
                    self.merge(arrival, None, &Said { driver: Some(bid_input), ..Said::default() });
                let outlet = self.outlet_for(&request, connector_id.as_ref())?;
                (
                    request.clone(),
                    outlet,
                    outlet.map(|outlet| self.coming_car(CarId(u64::MAX), outlet, request)),
                )
            }
        };
        let quote = Quote {
            departure: request.departure,
            connector_id: outlet.map(|outlet| self.chargers.place(outlet)),
            offer: None,
        };
        Ok((quote, car.filter(|car| !self.passive() && car.wanted().0 > 0.0)))
    }
}

fn no_session() -> Refusal {
    Refusal::NotFound("such open session".to_owned())
}

fn session_ended() -> Refusal {
    Refusal::Conflict("the session has ended".to_owned())
}

fn store_away() -> Refusal {
    Refusal::Unavailable("the store has been away for too long".to_owned())
}
