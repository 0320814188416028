//! What the CPMS last said of each id tag, for the times when it cannot be asked.

use std::collections::BTreeMap;

use super::{
    json::Json,
    read::time,
    records::{
        self, stored_as,
        v1::{StatusRecord, VerdictRecord},
    },
};
use crate::{
    site::{Document, Verdict},
    units::{Span, Timestamp},
};

const MAX_TAGS: usize = 100_000;
/// A verdict that has not changed is stored again only this often.
const REFRESH_INTERVAL: Span = Span::days(7);

const STATUSES: [(&str, Verdict); 8] = [
    ("Accepted", Verdict::Accepted),
    // The tag is good. Whether it may charge twice at once is for the charger to enforce.
    ("ConcurrentTx", Verdict::Accepted),
    ("Blocked", Verdict::Blocked),
    ("NoCredit", Verdict::Blocked),
    ("NotAllowedTypeEVSE", Verdict::Blocked),
    ("NotAtThisLocation", Verdict::Blocked),
    ("NotAtThisTime", Verdict::Blocked),
    ("Expired", Verdict::Expired),
];

/// By id tag in lower case, since OCPP compares tags without regard to case.
#[derive(Default)]
pub struct AuthorizationCache(BTreeMap<String, Entry>);

struct Entry {
    verdict: Verdict,
    at: Timestamp,
    /// When the CPMS wants it forgotten.
    expires: Option<Timestamp>,
}

stored_as!(Verdict, StatusRecord {
    Accepted = Accepted,
    Blocked = Blocked,
    Expired = Expired,
    Invalid = Invalid,
});

impl AuthorizationCache {
    pub fn restore(records: Vec<(String, VerdictRecord)>) -> Self {
        let entry = |(tag, VerdictRecord { verdict, at, expires })| {
            (tag, Entry { verdict: verdict.into(), at, expires })
        };
        Self(records.into_iter().map(entry).collect())
    }

    pub fn get(&self, now: Timestamp, id_tag: &str) -> Option<Verdict> {
        let entry = self.0.get(&id_tag.to_lowercase())?;
        entry.expires.is_none_or(|expires| now < expires).then_some(entry.verdict)
    }

    /// Reads the verdict on `id_tag` from a result of the CPMS, and remembers it.
    pub fn update(
        &mut self,
        now: Timestamp,
        id_tag: &str,
        result: Json,
        mut save: impl FnMut(Document),
    ) -> Option<Verdict> {
        let infos = result.fields(["idTagInfo", "idTokenInfo"]);
        let info = infos.into_iter().find(|info| info.is_object())?;
        let [status, expiry, cache_expiry] =
            info.fields(["status", "expiryDate", "cacheExpiryDateTime"]);
        let verdict = status.among(&STATUSES).unwrap_or(Verdict::Invalid);
        let expires =
            [expiry, cache_expiry].into_iter().find_map(|at| time::parse(at, chrono_tz::UTC, now));
        // A refusal never expires, or the site's own list of tags would then admit the tag.
        let expires = expires.filter(|_| verdict == Verdict::Accepted);
        let key = id_tag.to_lowercase();
        let is_current = |known: &Entry| {
            (known.verdict, known.expires) == (verdict, expires)
                && now < known.at + REFRESH_INTERVAL
        };
        if !self.0.get(&key).is_some_and(is_current) {
            let record = VerdictRecord { verdict: verdict.into(), at: now, expires };
            save(records::verdict(&key, Some(&record)));
            self.0.insert(key, Entry { verdict, at: now, expires });
            self.evict_oldest(save);
        }
        Some(verdict)
    }

    /// Evicts a tenth at once, so that sorting is rare.
    fn evict_oldest(&mut self, mut save: impl FnMut(Document)) {
        if self.0.len() <= MAX_TAGS {
            return;
        }
        let mut by_age: Vec<_> = self.0.iter().map(|(tag, e)| (e.at, tag.clone())).collect();
        by_age.sort_unstable();
        for (_, tag) in by_age.iter().take(MAX_TAGS / 10) {
            self.0.remove(tag);
            save(records::verdict(tag, None));
        }
    }
}
