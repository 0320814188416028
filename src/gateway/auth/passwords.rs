//! Checks a charger's password against its configured one, or one that the operator has since sent it.
//!
//! A new password is stored as *pending* before it is sent, and lets the charger in beside the old one.
//! A lost answer therefore locks nobody out. The old one ends when the charger accepts the new one
//! (OCPP 2.0.1, A01.FR.03), or first logs in with it.

use std::{sync::Arc, time::Duration};

use dashmap::DashMap;
use tokio::{sync::Mutex, time::timeout};

use super::secret::Secret;
use crate::store::{ChangedPassword, Error, Store};

const MAX_PENDING: usize = 4;
/// How long a login waits for the store. Then it goes by what this node last knew.
const STORE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Passwords {
    /// Without one, only configured passwords count.
    store: Option<Store>,
    /// Other nodes may change the store, so each login reads it.
    clustered: bool,
    /// By the charger's id.
    changed: DashMap<String, Arc<ChangedPassword>>,
    writing: Mutex<()>,
}

impl Passwords {
    pub async fn load(store: &Store, clustered: bool) -> Result<Self, Error> {
        let changed = store.changed_passwords(None).await?.into_iter();
        let changed = changed.map(|(charger, record)| (charger, Arc::new(record))).collect();
        Ok(Self { store: Some(store.clone()), clustered, changed, writing: Mutex::default() })
    }

    /// Whether `password` lets the charger in.
    pub async fn accepts(&self, charger: &str, configured: &Secret, password: &[u8]) -> bool {
        let _ = timeout(STORE_TIMEOUT, self.refresh(charger)).await;
        let Some(record) = self.record(charger) else { return matches(configured, password) };
        let fits = |hash: &String| hash.parse().is_ok_and(|secret| matches(&secret, password));
        // A failed write is tried again at the next login.
        if !replaces(&record, configured) {
            let right = matches(configured, password);
            if right {
                let _ = timeout(STORE_TIMEOUT, self.forget(charger)).await;
            }
            right
        } else if let Some(hash) = record.pending.iter().find(|hash| fits(hash)) {
            let _ = timeout(STORE_TIMEOUT, self.confirm(charger, configured, hash)).await;
            true
        } else {
            record.accepted.as_ref().map_or_else(|| matches(configured, password), fits)
        }
    }

    /// Lets a password in beside the present one, and gives its hash.
    pub async fn offer(
        &self,
        charger: &str,
        configured: &Secret,
        password: &str,
    ) -> Result<String, Error> {
        let hash = Secret::hash(password);
        self.update(charger, configured, |record| {
            record.pending.push(hash.clone());
            record.pending.drain(..record.pending.len().saturating_sub(MAX_PENDING));
        })
        .await?;
        Ok(hash)
    }

    /// Makes an offered password the only one.
    pub async fn confirm(
        &self,
        charger: &str,
        configured: &Secret,
        hash: &str,
    ) -> Result<(), Error> {
        self.update(charger, configured, |record| {
            record.accepted = Some(hash.to_owned());
            record.pending.clear();
        })
        .await
    }

    pub async fn withdraw(
        &self,
        charger: &str,
        configured: &Secret,
        hash: &str,
    ) -> Result<(), Error> {
        self.update(charger, configured, |record| record.pending.retain(|other| other != hash))
            .await
    }

    /// Goes back to the configured password.
    pub async fn forget(&self, charger: &str) -> Result<(), Error> {
        let _writing = self.writing.lock().await;
        self.write(charger, None).await
    }

    /// Whether a changed password has replaced the configured one.
    pub async fn is_changed(&self, charger: &str, configured: &Secret) -> Result<bool, Error> {
        self.refresh(charger).await?;
        Ok(self.record(charger).is_some_and(|r| r.accepted.is_some() && replaces(&r, configured)))
    }

    async fn update(
        &self,
        charger: &str,
        configured: &Secret,
        change: impl FnOnce(&mut ChangedPassword),
    ) -> Result<(), Error> {
        let _writing = self.writing.lock().await;
        self.refresh(charger).await?;
        let mut record = match self.record(charger).filter(|record| replaces(record, configured)) {
            Some(record) => (*record).clone(),
            None => ChangedPassword {
                replaces: Secret::hash(&configured.fingerprint()),
                accepted: None,
                pending: Vec::new(),
            },
        };
        change(&mut record);
        let in_use = record.accepted.is_some() || !record.pending.is_empty();
        self.write(charger, in_use.then_some(record)).await
    }

    async fn write(&self, charger: &str, record: Option<ChangedPassword>) -> Result<(), Error> {
        if let Some(store) = &self.store {
            store.set_changed_password(charger, record.as_ref()).await?;
        }
        self.remember(charger, record);
        Ok(())
    }

    async fn refresh(&self, charger: &str) -> Result<(), Error> {
        if let Some(store) = self.store.as_ref().filter(|_| self.clustered) {
            self.remember(charger, store.changed_passwords(Some(charger)).await?.remove(charger));
        }
        Ok(())
    }

    fn remember(&self, charger: &str, record: Option<ChangedPassword>) {
        match record {
            Some(record) => drop(self.changed.insert(charger.to_owned(), Arc::new(record))),
            None => drop(self.changed.remove(charger)),
        }
    }

    fn record(&self, charger: &str) -> Option<Arc<ChangedPassword>> {
        self.changed.get(charger).map(|record| record.clone())
    }
}

fn replaces(record: &ChangedPassword, configured: &Secret) -> bool {
    let replaced = record.replaces.parse::<Secret>();
    replaced.is_ok_and(|replaced| replaced.matches(configured.fingerprint().as_bytes()))
}

/// A 1.6 key is configured in hexadecimal, and sent either so or as its bytes.
fn matches(secret: &Secret, password: &[u8]) -> bool {
    !password.is_empty()
        && (secret.matches(password)
            || secret.matches(hex::encode(password).as_bytes())
            || secret.matches(hex::encode_upper(password).as_bytes()))
}
