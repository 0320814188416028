//! Finds the session that a start, an update or a stop belongs to. They may come twice, late, out of
//! order or without an id.

use super::{End, Flag, LIVE, Session, Sessions};
use crate::{
    market::CarId,
    site::{Stage, Status, TransactionReport, context::Context},
};

/// How many ids the gateway may have issued between a backup and its restoration.
const LOST_IDS: u64 = 10_000;

impl Session {
    /// Whether `transaction`, which the site does not know, is a later one than this. After a
    /// restoration, a charger may name an id that the gateway issued once the backup was made.
    pub fn is_followed_by(&self, cx: &Context, transaction: Option<&str>) -> bool {
        let number = |id: &str| id.parse::<u64>().ok();
        let ids = number(&self.transaction).zip(transaction.and_then(number));
        self.received < cx.started()
            && ids.is_some_and(|(own, named)| own < named && named - own <= LOST_IDS)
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
        let only = unexplained.next().filter(|_| unexplained.next().is_none());
        only.map(|&outlet| cx.topology.number(outlet))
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
                let empty = s.end.as_ref().is_some_and(at_once) && s.meter.stop == s.meter.start;
                s.start_key.as_ref() == Some(key) && (s.is_open() || !report.clock_unset && !empty)
            };
            return self.of_charger(charger).find(repeated).map(|session| session.id);
        }
        let has_own_id = report.sequence.is_some() || report.stage != Stage::Ended;
        let named = self.of_charger(charger).find(|session| {
            let placeholder =
                !has_own_id && session.flags.contains(&Flag::Orphan) && session.connector.is_none();
            report.transaction.as_ref() == Some(&session.transaction) && !placeholder
        });
        if let Some(session) = named {
            // Some chargers count their ids from the start again after a reboot.
            let later =
                |end: &End| report.at > end.at && report.at != session.started && !end.provisional;
            let reused = report.stage == Stage::Started && session.end.as_ref().is_some_and(later);
            return (!reused).then_some(session.id);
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
        if let Some(register) = report.meter.filter(|_| fitting.len() > 1 && !report.clock_unset) {
            // Each connector has its own meter. A guess could free a connector that still charges.
            fitting.retain(|session| {
                let outlet = session.connector.and_then(|on| cx.topology.outlet(charger, on));
                outlet.map(|outlet| cx.topology.wires(outlet)).is_none_or(|wires| {
                    let (power, time) =
                        (wires.power(wires.rates.max()), session.started..report.at);
                    session.meter.could_reach(register, power, time)
                })
            });
        }
        let only = fitting.pop().filter(|_| fitting.is_empty());
        self.of_charger(charger).find(same_stop).or(only).map(|session| session.id)
    }
}
