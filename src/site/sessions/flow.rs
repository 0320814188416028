//! Hands each session's energy to the site's usage once, with the time when it flowed.

use std::ops::Range;

use super::{LIVE, Session, Sessions, table::rating};
use crate::{
    grid::OutletId,
    market::CarId,
    site::context::Context,
    units::{Span, Timestamp, WattHours},
};

/// A register that covers time before this long ago corrects the past, not the present.
const LATE: Span = Span::minutes(6);

/// Energy that flowed evenly during some time, by the gateway's clock. A correction may be negative.
#[derive(Debug)]
pub struct Flow {
    pub during: Range<Timestamp>,
    pub energy: WattHours,
}

/// A session's meter before a reading or a stop.
#[derive(Clone, Copy)]
pub(super) struct Before {
    energy: WattHours,
    /// The time of its last reading, by the charger's clock.
    at: Timestamp,
}

impl Before {
    pub fn of(session: &Session) -> Self {
        Self {
            energy: session.meter.energy,
            at: session.meter.read_at().unwrap_or(session.started),
        }
    }
}

impl Sessions {
    /// The energy that the session at `outlet` has taken since this was last asked. While its charger
    /// is online, that includes an estimate of what is not metered yet.
    pub fn take_uncounted(&mut self, cx: &Context, outlet: OutletId) -> WattHours {
        let taken = self.at(outlet).map_or(WattHours::ZERO, probable_energy);
        let connector = &mut self.connectors[outlet.0];
        let step = taken - std::mem::replace(&mut connector.estimated, taken);
        connector.behind |= !cx.topology.charger_of(outlet).is_online();
        if connector.behind {
            return WattHours::ZERO;
        }
        connector.counted += step;
        step
    }

    pub fn take_late_flows(&mut self) -> Vec<Flow> {
        std::mem::take(&mut self.late)
    }

    /// Takes note of a register that is dated `at`. If it is `live`, it tells of the present whatever its date.
    pub(super) fn note_register(
        &mut self,
        cx: &mut Context,
        id: CarId,
        before: Before,
        at: Timestamp,
        live: bool,
    ) {
        let outlet = self.outlet_of(cx, id);
        let Some(session) = self.all.get(&id) else { return };
        let until = if live { cx.now() } else { at.min(cx.now()) };
        let from = until - (at - before.at).max(Span::ZERO);
        let metered = session.meter.energy;
        let energy = match outlet.map(|outlet| &mut self.connectors[outlet.0]) {
            None => metered - before.energy,
            Some(connector) if connector.behind || from + LATE < cx.now() => {
                // While a queue is emptied, the estimate may be ahead of the readings that are still to come.
                let settled = live || !session.is_open();
                let energy = if settled {
                    metered - connector.counted
                } else {
                    (metered - connector.counted).max(WattHours::ZERO)
                };
                (connector.counted, connector.estimated) =
                    (connector.counted + energy, probable_energy(session));
                connector.behind = !settled;
                energy
            }
            Some(_) => return,
        };
        if energy.0.abs() > 1e-6 {
            // Whatever its times say, it cannot have flowed faster than the connector's rating.
            let shortest =
                WattHours(energy.0.abs()).at(rating(cx, session)).clamp(Span(1), Span::days(7));
            let shortest = if until - from + LIVE < shortest { shortest } else { Span(1) };
            self.late.push(Flow { during: from.min(until - shortest)..until, energy });
            cx.housekeeping_at(cx.now());
        }
    }
}

fn probable_energy(session: &Session) -> WattHours {
    if session.is_open() { session.delivered() } else { session.meter.energy }
}
