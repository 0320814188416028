//! What the site knows of id tags: who may charge, their permits, and their habits.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{Datelike, Days, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::{IdTags, Refusal, Site, Urgency, Verdict, journal::Key};
use crate::{
    market::{CarId, Offer, PriceParts, Promise, Visit},
    units::{Money, Price, Span, Timestamp, WattHours},
};

const MOST_TAGS: usize = 200_000;
/// Beyond this many, the habits of the drivers who have stayed away longest are forgotten.
const MOST_HABITS: usize = 5_000;
/// The weight of the latest stay in a habit.
const RECENCY: f64 = 0.3;
/// A stay that took less than this was a failed attempt, and no habit.
const A_CHARGE: WattHours = WattHours(500.0);
const DAY_MINUTES: u32 = 24 * 60;

/// An id tag that the operator has registered.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Tag {
    pub id_tag: String,
    pub name: Option<String>,
    pub blocked: bool,
    pub expires: Option<Timestamp>,
    /// The driver's saved preferences.
    pub energy: Option<WattHours>,
    pub stay: Option<Span>,
    pub max_price: Option<Price>,
}

/// The right to an amount of energy within the same hours of each day, at a fixed price.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Permit {
    pub id_tag: String,
    /// Minutes after local midnight. If `until` is not after `from`, it is on the next day.
    pub from: u32,
    pub until: u32,
    /// Whether it holds on each weekday, Monday first.
    pub days: [bool; 7],
    pub energy: WattHours,
    /// For one day's energy.
    pub price: Money,
    pub expires: Option<Timestamp>,
}

/// A permit, with what was taken of it in the window that ends then.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Holder {
    pub permit: Permit,
    pub used: Option<(Timestamp, WattHours)>,
}

/// What a driver usually takes, and how long they stay.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Habit {
    pub energy: WattHours,
    pub stay: Span,
    seen: Timestamp,
}

/// Everything is keyed by [`key`].
#[derive(Debug, Default)]
pub(super) struct Drivers {
    /// The configuration's list. `None` admits any tag.
    listed: Option<BTreeSet<String>>,
    pub tags: BTreeMap<String, Tag>,
    pub permits: BTreeMap<String, Holder>,
    pub habits: BTreeMap<String, Habit>,
}

/// OCPP compares id tags without regard to case.
pub(super) fn key(id_tag: &str) -> String {
    id_tag.to_lowercase()
}

impl Drivers {
    pub fn list(&mut self, id_tags: &IdTags) {
        self.listed = match id_tags {
            IdTags::Any => None,
            IdTags::Listed(tags) => Some(tags.iter().map(|tag| key(tag)).collect()),
        };
    }

    pub fn verdict(&self, id_tag: &str, now: Timestamp) -> Verdict {
        let key = key(id_tag);
        let holds = |holder: &Holder| holder.permit.expires.is_none_or(|at| now < at);
        match self.tags.get(&key) {
            Some(tag) if tag.blocked => Verdict::Blocked,
            Some(tag) if tag.expires.is_some_and(|at| at <= now) => Verdict::Expired,
            Some(_) => Verdict::Accepted,
            None if self.listed.as_ref().is_none_or(|listed| listed.contains(&key)) => {
                Verdict::Accepted
            }
            None if self.permits.get(&key).is_some_and(holds) => Verdict::Accepted,
            None => Verdict::Invalid,
        }
    }

    /// A site that admits any tag needs none.
    pub fn verdict_without_tag(&self) -> Option<Verdict> {
        self.listed.is_none().then_some(Verdict::Accepted)
    }
}

impl Holder {
    /// The start of the permit's present or next window, if it begins by `latest`, and what is left of it as a promise.
    pub fn promise(
        &self,
        now: Timestamp,
        latest: Timestamp,
        zone: Tz,
    ) -> Option<(Timestamp, Promise)> {
        let permit = &self.permit;
        let yesterday = now.local(zone).date_naive().checked_sub_days(Days::new(1))?;
        let mut windows = yesterday.iter_days().take(3).filter_map(|day| {
            let at = |minutes: u32| {
                let local = day.and_time(NaiveTime::MIN) + TimeDelta::minutes(minutes.into());
                // A time that the clocks skip is an hour later.
                let zoned = |local| zone.from_local_datetime(&local).earliest();
                zoned(local).or_else(|| zoned(local + TimeDelta::hours(1))).map(Timestamp::from)
            };
            let until = permit.until + if permit.until <= permit.from { DAY_MINUTES } else { 0 };
            permit.days[day.weekday().num_days_from_monday() as usize]
                .then_some((at(permit.from)?, at(until)?))
        });
        let (start, by) = windows.find(|&(start, end)| now < end && start <= latest)?;
        let used =
            self.used.filter(|&(end, _)| end == by).map_or(WattHours::ZERO, |(_, used)| used);
        let energy = permit.energy - used;
        let price =
            PriceParts { energy: permit.price * (energy / permit.energy), ..PriceParts::default() };
        let offer = Offer { energy, by, price, schedule: None };
        let valid = energy.0 > 1.0 && permit.expires.is_none_or(|at| start.max(now) < at);
        valid.then_some((
            start,
            Promise { offer, made: start, after: WattHours::ZERO, permit: true },
        ))
    }
}

