//! The sessions that a site holds in memory, and which is at which connector.

use super::{Session, Step, cross_check::CrossCheck};
use crate::{
    grid::OutletId,
    market::{CarId, Wait},
    site::{
        Index, Refusal,
        context::Context,
        dispatch::{Transaction, Transactions},
        topology::Remap,
    },
    units::{Span, Timestamp, WattHours, Watts},
};

/// Open sessions, and each charger's latest ones, to recognise a repeated message.
#[derive(Debug)]
pub struct Sessions {
    pub(super) all: Index<CarId, Box<Session>>,
    /// By charger, oldest first.
    pub(super) by_charger: Vec<Vec<CarId>>,
    /// By outlet.
    pub(super) connectors: Vec<AtConnector>,
    /// Steps of registers that the site's usage has not taken yet.
    pub(super) steps: Vec<Step>,
    /// Those that were open when their charger was removed. They go on if it is put back.
    pub(super) of_removed: Vec<CarId>,
}

/// What a connector's latest live reading showed.
#[derive(Debug, Clone, Copy)]
pub struct Measured {
    pub received: Timestamp,
    /// When it was taken, as far as its date can be believed.
    pub taken: Timestamp,
    /// Whether a car was drawing current.
    pub drawing: bool,
    /// Only kept while it has no session.
    pub(super) power: Option<Watts>,
    pub(super) register: Option<WattHours>,
}

/// A connector's session, and what is kept about it only while it is there.
#[derive(Debug, Default)]
pub(super) struct AtConnector {
    pub session: Option<CarId>,
    pub waiting: Option<Wait>,
    pub asleep: bool,
    /// When its car last took nothing under a limit, the charger said that it was holding it back.
    pub held_back: bool,
    /// Whether the connector has sent readings of its own.
    pub metered: bool,
    pub measured: Option<Measured>,
    pub cross_check: CrossCheck,
    pub sampled_at: Option<Timestamp>,
    /// Its last reading was dated in the future.
    pub dated_ahead: bool,
    /// The time between its last two live readings. A charger need not keep the configured interval.
    pub interval: Span,
    /// The time of the last reading with which the session was marked for saving.
    pub saved_reading: Option<Timestamp>,
}

impl Sessions {
    pub fn new(cx: &Context) -> Self {
        let by_charger = vec![Vec::new(); cx.topology.chargers().len()];
        let connectors = cx.topology.outlets().map(|_| AtConnector::default()).collect();
        Self {
            all: Index::default(),
            by_charger,
            connectors,
            steps: Vec::new(),
            of_removed: Vec::new(),
        }
    }

    /// Adds the connectors that the topology has gained.
    pub fn add_connectors(&mut self, cx: &Context) {
        self.connectors.resize_with(cx.topology.connector_count(), AtConnector::default);
    }

    pub fn remap(&mut self, remap: &Remap) {
        let old = remap.chargers(std::mem::take(&mut self.by_charger));
        self.by_charger = old.map(Option::unwrap_or_default).collect();
        let old = remap.outlets(std::mem::take(&mut self.connectors));
        self.connectors = old.map(Option::unwrap_or_default).collect();
    }

    /// Takes back a stored session. Returns its outlet if it is at one.
    pub fn restore(&mut self, cx: &mut Context, mut session: Session) -> Option<OutletId> {
        let (id, charger) = (session.id, cx.topology.find(&session.charger));
        cx.skip_ids(id.0);
        let connector = session.connector.filter(|_| session.is_open());
        let outlet =
            charger.zip(connector).and_then(|(charger, on)| cx.topology.outlet(charger, on));
        if let Some(charger) = charger {
            self.by_charger[charger].push(id);
            session.meter.power = None;
        }
        if let Some(outlet) = outlet {
            self.connectors[outlet.0].session = Some(id);
        }
        self.all.insert(id, Box::new(session));
        outlet
    }

    pub fn get(&self, id: CarId) -> Option<&Session> {
        self.all.get(&id).map(|session| &**session)
    }

    /// The session that a command names. It is open, or ended a short while ago.
    pub fn named(&self, id: CarId) -> Result<&Session, Refusal> {
        self.get(id).ok_or_else(|| Refusal::NotFound("such open session".to_owned()))
    }

    /// The same, if it is open.
    pub fn named_open(&self, id: CarId) -> Result<&Session, Refusal> {
        let open = Some(self.named(id)?).filter(|session| session.is_open());
        open.ok_or_else(|| Refusal::Conflict("the session has ended".to_owned()))
    }

    pub fn id_at(&self, outlet: OutletId) -> Option<CarId> {
        self.connectors[outlet.0].session
    }

    pub fn at(&self, outlet: OutletId) -> Option<&Session> {
        self.get(self.id_at(outlet)?)
    }

    /// The outlet that a session is at now.
    pub fn outlet_of(&self, cx: &Context, id: CarId) -> Option<OutletId> {
        let session = self.get(id)?;
        let outlet = cx.topology.outlet(cx.topology.find(&session.charger)?, session.connector?)?;
        (self.id_at(outlet) == Some(id)).then_some(outlet)
    }

    /// How many connectors have a session.
    pub fn count_at_connectors(&self) -> usize {
        self.connectors.iter().filter(|connector| connector.session.is_some()).count()
    }

    /// A charger's sessions, the latest first.
    pub fn of_charger(&self, charger: usize) -> impl DoubleEndedIterator<Item = &Session> {
        self.by_charger[charger].iter().rev().filter_map(|&id| self.get(id))
    }

    /// The open sessions, in no particular order.
    pub fn open(&self) -> impl Iterator<Item = &Session> {
        self.all.values().map(|session| &**session).filter(|session| session.is_open())
    }

    /// Why the latest plan holds the car at `outlet` back.
    pub fn waiting(&self, outlet: OutletId) -> Option<Wait> {
        self.connectors[outlet.0].waiting
    }

    pub fn measured(&self, outlet: OutletId) -> Option<Measured> {
        self.connectors[outlet.0].measured
    }

    /// The charger has switched between one and three phases.
    pub fn forget_phases(&mut self, outlet: OutletId) {
        if let Some(session) = self.at_mut(outlet) {
            session.draw.forget_phases();
        }
    }

    pub(super) fn at_mut(&mut self, outlet: OutletId) -> Option<&mut Session> {
        self.all.get_mut(&self.connectors[outlet.0].session?).map(|session| &mut **session)
    }
}

impl Transactions for Sessions {
    fn transaction_at(&self, outlet: OutletId) -> Option<Transaction<'_>> {
        let session = self.at(outlet)?;
        Some(Transaction {
            id: &session.transaction,
            started: session.started,
            phases: session.phases(),
        })
    }
}

/// The highest power of a session's connector, or of its charger's strongest if it has named none.
pub(super) fn rating(cx: &Context, session: &Session) -> Watts {
    let Some(charger) = cx.topology.find(&session.charger) else { return Watts::UNLIMITED };
    let power = |outlet: &OutletId| cx.topology.rating(*outlet);
    let own = session.connector.and_then(|connector| cx.topology.outlet(charger, connector));
    let strongest =
        || cx.topology.charger(charger).outlets().iter().map(power).fold(Watts::ZERO, Watts::max);
    own.as_ref().map_or_else(strongest, power)
}
