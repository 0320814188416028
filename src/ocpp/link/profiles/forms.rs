//! The quirks in force for a charger, and the search for another form of profile when it refuses
//! or ignores one.
//!
//! Each source of quirks outranks those before it: what the charger says, the built-in table, what
//! was learned from refusals, the operator's rules, and the charger's own entry in the configuration.

use std::{collections::VecDeque, time::Duration};

use super::{
    abilities::{abilities, profile_form},
    alternatives::{Accepted, Alternatives},
    attempt::ProfileAttempt,
};
use crate::{
    grid::Wiring,
    ocpp::{
        Pause, ProfileKind, Purpose, Quirks,
        context::Context,
        link::{calls::queue::CallQueue, charger::Charger},
        records::v1::{DoubtRecord, LearnedRecord, LinkRecord},
        write::ProfileForm,
    },
    pacing::Backoff,
    site::{Abilities, Event, Layer},
    units::{Span, Timestamp},
};

/// A form that was learned from refused TxProfiles is put to the test once more after this long. OCPP 1.6
/// gives no reason for a refusal, so the cause may have passed.
const RECHECK_AFTER: Span = Span::days(1);
/// Any refusal in a search may have had a passing cause, so one that found nothing is repeated.
const SEARCH_AGAIN: Backoff =
    Backoff { first: Duration::from_secs(60), longest: Duration::from_secs(24 * 3600) };

#[derive(Default)]
pub struct ProfileForms {
    /// From every source.
    in_force: Quirks,
    /// The form that worked after a refusal.
    learned: Quirks,
    /// The refusal that `learned.purpose` rests on, until its transaction has ended.
    unconfirmed: Option<RefusedTxProfile>,
    accepted: Accepted,
    /// What the site was last told, once the charger is ready.
    announced: Option<Abilities>,
    search: Option<Box<Search>>,
    /// When the next search may begin, if the last found no form and none has been taken since.
    exhausted: Option<Timestamp>,
    /// Such searches in a row.
    failed_searches: u32,
    /// What the last such search added to `learned`, and when.
    to_recheck: Option<Box<(Quirks, Timestamp)>>,
    rechecked: bool,
}

/// Other forms to try, one after another.
struct Search {
    /// The form being tried, as changes to the one that was refused.
    trying: Quirks,
    untried: VecDeque<Quirks>,
    /// The last of them in which a profile was accepted.
    taken: Option<Quirks>,
    /// The transaction of the profile that was refused, if that was a TxProfile, or that was ignored.
    transaction: Option<String>,
    connector: u32,
    since: Timestamp,
    /// It began with a profile that was accepted and had no effect. Only the site can tell what works.
    ignored: bool,
}

struct RefusedTxProfile {
    transaction: String,
    at: Timestamp,
}

impl ProfileForms {
    pub fn restore(record: &LinkRecord) -> Self {
        let learned = &record.learned;
        Self {
            learned: Quirks {
                unit: learned.unit.map(Into::into),
                purpose: learned.purpose.map(Into::into),
                kind: learned.kind.map(Into::into),
                max_periods: learned.max_periods,
                default_on_zero: learned.default_on_zero,
                whole_amps: learned.whole_amps,
                stack_level: learned.stack_level,
                shared_stack_level: learned.shared_stack_level,
                expires: learned.expires,
                needs_current_to_start: learned.needs_current_to_start,
                switches_phases: learned.switches_phases,
                pause: learned.never_pause.then_some(Pause::Hold),
                ..Quirks::default()
            },
            unconfirmed: record.doubt.as_ref().map(|doubt| RefusedTxProfile {
                transaction: doubt.transaction.clone(),
                at: doubt.refused,
            }),
            accepted: Accepted::restore(&record.proven),
            ..Self::default()
        }
    }

    pub fn save(&self, record: &mut LinkRecord) {
        let learned = &self.learned;
        record.learned = LearnedRecord {
            unit: learned.unit.map(Into::into),
            purpose: learned.purpose.map(Into::into),
            kind: learned.kind.map(Into::into),
            max_periods: learned.max_periods,
            default_on_zero: learned.default_on_zero,
            whole_amps: learned.whole_amps,
            stack_level: learned.stack_level,
            shared_stack_level: learned.shared_stack_level,
            expires: learned.expires,
            needs_current_to_start: learned.needs_current_to_start,
            switches_phases: learned.switches_phases,
            never_pause: learned.pause == Some(Pause::Hold),
        };
        record.doubt = self.unconfirmed.as_ref().map(|refused| DoubtRecord {
            transaction: refused.transaction.clone(),
            refused: refused.at,
        });
        record.proven = self.accepted.record();
    }

    pub fn quirks(&self) -> &Quirks {
        &self.in_force
    }

