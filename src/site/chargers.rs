//! The site's chargers and their connectors, each of which is an outlet of the network.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Abilities, BidInput, Bound, ChargerId, ConnectorId, Identity, Index, MAX_CONNECTORS, Needs,
    Session, Site, SiteSpec, Status, Urgency, dispatch::Port, journal::Key,
};
use crate::{
    grid::{Network, OutletId},
    market::{CarId, Wait},
    units::{Amps, Slots, Timestamp, WattHours, Watts},
};

#[derive(Debug)]
pub(super) struct Chargers {
    /// The configured network, with the further connectors that chargers have reported.
    pub network: Arc<Network>,
    pub all: Vec<Charger>,
    /// By outlet.
    pub bays: Vec<Bay>,
    index: Index<ChargerId, usize>,
}

#[derive(Debug)]
pub(super) struct Charger {
    pub id: ChargerId,
    /// Of connector 1, 2 and so on.
    pub outlets: Vec<OutletId>,
    pub identity: Option<Identity>,
    pub online: bool,
    /// Set while it can take profiles.
    pub abilities: Option<Arc<Abilities>>,
    /// Why its link says that it cannot be controlled.
    pub uncontrolled: Option<String>,
    pub profiles_sent: u64,
    /// Its open and recent sessions, oldest first.
    pub sessions: Vec<CarId>,
    /// Upper bounds by connector and origin. Connector 0 is all of them together.
    pub bounds: BTreeMap<(u32, String), Bound>,
    /// What its own meter shows over all connectors.
    pub power: Option<Watts>,
    /// When its queue of old messages is taken to be empty, and when it was last asked for its status.
    pub drained_at: Option<Timestamp>,
    pub asked_at: Option<Timestamp>,
}

/// A connector, apart from what dispatch knows of it.
#[derive(Debug, Default)]
pub(super) struct Bay {
    pub charger: usize,
    pub connector: u32,
    pub status: Status,
    pub error: Option<String>,
    pub session: Option<CarId>,
    /// The session gets no profile before this batch is stored, which releases the reply to its start,
    /// nor before this time.
    pub opens: (u64, Timestamp),
    pub waiting: Option<Wait>,
    pub asleep: bool,
    pub early: Option<Box<Early>>,
    /// Readings in a row that were above its limit, or for one that ignores its profiles, at it.
    pub streak: u8,
    /// Whether it has sent readings of its own.
    pub metered: bool,
    /// How much of its session's energy is in the site's usage.
    pub accounted: WattHours,
    pub sampled_at: Option<Timestamp>,
}

/// What came for a session that had not started yet.
#[derive(Debug, Default)]
pub(super) struct Early {
    pub at: Timestamp,
    pub bid_input: Option<BidInput>,
    pub needs: Option<Needs>,
}

impl Chargers {
    /// Lays out the configured chargers, and adds a port for each outlet.
    pub fn new(spec: &SiteSpec, ports: &mut Vec<Port>) -> Result<Self, String> {
        let outlets = spec.network.outlets();
        ports.extend(outlets.iter().map(|outlet| Port::new(outlet.rates.clone(), Amps::ZERO)));
        let mut bays: Vec<Bay> = outlets.iter().map(|_| Bay::default()).collect();
        let mut index = Index::default();
        for (position, charger) in spec.chargers.iter().enumerate() {
            if charger.outlets.is_empty() || index.insert(charger.id.clone(), position).is_some() {
                return Err(format!("charger {} has no connector, or is listed twice", charger.id));
            }
            for (connector, outlet) in (1..).zip(&charger.outlets) {
                let Some(bay) = bays.get_mut(outlet.0).filter(|bay| bay.connector == 0) else {
                    return Err(format!(
                        "connector {connector} of {} has no outlet of its own",
                        charger.id
                    ));
                };
                (bay.charger, bay.connector) = (position, connector);
                ports[outlet.0].configure(outlets[outlet.0].rates.clone(), charger.fallback);
            }
        }
        if let Some(outlet) = bays.iter().position(|bay| bay.connector == 0) {
            return Err(format!("outlet {outlet} belongs to no charger"));
        }
        let all = spec
            .chargers
            .iter()
            .map(|charger| Charger::new(&charger.id, &charger.outlets))
            .collect();
        Ok(Self { network: Arc::new(spec.network.clone()), all, bays, index })
    }

    pub fn find(&self, id: &ChargerId) -> Option<usize> {
        self.index.get(id).copied()
    }

