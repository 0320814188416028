//! What the injector does to a replay: slow and lossy links, outages, reboots and gateway crashes.

use super::{Engine, Event, Hop, Observer, REDIAL, Trouble};
use crate::{
    ocpp::{Hub, Input, Outbound, Output},
    replay::{
        Error,
        charger::Up,
        faults::{Disk, FaultInjector},
        wire::Down,
    },
    site::{Batch, Job},
    units::{Span, Timestamp},
};

const BOOT_TIME: Span = Span::seconds(90);

impl Trouble {
    pub(super) fn new(injector: FaultInjector) -> Self {
        Self { injector, disk: Disk::default(), writing: None, crashes: 0 }
    }
}

impl Engine<'_> {
    pub(super) fn happen(&mut self, event: Event, observer: &mut Observer) -> Result<(), Error> {
        let now = self.now;
        match event {
            Event::Hop(hop) => self.hops.push_back(hop),
            Event::Dial(charger) => self.dial(charger),
            Event::Outage(charger) => {
                self.log(observer, || format!("charger {charger} loses its link"));
                self.interrupt(charger, |injector| injector.faults.longest_outage);
                self.plan(Event::Outage(charger), |injector| injector.faults.outage_every);
            }
            Event::Reboot(charger) => {
                self.log(observer, || format!("charger {charger} reboots"));
                self.interrupt(charger, |_| BOOT_TIME);
                self.fleet.with(charger, |charger, effects| charger.reboot(now, effects));
                self.plan(Event::Reboot(charger), |injector| injector.faults.reboot_every);
            }
            Event::PlanDone(job) => self.handle(Input::PlanDone(job), observer)?,
            Event::Written => {
                if let Some(ticket) = self.finish_write() {
                    self.handle(Input::Stored(ticket), observer)?;
                }
            }
            Event::Restart => self.restart(observer)?,
        }
        self.collect();
        Ok(())
    }

    pub(super) fn plan_mishaps(&mut self, charger: usize) {
        self.plan(Event::Outage(charger), |injector| injector.faults.outage_every);
        self.plan(Event::Reboot(charger), |injector| injector.faults.reboot_every);
    }

    pub(super) fn send_with_faults(&mut self, hop: Hop) {
        let Some(Trouble { injector, .. }) = &mut self.trouble else { return };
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
    pub(super) fn balks(&mut self, charger: usize, frame: &Outbound) -> bool {
        let Some(Trouble { injector, .. }) = &mut self.trouble else { return false };
        let balks = matches!(frame, Outbound::Text(text) if text.contains("\"SetChargingProfile\""))
            && injector.happens(self.now, injector.faults.refused);
        if balks {
            injector.trouble(self.now, charger, self.now);
        }
        balks
    }

    /// Gives the batch's ticket if it is durable at once.
    pub(super) fn begin_write(&mut self, batch: Batch) -> Option<u64> {
        let trouble = self.trouble.as_mut()?;
        trouble.writing = Some(batch);
        let done = trouble.injector.after_latency(self.now);
        if done > self.now {
            self.schedule(done, Event::Written);
            return None;
        }
        self.finish_write()
    }

    /// Gives the job back if it is done at once.
    pub(super) fn delay_plan(&mut self, job: Box<Job>) -> Option<Box<Job>> {
        let done = self.trouble.as_mut().map(|trouble| trouble.injector.after_latency(self.now));
        let Some(done) = done.filter(|&done| done > self.now) else { return Some(job) };
        self.schedule(done, Event::PlanDone(job));
        None
    }

    /// Writes what is left, as a gateway that shuts down does.
    pub(super) fn flush(&mut self) {
        if let Some((trouble, hub)) = self.trouble.as_mut().zip(self.hub.as_mut()) {
            trouble.disk.write(hub.site.take_batch());
        }
    }

    /// Whether the gateway crashes in this step. If so, only the outputs before the crash are left.
    pub(super) fn crashes_within(&mut self, outputs: &mut Vec<Output>) -> bool {
        let Some(Trouble { injector, .. }) = &mut self.trouble else { return false };
        let crashes = injector.happens(self.now, injector.faults.crash);
        if crashes {
            outputs.truncate(
                (0..outputs.len()).take_while(|_| injector.happens(self.now, 0.6)).count(),
            );
        }
        crashes
    }

    pub(super) fn crash(&mut self, observer: &mut Observer) -> Result<(), Error> {
        let Some(trouble) = &mut self.trouble else { return Ok(()) };
        let (now, injector) = (self.now, &mut trouble.injector);
        let back = now + injector.lasting(injector.faults.longest_crash);
        trouble.crashes += 1;
        // A write that was under way may have reached the disk.
        if let Some(batch) = trouble.writing.take().filter(|_| injector.happens(now, 0.5)) {
            trouble.disk.write(batch);
        }
        (0..self.links.len()).for_each(|charger| injector.trouble(now, charger, back + REDIAL));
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

    fn restart(&mut self, observer: &mut Observer) -> Result<(), Error> {
        let Some(trouble) = &self.trouble else { return Ok(()) };
        let hub = Hub::new(self.now, self.script.spec.clone(), trouble.disk.snapshot()?);
        self.hub = Some(hub.map_err(Error::new)?);
        self.log(observer, || "the gateway is back".to_owned());
        for cue in self.unconfirmed.clone() {
            let command = self.script.commands[cue].1.clone();
            self.handle(Input::Command { id: cue as u64, command }, observer)?;
        }
        Ok(())
    }

    fn finish_write(&mut self) -> Option<u64> {
        let trouble = self.trouble.as_mut()?;
        let batch = trouble.writing.take()?;
        let ticket = batch.ticket;
        trouble.disk.write(batch);
        Some(ticket)
    }

    /// Takes a charger off the network for a while. The gateway may be left with a half-open socket.
    fn interrupt(&mut self, charger: usize, longest: fn(&FaultInjector) -> Span) {
        let Some(Trouble { injector, .. }) = &mut self.trouble else { return };
        let until: Timestamp = self.now + injector.lasting(longest(injector));
        if injector.happens(self.now, 0.5) {
            self.send(Hop::Up(charger, self.links[charger].dialled, Up::Close));
        }
        self.lose_socket(charger, until);
    }

    fn plan(&mut self, event: Event, every: fn(&FaultInjector) -> Span) {
        let Some(Trouble { injector, .. }) = &mut self.trouble else { return };
        if let Some(at) = injector.next(self.now, every(injector)) {
            self.schedule(at, event);
        }
    }
}
