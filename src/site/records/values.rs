//! The stored form of plain values that several owners hold.

use super::{Stored, stored, stored_enum, v1};
use crate::{
    grid::{Signal, SignalKind, SolarOutput},
    market::{Loss, Markup, Offer, Origin, Peak, PriceParts, Promise, Request, Worth},
    site::{
        BidInput, Bound, ConnectorId, EntryKind, Identity, LogEntry, Needs, Status, Topic, Usage,
        Verdict,
    },
};

stored!(BidInput { energy, departure, exact, value, late_per_hour, budget, menu, at_least });
stored!(Bound { periods, session_only });
stored!(ConnectorId { charger, connector });
stored!(Identity { vendor, model, serial, firmware });
stored!(LogEntry { at, topic, kind, subject, message });
stored!(Markup { margin, fee, tax_rate });
stored!(Needs { energy, departure, min_current, max_current, max_power, phases, max_periods });
stored!(Offer { energy, by, price, schedule });
stored!(Peak { month, last_month, window });
stored!(PriceParts { energy, peak, scarcity, discount, margin, fee, tax });
stored!(Promise { offer, made, after, permit });
stored!(Request { arrival, departure, energy, energy_from, departure_from, exact, driver });
stored!(Signal { id, origin, start, end, kind });
stored!(SolarOutput { low, expected, high });
stored!(Usage { start, chargers, building, solar, import, limit, energy_cost });
stored!(Worth { value, late_per_hour, budget, menu, at_least });

stored_enum!(EntryKind { Promised, Auction, Standard, Correction, Early, Margin, Fee, Tax });
stored_enum!(Origin { Driver, Car, Charger, Saved, Learned, Default });
stored_enum!(Status {
    Unknown,
    Available,
    Occupied,
    Charging,
    SuspendedByCar,
    SuspendedByCharger,
    Finishing,
    Reserved,
    Unavailable,
    Faulted
});
stored_enum!(Topic { Alert, Cleared, Audit, Security, Charger });
stored_enum!(Verdict { Accepted, Blocked, Expired, Invalid });

impl Stored for Loss {
    type Record = v1::Loss;

    fn to_record(&self) -> v1::Loss {
        match *self {
            Self::NoCapacity => v1::Loss::NoCapacity,
            Self::Price { energy, by, price } => v1::Loss::Price { energy, by, price },
        }
    }

    fn from_record(record: v1::Loss) -> Self {
        match record {
            v1::Loss::NoCapacity => Self::NoCapacity,
            v1::Loss::Price { energy, by, price } => Self::Price { energy, by, price },
        }
    }
}

impl Stored for SignalKind {
    type Record = v1::SignalKind;

    fn to_record(&self) -> v1::SignalKind {
        match *self {
            Self::Limit(power) => v1::SignalKind::Limit(power),
            Self::ChargerLimit(power) => v1::SignalKind::ChargerLimit(power),
            Self::Price(price) => v1::SignalKind::Price(price),
            Self::Solar(output) => v1::SignalKind::Solar(output.to_record()),
            Self::V2v { power, price } => v1::SignalKind::V2v { power, price },
        }
    }

    fn from_record(record: v1::SignalKind) -> Self {
        match record {
            v1::SignalKind::Limit(power) => Self::Limit(power),
            v1::SignalKind::ChargerLimit(power) => Self::ChargerLimit(power),
            v1::SignalKind::Price(price) => Self::Price(price),
            v1::SignalKind::Solar(output) => Self::Solar(Stored::from_record(output)),
            v1::SignalKind::V2v { power, price } => Self::V2v { power, price },
        }
    }
}
