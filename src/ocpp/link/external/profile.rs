//! Charging profiles from a CPMS or an operator. They never reach the charger: stacked as OCPP
//! says, they become upper bounds that the site plans under.

use crate::{
    ocpp::{
        Version,
        frame::Fault,
        json::Json,
        read::time,
        records::{
            stored_as,
            v1::{AnchorRecord, ExternalProfileRecord, OriginRecord, ScopeRecord},
        },
    },
    units::{Amps, Span, Timestamp},
};

/// The most periods in one of their schedules.
const MAX_PERIODS: usize = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Cpms,
    Operator,
}

#[derive(Debug, Clone, PartialEq)]
pub struct ExternalProfile {
    pub origin: Origin,
    pub id: i64,
    /// 0 is the whole charger, or for a default each of its connectors.
    pub connector: u32,
    pub scope: Scope,
    pub level: i64,
    /// The profile as it was written.
    pub text: String,
    anchor: Anchor,
    valid_from: Option<Timestamp>,
    valid_to: Option<Timestamp>,
    duration: Option<Span>,
    watts: bool,
    periods: Vec<(Span, f64)>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Scope {
    Maximum,
    Default,
    /// With the id that the charger knows. It is empty until the session has been looked up.
    Transaction(String),
    /// It came with a remote start, whose session has not begun yet.
    Start {
        id_tag: String,
        until: Timestamp,
    },
}

/// What the periods of a schedule count from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Anchor {
    /// The start of the session.
    Session,
    At(Timestamp),
    Every(Timestamp, Span),
}

stored_as!(Origin, OriginRecord { Cpms = Cpms, Operator = Operator });

impl Origin {
    pub fn name(self) -> &'static str {
        match self {
            Self::Cpms => "cpms",
            Self::Operator => "operator",
        }
    }
}

impl Scope {
    pub fn named(purpose: Json) -> Option<Self> {
        let maximum = ["ChargePointMaxProfile", "ChargingStationMaxProfile"];
        if maximum.iter().any(|name| purpose.is(name)) {
            Some(Self::Maximum)
        } else if purpose.is("TxDefaultProfile") {
            Some(Self::Default)
        } else {
            purpose.is("TxProfile").then(|| Self::Transaction(String::new()))
        }
    }

    pub fn same_purpose(&self, other: &Self) -> bool {
        let of_session = |scope: &Self| matches!(scope, Self::Transaction(_) | Self::Start { .. });
        self == other || of_session(self) && of_session(other)
    }
}

impl ExternalProfile {
    pub fn read(
        version: Version,
        origin: Origin,
        connector: u32,
        profile: Json,
        now: Timestamp,
    ) -> Result<Self, Fault> {
        let [id, level, purpose, kind, recurrency, from, to, transaction, schedules] = profile
            .fields([
                version.pick("chargingProfileId", "id"),
                "stackLevel",
                "chargingProfilePurpose",
                "chargingProfileKind",
                "recurrencyKind",
                "validFrom",
                "validTo",
                "transactionId",
                "chargingSchedule",
            ]);
        let mut scope = Scope::named(purpose).ok_or(Fault::Value("chargingProfilePurpose"))?;
        if let Scope::Transaction(id) = &mut scope {
            *id = transaction.name().unwrap_or_default();
        }
        // 2.0.1 may offer a car several schedules. The first is the one that holds without a choice.
        let schedule = *schedules.items().first().ok_or(Fault::Missing("chargingSchedule"))?;
        let [start, duration, unit, periods] = schedule.fields([
            "startSchedule",
            "duration",
            "chargingRateUnit",
            "chargingSchedulePeriod",
        ]);
        let time = |json: Json, name| match json.is_missing() {
            true => Ok(None),
            false => time::parse(json, chrono_tz::UTC, now).map(Some).ok_or(Fault::Value(name)),
        };
        let anchor = match time(start, "startSchedule")? {
            _ if kind.is("Relative") && scope != Scope::Maximum => Anchor::Session,
            Some(start) if kind.is("Recurring") => {
                Anchor::Every(start, Span::days(if recurrency.is("Weekly") { 7 } else { 1 }))
            }
            Some(start) => Anchor::At(start),
            None if scope == Scope::Maximum => Anchor::At(now),
            None => Anchor::Session,
        };
        Ok(Self {
            origin,
            id: id.integer().ok_or(Fault::Missing(version.pick("chargingProfileId", "id")))?,
            connector,
            scope,
            level: level.integer().unwrap_or(0),
            text: profile.raw().to_owned(),
            anchor,
            valid_from: time(from, "validFrom")?,
            valid_to: time(to, "validTo")?,
            duration: duration.integer().map(Span::seconds),
            watts: unit
                .among(&[("A", false), ("W", true)])
                .ok_or(Fault::Value("chargingRateUnit"))?,
            periods: read_periods(periods).ok_or(Fault::Value("chargingSchedulePeriod"))?,
        })
    }

    pub fn restore(record: ExternalProfileRecord) -> Self {
        Self {
            origin: record.origin.into(),
            id: record.id,
            connector: record.connector,
            scope: match record.scope {
                ScopeRecord::Maximum => Scope::Maximum,
                ScopeRecord::Default => Scope::Default,
                ScopeRecord::Transaction(id) => Scope::Transaction(id),
                ScopeRecord::Start { id_tag, until } => Scope::Start { id_tag, until },
            },
            level: record.level,
            text: record.text,
            anchor: match record.anchor {
                AnchorRecord::Session => Anchor::Session,
                AnchorRecord::At(start) => Anchor::At(start),
                AnchorRecord::Every(first, every) => Anchor::Every(first, every),
            },
            valid_from: record.valid_from,
            valid_to: record.valid_to,
            duration: record.duration,
            watts: record.watts,
            periods: record.periods,
        }
    }