impl Site {
    pub(super) fn put_tag(&mut self, tag: Tag) -> Result<(), Refusal> {
        let key = new_key(&tag.id_tag, &self.drivers.tags)?;
        super::BidInput { energy: tag.energy, ..super::BidInput::default() }.check(self.now)?;
        if tag.stay.is_some_and(|stay| stay <= Span::ZERO || stay > super::HORIZON) {
            return Err(Refusal::invalid("stay", "must be above 0 and at most 7 days"));
        }
        if tag.max_price.is_some_and(|price| !(0.0..=1e6).contains(&price.0)) {
            return Err(Refusal::invalid("max_price", "must be from 0 to 1000000"));
        }
        self.journal.touch(Key::Tag(key.clone()), Urgency::Now);
        self.drivers.tags.insert(key, tag);
        Ok(())
    }

    pub(super) fn remove_tag(&mut self, id_tag: &str) -> Result<(), Refusal> {
        self.drivers
            .tags
            .remove(&key(id_tag))
            .ok_or_else(|| Refusal::NotFound("such tag".to_owned()))?;
        self.journal.touch(Key::Tag(key(id_tag)), Urgency::Now);
        Ok(())
    }

    pub(super) fn put_permit(&mut self, permit: Permit) -> Result<(), Refusal> {
        let key = new_key(&permit.id_tag, &self.drivers.permits)?;
        super::BidInput { energy: Some(permit.energy), ..super::BidInput::default() }
            .check(self.now)?;
        for (field, wrong, problem) in [
            ("from", permit.from >= DAY_MINUTES, "must be a time of day"),
            ("until", permit.until > DAY_MINUTES, "must be a time of day"),
            ("days", !permit.days.contains(&true), "must name at least one day"),
            ("price", permit.price < Money::ZERO, "must be at least 0"),
        ] {
            if wrong {
                return Err(Refusal::invalid(field, problem));
            }
        }
        let used = self.drivers.permits.get(&key).and_then(|holder| holder.used);
        self.journal.touch(Key::Permit(key.clone()), Urgency::Now);
        self.drivers.permits.insert(key, Holder { permit, used });
        self.replan();
        Ok(())
    }

    pub(super) fn remove_permit(&mut self, id_tag: &str) -> Result<(), Refusal> {
        self.drivers
            .permits
            .remove(&key(id_tag))
            .ok_or_else(|| Refusal::NotFound("such permit".to_owned()))?;
        self.journal.touch(Key::Permit(key(id_tag)), Urgency::Now);
        self.replan();
        Ok(())
    }

    /// Gives back to its permit what an ended session did not take of it.
    pub(super) fn use_permit(&mut self, id: CarId) {
        let Some(session) = self.sessions.get(&id) else { return };
        let Some((promise, tag)) =
            session.promise.as_ref().filter(|p| p.permit).zip(session.id_tag.as_deref())
        else {
            return;
        };
        if let Some(holder) = self.drivers.permits.get_mut(&key(tag)) {
            let untaken = (promise.target() - session.meter.energy)
                .max(WattHours::ZERO)
                .min(promise.offer.energy);
            holder.used = Some((promise.offer.by, holder.permit.energy - untaken));
            self.journal.touch(Key::Permit(key(tag)), Urgency::Now);
        }
    }

    /// Learns from a stay that has ended, and has the mechanism do so.
    pub(super) fn learn(&mut self, visit: Visit) {
        if let Some(key) =
            visit.request.driver.as_deref().map(key).filter(|_| visit.taken >= A_CHARGE)
        {
            let stay =
                (visit.left - visit.request.arrival).clamp(Span::minutes(15), super::HORIZON);
            let habits = &mut self.drivers.habits;
            let habit = habits.entry(key.clone()).or_insert(Habit {
                energy: visit.taken,
                stay,
                seen: visit.left,
            });
            // A car that was not full may have wanted more, so it never lowers the estimate.
            if visit.satisfied || visit.taken > habit.energy {
                habit.energy += (visit.taken - habit.energy) * RECENCY;
            }
            habit.stay = habit.stay + Span::from_hours((stay - habit.stay).hours() * RECENCY);
            habit.seen = visit.left;
            self.journal.touch(Key::Habit(key), Urgency::Soon);
            if habits.len() > MOST_HABITS {
                let mut seen: Vec<Timestamp> = habits.values().map(|habit| habit.seen).collect();
                let oldest = *seen.select_nth_unstable(MOST_HABITS / 10).1;
                for (key, _) in habits.extract_if(.., |_, habit| habit.seen <= oldest) {
                    self.journal.touch(Key::Habit(key), Urgency::Soon);
                }
            }
        }
        self.planner.visits.push(visit);
        self.think_soon();
    }
}

fn new_key<T>(id_tag: &str, known: &BTreeMap<String, T>) -> Result<String, Refusal> {
    check_tag(id_tag)?;
    let key = key(id_tag);
    if known.len() >= MOST_TAGS && !known.contains_key(&key) {
        return Err(Refusal::Conflict(format!("a site holds at most {MOST_TAGS} of these")));
    }
    Ok(key)
}

pub(super) fn check_tag(id_tag: &str) -> Result<(), Refusal> {
    let fits = (1..=255).contains(&id_tag.len()) && !id_tag.contains(char::is_control);
    fits.then_some(())
        .ok_or_else(|| Refusal::invalid("id_tag", "must have 1 to 255 printable characters"))
}
