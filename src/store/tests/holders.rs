//! Card holders, and the sums of their sessions.

use super::*;
use crate::store::{CardPeriod, SessionFilter};

on_both!(a_link_lasts_until_it_is_replaced_or_its_card_is_removed, totals_follow_the_filter);

async fn a_link_lasts_until_it_is_replaced_or_its_card_is_removed(target: TestStore) {
    let (store, card) = (target.open().await, awkward());
    let opens = async |site, secret: &str| store.driver_link_by_secret(site, secret).await.unwrap();
    let first = store.renew_driver_link("garage", &card, minute(0)).await.unwrap();
    let link = opens("garage", &first).await.unwrap();
    assert_eq!((&link.id_tag, link.since), (&card, Timestamp::MIN));
    assert_eq!(opens("depot", &first).await, None);

    let upper = card.to_ascii_uppercase();
    let second = store.renew_driver_link("garage", &upper, minute(1)).await.unwrap();
    assert!(opens("garage", &first).await.is_none() && opens("garage", &second).await.is_some());

    store.retire_holder("garage", &card, Some("Flat 3".into()), minute(2)).await.unwrap();
    assert_eq!(opens("garage", &second).await, None);
    let third = store.renew_driver_link("garage", &card, minute(3)).await.unwrap();
    assert_eq!(opens("garage", &third).await.unwrap().since, minute(2));
    let former = store.former_holders("garage").await.unwrap();
    assert_eq!((former.len(), former[0].name.as_deref()), (1, Some("Flat 3")));
    assert!(store.remove_driver_link("garage", &card).await.unwrap());
    assert_eq!(store.driver_link("garage", &card).await.unwrap(), None);
}

async fn totals_follow_the_filter(target: TestStore) {
    let (store, lease) = target.garage().await;
    let with_card = |mut session: Session, card: &str| {
        session.id_tag = Some(card.into());
        session.bill.standard.amount = Money(1 << session.id.0);
        session
    };
    let sessions = [
        with_card(ended(session(0, 0), 100.0), "a"),
        with_card(ended(session(1, 100), 200.0), "a"),
        with_card(ended(session(2, 100), 400.0), "b"),
        with_card(session(3, 200), "a"),
    ];
    write(&lease, with_sessions(sessions)).await;
    let totals = async |ended, cards| {
        let filter = SessionFilter { ended, cards, ..SessionFilter::default() };
        let totals = store.session_totals(&filter).await.unwrap();
        (totals.sessions, totals.energy.0, totals.amount.0)
    };
    assert_eq!(totals(Some(minute(60)..minute(160)), None).await, (1, 100.0, 0b1));
    assert_eq!(totals(Some(minute(160)..Timestamp::MAX), None).await, (3, 600.0, 0b1110));
    let later_holder = CardPeriod { id_tag: "A".into(), started: minute(50)..Timestamp::MAX };
    assert_eq!(totals(None, Some(vec![later_holder])).await, (2, 200.0, 0b1010));
    assert_eq!(totals(None, Some(Vec::new())).await, (0, 0.0, 0));
    assert_eq!(store.first_session_end("garage").await.unwrap(), Some(minute(60)));
}