    pub fn learned(&self) -> &Quirks {
        &self.learned
    }

    pub fn form(&self, charger: &Charger) -> ProfileForm {
        profile_form(charger, &self.in_force)
    }

    /// What the site was last told. `None` until the charger is ready for profiles.
    pub fn abilities(&self) -> Option<&Abilities> {
        self.announced.as_ref()
    }

    pub fn is_searching(&self) -> bool {
        self.search.is_some()
    }

    pub fn has_accepted_any(&self) -> bool {
        self.accepted.any()
    }

    pub fn sends_tx_profiles(&self, charger: &Charger) -> bool {
        let takes_none = self.exhausted.is_some() && !self.accepted.any();
        self.form(charger).purpose == Purpose::Transaction
            && self.in_force.uncontrolled != Some(true)
            && !takes_none
    }

    pub fn has_accepted_tx_profile(&self) -> bool {
        self.accepted.tx_profile
    }

    /// Works out the quirks in force, and tells the site if a ready charger's abilities have changed.
    pub fn refresh(&mut self, cx: &mut Context, charger: &Charger, queue: &mut CallQueue) {
        let mut quirks = charger.identity().map(Quirks::built_in).unwrap_or_default();
        quirks.overlay(&self.learned);
        if let Some(search) = &self.search {
            quirks.overlay(&search.trying);
        }
        quirks.overlay(&configured_quirks(cx, charger));
        self.in_force = quirks;
        if self.announced.is_some() {
            self.announce(cx, charger, queue);
        }
    }

    /// Tells the site what the charger can do, unless it knows. Queued profiles are then outdated.
    pub fn announce(&mut self, cx: &mut Context, charger: &Charger, queue: &mut CallQueue) {
        let abilities = abilities(cx, charger, &self.in_force);
        if self.announced.as_ref() != Some(&abilities) {
            self.announced = Some(abilities.clone());
            cx.send_event(|charger| Event::Ready { charger, abilities });
            queue.drop_profiles(cx, |_| true);
        }
    }

    /// After a disconnection or a reboot. True if the site had been told that the charger is ready.
    pub fn restart(&mut self) -> bool {
        (self.search, self.exhausted) = (None, None);
        self.announced.take().is_some()
    }

    /// Forgets what was learned. The quirks in force follow at the next refresh.
    pub fn forget_learned(&mut self, cx: &mut Context) {
        let (in_force, announced) = (std::mem::take(&mut self.in_force), self.announced.take());
        *self = Self { in_force, announced, ..Self::default() };
        cx.mark_link_changed();
    }

    pub fn learn(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        queue: &mut CallQueue,
        quirks: &Quirks,
    ) {
        self.learned.overlay(quirks);
        cx.mark_link_changed();
        self.refresh(cx, charger, queue);
    }

    /// A charger that takes TxDefaultProfiles gets a new search with each transaction.
    pub fn transaction_started(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        queue: &mut CallQueue,
    ) {
        self.exhausted.take_if(|_| self.accepted.tx_default);
        if let Some(lesson) = self.to_recheck.take_if(|lesson| lesson.1 + RECHECK_AFTER <= cx.now) {
            self.rechecked = true;
            self.learned.unset(&lesson.0);
            cx.mark_link_changed();
            self.refresh(cx, charger, queue);
        }
    }

    /// Moves on to the next form after one that had no effect, and has the site send its profiles again.
    pub fn try_next(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        queue: &mut CallQueue,
        connector: u32,
    ) {
        if !self.search.as_ref().is_some_and(|search| search.ignored) {
            self.search = None;
            self.refresh(cx, charger, queue);
            let is_dc = charger.outlet(cx, connector).wiring == Wiring::Dc;
            self.search = Some(Box::new(Search {
                trying: Quirks::default(),
                taken: None,
                untried: self.alternatives(cx, charger).after_no_effect(is_dc),
                transaction: cx.session(connector).map(|session| session.transaction.to_owned()),
                connector,
                since: cx.now,
                ignored: true,
            }));
        }
        self.advance_search(cx, charger, queue);
        cx.request_profiles();
    }

    /// Learns the last form of [`Self::try_next`] that the charger accepted, since that is what it runs.
    pub fn keep_form(&mut self, cx: &mut Context, charger: &Charger, queue: &mut CallQueue) {
        if let Some(search) = self.search.take_if(|search| search.ignored) {
            if search.taken.as_ref() != Some(&search.trying) {
                cx.request_profiles();
            }
            self.learn(cx, charger, queue, &search.taken.unwrap_or_default());
        }
    }

