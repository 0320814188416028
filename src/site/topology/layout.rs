//! Which connector belongs to which charger, and the status of each.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Counted, Load, Remap,
    charger::Charger,
    counted,
    removed::{RESERVED_FOR, Removed},
};
use crate::{
    grid::{Network, Outlet, OutletId},
    site::{
        ChargerId, ConnectorId, Identity, Index, MAX_CONNECTORS, Refusal, SiteSpec, Status,
        Urgency,
        records::{Journal, Key, Stored},
    },
    units::{Timestamp, Watts},
};

/// Chargers are named by their index, in the order of the configuration.
#[derive(Debug)]
pub struct Topology {
    /// The configured network, with the further connectors that chargers have reported.
    wired: Arc<Network>,
    /// Set while a car counts on fewer phases, or a removed charger's current is reserved.
    counted: Option<Arc<Network>>,
    removed: BTreeMap<ChargerId, Removed>,
    chargers: Vec<Charger>,
    /// By outlet.
    connectors: Vec<Connector>,
    index: Index<ChargerId, usize>,
}

#[derive(Debug, Default)]
struct Connector {
    charger: usize,
    number: u32,
    status: Status,
    error: Option<String>,
    counted: Counted,
}

impl Topology {
    /// Lays out the configured chargers. This is where a configuration can fail, so a reload
    /// calls it before it changes anything.
    pub fn new(spec: &SiteSpec) -> Result<Self, String> {
        let mut connectors: Vec<Connector> =
            spec.network.outlets().iter().map(|_| Connector::default()).collect();
        let mut index = Index::default();
        for (position, charger) in spec.chargers.iter().enumerate() {
            if charger.outlets.is_empty() || index.insert(charger.id.clone(), position).is_some() {
                return Err(format!("charger {} has no connector, or is listed twice", charger.id));
            }
            for (number, outlet) in (1..).zip(&charger.outlets) {
                let Some(free) = connectors.get_mut(outlet.0).filter(|free| free.number == 0)
                else {
                    return Err(format!(
                        "connector {number} of {} has no outlet of its own",
                        charger.id
                    ));
                };
                (free.charger, free.number) = (position, number);
            }
        }
        if let Some(outlet) = connectors.iter().position(|connector| connector.number == 0) {
            return Err(format!("outlet {outlet} belongs to no charger"));
        }
        let chargers = spec.chargers.iter().map(Charger::new).collect();
        let (wired, removed) = (Arc::new(spec.network.clone()), BTreeMap::new());
        Ok(Self { wired, counted: None, removed, chargers, connectors, index })
    }

    /// Takes a new layout, and keeps what is known of the chargers that stay.
    pub fn replace(&mut self, new: Self) -> Remap {
        let mut old = std::mem::replace(self, new);
        let mut remap = Remap { chargers: vec![None; self.chargers.len()], outlets: Vec::new() };
        for (before, charger) in old.chargers.into_iter().enumerate() {
            let Some(index) = self.find(charger.id()) else { continue };
            self.add_connectors(index, charger.outlets.len() as u32);
            remap.outlets.resize(self.connectors.len(), None);
            for (from, to) in charger.outlets.iter().zip(&self.chargers[index].outlets) {
                let known = std::mem::take(&mut old.connectors[from.0]);
                self.connectors[to.0] = Connector { charger: index, ..known };
                remap.outlets[to.0] = Some(from.0);
            }
            (self.chargers[index].reported, remap.chargers[index]) =
                (charger.reported, Some(before));
        }
        remap.outlets.resize(self.connectors.len(), None);
        self.removed = old.removed;
        self.recount();
        remap
    }

    /// The network that limits are checked on.
    pub fn network(&self) -> &Arc<Network> {
        self.counted.as_ref().unwrap_or(&self.wired)
    }

    /// The network as it is wired, with each outlet on the phases that `lines` gives as bits.
    pub fn network_on(&self, lines: impl Fn(OutletId) -> u8) -> Network {
        let each = self.outlets().map(|outlet| Counted { lines: lines(outlet), one_phase: false });
        counted::network(&self.wired, each, std::iter::empty())
    }

