//! A routine reading is stored as a sample alone. Its session is written only now and then, and a
//! restart brings it up to date from its samples.

use super::{Session, Sessions, table::rating};
use crate::{
    grid::OutletId,
    market::CarId,
    site::{Reading, SESSION_CHECKPOINT, Urgency, context::Context, dispatch::Dispatch},
    units::Span,
};

/// A reading that is dated this close to its receipt can be taken again without knowing when it came.
const PUNCTUAL: Span = Span::seconds(30);

impl Sessions {
    /// Marks a session for saving after a reading, unless the stored sample is enough to restore it.
    /// That needs the session to be at `outlet`, and the reading to have changed no flag.
    pub(super) fn save_after_reading(
        &mut self,
        cx: &mut Context,
        id: CarId,
        outlet: Option<OutletId>,
        reading: &Reading,
    ) {
        let read_at = self.get(id).and_then(|session| session.meter.read_at());
        if let Some(saved) = outlet.map(|outlet| &mut self.connectors[outlet.0].saved_reading) {
            let punctual =
                (cx.now() - reading.at).0.abs() <= PUNCTUAL.0 && read_at == Some(reading.at);
            if punctual
                && saved.is_some_and(|saved| {
                    saved < reading.at && reading.at <= saved + SESSION_CHECKPOINT
                })
            {
                return cx.journal.want(Urgency::Soon);
            }
            *saved = read_at;
        }
        cx.journal.session(id, Urgency::Soon);
    }

    /// Takes the samples that were stored after their sessions, oldest first.
    pub fn restore_samples(
        &mut self,
        cx: &mut Context,
        dispatch: &Dispatch,
        samples: &[(CarId, Reading)],
    ) {
        let mut restored = Vec::new();
        for (id, reading) in samples {
            let is_news = |session: &Session| {
                session
                    .unsaved_readings()
                    .is_some_and(|after| after.start < reading.at && reading.at <= after.end)
            };
            let Some(outlet) =
                self.outlet_of(cx, *id).filter(|_| self.get(*id).is_some_and(is_news))
            else {
                continue;
            };
            restored.push((*id, outlet, reading));
        }
        for (id, outlet, reading) in restored {
            self.count_offered_until(cx, dispatch, outlet, reading.at.min(cx.now()));
            let Some(session) = self.at_mut(outlet) else { continue };
            let (before, stay) = (session.meter.energy, session.stay(rating(cx, session)));
            session.meter.read(&stay, reading.at, reading);
            session.meter.power = None;
            session.bill.charge(session.meter.energy);
            session.draw.metered_late(session.meter.energy - before);
            cx.journal.session(id, Urgency::Soon);
        }
    }
}
