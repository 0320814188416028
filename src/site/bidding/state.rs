//! The state that bidding owns.

use std::collections::BTreeMap;

use super::{
    Booking, BookingState, Tag, Week, banks::Banks, drivers::Drivers, early::EarlyBids,
    merge::merge, queue::BidQueue, remote_starts::RemoteStarts,
};
use crate::{
    market::{CarId, Request, Visit, Worth},
    site::{
        ChargerId, DriverView, Permit, Refusal, Verdict,
        billing::Permits,
        context::Context,
        records::{Key, Stored},
        sessions::BidSources,
        tag_key,
    },
    units::Timestamp,
};

#[derive(Debug, Default)]
pub struct Bidding {
    pub(super) drivers: Drivers,
    pub(super) permits: Permits,
    pub(super) bookings: BTreeMap<CarId, Booking>,
    pub(super) banks: Banks,
    pub(super) queue: BidQueue,
    pub(super) early: EarlyBids,
    remote_starts: RemoteStarts,
}

impl Bidding {
    /// Follows a new configuration.
    pub fn configure(&mut self, cx: &Context) {
        let autostart =
            cx.spec().chargers.iter().filter_map(|charger| charger.autostart_tag.as_deref());
        self.drivers.configure(&cx.spec().id_tags, autostart);
        self.banks.forget_layout();
    }

    /// Whether an id tag may charge at `time`.
    pub fn verdict(&self, id_tag: &str, time: Timestamp) -> Verdict {
        let key = tag_key(id_tag);
        let by_permit = || self.permits.admits(&key, time).then_some(Verdict::Accepted);
        self.drivers.verdict(&key, time).or_else(by_permit).unwrap_or(Verdict::Invalid)
    }

    /// The same at one charger, where a remote start may admit an unknown tag.
    pub fn verdict_at(&self, charger: &ChargerId, id_tag: &str, now: Timestamp) -> Verdict {
        match self.verdict(id_tag, now) {
            Verdict::Invalid if self.remote_starts.admits(charger, id_tag, now) => {
                Verdict::Accepted
            }
            verdict => verdict,
        }
    }

    /// Admits a tag for one session at one charger, unless it is blocked or has expired.
    pub fn admit_start(
        &mut self,
        charger: ChargerId,
        id_tag: &str,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        match self.verdict(id_tag, now) {
            Verdict::Blocked => return Err(Refusal::Conflict("this tag is blocked".to_owned())),
            Verdict::Expired => return Err(Refusal::Conflict("this tag has expired".to_owned())),
            Verdict::Invalid => self.remote_starts.add(charger, id_tag, now),
            Verdict::Accepted => {}
        }
        Ok(())
    }

    pub fn end_start(&mut self, charger: &ChargerId, id_tag: &str, now: Timestamp) {
        self.remote_starts.remove(charger, id_tag, now);
    }

    pub fn tag_group(&self, id_tag: &str) -> Option<&str> {
        self.drivers.tag(&tag_key(id_tag))?.group.as_deref()
    }

    /// [`verdict_at`](Self::verdict_at) for a session that may have no tag. A site that admits any tag needs none.
    pub fn session_verdict(
        &self,
        charger: &ChargerId,
        id_tag: Option<&str>,
        now: Timestamp,
    ) -> Option<Verdict> {
        let without = || self.drivers.admits_any().then_some(Verdict::Accepted);
        id_tag.map(|id_tag| self.verdict_at(charger, id_tag, now)).or_else(without)
    }

    /// The bid that these sources make, with what the site remembers of the id tag.
    pub fn merge(
        &self,
        cx: &Context,
        arrival: Timestamp,
        id_tag: Option<&str>,
        sources: &BidSources,
    ) -> (Request, Worth) {
        merge(cx, &self.drivers, arrival, id_tag, sources)
    }

    pub fn tags(&self) -> Vec<Tag> {
        self.drivers.tags().cloned().collect()
    }

    pub fn put_tag(&mut self, cx: &mut Context, tag: Tag) -> Result<(), Refusal> {
        self.drivers.put(cx, tag)
    }

    pub fn remove_tag(&mut self, cx: &mut Context, id_tag: &str) -> Result<(), Refusal> {
        self.drivers.remove(cx, id_tag)
    }

    pub fn driver(&self, id_tag: &str, now: Timestamp) -> DriverView {
        let key = tag_key(id_tag);
        DriverView {
            tag: self.drivers.tag(&key).cloned(),
            week: self.drivers.week(&key).copied().unwrap_or_default(),
            verdict: self.verdict(id_tag, now),
        }
    }

    pub fn put_week(&mut self, cx: &mut Context, id_tag: &str, week: Week) -> Result<(), Refusal> {
        self.drivers.put_week(cx, id_tag, week)
    }

    pub fn learn(&mut self, cx: &mut Context, visit: &Visit) {
        self.drivers.learn(cx, visit);
    }

    pub fn permits(&self) -> &Permits {
        &self.permits
    }

    pub fn put_permit(&mut self, cx: &mut Context, permit: Permit) -> Result<(), Refusal> {
        self.permits.put(cx, permit)
    }

    pub fn remove_permit(&mut self, cx: &mut Context, id_tag: &str) -> Result<(), Refusal> {
        self.permits.remove(cx, id_tag)
    }

    pub fn bookings(&self) -> &BTreeMap<CarId, Booking> {
        &self.bookings
    }

    pub fn queue(&self) -> &BidQueue {
        &self.queue
    }

    /// Puts a bid back in the queue, after a restart or a job that was given up.
    pub fn requeue(&mut self, id: CarId) {
        self.queue.add(id);
    }

    /// A job has taken the bid.
    pub fn hand_over(&mut self, id: CarId) {
        self.queue.hand_over(id);
    }

    /// The body of one of its documents. `None` if that is to be deleted.
    pub fn document(&self, key: &Key) -> Option<String> {
        match key {
            Key::Banks => self.banks.to_json(),
            Key::EarlyBids => self.early.to_json(),
            Key::Tag(tag) => self.drivers.tag(tag)?.to_json(),
            Key::Habit(tag) => self.drivers.habit(tag)?.to_json(),
            Key::Week(tag) => self.drivers.week(tag)?.to_json(),
            Key::Permit(tag) => self.permits.json(tag),
            Key::Booking(id) => self.bookings.get(id)?.to_json(),
            _ => None,
        }
    }

    /// Takes back a document, if it is one of its own.
    pub fn restore(&mut self, kind: &str, key: &str, json: &str) -> serde_json::Result<()> {
        match kind {
            "banks" => self.banks = Banks::from_json(json)?,
            "early_bids" => self.early = EarlyBids::from_json(json)?,
            "tag" => self.drivers.restore_tag(key, json)?,
            "habit" => self.drivers.restore_habit(key, json)?,
            "week" => self.drivers.restore_week(key, json)?,
            "permit" => self.permits.restore(key, json)?,
            "booking" => {
                let booking = Booking::from_json(json)?;
                if booking.state == BookingState::Pending {
                    self.queue.add(booking.id);
                }
                self.bookings.insert(booking.id, booking);
            }
            _ => {}
        }
        Ok(())
    }
}
