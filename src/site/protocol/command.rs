//! What operators, drivers and feeds ask of a site. All of it can cross the wire to the site's owner.

use serde::{Deserialize, Serialize};

use crate::{
    grid::Signal,
    market::{CarId, Offer, Visit},
    site::{
        BidInput, Booking, Bound, ChargerId, ConnectorId, LogEntry, Overview, Permit, Session,
        SessionView, Tag, Verdict, Week,
    },
    units::{Amps, Price, Timestamp, WattHours, Watts},
};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Command {
    /// Prices the bid for each departure, or for its own if there are none. Gives [`Answer::Quotes`].
    Quote {
        subject: Subject,
        #[serde(rename = "wish")]
        bid_input: BidInput,
        departures: Vec<Timestamp>,
    },
    /// The driver's own bid for an open session. Gives [`Answer::Session`] once it is decided.
    /// A new bid that loses leaves an earlier promise in force.
    Bid {
        session: CarId,
        #[serde(rename = "wish")]
        bid_input: BidInput,
    },
    /// Ties an open session to the hash of its driver's secret. Only the first claim holds. Gives [`Answer::Session`].
    Claim {
        session: CarId,
        owner: String,
    },
    /// Books a connector. A repeated `key` gives the same [`Answer::Booking`] again.
    Book {
        key: String,
        id_tag: String,
        arrival: Option<Timestamp>,
        #[serde(rename = "place")]
        connector_id: Option<ConnectorId>,
        #[serde(rename = "wish")]
        bid_input: BidInput,
        owner: Option<String>,
    },
    /// Recommends a connector to a driver who would rather park `near` one. Gives [`Answer::Assignment`].
    Assign {
        energy: Option<WattHours>,
        near: Option<ConnectorId>,
    },
    /// Gives [`Answer::Booking`].
    CancelBooking(CarId),
    /// Adds signals, in place of any with the same id. An empty id is replaced by a new one. Gives [`Answer::Signals`].
    AddSignals(Vec<Signal>),
    /// Replaces every signal of one origin.
    ReplaceSignals {
        origin: String,
        signals: Vec<Signal>,
    },
    CancelSignal(String),
    /// A reading of the site's own meter or of its solar output.
    SiteReading(SiteReading),
    /// Sets or lifts an upper bound that the mechanism plans under. Each `origin` has its own.
    /// Connector 0 bounds all of the charger's connectors together.
    Bound {
        charger: ChargerId,
        connector: u32,
        origin: String,
        bound: Option<Bound>,
    },
    Boost {
        session: CarId,
        on: bool,
    },
    Stop {
        session: CarId,
    },
    /// Gives a charger that was seen to ignore its profiles another chance, or frees the
    /// current that is reserved for a removed one.
    Trust(ChargerId),
    /// Before a remote start: admits an unknown tag for one session at this charger.
    /// With `admit` false, withdraws that again.
    AdmitStart {
        charger: ChargerId,
        id_tag: String,
        admit: bool,
    },
    PutTag(Tag),
    RemoveTag(String),
    /// Saves the weekly plan of a registered tag. An empty one clears it.
    PutWeek {
        id_tag: String,
        week: Week,
    },
    /// Erases an id tag from all that the site holds. With `until`, only from what began before then.
    EraseDriver {
        id_tag: String,
        until: Option<Timestamp>,
    },
    /// Gives [`Answer::Driver`], for any id tag.
    Driver(String),
    PutPermit(Permit),
    RemovePermit(String),
    /// Sessions from before the site's first start, oldest first, for it to learn from.
    History(Vec<Visit>),
    /// Stores an entry in the site's log.
    Log(LogEntry),
    /// Raises an alert, or with no message clears it.
    Alert {
        kind: String,
        subject: String,
        message: Option<String>,
    },
    /// Gives [`Answer::Overview`].
    Overview,
    /// An open or recent session. Gives [`Answer::Session`].
    Session(CarId),
    /// Gives [`Answer::Sessions`].
    OpenSessions,
    /// Gives [`Answer::Bookings`].
    Bookings,
    /// Gives [`Answer::Signals`].
    Signals,
    /// Gives [`Answer::Tags`].
    Tags,
    /// Gives [`Answer::Permits`].
    Permits,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Answer {
    Done,
    Quotes(Vec<Quote>),
    Assignment(Assignment),
    Session(Box<SessionView>),
    Sessions(Vec<Session>),
    Booking(Box<Booking>),
    Bookings(Vec<Booking>),
    Signals(Vec<Signal>),
    Tags(Vec<Tag>),
    Driver(Box<DriverView>),
    Permits(Vec<Permit>),
    Overview(Box<Overview>),
}

/// What a quote is for.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Subject {
    Session(CarId),
    /// A car that arrives then, or now, at this connector or at the cheapest free one.
    Arrival {
        at: Option<Timestamp>,
        #[serde(rename = "place")]
        connector_id: Option<ConnectorId>,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Quote {
    pub departure: Timestamp,
    /// `None` when no connector is free.
    #[serde(rename = "place")]
    pub connector_id: Option<ConnectorId>,
    /// The fullest offer that is on time, without its schedule. `None` if nothing can be promised.
    pub offer: Option<Offer>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct SiteReading {
    /// What the site's meter shows. Negative when it exports.
    pub power: Option<Watts>,
    /// The current on its busiest line.
    pub current: Option<Amps>,
    /// The currents on L1, L2 and L3, as far as it gives them. `current` is then the highest.
    #[serde(default)]
    pub lines: [Option<Amps>; 3],
    pub solar: Option<Watts>,
}

/// What a site knows of one id tag.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DriverView {
    /// `None` if it is not registered.
    pub tag: Option<Tag>,
    pub week: Week,
    pub verdict: Verdict,
}

/// A recommended connector.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Assignment {
    /// `None` when no connector is free.
    #[serde(rename = "place")]
    pub connector_id: Option<ConnectorId>,
    pub banks: Vec<BankView>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct BankView {
    /// The charger or circuit that its connectors share.
    pub name: String,
    /// What each further kWh there costs the site in congestion. It steers, and is not billed.
    pub price: Price,
    pub free: usize,
    pub recommended: bool,
}

impl Command {
    /// Whether its answer waits until its effects are stored. Those that only read need not wait.
    pub(in crate::site) fn must_be_stored_first(&self) -> bool {
        !matches!(
            self,
            Self::Quote { .. }
                | Self::Assign { .. }
                | Self::SiteReading(_)
                | Self::Overview
                | Self::Session(_)
                | Self::OpenSessions
                | Self::Bookings
                | Self::Signals
                | Self::Tags
                | Self::Driver(_)
                | Self::Permits
        )
    }

    /// A limit is applied even while it cannot be stored.
    pub(in crate::site) fn is_a_limit(&self) -> bool {
        matches!(self, Self::AddSignals(_) | Self::ReplaceSignals { .. } | Self::Bound { .. })
    }
}
