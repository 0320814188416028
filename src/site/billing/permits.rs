//! The site's permits, by id tag.

use std::collections::BTreeMap;

use super::{Permit, permit::PermitUse, permit_room};
use crate::{
    market::{CarId, Promise},
    site::{
        Refusal, Session, Urgency,
        context::Context,
        new_tag_key,
        records::{Key, Stored},
        tag_key,
    },
    units::{Span, Timestamp, WattHours},
};

/// How long before its hours a permit's holder may plug in.
const LEAD: Span = Span::minutes(3 * 60);
/// How far ahead room is kept for permits.
const REACH: Span = Span::days(1);

#[derive(Debug, Default)]
pub struct Permits {
    /// By [`tag_key`].
    all: BTreeMap<String, PermitUse>,
}

impl Permits {
    pub fn list(&self) -> Vec<Permit> {
        self.all.values().map(|each| each.permit.clone()).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Whether the id tag with this key has a permit that has not expired.
    pub fn admits(&self, key: &str, now: Timestamp) -> bool {
        self.all.get(key).is_some_and(|each| each.permit.expires.is_none_or(|at| now < at))
    }

    pub fn put(&mut self, cx: &mut Context, permit: Permit) -> Result<(), Refusal> {
        let key = new_tag_key(&permit.id_tag, &self.all)?;
        permit.check(cx.now())?;
        let live = |other: &&Permit| other.expires.is_none_or(|at| cx.now() < at);
        let others = self.all.iter().filter(|(other, _)| **other != key);
        let others: Vec<&Permit> = others.map(|(_, each)| &each.permit).filter(live).collect();
        if live(&&permit) {
            permit_room::check(&permit, &others, cx.topology.network(), cx.supply())?;
        }
        let (used, ended) =
            self.all.remove(&key).map(|old| (old.used, old.ended)).unwrap_or_default();
        cx.journal.touch(Key::Permit(key.clone()), Urgency::Now);
        self.all.insert(key, PermitUse { permit, used, ended });
        cx.replan();
        Ok(())
    }

    pub fn remove(&mut self, cx: &mut Context, id_tag: &str) -> Result<(), Refusal> {
        let key = tag_key(id_tag);
        self.all.remove(&key).ok_or_else(|| Refusal::NotFound("such permit".to_owned()))?;
        cx.journal.touch(Key::Permit(key), Urgency::Now);
        cx.replan();
        Ok(())
    }

    /// Gives a car that has just arrived all that its permit has left today.
    pub fn take(&mut self, cx: &mut Context, id_tag: &str, session: CarId) -> Option<Promise> {
        let key = tag_key(id_tag);
        let each = self.all.get_mut(&key)?;
        let (_, promise) = each.promise(cx.now(), cx.now() + LEAD, cx.supply().zone)?;
        let same_hours = each.used.is_some_and(|(end, _)| end == promise.offer.by);
        each.ended.retain(|&(other, _)| same_hours && other != session);
        each.used = Some((promise.offer.by, each.permit.energy));
        cx.journal.touch(Key::Permit(key), Urgency::Now);
        Some(promise)
    }

    /// Gives back to its permit what an ended session did not take of it. A late stop changes only
    /// that session's part, and nothing once the permit's next hours are in use.
    pub fn give_back(&mut self, cx: &mut Context, session: &Session) {
        let promise = session.promise.as_ref().filter(|promise| promise.permit);
        let Some((promise, key)) = promise.zip(session.id_tag.as_deref().map(tag_key)) else {
            return;
        };
        let Some(each) = self.all.get_mut(&key) else { return };
        let Some((_, used)) = each.used.as_mut().filter(|(end, _)| *end == promise.offer.by) else {
            return;
        };
        let taken =
            (session.meter.energy - promise.after).max(WattHours::ZERO).min(promise.offer.energy);
        let counted = each.ended.extract_if(.., |&mut (other, _)| other == session.id).last();
        *used += taken - counted.map_or(promise.offer.energy, |(_, counted)| counted);
        each.ended.push((session.id, taken));
        cx.journal.touch(Key::Permit(key), Urgency::Now);
    }

    /// For each permit in turn, the start of its next hours and what it has left, if that is soon.
    pub fn coming(&self, cx: &Context) -> impl Iterator<Item = Option<(Timestamp, Promise)>> {
        let (now, zone) = (cx.now(), cx.supply().zone);
        self.all.values().map(move |each| each.promise(now, now + REACH, zone))
    }

    pub fn json(&self, key: &str) -> Option<String> {
        self.all.get(key)?.to_json()
    }

    pub fn restore(&mut self, key: &str, json: &str) -> serde_json::Result<()> {
        self.all.insert(key.to_owned(), PermitUse::from_json(json)?);
        Ok(())
    }
}