    pub fn count_as(&mut self, changes: impl IntoIterator<Item = (OutletId, Counted)>) {
        let mut changed = false;
        for (outlet, counted) in changes {
            changed |=
                std::mem::replace(&mut self.connectors[outlet.0].counted, counted) != counted;
        }
        if changed {
            self.recount();
        }
    }

    /// Keeps the load of a charger that has left the configuration reserved. Returns until when.
    pub fn reserve_removed(
        &mut self,
        journal: &mut Journal,
        id: &ChargerId,
        load: Load,
        now: Timestamp,
    ) -> Timestamp {
        self.removed.insert(id.clone(), Removed { load, until: now + RESERVED_FOR });
        journal.touch(Key::Removed(id.clone()), Urgency::Now);
        self.recount();
        now + RESERVED_FOR
    }

    pub fn release_removed(&mut self, journal: &mut Journal, id: &ChargerId) -> Option<Load> {
        let removed = self.removed.remove(id)?;
        journal.touch(Key::Removed(id.clone()), Urgency::Now);
        self.recount();
        Some(removed.load)
    }

    /// The removed chargers whose current is reserved, and until when.
    pub fn removed(&self) -> Vec<(ChargerId, Timestamp)> {
        self.removed.iter().map(|(id, removed)| (id.clone(), removed.until)).collect()
    }

    pub fn removed_power(&self) -> Watts {
        self.removed
            .values()
            .flat_map(|removed| removed.load.parts())
            .fold(Watts::ZERO, |sum, part| sum + part.power)
    }

    pub fn removed_json(&self, id: &ChargerId) -> Option<String> {
        self.removed.get(id)?.to_json()
    }

    pub fn restore_removed(&mut self, id: ChargerId, json: &str) -> serde_json::Result<()> {
        self.removed.insert(id, Removed::from_json(json)?);
        self.recount();
        Ok(())
    }

    fn recount(&mut self) {
        let each = || self.connectors.iter().map(|connector| connector.counted);
        let differs =
            !self.removed.is_empty() || each().any(|counted| counted != Counted::default());
        let reserved = self.removed.values().flat_map(|removed| removed.load.parts());
        self.counted = differs.then(|| Arc::new(counted::network(&self.wired, each(), reserved)));
    }

    /// How an outlet is wired, and its rating.
    pub fn wires(&self, outlet: OutletId) -> &Outlet {
        self.wired.outlet(outlet)
    }

    /// The most power that an outlet can deliver.
    pub fn rating(&self, outlet: OutletId) -> Watts {
        let wires = self.wires(outlet);
        wires.power(wires.rates.max())
    }

    pub fn chargers(&self) -> &[Charger] {
        &self.chargers
    }

    pub fn charger(&self, index: usize) -> &Charger {
        &self.chargers[index]
    }

    pub fn find(&self, id: &ChargerId) -> Option<usize> {
        self.index.get(id).copied()
    }

    /// The charger that a command names.
    pub fn named(&self, id: &ChargerId) -> Result<usize, Refusal> {
        self.find(id).ok_or_else(|| Refusal::NotFound(format!("charger {id}")))
    }

    pub fn connector_count(&self) -> usize {
        self.connectors.len()
    }

    pub fn outlets(&self) -> impl Iterator<Item = OutletId> + use<> {
        (0..self.connectors.len()).map(OutletId)
    }

    pub fn outlet(&self, charger: usize, connector: u32) -> Option<OutletId> {
        self.chargers[charger].outlets.get((connector as usize).checked_sub(1)?).copied()
    }

    pub fn at(&self, id: &ConnectorId) -> Option<OutletId> {
        self.outlet(self.find(&id.charger)?, id.connector)
    }

    /// The outlet of the connector that a command names in `field`, if it names one.
    pub fn named_outlet(
        &self,
        field: &str,
        id: Option<&ConnectorId>,
    ) -> Result<Option<OutletId>, Refusal> {
        let unknown = || Refusal::invalid(field, "the site has no such charger or connector");
        id.map(|id| self.at(id).ok_or_else(unknown)).transpose()
    }

    /// The index of an outlet's charger.
    pub fn charger_at(&self, outlet: OutletId) -> usize {
        self.connectors[outlet.0].charger
    }

