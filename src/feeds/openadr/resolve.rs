//! From a server's events to a site's signals: targets, units, and priority for each payload type.

use std::{cmp::Reverse, collections::BinaryHeap, ops::Range};

use ring::digest::{SHA256, digest};
use serde_json::Value;

use super::{
    client::{self, Objects},
    event::Event,
};
use crate::{
    feeds::settings::OpenAdr,
    grid::{Signal, SignalKind},
    input::quoted,
    units::{Price, Span, Timestamp, Watts},
};

/// The origin of the signals, and the subject of the feed's alerts.
pub const NAME: &str = "openadr";
const LIMIT: &str = "IMPORT_CAPACITY_LIMIT";
/// The limit wherever no other holds (section 8.10.1 of the 3.1 User Guide).
const SUBSCRIPTION: &str = "IMPORT_CAPACITY_SUBSCRIPTION";
const SIMPLE: &str = "SIMPLE";
const PRICE: &str = "PRICE";
/// Of each payload type, the earliest. Later ones follow as these pass.
const MAX_SIGNALS: usize = 5000;
const MAX_CLAIMS: usize = 500_000;

/// What the events are read for.
pub struct Terms<'a> {
    pub site: &'a str,
    pub currency: &'a str,
    pub settings: &'a OpenAdr,
    pub now: Timestamp,
}

/// A payload type of an event that could not be used.
#[derive(Debug)]
pub struct Fault {
    /// How the ids of the signals that it gave before begin.
    pub prefix: String,
    pub message: String,
}

/// What one event asks for a stretch of time.
struct Claim<'a> {
    event: &'a str,
    span: Range<Timestamp>,
    payload: &'static str,
    /// The lowest wins: anything over a subscription, then by priority, then the stricter limit or the newer price.
    rank: (bool, u64, i64),
    /// None for SIMPLE's level 0, which still overrules a lesser event.
    kind: Option<SignalKind>,
}

impl Terms<'_> {
    pub fn resolve(&self, programs: &Objects, events: &Objects) -> (Vec<Signal>, Vec<Fault>) {
        let (mut signals, mut faults) = (Vec::new(), Vec::new());
        let prefix = |event: &str, kind: &str| format!("{NAME}:{event}:{}:", kind.to_lowercase());
        for rivals in [&[LIMIT, SUBSCRIPTION][..], &[SIMPLE], &[PRICE]] {
            let mut claims = Vec::new();
            let all = rivals.iter().flat_map(|&kind| events.iter().map(move |event| (kind, event)));
            for (kind, (id, event)) in all.filter(|(kind, (_, event))| self.concerns(event, kind)) {
                let program = client::id(&event["programID"]).and_then(|id| programs.get(&id));
                let problem = match self.claims(id, event, program, kind) {
                    Ok(own) if claims.len() + own.len() <= MAX_CLAIMS => {
                        claims.extend(own);
                        continue;
                    }
                    Ok(_) => "the events have too many intervals".to_owned(),
                    Err(problem) => problem,
                };
                let message =
                    format!("the {kind} of event {} cannot be used: {problem:.300}", quoted(id));
                faults.push(Fault { prefix: prefix(id, kind), message });
            }
            let won = winners(&mut claims)
                .into_iter()
                .filter(|(span, _)| span.end > self.now.floor(Span::minutes(60)));
            let won = won.filter_map(|(Range { start, end }, claim)| {
                let id = format!("{}{}", prefix(claim.event, claim.payload), start.0);
                Some(Signal { id, origin: NAME.to_owned(), start, end, kind: claim.kind? })
            });
            signals.extend(won.take(MAX_SIGNALS));
        }
        (signals, faults)
    }

    /// Says so if the site has no names of its own, and thus obeys an event that may be for another.
    pub fn warning(&self, events: &Objects) -> Option<String> {
        let used = |event| {
            [LIMIT, SUBSCRIPTION, SIMPLE, PRICE].iter().any(|kind| self.concerns(event, kind))
        };
        let mut targeted = events.iter().filter(|(_, event)| targets(event).next().is_some());
        let (id, event) =
            targeted.find(|(_, event)| used(event)).filter(|_| self.settings.targets.is_empty())?;
        let names: Vec<String> = targets(event).take(5).map(|name| quoted(&name)).collect();
        Some(format!(
            "event {} has the targets {}, and applies here because [site.openadr] has no `targets`; \
             list this site's names there, so that events for other sites are ignored",
            quoted(id),
            names.join(", ")
        ))
    }

    /// Whether the event addresses this site, and has payloads of this type.
    fn concerns(&self, event: &Value, kind: &str) -> bool {
        let ours = &self.settings.targets;
        let mut theirs = targets(event).peekable();
        let addressed =
            ours.is_empty() || theirs.peek().is_none() || theirs.any(|name| ours.contains(&name));
        let mut payloads =
            list(&event["intervals"]).flat_map(|interval| list(&interval["payloads"]));
        addressed && payloads.any(|payload| payload["type"] == kind)
    }

    fn claims<'a>(
        &self,
        id: &'a str,
        json: &Value,
        program: Option<&Value>,
        kind: &'static str,
    ) -> Result<Vec<Claim<'a>>, String> {
        let event: Event = serde_path_to_error::deserialize(json).map_err(|e| e.to_string())?;
        let descriptors =
            [json].into_iter().chain(program).flat_map(|owner| list(&owner["payloadDescriptors"]));
        let described = |field: &str| {
            descriptors
                .clone()
                .filter(|own| own["payloadType"] == kind)
                .find_map(|own| own[field].as_str())
        };
        // Whole days, so that an unchanged event gives the same signals at the next poll.
        let today = self.now.floor(Span::days(1));
        let window = today..today + Span::days(9);
        // The same for a site and an event at every poll, and on every node.
        let chance =
            f64::from(digest(&SHA256, format!("{} {id}", self.site).as_bytes()).as_ref()[0])
                / 127.5
                - 1.0;
        let newness = event.issued().map_or(0, |at| -at.0);
        let pieces =
            event.pieces(kind, self.now, &window, chance)?.into_iter().map(|(span, value)| {
                let number = value.as_f64().or_else(|| value.as_str()?.parse().ok());
                let number = number.ok_or_else(|| format!("{value} is not a number"))?;
                let (tie, signal) = match kind {
                    PRICE => (
                        newness,
                        Some(SignalKind::Price(self.price(
                            number,
                            described("units"),
                            described("currency"),
                        )?)),
                    ),
                    SIMPLE => (-number as i64, self.level(number)?.map(SignalKind::Limit)),
                    _ => limit(number, described("units"))
                        .map(|limit| (limit.0 as i64, Some(SignalKind::Limit(limit))))?,
                };
                let rank = (kind == SUBSCRIPTION, event.priority.unwrap_or(u64::MAX), tie);
                Ok(Claim { event: id, span, payload: kind, rank, kind: signal })
            });
        pieces.collect()
    }

    fn price(
        &self,
        number: f64,
        units: Option<&str>,
        currency: Option<&str>,
    ) -> Result<Price, String> {
        if let Some(theirs) = currency.filter(|theirs| !theirs.eq_ignore_ascii_case(self.currency))
        {
            return Err(format!(
                "it is in {}, and the site's currency is {}",
                quoted(theirs),
                self.currency
            ));
        }
        let price = match &*units.unwrap_or("KWH").to_uppercase() {
            "KWH" => number,
            "MWH" => number / 1000.0,
            other => return Err(format!("it is per {}, not per KWH or MWH", quoted(other))),
        };
        (price.abs() <= 1e6)
            .then_some(Price(price))
            .ok_or_else(|| format!("{number:e} is no price"))
    }

    fn level(&self, level: f64) -> Result<Option<Watts>, String> {
        if ![0.0, 1.0, 2.0, 3.0].contains(&level) {
            return Err(format!("{level} is not a level from 0 to 3"));
        }
        let limit = self.settings.simple_kw.iter().take(level as usize).next_back();
        match limit {
            None if level > 0.0 => Err("simple_kw does not say what its levels mean".to_owned()),
            _ => Ok(limit.copied().map(Watts::from_kw)),
        }
    }
}

