//! The quirks in force for a charger, and the search for another form of profile when it refuses one.
//!
//! Each source of quirks outranks those before it: what the charger says, the built-in table, what
//! was learned from refusals, the operator's rules, and the charger's own entry in the configuration.

use std::collections::VecDeque;

use super::{
    abilities::{abilities, profile_form},
    alternatives::{Accepted, Alternatives},
    attempt::ProfileAttempt,
};
use crate::{
    ocpp::{
        ProfileKind, Quirks,
        context::Context,
        link::{calls::queue::CallQueue, charger::Charger},
        records::v1::{DoubtRecord, LearnedRecord, LinkRecord},
        write::ProfileForm,
    },
    site::{Abilities, Event, Layer},
    units::{Span, Timestamp},
};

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
    /// No form was taken, so no more are tried before a boot or a new session.
    exhausted: bool,
}

/// Other forms to try, one for each refusal.
struct Search {
    /// The form being tried, as changes to the one that was refused.
    trying: Quirks,
    untried: VecDeque<Quirks>,
    /// The transaction of the profile that was refused, if that was a TxProfile.
    transaction: Option<String>,
    since: Timestamp,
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
        (self.search, self.exhausted) = (None, false);
        self.announced.take().is_some()
    }

    /// Forgets what was learned, since it was about other hardware or firmware.
    pub fn forget_learned(&mut self, cx: &mut Context) {
        (self.learned, self.unconfirmed, self.accepted) = Default::default();
        cx.mark_link_changed();
    }

    /// A charger that takes TxDefaultProfiles gets a new search with each transaction.
    pub fn transaction_started(&mut self) {
        self.exhausted &= !self.accepted.tx_default;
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
        if self.search.take_if(|s| s.transaction.as_deref() == Some(transaction)).is_some() {
            self.refresh(cx, charger, queue);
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
        let only_relative = self.accepted.any() && !self.accepted.absolute;
        if only_relative && self.in_force.kind.is_none() && attempt.kind() == ProfileKind::Absolute
        {
            // All that it has taken was relative, because its clock was not set then.
            self.learned.kind = Some(ProfileKind::Relative);
            cx.mark_link_changed();
            self.refresh(cx, charger, queue);
            return true;
        }
        if self.search.is_none() && !self.exhausted {
            self.search = Some(Box::new(Search {
                trying: Quirks::default(),
                untried: self.alternatives(cx, charger).after_refusal(attempt.profile()),
                transaction: match &attempt.profile().layer {
                    Layer::Tx { transaction, .. } => Some(transaction.clone()),
                    Layer::TxDefault => None,
                },
                since: cx.now,
            }));
        }
        let Some(search) = &mut self.search else { return false };
        match search.untried.pop_front() {
            Some(form) => search.trying = form,
            None => (self.search, self.exhausted) = (None, true),
        }
        self.refresh(cx, charger, queue);
        self.search.is_some()
    }

    /// Remembers what an accepted profile proves, and the form that was being tried.
    pub fn accepted(&mut self, cx: &mut Context, attempt: &ProfileAttempt) {
        let (before, whole_amps) = (self.accepted, self.in_force.whole_amps == Some(true));
        self.accepted = before.with(attempt.profile(), attempt.kind(), whole_amps);
        let finished = self.search.take_if(|search| {
            search.transaction.is_some() == attempt.is_tx_profile()
                || search.trying.purpose.is_some()
        });
        if finished.is_some() || self.accepted != before {
            self.exhausted = false;
            cx.mark_link_changed();
        }
        if let Some(search) = finished {
            self.learned.overlay(&search.trying);
            if let Some(transaction) =
                search.transaction.filter(|_| search.trying.purpose.is_some())
            {
                self.unconfirmed = Some(RefusedTxProfile { transaction, at: search.since });
            }
        }
    }

    fn alternatives(&self, cx: &Context, charger: &Charger) -> Alternatives {
        Alternatives {
            form: self.form(charger),
            configured: configured_quirks(cx, charger),
            accepted: self.accepted,
            one_connector: charger.connectors() == 1,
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
