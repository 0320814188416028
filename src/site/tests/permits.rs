//! Room for permits, their daily energy, and bookings under a shared id tag.

use super::rig::*;

fn put(rig: &mut Rig, id_tag: &str, from: u32, until: u32, kwh: f64) -> Result<Answer, Refusal> {
    rig.ask(Command::PutPermit(Permit {
        id_tag: id_tag.to_owned(),
        from: from * 60,
        until: until * 60,
        days: [true; 7],
        energy: WattHours::from_kwh(kwh),
        price: Money::from_units(0.1),
        expires: None,
    }))
}

#[test]
fn room_is_kept_for_more_permits_than_connectors() {
    for mechanism in [Kind::Adaptive, Kind::SoftDeadline, Kind::Reservation] {
        let mut rig = Rig::new(spec(mechanism, 2, 32.0));
        for (id_tag, from) in [("a", 20), ("b", 23), ("c", 9)] {
            put(&mut rig, id_tag, from, (from + 2) % 24, 40.0).unwrap();
        }
        let rival = rig.plug(1, "rich", 60.0);
        let promise = rig.bid(rival, rig.bid_input(60.0, 3.0, Some(200.0))).promise.unwrap();
        rig.run(Span::minutes(58));
        rig.plug(0, "c", 40.0);
        rig.run(Span::minutes(122));
        assert!(rig.unplug(0).energy().kwh() > 39.99, "{mechanism}");
        assert!(rig.unplug(1).energy() >= promise.offer.energy * 0.99, "{mechanism}");
    }
}

#[test]
fn a_permit_that_cannot_be_honoured_is_refused() {
    let mut rig = Rig::new(spec(Kind::Adaptive, 2, 32.0));
    let refusal = |result: Result<Answer, Refusal>| result.unwrap_err().to_string();
    assert!(refusal(put(&mut rig, "a", 22, 0, 45.0)).contains("44.2 kWh"));
    put(&mut rig, "a", 22, 2, 60.0).unwrap();
    assert!(refusal(put(&mut rig, "b", 23, 1, 35.0)).contains("cannot deliver"));
    put(&mut rig, "b", 23, 1, 25.0).unwrap();
    assert!(refusal(put(&mut rig, "c", 0, 6, 1.0)).contains("connectors"));
    put(&mut rig, "c", 1, 6, 50.0).unwrap();
    put(&mut rig, "a", 22, 2, 62.0).unwrap();
}

#[test]
fn a_late_stop_does_not_refill_a_permit() {
    let mut rig = Rig::new(spec(Kind::Adaptive, 2, 64.0));
    put(&mut rig, "p", 5, 23, 10.0).unwrap();
    let charge = |rig: &mut Rig, charger, kwh| {
        let session = rig.plug(charger, "p", kwh);
        rig.ask(Command::Boost { session, on: true }).unwrap();
        rig.run(hours(0.6));
    };
    charge(&mut rig, 0, 1.0);
    let report =
        Report::Status { connector: 1, status: Status::Available, error: None, at: rig.now };
    rig.tell(Event::Report { charger: name(0), call: 0, report });
    rig.run(hours(0.1));
    charge(&mut rig, 1, 9.0);
    assert!(rig.unplug(1).is_by_permit());
    rig.restart();
    rig.connect();
    rig.unplug(0);
    charge(&mut rig, 1, 9.0);
    assert_eq!(rig.unplug(1).bill.total(), Money::from_units(9.0 * 0.5));
}

#[test]
fn a_booking_under_a_shared_tag_is_met_only_at_its_own_connector() {
    let shared_tags = vec!["FREE".to_owned()];
    let mut rig = Rig::new(SiteSpec { shared_tags, ..spec(Kind::Adaptive, 2, 64.0) });
    let booking = Command::Book {
        key: "key".to_owned(),
        id_tag: "free".to_owned(),
        arrival: Some(rig.now + Span::minutes(10)),
        connector_id: Some(ConnectorId { charger: name(1), connector: 1 }),
        bid_input: rig.bid_input(10.0, 4.0, None),
        owner: Some("booker".to_owned()),
    };
    rig.ask(booking).unwrap();
    let owners = [0, 1].map(|charger| {
        rig.plug(charger, "free", 10.0);
        rig.unplug(charger).owner
    });
    assert_eq!(owners, [None, Some("booker".to_owned())]);
}
