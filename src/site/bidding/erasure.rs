//! Erases what bidding knows of a driver.

use super::{Bidding, Booking};
use crate::{
    site::{Urgency, context::Context, records::Key, tag_key},
    units::Timestamp,
};

impl Bidding {
    /// With `until`, only what is left of the card's holders up to then.
    pub fn erase_driver(&mut self, cx: &mut Context, id_tag: &str, until: Option<Timestamp>) {
        let key = tag_key(id_tag);
        let theirs = |booking: &&Booking| {
            tag_key(&booking.id_tag) == key && until.is_none_or(|at| booking.request.arrival < at)
        };
        for id in
            self.bookings.values().filter(theirs).map(|booking| booking.id).collect::<Vec<_>>()
        {
            // One whose car has come cannot be cancelled, and holds nothing.
            self.cancel_booking(cx, id).ok();
            self.bookings.remove(&id);
            cx.journal.touch(Key::Booking(id), Urgency::Now);
        }
        self.drivers.forget_habit(cx, &key);
        if until.is_none() {
            // The driver may have neither.
            self.permits.remove(cx, id_tag).ok();
            self.drivers.remove(cx, id_tag).ok();
        }
    }
}
