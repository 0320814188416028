//! Finds the session that a start, an update or a stop belongs to. They may come twice, late, out of
//! order or without an id.

use super::{End, Flag, LIVE, Session, Sessions, session::ROUNDING, table::rating};
use crate::{
    grid::OutletId,
    market::CarId,
    site::{Reading, Stage, Status, TransactionReport, context::Context},
    units::{Span, Timestamp, WattHours},
};

/// How many ids the gateway may have issued between a backup and its restoration.
pub(super) const LOST_IDS: u64 = 10_000;

/// A status may still say `Preparing` this long into a transaction.
const STATUS_LAG: Span = Span::seconds(30);

impl Session {
    /// Whether a 1.6 status that is dated `at` says that its transaction is over.
    pub fn is_over_by(&self, status: Status, at: Timestamp) -> bool {
        let from = match status {
            Status::Finishing => self.started,
            Status::Occupied => self.started + STATUS_LAG,
            _ => return false,
        };
        from <= at && !self.outlasts_the_cable()
    }

    /// Whether it is open, or was closed without its stop.
    pub(super) fn awaits_stop(&self) -> bool {
        self.end.as_ref().is_none_or(|end| end.provisional)
    }

    /// Whether it is a running transaction whose start, and so whose connector, is not known.
    pub fn is_unplaced_orphan(&self) -> bool {
        self.is_open() && self.connector.is_none() && self.flags.contains(&Flag::Orphan)
    }

    /// Whether its connector could have brought its register up to `register` by then.
    fn could_stop_at(
        &self,
        cx: &Context,
        charger: usize,
        register: WattHours,
        at: Timestamp,
    ) -> bool {
        let outlet = self.connector.and_then(|on| cx.topology.outlet(charger, on));
        outlet.is_none_or(|outlet| {
            self.meter.could_reach(register, cx.topology.rating(outlet), self.started..at)
        })
    }

    /// Whether a report with its id starts another transaction. Some chargers count their ids from
    /// the start again after a reboot, which may also have lost this one's stop.
    fn shares_only_id_with(&self, report: &TransactionReport) -> bool {
        if report.stage != Stage::Started || report.at == self.started {
            return false;
        }
        let other_register =
            report.meter.zip(self.meter.start).is_some_and(|(new, own)| new != own);
        let other_card =
            report.id_tag.as_ref().zip(self.id_tag.as_ref()).is_some_and(|(new, own)| new != own);
        match self.end.as_ref().filter(|end| !end.provisional) {
            Some(end) => report.at > end.at,
            None => {
                report.sequence.is_some()
                    && report.sequence <= self.sequence
                    && !self.flags.contains(&Flag::Orphan)
                    && (other_register || other_card)
            }
        }
    }

    /// Whether `transaction`, which the site does not know, is a later one than this. After a
    /// restoration, a charger may name an id that the gateway issued once the backup was made.
    /// A CPMS may count in larger steps.
    pub fn is_followed_by(&self, cx: &Context, transaction: Option<&str>) -> bool {
        let number = |id: &str| id.parse::<u64>().ok();
        let ids = number(&self.transaction).zip(transaction.and_then(number));
        self.received < cx.started()
            && ids.is_some_and(|(own, named)| {
                own < named && (named - own <= LOST_IDS || self.upstream_verdict)
            })
    }
}

impl Sessions {
    /// The only connector of a charger that has a car and no session. A 2.0.1 transaction names its
    /// connector once, and a restoration may have lost that.
    pub fn only_unexplained(&self, cx: &Context, charger: usize) -> Option<u32> {
        let mut unexplained = cx.topology.charger(charger).outlets().iter().filter(|&&outlet| {
            let status = cx.topology.status(outlet);
            self.id_at(outlet).is_none() && (status == Status::Occupied || status.has_transaction())
        });
        // A session that has been silent since the gateway started may be over, and its connector be meant.
        let mut placed = self.of_charger(charger).filter(|s| s.is_open() && s.connector.is_some());
        let stale = placed.any(|s| s.meter.received_at().unwrap_or(s.received) < cx.started());
        let only = unexplained.next().filter(|_| unexplained.next().is_none() && !stale);
        only.map(|&outlet| cx.topology.number(outlet))
    }

    /// The only transaction of unknown connector whose register is the one that `outlet` has just reported.
    pub fn orphan_with_register(
        &self,
        cx: &Context,
        outlet: OutletId,
        reading: &Reading,
    ) -> Option<CarId> {
        let register = reading.energy?;
        let mut fitting = self.of_charger(cx.topology.charger_at(outlet)).filter(|session| {
            let last = session.meter.last_register().zip(session.meter.received_at());
            session.is_unplaced_orphan()
                && last.is_some_and(|(last, received)| {
                    let most = cx.topology.rating(outlet).over(cx.now() - received + STATUS_LAG);
                    (register - last).0.abs() <= most.0
                })
        });
        fitting.next().filter(|_| fitting.next().is_none()).map(|session| session.id)
    }

