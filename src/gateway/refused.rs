//! Lists the chargers and tags that are turned away. Being listed admits nobody.
//!
//! Refusals gather in memory and are written about once a second, so a flood of them costs the store little.

use std::{
    collections::{BTreeMap, HashSet},
    sync::{Mutex, MutexGuard, PoisonError},
};

use crate::{
    gateway::Clock,
    site::{ChargerId, Verdict},
    store::{Error, Refused, RefusedKind, Store},
    units::Timestamp,
};

/// The cause of a charger that no site has.
pub const UNKNOWN_CHARGER: &str = "unknown_charger";
/// The cause of a tag that is not registered.
pub const UNKNOWN_TAG: &str = "unknown_tag";
/// For each write: so many unknown chargers, and as many others. Further ones are not listed.
const MAX_UNWRITTEN: usize = 200;
const MAX_ID_CHARS: usize = 255;

#[derive(Default)]
pub struct RefusedList {
    unwritten: Mutex<Unwritten>,
    writing: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Unwritten {
    refused: BTreeMap<(RefusedKind, String, String), Refused>,
    /// Chargers that have got in, and so leave the list.
    admitted: HashSet<ChargerId>,
}

impl RefusedList {
    pub fn add(&self, mut refused: Refused) {
        let printable = |letter: char| if letter.is_control() { '\u{fffd}' } else { letter };
        refused.id = refused.id.chars().take(MAX_ID_CHARS).map(printable).collect();
        let key = (refused.kind, refused.site.clone(), refused.id.clone());
        let all = &mut self.unwritten().refused;
        let alike = all.values().filter(|other| other.site.is_empty() == refused.site.is_empty());
        match all.get(&key) {
            Some(earlier) => refused.tries += earlier.tries,
            None if alike.count() >= MAX_UNWRITTEN => return,
            None => {}
        }
        all.insert(key, refused);
    }

    pub fn add_tag(&self, site: &str, charger: &ChargerId, id_tag: &str, verdict: Verdict) {
        let (cause, reason) = match verdict {
            Verdict::Invalid => (UNKNOWN_TAG, "this card is not registered"),
            Verdict::Blocked => ("blocked", "this card is blocked"),
            Verdict::Expired => ("expired", "this card has expired"),
            Verdict::Accepted => return,
        };
        self.add(Refused {
            kind: RefusedKind::Tag,
            site: site.to_owned(),
            id: id_tag.to_owned(),
            cause: cause.to_owned(),
            reason: reason.to_owned(),
            source: charger.to_string(),
            at: Clock::System.now(),
            tries: 1,
        });
    }

    pub fn admitted(&self, charger: &ChargerId) {
        let mut unwritten = self.unwritten();
        unwritten.refused.retain(|key, _| key.0 != RefusedKind::Charger || *key.2 != *charger.0);
        unwritten.admitted.insert(charger.clone());
    }

    /// Brings the store up to date. What cannot be written is dropped: whoever tries again is listed again.
    pub async fn write(&self, store: &Store, now: Timestamp) -> Result<(), Error> {
        let _writing = self.writing.lock().await;
        let Unwritten { refused, admitted } = std::mem::take(&mut *self.unwritten());
        if !admitted.is_empty() {
            for listed in store.refused(now).await? {
                if listed.kind == RefusedKind::Charger && admitted.contains(&*listed.id) {
                    store.remove_refused(&listed).await?;
                }
            }
        }
        if !refused.is_empty() {
            store.add_refused(&refused.into_values().collect::<Vec<_>>()).await?;
        }
        Ok(())
    }

    fn unwritten(&self) -> MutexGuard<'_, Unwritten> {
        self.unwritten.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Span;

    #[tokio::test]
    async fn a_flood_of_unknown_ids_is_bounded_and_displaces_no_known_charger() {
        let (store, list) = (Store::open("sqlite::memory:").await.unwrap(), RefusedList::default());
        let refuse = |site: &str, id: String, at| {
            let (kind, site) = (RefusedKind::Charger, site.to_owned());
            let [cause, reason, source] = Default::default();
            list.add(Refused { kind, site, id, cause, reason, source, at, tries: 1 });
        };
        for round in 0..2 {
            let now = Timestamp(round);
            (0..500).for_each(|n| refuse("", format!("{round} {n}\0{}", "x".repeat(n)), now));
            refuse("garage", "CP1".to_owned(), now);
            list.write(&store, now).await.unwrap();
        }
        let listed = store.refused(Timestamp(2)).await.unwrap();
        let (known, unknown): (Vec<_>, Vec<_>) = listed.iter().partition(|r| r.id == "CP1");
        assert_eq!((known[0].tries, unknown.len()), (2, 200));
        assert!(unknown.iter().all(|r| r.id.starts_with("1 ") && !r.id.contains('\0')));
        assert_eq!(store.refused(Timestamp(2) + Span::days(7)).await.unwrap(), []);
    }
}
