//! What injected faults do to a replay: slow and lossy links, outages, slow writes and gateway crashes.

use super::state::{Engine, Event, FaultState, Hop, Observer, REDIAL};
use crate::{
    ocpp::{Outbound, Output},
    replay::{Error, charger::Up, wire::Down},
    site::{Batch, Job},
    units::{Span, Timestamp},
};

impl Engine<'_> {
    pub(super) fn send(&mut self, hop: Hop) {
        let Some(FaultState { injector, .. }) = &mut self.faults else {
            return self.hops.push_back(hop);
        };
        let (at, copies) = match &hop {
            Hop::Up(charger, _, up) => {
                injector.carry(self.now, *charger, true, matches!(up, Up::Frame(_)))
            }
            Hop::Down(charger, _, down) => {
                injector.carry(self.now, *charger, false, matches!(down, Down::Frame(_)))
            }
        };
        // A message that is due in this instant must not overtake one that is still on the agenda.
        let waiting = self.agenda.first_key_value().is_some_and(|(&(at, _), _)| at <= self.now);
        for hop in std::iter::repeat_n(hop, copies) {
            match at <= self.now && !waiting {
                true => self.hops.push_back(hop),
                false => self.schedule(at, Event::Hop(hop)),
            }
        }
    }

    /// Whether the charger refuses this frame's profile for no good reason.
    pub(super) fn refuses_at_random(&mut self, charger: usize, frame: &Outbound) -> bool {
        let Some(FaultState { injector, .. }) = &mut self.faults else { return false };
        let refuses = is_profile(frame) && injector.happens(self.now, injector.faults.refused);
        if refuses {
            injector.message_failed(self.now, charger, self.now);
        }
        refuses
    }

    /// A frame went to a socket that its charger no longer has.
    pub(super) fn undelivered(&mut self, charger: usize, frame: &Outbound) {
        if let Some(faults) = self.faults.as_mut().filter(|_| is_profile(frame)) {
            faults.injector.doubt(charger);
        }
    }

    /// Gives the batch's ticket if it is durable at once.
    pub(super) fn begin_write(&mut self, batch: Batch) -> Option<u64> {
        let faults = self.faults.as_mut()?;
        (faults.writing, faults.write_due) = (Some(batch), None);
        let done = faults.injector.after_latency(self.now);
        if done > self.now {
            self.schedule(done, Event::Written);
            return None;
        }
        self.finish_write()
    }

    pub(super) fn finish_write(&mut self) -> Option<u64> {
        let faults = self.faults.as_mut()?;
        let batch = faults.writing.take()?;
        let ticket = batch.ticket;
        faults.disk.write(batch);
        Some(ticket)
    }

    /// Gives the job back if it is done at once.
    pub(super) fn delay_plan(&mut self, job: Box<Job>) -> Option<Box<Job>> {
        let done = self.faults.as_mut().map(|faults| faults.injector.after_latency(self.now));
        let Some(done) = done.filter(|&done| done > self.now) else { return Some(job) };
        self.schedule(done, Event::PlanDone(job));
        None
    }

    /// Writes what is left, as a gateway that shuts down does.
    pub(super) fn flush(&mut self) {
        if let Some((faults, hub)) = self.faults.as_mut().zip(self.hub.as_mut()) {
            faults.disk.write(hub.site.take_batch());
        }
    }

    /// Whether the gateway crashes in this step. If so, only the outputs before the crash are left.
    pub(super) fn crashes_within(&mut self, outputs: &mut Vec<Output>) -> bool {
        let Some(FaultState { injector, .. }) = &mut self.faults else { return false };
        let crashes = injector.happens(self.now, injector.faults.crash);
        if crashes {
            outputs.truncate(
                (0..outputs.len()).take_while(|_| injector.happens(self.now, 0.6)).count(),
            );
        }
        crashes
    }

    pub(super) fn crash(&mut self, observer: &mut Observer) -> Result<(), Error> {
        let Some(faults) = self.faults.as_mut().filter(|_| self.hub.is_some()) else {
            return Ok(());
        };
        let (now, injector) = (self.now, &mut faults.injector);
        let back = now + injector.lasting(injector.faults.longest_crash);
        (faults.crashes, faults.write_due) = (faults.crashes + 1, None);
        // A write that was under way may have reached the disk.
        if let Some(batch) = faults.writing.take().filter(|_| injector.happens(now, 0.5)) {
            faults.disk.write(batch);
        }
        for charger in 0..self.links.len() {
            injector.disconnected(now, charger, back + REDIAL);
            injector.doubt(charger);
        }
        self.all_rules.iter_mut().for_each(|(_, windows)| windows.crashed(now));
        self.log(observer, || "the gateway crashes".to_owned());
        self.retire_hub();
        self.jobs.clear();
        self.agenda.retain(|_, event| !matches!(event, Event::PlanDone(_) | Event::Written));
        self.wire.cut()?;
        for charger in 0..self.links.len() {
            self.send(Hop::Down(charger, self.links[charger].accepted, Down::Closed));
        }
        self.schedule(back, Event::Restart);
        Ok(())
    }

    /// Takes a charger off the network for a while. The gateway may be left with a half-open socket.
    pub(super) fn interrupt(&mut self, charger: usize, longest: Span) {
        let Some(FaultState { injector, .. }) = &mut self.faults else { return };
        let until = self.now + injector.lasting(longest);
        if injector.happens(self.now, 0.5) {
            self.send(Hop::Up(charger, self.links[charger].dialled, Up::Close));
        }
        self.lose_socket(charger, until);
    }

    pub(super) fn lose_socket(&mut self, charger: usize, until: Timestamp) {
        self.fleet.with(charger, |charger, _| charger.disconnect());
        let link = &mut self.links[charger];
        link.dialled += 1;
        link.down_until = link.down_until.max(until);
        if let Some(faults) = &mut self.faults {
            faults.injector.disconnected(self.now, charger, until);
        }
        self.schedule(until, Event::Dial(charger));
    }
}

fn is_profile(frame: &Outbound) -> bool {
    matches!(frame, Outbound::Text(text) if text.contains("\"SetChargingProfile\""))
}
