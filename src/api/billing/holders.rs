//! Whose sessions are whose. A card that was removed and added again has had several holders.

use std::collections::BTreeMap;

use crate::{
    api::{Result, SiteContext, require},
    site::{Command, Session, Tag},
    store::CardPeriod,
    units::Timestamp,
};

/// Each becomes a condition of one query.
const MAX_MATCHES: usize = 200;

/// One person's time with one card.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Holder {
    pub name: Option<String>,
    /// When the card was removed. `None` for its present holder.
    pub removed: Option<Timestamp>,
}

/// Each card's holders, oldest first, by the id tag in upper case.
pub struct Holders(BTreeMap<String, Vec<Holder>>);

impl Holders {
    pub async fn load(site: &SiteContext) -> Result<Self> {
        let mut cards = BTreeMap::<_, Vec<_>>::new();
        for former in site.gateway.store().former_holders(site.id()).await? {
            let holder = Holder { name: former.name, removed: Some(former.removed) };
            cards.entry(former.card).or_default().push(holder);
        }
        for tag in site.ask::<Vec<Tag>>(Command::Tags).await? {
            let holder = Holder { name: tag.name, removed: None };
            cards.entry(tag.id_tag.to_ascii_uppercase()).or_default().push(holder);
        }
        Ok(Self(cards))
    }

    /// `None` if it has no card, or one that was not registered.
    pub fn of(&self, session: &Session) -> Option<&Holder> {
        let holders = self.0.get(&session.id_tag.as_ref()?.to_ascii_uppercase())?;
        holders.iter().find(|holder| holder.removed.is_none_or(|at| session.started < at))
    }

    pub fn name_of(&self, session: &Session) -> Option<&str> {
        self.of(session)?.name.as_deref()
    }

    /// The cards of everybody whose name has `text` in it, in any letter case.
    pub fn named(&self, text: &str) -> Result<Vec<CardPeriod>> {
        let (text, mut found) = (text.trim().to_lowercase(), Vec::new());
        for (card, holders) in &self.0 {
            let mut from = Timestamp::MIN;
            for Holder { name, removed } in holders {
                let until = removed.unwrap_or(Timestamp::MAX);
                if name.as_ref().is_some_and(|name| name.to_lowercase().contains(&text)) {
                    found.push(CardPeriod { id_tag: card.clone(), started: from..until });
                }
                from = until;
            }
        }
        require(found.len() <= MAX_MATCHES, "name", "fits over 200 drivers: give more of it")?;
        Ok(found)
    }
}
