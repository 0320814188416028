//! Compares what a connector's meter shows with what its profiles allow.

use super::Dispatch;
use crate::{
    grid::OutletId,
    site::{Urgency, context::Context},
    units::{Amps, Span},
};

/// How long a car has to follow a new limit (IEC 61851-1 allows 5 s).
pub const RESPONSE_TIME: Span = Span::seconds(6);
/// How far above its limit a meter may read.
const TOLERANCE: Amps = Amps(1.0);
/// How many readings in a row show that a charger ignores its limit, and that it follows it again.
const TO_DISTRUST: u8 = 2;
const TO_TRUST: u8 = 3;

impl Dispatch {
    /// Frees what a charger held until its pause was seen to work.
    pub fn confirm_pause(&mut self, cx: &mut Context, outlet: OutletId) {
        let connector = &mut self.connectors[outlet.0];
        if std::mem::take(&mut connector.installed.before_pause).0 > 0.0 {
            connector.refresh();
            cx.save_charger(cx.topology.charger_at(outlet), Urgency::Soon);
            cx.replan();
        }
    }

    /// Judges a live reading of `drawn`, taken while the limit was at most `limit`.
    pub fn check_reading(&mut self, cx: &mut Context, outlet: OutletId, drawn: Amps, limit: Amps) {
        let connector = &mut self.connectors[outlet.0];
        let over = drawn > limit + TOLERANCE;
        let follows = !over
            && drawn > limit - TOLERANCE * 1.5
            && limit.0 > 0.0
            && limit < connector.rates.max() - TOLERANCE * 2.0;
        let installed = &mut connector.installed;
        let (counts, enough) = if installed.ignores {
            (follows, TO_TRUST)
        } else {
            (over && installed.seen, TO_DISTRUST)
        };
        connector.streak = if counts { connector.streak + 1 } else { 0 };
        if connector.streak < enough {
            return;
        }
        connector.streak = 0;
        installed.ignores = !installed.ignores;
        // It may only have lost its profiles.
        (installed.tx_default.resend, installed.tx.resend) = (installed.ignores, installed.ignores);
        connector.refresh();
        let charger = cx.topology.charger_at(outlet);
        cx.save_charger(charger, Urgency::Now);
        self.review_control(cx, charger);
        self.recheck(cx);
    }
}