    /// A charger must refuse a TxProfile for a transaction that is over (OCPP 1.6, section 5.16.2;
    /// 2.0.1, K01.FR.09), and its stop may come late. Such a refusal says nothing of the form.
    pub fn transaction_ended(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        queue: &mut CallQueue,
        transaction: &str,
        ended: Timestamp,
    ) {
        if let Some(search) = self.search.take_if(|s| s.transaction.as_deref() == Some(transaction))
        {
            self.refresh(cx, charger, queue);
            if search.ignored {
                cx.request_profiles();
            }
        }
        if let Some(refused) = self.unconfirmed.take_if(|r| r.transaction == transaction) {
            if ended + cx.clock_skew() + Span::seconds(1) < refused.at {
                self.learned.purpose = None;
            }
            cx.mark_link_changed();
            self.refresh(cx, charger, queue);
        }
    }

    /// Moves on to the next form after a refusal. False when there is none.
    pub fn refused(
        &mut self,
        cx: &mut Context,
        charger: &Charger,
        queue: &mut CallQueue,
        attempt: &ProfileAttempt,
    ) -> bool {
        if self.search.as_ref().is_some_and(|search| search.ignored) {
            self.advance_search(cx, charger, queue);
            return true;
        }
        let only_relative = self.accepted.any() && !self.accepted.absolute;
        if only_relative && self.in_force.kind.is_none() && attempt.kind() == ProfileKind::Absolute
        {
            // All that it has taken was relative, because its clock was not set then.
            self.learned.kind = Some(ProfileKind::Relative);
            cx.mark_link_changed();
            self.refresh(cx, charger, queue);
            return true;
        }
        if self.search.is_none() && self.exhausted.is_none_or(|at| at <= cx.now) {
            self.search = Some(Box::new(Search {
                trying: Quirks::default(),
                taken: None,
                untried: self.alternatives(cx, charger).after_refusal(attempt.profile()),
                transaction: match &attempt.profile().layer {
                    Layer::Tx { transaction, .. } => Some(transaction.clone()),
                    Layer::TxDefault => None,
                },
                since: cx.now,
                connector: attempt.profile().connector,
                ignored: false,
            }));
        }
        self.advance_search(cx, charger, queue);
        self.search.is_some()
    }

    /// Remembers what an accepted profile proves, and the form that was being tried after a refusal.
    pub fn accepted(&mut self, cx: &mut Context, charger: &Charger, attempt: &ProfileAttempt) {
        let (before, form) =
            (self.accepted, ProfileForm { kind: attempt.kind(), ..self.form(charger) });
        self.accepted = before.with(attempt.profile(), form);
        if let Some(search) = &mut self.search {
            search.taken = Some(search.trying.clone());
        }
        let finished = self.search.take_if(|search| {
            let same_purpose = search.transaction.is_some() == attempt.is_tx_profile();
            // The first connector's stack level is the same either way.
            let tests_it = search.trying.shared_stack_level.is_none()
                || search.connector == attempt.profile().connector;
            !search.ignored && tests_it && (same_purpose || search.trying.purpose.is_some())
        });
        if finished.is_some() || self.accepted != before {
            (self.exhausted, self.failed_searches) = (None, 0);
            cx.mark_link_changed();
        }
        let Some(search) = finished else { return };
        self.learned.overlay(&search.trying);
        let Some(transaction) = search.transaction else { return };
        if search.trying.purpose.is_some() {
            self.unconfirmed = Some(RefusedTxProfile { transaction, at: search.since });
        }
        if !self.rechecked {
            self.to_recheck = Some(Box::new((search.trying, cx.now)));
        }
    }

    fn advance_search(&mut self, cx: &mut Context, charger: &Charger, queue: &mut CallQueue) {
        let Some(mut search) = self.search.take() else { return };
        if let Some(form) = search.untried.pop_front() {
            search.trying = form;
            self.search = Some(search);
        } else if search.ignored {
            cx.send_event(|charger| Event::NoMoreProfileForms { charger });
        } else {
            self.exhausted = Some(cx.now + Span::of(SEARCH_AGAIN.delay(self.failed_searches)));
            self.failed_searches += 1;
        }
        self.refresh(cx, charger, queue);
    }

    fn alternatives(&self, cx: &Context, charger: &Charger) -> Alternatives {
        Alternatives {
            form: self.form(charger),
            configured: configured_quirks(cx, charger),
            accepted: self.accepted,
            connectors: charger.connectors(),
            max_stack_level: charger.settings().max_stack_level,
        }
    }
}

fn configured_quirks(cx: &Context, charger: &Charger) -> Quirks {
    let identity = charger.identity().cloned().unwrap_or_default();
    let mut quirks = Quirks::from_rules(&cx.protocol.quirks, &identity);
    if let Some(spec) = cx.protocol.chargers.get(cx.charger) {
        quirks.overlay(&spec.quirks);
    }
    quirks
}
