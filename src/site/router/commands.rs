//! Routes the commands of operators, drivers and feeds.

use super::Site;
use crate::site::{Action, Answer, Command, Refusal, bidding::BookingRequest, views};

impl Site {
    pub(super) fn command(&mut self, id: u64, command: Command) {
        let stored_first = command.must_be_stored_first();
        let admits = matches!(command, Command::PutTag(_) | Command::PutPermit(_));
        let answer = if stored_first && self.charging.cx.journal.is_full() && !command.is_a_limit()
        {
            Err(Refusal::store_unreachable())
        } else {
            self.carry_out(id, command)
        };
        if admits {
            self.cards_changed();
        }
        match answer.transpose() {
            Some(answer) if stored_first => self.charging.cx.answer(id, answer),
            Some(answer) => self.charging.cx.send(Action::Answer { id, answer }),
            None => {}
        }
    }

    /// Returns no answer if that comes from the mechanism.
    fn carry_out(&mut self, id: u64, command: Command) -> Result<Option<Answer>, Refusal> {
        let Self { charging, supply, bidding, planner, .. } = self;
        let (cx, done) = (&mut charging.cx, |()| Answer::Done);
        let answer = match command {
            Command::Quote { subject, bid_input, departures } => {
                let request = (subject, bid_input, departures);
                return planner.request_quotes(charging, bidding, id, request).map(|()| None);
            }
            Command::Bid { session, bid_input } => {
                return bidding.driver_bid(charging, id, session, bid_input);
            }
            Command::Book { key, id_tag, arrival, connector_id, bid_input, owner } => {
                let request =
                    BookingRequest { key, id_tag, arrival, connector_id, bid_input, owner };
                return bidding.book(charging, id, request);
            }
            Command::Claim { session, owner } => {
                charging.sessions.set_owner(cx, session, owner)?;
                views::show_session(charging, session)
            }
            Command::Assign { energy, near } => {
                bidding.recommend(charging, energy, near.as_ref()).map(Answer::Assignment)
            }
            Command::CancelBooking(booking) => bidding.cancel_booking(cx, booking),
            Command::AddSignals(signals) => {
                supply.add_signals(charging, None, signals).map(Answer::Signals)
            }
            Command::ReplaceSignals { origin, signals } => {
                supply.add_signals(charging, Some(&origin), signals).map(|_| Answer::Done)
            }
            Command::CancelSignal(signal) => supply.cancel_signal(charging, &signal).map(done),
            Command::SiteReading(reading) => supply.take_reading(charging, reading).map(done),
            Command::Bound { charger, connector, origin, bound } => {
                charging.dispatch.set_bound(cx, &charger, connector, origin, bound).map(done)
            }
            Command::Boost { session, on } => charging.sessions.boost(cx, session, on).map(done),
            Command::Stop { session } => charging.sessions.request_stop(cx, session).map(done),
            Command::Trust(charger) => match supply.release_removed(charging, &charger) {
                true => Ok(Answer::Done),
                false => charging.dispatch.trust(&mut charging.cx, &charger).map(done),
            },
            Command::AdmitStart { charger, id_tag, admit: true } => {
                bidding.admit_start(charger, &id_tag, cx.now()).map(done)
            }
            Command::AdmitStart { charger, id_tag, admit: false } => {
                bidding.end_start(&charger, &id_tag, cx.now());
                Ok(Answer::Done)
            }
            Command::PutTag(tag) => bidding.put_tag(cx, tag).map(done),
            Command::RemoveTag(id_tag) => bidding.remove_tag(cx, &id_tag).map(done),
            Command::PutWeek { id_tag, week } => bidding.put_week(cx, &id_tag, week).map(done),
            Command::EraseDriver { id_tag, until } => {
                charging.sessions.erase_driver(cx, &id_tag, until)?;
                bidding.erase_driver(cx, &id_tag, until);
                Ok(Answer::Done)
            }
            Command::Driver(id_tag) => {
                Ok(Answer::Driver(Box::new(bidding.driver(&id_tag, cx.now()))))
            }
            Command::PutPermit(permit) => bidding.put_permit(cx, permit).map(done),
            Command::RemovePermit(id_tag) => bidding.remove_permit(cx, &id_tag).map(done),
            Command::History(visits) => {
                visits.into_iter().for_each(|visit| self.learn(visit));
                Ok(Answer::Done)
            }
            Command::Log(entry) => {
                cx.record(entry);
                Ok(Answer::Done)
            }
            Command::Alert { kind, subject, message } => {
                match message {
                    Some(message) => cx.alert(&kind, &subject, &message),
                    None => cx.clear_alert(&kind, &subject),
                }
                Ok(Answer::Done)
            }
            Command::Overview => Ok(Answer::Overview(Box::new(views::overview(charging, supply)))),
            Command::Session(session) => views::show_session(charging, session),
            Command::OpenSessions => {
                Ok(Answer::Sessions(views::open_sessions(charging).cloned().collect()))
            }
            Command::Bookings => {
                Ok(Answer::Bookings(bidding.bookings().values().cloned().collect()))
            }
            Command::Signals => Ok(Answer::Signals(supply.signals(cx.now()))),
            Command::Tags => Ok(Answer::Tags(bidding.tags())),
            Command::Permits => Ok(Answer::Permits(bidding.permits().list())),
        };
        answer.map(Some)
    }
}
