//! Erases a driver from sessions. What was metered and billed stays.

use super::{Session, Sessions};
use crate::{
    site::{Refusal, Urgency, context::Context, tag_key},
    units::Timestamp,
};

impl Sessions {
    /// From the sessions of `id_tag` that started before `until`, or from all of them.
    pub fn erase_driver(
        &mut self,
        cx: &mut Context,
        id_tag: &str,
        until: Option<Timestamp>,
    ) -> Result<(), Refusal> {
        let key = Some(tag_key(id_tag));
        let theirs = |session: &Session| {
            session.id_tag.as_deref().map(tag_key) == key
                && until.is_none_or(|at| session.started < at)
        };
        if self.open().any(theirs) {
            let problem = "a session of that tag is still open; stop it first";
            return Err(Refusal::Conflict(problem.to_owned()));
        }
        for session in self.all.values_mut().filter(|session| theirs(session)) {
            session.erase_driver();
            cx.journal.session(session.id, Urgency::Now);
        }
        Ok(())
    }
}

impl Session {
    pub fn erase_driver(&mut self) {
        (self.id_tag, self.owner, self.request.driver) = (None, None, None);
        // It has the id tag in it.
        self.start_key = None;
    }
}