    pub fn outlet(&self, charger: usize, connector: u32) -> Option<OutletId> {
        self.all[charger].outlets.get((connector as usize).checked_sub(1)?).copied()
    }

    pub fn at(&self, place: &ConnectorId) -> Option<OutletId> {
        self.outlet(self.find(&place.charger)?, place.connector)
    }

    pub fn of(&self, outlet: OutletId) -> &Charger {
        &self.all[self.bays[outlet.0].charger]
    }

    pub fn place(&self, outlet: OutletId) -> ConnectorId {
        ConnectorId {
            charger: self.of(outlet).id.clone(),
            connector: self.bays[outlet.0].connector,
        }
    }

    /// The outlet that `session` is charging at now.
    pub fn seat(&self, session: &Session) -> Option<OutletId> {
        let outlet = self.outlet(self.find(&session.charger)?, session.connector?)?;
        (self.bays[outlet.0].session == Some(session.id)).then_some(outlet)
    }

    pub fn outlets(&self) -> impl Iterator<Item = OutletId> + use<> {
        (0..self.bays.len()).map(OutletId)
    }

    /// Each outlet that has a session, with its id.
    pub fn seated(&self) -> impl Iterator<Item = (OutletId, CarId)> + '_ {
        self.outlets().zip(&self.bays).filter_map(|(outlet, bay)| Some((outlet, bay.session?)))
    }

    /// Gives a charger at least `count` connectors. The new ones are wired like its first.
    pub fn grow(&mut self, charger: usize, count: u32, ports: &mut Vec<Port>) {
        let outlets = &mut self.all[charger].outlets;
        for connector in outlets.len() as u32 + 1..=count.min(MAX_CONNECTORS) {
            let first = &ports[outlets[0].0];
            let mut port = Port::new(first.rates.clone(), first.configured_fallback);
            (port.abilities, port.uncontrolled) = (first.abilities.clone(), first.uncontrolled);
            ports.push(port);
            outlets.push(Arc::make_mut(&mut self.network).add_beside(outlets[0]));
            self.bays.push(Bay { charger, connector, ..Bay::default() });
        }
    }
}

impl Charger {
    fn new(id: &ChargerId, outlets: &[OutletId]) -> Self {
        Self {
            id: id.clone(),
            outlets: outlets.to_vec(),
            identity: None,
            online: false,
            abilities: None,
            uncontrolled: None,
            profiles_sent: 0,
            sessions: Vec::new(),
            bounds: BTreeMap::new(),
            power: None,
            drained_at: None,
            asked_at: None,
        }
    }
}

impl Site {
    pub(super) fn save_charger(&mut self, charger: usize, urgency: Urgency) {
        self.journal.touch(Key::Charger(self.chargers.all[charger].id.clone()), urgency);
    }

    /// Carries everything over into a new layout. The sessions of chargers that are gone are closed.
    pub(super) fn move_chargers(
        &mut self,
        mut new: Chargers,
        mut ports: Vec<Port>,
        old_slots: Slots,
    ) {
        for index in 0..self.chargers.all.len() {
            if new.find(&self.chargers.all[index].id).is_none() {
                self.let_go_of(index);
            }
        }
        for charger in std::mem::take(&mut self.chargers.all) {
            let Some(index) = new.find(&charger.id) else { continue };
            new.grow(index, charger.outlets.len() as u32, &mut ports);
            let outlets = new.all[index].outlets.clone();
            for (from, to) in charger.outlets.iter().zip(&outlets) {
                let (rates, fallback) =
                    (ports[to.0].rates.clone(), ports[to.0].configured_fallback);
                std::mem::swap(&mut ports[to.0], &mut self.dispatch.ports[from.0]);
                ports[to.0].held.reslot(old_slots, self.spec.supply.slots);
                ports[to.0].configure(rates, fallback);
                new.bays[to.0] =
                    Bay { charger: index, ..std::mem::take(&mut self.chargers.bays[from.0]) };
            }
            new.all[index] = Charger { outlets, ..charger };
        }
        (self.chargers, self.dispatch.ports) = (new, ports);
        for index in 0..self.chargers.all.len() {
            self.save_charger(index, Urgency::Soon);
            self.enlist(index);
        }
    }

    fn let_go_of(&mut self, charger: usize) {
        for id in std::mem::take(&mut self.chargers.all[charger].sessions) {
            self.retire(id, "Removed");
        }
        let id = self.chargers.all[charger].id.clone();
        self.clear_alerts_of(&id);
        self.journal.touch(Key::Charger(id), Urgency::Soon);
    }
}
