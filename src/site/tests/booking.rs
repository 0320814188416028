//! Bookings, permits and recommended bays.

use super::rig::*;
use crate::market::Loss;

/// Books 20 kWh for three hours, from `later` hours on.
fn book(rig: &mut Rig, key: &str, later: f64) -> Booking {
    let (arrival, bid_input) =
        (Some(rig.now + hours(later)), rig.bid_input(20.0, later + 3.0, Some(50.0)));
    match rig.ask(Command::Book {
        key: key.to_owned(),
        id_tag: key.to_owned(),
        arrival,
        connector_id: None,
        bid_input,
        owner: None,
    }) {
        Ok(Answer::Booking(booking)) => *booking,
        other => panic!("{other:?}"),
    }
}

fn states(rig: &mut Rig) -> Vec<BookingState> {
    let Ok(Answer::Bookings(bookings)) = rig.ask(Command::Bookings) else { panic!("no bookings") };
    bookings.iter().map(|booking| booking.state).collect()
}

#[test]
fn a_booking_holds_its_connector_near_its_time_and_meets_its_car_at_its_price() {
    for mechanism in [Kind::Reservation, Kind::SoftDeadline, Kind::Adaptive] {
        let mut rig = Rig::new(spec(mechanism, 1, 32.0));
        let booking = book(&mut rig, "a", 2.0);
        assert_eq!(book(&mut rig, "a", 2.0), booking, "a repeat books nothing");
        assert_eq!(book(&mut rig, "b", 3.0).loss, Some(Loss::NoCapacity), "the connector is taken");
        rig.restart();
        rig.connect();
        rig.run(hours(1.7));
        assert_eq!(rig.instructions, []);
        rig.run(hours(0.3));
        assert!(
            matches!(&rig.instructions[..], [(_, Instruction::Reserve { id_tag, .. })] if id_tag == "a")
        );

        rig.plug(0, "A", 20.0);
        assert_eq!(states(&mut rig), [BookingState::Arrived, BookingState::Lost]);
        rig.run(hours(3.0));
        let session = rig.unplug(0);
        let price = booking.promise.unwrap().offer.price.total();
        assert_eq!(
            (session.booking, session.energy().kwh()),
            (Some(booking.id), 20.0),
            "{mechanism}"
        );
        assert!((session.bill.total() - price).0.abs() <= 1, "{mechanism}");
    }
}

#[test]
fn a_no_show_and_a_cancellation_release_the_connector() {
    let mut rig = Rig::new(spec(Kind::Reservation, 2, 32.0));
    let (_, cancelled) = (book(&mut rig, "a", 0.0), book(&mut rig, "b", 0.0));
    rig.ask(Command::CancelBooking(cancelled.id)).unwrap();
    rig.run(Span::minutes(16));
    assert_eq!(states(&mut rig), [BookingState::NoShow, BookingState::Cancelled]);
    let released = rig
        .instructions
        .iter()
        .filter(|(_, sent)| matches!(sent, Instruction::CancelReservation { .. }));
    assert_eq!(released.count(), 2);
    assert_eq!(book(&mut rig, "c", 0.0).state, BookingState::Holding);
}

#[test]
fn a_booking_moves_when_its_connector_is_still_in_use() {
    let mut rig = Rig::new(spec(Kind::Reservation, 2, 64.0));
    assert_eq!(book(&mut rig, "a", 1.0).connector_id.unwrap().charger, name(0));
    rig.plug(0, "squatter", 5.0);
    rig.run(hours(1.0));
    assert!(
        matches!(&rig.instructions[..], [(charger, Instruction::Reserve { .. })] if *charger == name(1))
    );
}

#[test]
fn a_permit_is_honoured_ahead_of_any_bid_at_its_own_price() {
    for mechanism in
        [Kind::Adaptive, Kind::SoftDeadline, Kind::Reservation, Kind::Auc2Charge, Kind::Llf]
    {
        let mut rig = Rig::new(spec(mechanism, 2, 32.0));
        let (energy, price) = (WattHours(30e3), Money::from_units(1.5));
        let permit = Permit {
            id_tag: "p".to_owned(),
            from: 9 * 60,
            until: 11 * 60,
            days: [true; 7],
            energy,
            price,
            expires: None,
        };
        rig.ask(Command::PutPermit(permit)).unwrap();
        let rival = rig.plug(0, "rich", 65.0);
        rig.bid(rival, rig.bid_input(65.0, 3.0, Some(500.0)));
        rig.run(hours(1.0));
        rig.plug(1, "P", 30.0);
        rig.run(hours(2.0));
        let (holder, rival) = (rig.unplug(1), rig.unplug(0));
        assert_eq!((holder.energy(), holder.bill.total()), (energy, price), "{mechanism}");
        assert!(!rival.flags.contains(&Flag::PromiseBroken), "{mechanism} sold the permit's power");
    }
}

#[test]
fn an_arrival_is_steered_to_a_free_bay() {
    let mut rig = Rig::new(spec(Kind::Llf, 2, 32.0));
    let mut bays = Vec::new();
    for charger in 0..3 {
        let Ok(Answer::Assignment(assignment)) =
            rig.ask(Command::Assign { energy: None, near: None })
        else {
            panic!("no bay")
        };
        bays.push((
            assignment.connector_id.map(|connector_id| connector_id.charger),
            assignment.banks[0].free,
        ));
        rig.plug(charger % 2, "a", 5.0);
    }
    assert_eq!(bays, [(Some(name(0)), 2), (Some(name(1)), 1), (None, 0)]);
}