fn limit(number: f64, units: Option<&str>) -> Result<Watts, String> {
    let watts = match &*units.unwrap_or("KW").to_uppercase() {
        "W" => number,
        "KW" | "KVA" => number * 1e3,
        "MW" => number * 1e6,
        other => return Err(format!("it is in {}, not in W, KW, KVA or MW", quoted(other))),
    };
    (watts >= 0.0)
        .then_some(Watts(watts.min(1e12)))
        .ok_or_else(|| format!("{number} is below zero"))
}

/// A target is a name in version 3.1, and a type with a list of names in 3.0.
fn targets(event: &Value) -> impl Iterator<Item = String> {
    let names = |target| list(Value::get(target, "values").unwrap_or(&Value::Null)).chain([target]);
    list(&event["targets"]).flat_map(names).filter_map(client::id)
}

fn list(value: &Value) -> impl Iterator<Item = &Value> + Clone {
    value.as_array().into_iter().flatten()
}

/// The claim of the lowest rank at each time, in order. Neighbours that say the same are joined.
fn winners<'a, 'b>(claims: &'a mut [Claim<'b>]) -> Vec<(Range<Timestamp>, &'a Claim<'b>)> {
    claims.sort_by_key(|claim| claim.span.start);
    let mut edges: Vec<_> =
        claims.iter().flat_map(|claim| [claim.span.start, claim.span.end]).collect();
    edges.sort();
    edges.dedup();
    let mut waiting = claims.iter().enumerate().peekable();
    let mut begun = BinaryHeap::new();
    let mut won: Vec<(Range<Timestamp>, &Claim)> = Vec::new();
    for &[start, end] in edges.array_windows() {
        while let Some((index, claim)) = waiting.next_if(|(_, claim)| claim.span.start <= start) {
            begun.push((Reverse(claim.rank), index));
        }
        while begun.peek().is_some_and(|&(_, index)| claims[index].span.end <= start) {
            begun.pop();
        }
        let Some(best) = begun.peek().map(|&(_, index)| &claims[index]) else { continue };
        match won.last_mut() {
            Some((span, last))
                if (span.end, last.event, last.kind) == (start, best.event, best.kind) =>
            {
                span.end = end
            }
            _ => won.push((start..end, best)),
        }
    }
    won
}