    pub fn record(&self) -> ExternalProfileRecord {
        ExternalProfileRecord {
            origin: self.origin.into(),
            id: self.id,
            connector: self.connector,
            scope: match self.scope.clone() {
                Scope::Maximum => ScopeRecord::Maximum,
                Scope::Default => ScopeRecord::Default,
                Scope::Transaction(id) => ScopeRecord::Transaction(id),
                Scope::Start { id_tag, until } => ScopeRecord::Start { id_tag, until },
            },
            level: self.level,
            text: self.text.clone(),
            anchor: match self.anchor {
                Anchor::Session => AnchorRecord::Session,
                Anchor::At(start) => AnchorRecord::At(start),
                Anchor::Every(first, every) => AnchorRecord::Every(first, every),
            },
            valid_from: self.valid_from,
            valid_to: self.valid_to,
            duration: self.duration,
            watts: self.watts,
            periods: self.periods.clone(),
        }
    }

    /// Whether it has the id of an older one, or its purpose and stack level (OCPP 1.6, section 5.16.3).
    pub fn replaces(&self, old: &Self) -> bool {
        let same_place = self.connector == old.connector && self.level == old.level;
        self.origin == old.origin
            && (self.id == old.id || same_place && self.scope.same_purpose(&old.scope))
    }

    /// Whether it can never hold again.
    pub fn has_expired(&self, now: Timestamp) -> bool {
        let end = match (self.anchor, self.duration) {
            (Anchor::At(start), Some(duration)) => Some(start + duration),
            _ => None,
        };
        let unclaimed = match self.scope {
            Scope::Start { until, .. } => Some(until),
            _ => None,
        };
        [end, self.valid_to, unclaimed].into_iter().flatten().any(|end| end <= now)
    }

    /// Its limit at `at`, in its own unit, and when that may next change.
    fn limit(&self, at: Timestamp, session: Timestamp) -> (Option<f64>, Timestamp) {
        let valid_to = self.valid_to.unwrap_or(Timestamp::MAX);
        if at >= valid_to {
            return (None, Timestamp::MAX);
        }
        let (start, repeat) = match self.anchor {
            Anchor::Session => (session.min(at), Timestamp::MAX),
            Anchor::Every(first, every) if first <= at => {
                let start = at - Span((at - first).0.rem_euclid(every.0));
                (start, start + every)
            }
            Anchor::At(start) | Anchor::Every(start, _) => (start, Timestamp::MAX),
        };
        let begins = self.valid_from.map_or(start, |from| from.max(start));
        let ends = self.duration.map_or(Timestamp::MAX, |duration| start + duration);
        let begun = self.periods.partition_point(|period| start + period.0 <= at);
        let next_period = self.periods.get(begun).map_or(Timestamp::MAX, |period| start + period.0);
        let changes = [begins, ends, repeat, valid_to, next_period];
        let next =
            changes.into_iter().filter(|&change| change > at).min().unwrap_or(Timestamp::MAX);
        let limit = begun.checked_sub(1).filter(|_| (begins..ends).contains(&at));
        (limit.map(|index| self.periods[index].1), next)
    }
}

/// The limits that a stack of profiles sets over `span`, as the start of each. A transaction's
/// profile outranks a default, a connector's own default outranks the charger's, and then the higher
/// level rules. If the limits change too often to list, the lowest of the rest holds from there on.
pub fn stacked(
    mut profiles: Vec<&ExternalProfile>,
    span: std::ops::Range<Timestamp>,
    session: Timestamp,
    watts_per_amp: f64,
) -> Vec<(Timestamp, Option<Amps>)> {
    profiles
        .sort_by_key(|p| std::cmp::Reverse((p.scope != Scope::Default, p.connector > 0, p.level)));
    let mut periods: Vec<(Timestamp, Option<Amps>)> = Vec::new();
    let mut at = span.start;
    while at < span.end {
        let (mut ruling, mut next) = (None, Timestamp::MAX);
        for profile in &profiles {
            let (limit, change) = profile.limit(at, session);
            next = next.min(change);
            ruling =
                limit.map(|limit| Amps(if profile.watts { limit / watts_per_amp } else { limit }));
            if ruling.is_some() {
                break;
            }
        }
        let full = periods.len() >= MAX_PERIODS;
        match periods.last_mut() {
            Some(last) if last.1 == ruling => {}
            Some(last) if full => last.1 = last.1.into_iter().chain(ruling).reduce(Amps::min),
            _ => periods.push((at, ruling)),
        }
        at = next;
    }
    periods
}

fn read_periods(list: Json) -> Option<Vec<(Span, f64)>> {
    let period = |period: Json| {
        let [start, limit] = period.fields(["startPeriod", "limit"]);
        let start = Span::seconds(start.integer::<u32>()?.into());
        Some((start, limit.number().filter(|&limit| limit >= 0.0)?.min(1e9)))
    };
    let mut periods: Vec<_> = list.items().into_iter().map(period).collect::<Option<_>>()?;
    periods.sort_by_key(|period| period.0);
    (1..=MAX_PERIODS).contains(&periods.len()).then_some(periods)
}
