//! What the site knows of id tags: who may charge, and their habits.

use std::collections::{BTreeMap, BTreeSet};

use super::{Tag, Week};
use crate::{
    market::Visit,
    site::{
        HORIZON, IdTags, Refusal, Session, Urgency, Verdict,
        context::Context,
        new_tag_key,
        records::{Key, Stored, stored},
        tag_key,
    },
    units::{Span, Timestamp, WattHours, Watts},
};

/// Beyond this many, the habits of the drivers who have stayed away longest are forgotten.
const MOST_HABITS: usize = 5_000;
/// The weight of the latest stay in a habit.
const RECENCY: f64 = 0.3;
/// A stay that took less than this was a failed attempt, and no habit.
const LEAST_CHARGE: WattHours = WattHours(500.0);

/// What a driver usually takes, and how long they stay.
#[derive(Debug, Clone, Copy)]
pub struct Habit {
    pub energy: WattHours,
    pub stay: Span,
    seen: Timestamp,
    /// The most that the car takes, if that was less than its connector gave.
    pub power: Option<Watts>,
}

stored!(Habit { energy, stay, seen, power });

/// Everything is keyed by [`tag_key`].
#[derive(Debug, Default)]
pub struct Drivers {
    /// The configuration's list. `None` admits any tag.
    listed: Option<BTreeSet<String>>,
    tags: BTreeMap<String, Tag>,
    habits: BTreeMap<String, Habit>,
    /// Only registered tags have one.
    weeks: BTreeMap<String, Week>,
}

impl Drivers {
    /// The tags under which chargers start by themselves count as listed.
    pub fn configure<'a>(&mut self, id_tags: &'a IdTags, autostart: impl Iterator<Item = &'a str>) {
        self.listed = match id_tags {
            IdTags::Any => None,
            IdTags::Listed(tags) => {
                Some(tags.iter().map(String::as_str).chain(autostart).map(tag_key).collect())
            }
        };
    }

    pub fn tags(&self) -> impl Iterator<Item = &Tag> {
        self.tags.values()
    }

    pub fn tag(&self, key: &str) -> Option<&Tag> {
        self.tags.get(key)
    }

    pub fn habit(&self, key: &str) -> Option<&Habit> {
        self.habits.get(key)
    }

    pub fn week(&self, key: &str) -> Option<&Week> {
        self.weeks.get(key)
    }

    pub fn admits_any(&self) -> bool {
        self.listed.is_none()
    }

    /// The verdict on a tag that is registered or that the configuration admits.
    pub fn verdict(&self, key: &str, now: Timestamp) -> Option<Verdict> {
        match self.tags.get(key) {
            Some(tag) if tag.blocked => Some(Verdict::Blocked),
            Some(tag) if tag.expires.is_some_and(|at| at <= now) => Some(Verdict::Expired),
            Some(_) => Some(Verdict::Accepted),
            None => self
                .listed
                .as_ref()
                .is_none_or(|listed| listed.contains(key))
                .then_some(Verdict::Accepted),
        }
    }

    pub fn put(&mut self, cx: &mut Context, tag: Tag) -> Result<(), Refusal> {
        let key = new_tag_key(&tag.id_tag, &self.tags)?;
        tag.check(cx.now())?;
        cx.journal.touch(Key::Tag(key.clone()), Urgency::Now);
        self.tags.insert(key, tag);
        Ok(())
    }

    pub fn remove(&mut self, cx: &mut Context, id_tag: &str) -> Result<(), Refusal> {
        let key = tag_key(id_tag);
        self.tags.remove(&key).ok_or_else(|| Refusal::NotFound("such tag".to_owned()))?;
        // The card's next holder has plans and habits of their own.
        self.set_week(cx, &key, Week::default());
        self.forget_habit(cx, &key);
        cx.journal.touch(Key::Tag(key), Urgency::Now);
        Ok(())
    }

    pub fn put_week(&mut self, cx: &mut Context, id_tag: &str, week: Week) -> Result<(), Refusal> {
        let key = tag_key(id_tag);
        self.tags.get(&key).ok_or_else(|| Refusal::NotFound("such tag".to_owned()))?;
        week.check(cx.now())?;
        self.set_week(cx, &key, week);
        Ok(())
    }

    fn set_week(&mut self, cx: &mut Context, key: &str, week: Week) {
        match week.is_empty() {
            true => self.weeks.remove(key),
            false => self.weeks.insert(key.to_owned(), week),
        };
        cx.journal.touch(Key::Week(key.to_owned()), Urgency::Now);
    }

    pub fn forget_habit(&mut self, cx: &mut Context, key: &str) {
        self.habits.remove(key);
        cx.journal.touch(Key::Habit(key.to_owned()), Urgency::Now);
    }

    /// Remembers the most that the car of a session has taken.
    pub fn learn_power(&mut self, cx: &mut Context, session: &Session) {
        let test = session.sources().draw_test;
        let own = session.id_tag.as_deref().filter(|tag| !cx.spec().is_shared_tag(tag));
        let Some(key) = own.map(tag_key).filter(|_| test.limit.0 > 0.0) else { return };
        let (energy, seen) = (session.energy(), cx.now());
        if energy >= LEAST_CHARGE && (test.power.is_some() || self.habits.contains_key(&key)) {
            let stay = (seen - session.received).clamp(Span::minutes(15), HORIZON);
            let first = Habit { energy, stay, seen, power: None };
            self.habits.entry(key.clone()).or_insert(first).power = test.power;
            cx.journal.touch(Key::Habit(key), Urgency::Soon);
        }
    }

    /// Updates the driver's habit from a stay that has ended.
    pub fn learn(&mut self, cx: &mut Context, visit: &Visit) {
        if let Some(key) =
            visit.request.driver.as_deref().map(tag_key).filter(|_| visit.taken >= LEAST_CHARGE)
        {
            let stay = (visit.left - visit.request.arrival).clamp(Span::minutes(15), HORIZON);
            let habits = &mut self.habits;
            let habit = habits.entry(key.clone()).or_insert(Habit {
                energy: visit.taken,
                stay,
                seen: visit.left,
                power: None,
            });
            // A car that was not full may have wanted more, so it never lowers the estimate.
            if visit.satisfied || visit.taken > habit.energy {
                habit.energy += (visit.taken - habit.energy) * RECENCY;
            }
            habit.stay = habit.stay + Span::from_hours((stay - habit.stay).hours() * RECENCY);
            habit.seen = visit.left;
            cx.journal.touch(Key::Habit(key), Urgency::Soon);
            if habits.len() > MOST_HABITS {
                let mut seen: Vec<Timestamp> = habits.values().map(|habit| habit.seen).collect();
                let oldest = *seen.select_nth_unstable(MOST_HABITS / 10).1;
                for (key, _) in habits.extract_if(.., |_, habit| habit.seen <= oldest) {
                    cx.journal.touch(Key::Habit(key), Urgency::Soon);
                }
            }
        }
    }

    pub fn restore_tag(&mut self, key: &str, json: &str) -> serde_json::Result<()> {
        self.tags.insert(key.to_owned(), Tag::from_json(json)?);
        Ok(())
    }

    pub fn restore_week(&mut self, key: &str, json: &str) -> serde_json::Result<()> {
        self.weeks.insert(key.to_owned(), Week::from_json(json)?);
        Ok(())
    }

    pub fn restore_habit(&mut self, key: &str, json: &str) -> serde_json::Result<()> {
        self.habits.insert(key.to_owned(), Habit::from_json(json)?);
        Ok(())
    }
}