    /// The session of a sample that names its transaction. If it is at another connector, that is the
    /// charger's slip, unless the sample's own connector has a transaction too.
    pub fn sampled(&self, cx: &Context, charger: usize, connector: u32, id: &str) -> Option<CarId> {
        let outlet = cx.topology.outlet(charger, connector);
        let busy = outlet.is_some_and(|outlet| cx.topology.status(outlet).has_transaction());
        let elsewhere = |session: &&Session| session.connector.is_some_and(|own| own != connector);
        let named = self.of_charger(charger).filter(|session| session.transaction == id);
        named.min_by_key(elsewhere).filter(|s| !(busy && elsewhere(s))).map(|session| session.id)
    }

    /// Whether a 1.6 stop that names a session is far from its register. Before a restoration, a
    /// transaction at another connector may have been given the same id.
    fn is_from_other_meter(
        &self,
        cx: &Context,
        charger: usize,
        session: &Session,
        stop: &TransactionReport,
    ) -> bool {
        let stay = (cx.now() - session.received).max(stop.at - session.started);
        let most = rating(cx, session).over(stay + Span::minutes(60));
        let registers = stop
            .meter
            .zip(session.meter.start)
            .filter(|_| stop.stage == Stage::Ended && stop.sequence.is_none());
        registers.is_some_and(|(stop, start)| (stop - start).0.abs() > most.0)
            && session.awaits_stop()
            && cx.topology.charger(charger).outlets().len() > 1
            && cx.has_run_before()
    }

    /// The open session of a charger with one connector, if a stop names a later transaction.
    pub fn followed_by(
        &self,
        cx: &Context,
        charger: usize,
        stop: &TransactionReport,
    ) -> Option<CarId> {
        let &[outlet] = cx.topology.charger(charger).outlets() else { return None };
        let followed = |session: &&Session| {
            stop.sequence.is_none() && session.is_followed_by(cx, stop.transaction.as_deref())
        };
        self.at(outlet).filter(followed).map(|session| session.id)
    }

    pub fn find(&self, cx: &Context, charger: usize, report: &TransactionReport) -> Option<CarId> {
        let same_stop = |session: &&Session| {
            let end = session.end.as_ref().filter(|end| !end.provisional);
            end.is_some_and(|end| end.at == report.at || report.clock_unset)
                && session.meter.stop == report.meter
        };
        if let Some(key) = &report.start_key {
            // The same start after a stop is a new one, if no clock and no meter could tell them apart.
            let repeated = |s: &&Session| {
                let at_once = |end: &End| end.at == s.started && !end.provisional;
                let empty = s.end.as_ref().is_some_and(at_once) && s.meter.energy <= ROUNDING;
                s.start_key.as_ref() == Some(key) && (s.is_open() || !report.clock_unset && !empty)
            };
            return self.of_charger(charger).find(repeated).map(|session| session.id);
        }
        let has_own_id = report.sequence.is_some() || report.stage != Stage::Ended;
        let named = self.of_charger(charger).filter(|session| {
            let placeholder =
                !has_own_id && session.flags.contains(&Flag::Orphan) && session.connector.is_none();
            report.transaction.as_ref() == Some(&session.transaction) && !placeholder
        });
        // After a restoration, the gateway may have given one 1.6 id to two connectors.
        let is_elsewhere = |session: &Session| {
            report.sequence.is_none()
                && report.connector.zip(session.connector).is_some_and(|(a, b)| a != b)
        };
        let is_unlikely = |session: &&Session| {
            let fits = |register| {
                session.meter.could_end_at(register)
                    && session.could_stop_at(cx, charger, register, report.at)
            };
            report.sequence.is_none() && !(session.is_open() && report.meter.is_none_or(fits))
        };
        if let Some(session) = named.filter(|s| !is_elsewhere(s)).min_by_key(is_unlikely) {
            if self.is_from_other_meter(cx, charger, session, report) {
                return self.of_charger(charger).find(same_stop).map(|session| session.id);
            }
            return (!session.shares_only_id_with(report)).then_some(session.id);
        }
        if has_own_id {
            return None;
        }
        let fitting = self.of_charger(charger).filter(|session| {
            let unstopped = session
                .end
                .as_ref()
                .is_none_or(|end| end.provisional && report.at <= end.at + LIVE);
            let in_time = report.clock_unset || session.started <= report.at;
            unstopped
                && in_time
                && !session.is_followed_by(cx, report.transaction.as_deref())
                && report.meter.is_none_or(|register| session.meter.could_end_at(register))
        });
        let mut fitting: Vec<&Session> = fitting.collect();
        let several = fitting.len().max(cx.topology.charger(charger).outlets().len()) > 1;
        if let Some(register) = report.meter.filter(|_| several && !report.clock_unset) {
            // Each connector has its own meter. A guess could free a connector that still charges.
            fitting.retain(|session| session.could_stop_at(cx, charger, register, report.at));
        }
        let only = fitting.pop().filter(|_| fitting.is_empty());
        self.of_charger(charger).find(same_stop).or(only).map(|session| session.id)
    }
}