    pub fn charger_of(&self, outlet: OutletId) -> &Charger {
        &self.chargers[self.charger_at(outlet)]
    }

    /// An outlet's number within its charger.
    pub fn number(&self, outlet: OutletId) -> u32 {
        self.connectors[outlet.0].number
    }

    pub fn connector_id(&self, outlet: OutletId) -> ConnectorId {
        ConnectorId {
            charger: self.charger_of(outlet).id().clone(),
            connector: self.number(outlet),
        }
    }

    /// How an alert names a connector, or with 0 the whole charger.
    pub fn alert_subject(&self, charger: usize, connector: u32) -> String {
        match (self.chargers[charger].id(), connector) {
            (id, 0) => id.to_string(),
            (id, _) => format!("{id}/{connector}"),
        }
    }

    pub fn status(&self, outlet: OutletId) -> Status {
        self.connectors[outlet.0].status
    }

    pub fn error(&self, outlet: OutletId) -> Option<&str> {
        self.connectors[outlet.0].error.as_deref()
    }

    /// Returns the status that it had.
    pub fn set_status(
        &mut self,
        journal: &mut Journal,
        outlet: OutletId,
        status: Status,
    ) -> Status {
        let before = std::mem::replace(&mut self.connectors[outlet.0].status, status);
        if before != status {
            self.save(journal, self.charger_at(outlet), Urgency::Soon);
        }
        before
    }

    pub fn set_error(&mut self, outlet: OutletId, error: Option<String>) {
        self.connectors[outlet.0].error = error;
    }

    /// Gives a charger at least `count` connectors, wired like its first. True if it had fewer.
    pub fn add_connectors(&mut self, charger: usize, count: u32) -> bool {
        let (outlets, before) = (&mut self.chargers[charger].outlets, self.connectors.len());
        for number in outlets.len() as u32 + 1..=count.min(MAX_CONNECTORS) {
            outlets.push(Arc::make_mut(&mut self.wired).add_beside(outlets[0]));
            self.connectors.push(Connector { charger, number, ..Connector::default() });
        }
        let added = self.connectors.len() > before;
        if added && self.counted.is_some() {
            self.recount();
        }
        added
    }

    /// True if it was offline.
    pub fn set_online(&mut self, charger: usize) -> bool {
        !std::mem::replace(&mut self.chargers[charger].reported.online, true)
    }

    pub fn set_offline(&mut self, charger: usize) {
        let reported = &mut self.chargers[charger].reported;
        (reported.online, reported.power) = (false, None);
    }

    pub fn set_power(&mut self, charger: usize, power: Option<Watts>) {
        self.chargers[charger].reported.power = power;
    }

    pub fn set_identity(&mut self, journal: &mut Journal, charger: usize, identity: Identity) {
        self.chargers[charger].reported.identity = Some(identity);
        self.save(journal, charger, Urgency::Soon);
    }

    pub fn restore(&mut self, charger: usize, identity: Option<Identity>, statuses: Vec<Status>) {
        self.chargers[charger].reported.identity = identity;
        for (outlet, status) in self.chargers[charger].outlets.iter().zip(statuses) {
            self.connectors[outlet.0].status = status;
        }
    }

    pub fn save(&self, journal: &mut Journal, charger: usize, urgency: Urgency) {
        journal.touch(Key::Charger(self.chargers[charger].id().clone()), urgency);
    }

    /// Notes that a charger is sending queued messages. Returns when to ask for its status.
    pub fn note_backlog(&mut self, charger: usize, now: Timestamp) -> Option<Timestamp> {
        self.chargers[charger].reported.note_backlog(now)
    }

    /// The chargers to ask for their status now, and when the next one is due.
    pub fn take_status_requests(&mut self, now: Timestamp) -> (Vec<ChargerId>, Option<Timestamp>) {
        let due = |charger: &mut Charger| {
            charger.reported.take_status_request(now).then(|| charger.id().clone())
        };
        let now = self.chargers.iter_mut().filter_map(due).collect();
        (now, self.chargers.iter().filter_map(|charger| charger.reported.queue_empty_at).min())
    }
}
