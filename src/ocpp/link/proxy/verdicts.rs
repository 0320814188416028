//! What the CPMS last said of each id tag, for the times when it cannot be asked.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    ocpp::{context::Context, json::Json, link::memory::body, read::time},
    site::{Document, Verdict},
    units::{Span, Timestamp},
};

const VERDICT: &str = "ocpp-cpms-verdict";
const MAX_TAGS: usize = 100_000;
/// A verdict that has not changed is stored again only this often.
const REFRESH: Span = Span::days(7);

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

/// By tag in lower case.
#[derive(Default)]
pub struct Verdicts(BTreeMap<String, Given>);

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Given {
    verdict: Verdict,
    at: Timestamp,
    /// When the CPMS wants it forgotten.
    expires: Option<Timestamp>,
}

impl Verdicts {
    pub fn recall(&self, now: Timestamp, tag: &str) -> Option<Verdict> {
        let given = self.0.get(&tag.to_lowercase())?;
        given.expires.is_none_or(|expires| now < expires).then_some(given.verdict)
    }

    pub(super) fn restore(&mut self, document: &Document) -> Result<(), String> {
        if document.kind == VERDICT {
            self.0.insert(document.key.clone(), body(document)?);
        }
        Ok(())
    }
}

/// The verdict on `tag` in a result of the CPMS, which is remembered.
pub fn learn(cx: &mut Context, tag: &str, result: Json) -> Option<Verdict> {
    let info =
        result.fields(["idTagInfo", "idTokenInfo"]).into_iter().find(|info| info.is_object())?;
    let [status, expiry, cache_expiry] =
        info.fields(["status", "expiryDate", "cacheExpiryDateTime"]);
    let verdict = status.among(&STATUSES).unwrap_or(Verdict::Invalid);
    let expires =
        [expiry, cache_expiry].into_iter().find_map(|at| time::parse(at, chrono_tz::UTC, cx.now));
    // A refusal does not lapse into the site's own list.
    let expires = expires.filter(|_| verdict == Verdict::Accepted);
    let (key, given) = (tag.to_lowercase(), Given { verdict, at: cx.now, expires });
    let known = cx.shared.verdicts.0.get(&key);
    if !known
        .is_some_and(|k| (k.verdict, k.expires) == (verdict, expires) && cx.now < k.at + REFRESH)
    {
        cx.keep(VERDICT, &key, &given);
        cx.shared.verdicts.0.insert(key, given);
        forget_oldest(cx);
    }
    Some(verdict)
}

/// Makes room for a tenth more at once, so that the search is rare.
fn forget_oldest(cx: &mut Context) {
    if cx.shared.verdicts.0.len() <= MAX_TAGS {
        return;
    }
    let mut by_age: Vec<_> =
        cx.shared.verdicts.0.iter().map(|(tag, given)| (given.at, tag.clone())).collect();
    by_age.sort_unstable();
    for (_, tag) in by_age.iter().take(MAX_TAGS / 10) {
        cx.shared.verdicts.0.remove(tag);
        cx.forget(VERDICT, tag);
    }
}
