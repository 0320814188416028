//! What the weather does to a replay: slow and lossy links, outages, reboots and gateway crashes.

use super::{Engine, Event, Hop, REDIAL, Trouble, Watch};
use crate::{
    ocpp::{Hub, Input, Outbound, Output},
    replay::{
        Error,
        charger::Up,
        faults::{Disk, Weather},
        wire::Down,
    },
    site::{Batch, Job},
    units::{Span, Timestamp},
};

const BOOT_TIME: Span = Span::seconds(90);

impl Trouble {
    pub(super) fn new(weather: Weather) -> Self {
        Self { weather, disk: Disk::default(), writing: None, crashes: 0 }
    }
}

impl Engine<'_> {
    pub(super) fn happen(&mut self, event: Event, watch: &mut Watch) -> Result<(), Error> {
        let now = self.now;
        match event {
            Event::Hop(hop) => self.hops.push_back(hop),
            Event::Dial(charger) => self.dial(charger),
            Event::Outage(charger) => {
                self.log(watch, || format!("charger {charger} loses its link"));
                self.interrupt(charger, |weather| weather.faults.longest_outage);
                self.plan(Event::Outage(charger), |weather| weather.faults.outage_every);
            }
            Event::Reboot(charger) => {
                self.log(watch, || format!("charger {charger} reboots"));
                self.interrupt(charger, |_| BOOT_TIME);
                self.fleet.with(charger, |charger, effects| charger.reboot(now, effects));
                self.plan(Event::Reboot(charger), |weather| weather.faults.reboot_every);
            }
            Event::PlanDone(job) => self.handle(Input::PlanDone(job), watch)?,
            Event::Written => {
                if let Some(ticket) = self.finish_write() {
                    self.handle(Input::Stored(ticket), watch)?;
                }
            }
            Event::Restart => self.restart(watch)?,
        }
        self.collect();
        Ok(())
    }

    pub(super) fn plan_mishaps(&mut self, charger: usize) {
        self.plan(Event::Outage(charger), |weather| weather.faults.outage_every);
        self.plan(Event::Reboot(charger), |weather| weather.faults.reboot_every);
    }

    pub(super) fn send_through_weather(&mut self, hop: Hop) {
        let Some(Trouble { weather, .. }) = &mut self.trouble else { return };
        let (at, copies) = match &hop {
            Hop::Up(charger, _, up) => {
                weather.carry(self.now, *charger, true, matches!(up, Up::Frame(_)))
            }
            Hop::Down(charger, _, down) => {
                weather.carry(self.now, *charger, false, matches!(down, Down::Frame(_)))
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
        let Some(Trouble { weather, .. }) = &mut self.trouble else { return false };
        let balks = matches!(frame, Outbound::Text(text) if text.contains("\"SetChargingProfile\""))
            && weather.happens(self.now, weather.faults.refused);
        if balks {
            weather.trouble(self.now, charger, self.now);
        }
        balks
    }

    /// Gives the batch's ticket if it is durable at once.
    pub(super) fn begin_write(&mut self, batch: Batch) -> Option<u64> {
        let trouble = self.trouble.as_mut()?;
        trouble.writing = Some(batch);
        let done = trouble.weather.after_latency(self.now);
        if done > self.now {
            self.schedule(done, Event::Written);
            return None;
        }
        self.finish_write()
    }

    /// Gives the job back if it is done at once.
    pub(super) fn delay_plan(&mut self, job: Box<Job>) -> Option<Box<Job>> {
        let done = self.trouble.as_mut().map(|trouble| trouble.weather.after_latency(self.now));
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
        let Some(Trouble { weather, .. }) = &mut self.trouble else { return false };
        let crashes = weather.happens(self.now, weather.faults.crash);
        if crashes {
            outputs.truncate(
                (0..outputs.len()).take_while(|_| weather.happens(self.now, 0.6)).count(),
            );
        }
        crashes
    }

    pub(super) fn crash(&mut self, watch: &mut Watch) -> Result<(), Error> {
        let Some(trouble) = &mut self.trouble else { return Ok(()) };
        let (now, weather) = (self.now, &mut trouble.weather);
        let back = now + weather.lasting(weather.faults.longest_crash);
        trouble.crashes += 1;
        // A write that was under way may have reached the disk.
        if let Some(batch) = trouble.writing.take().filter(|_| weather.happens(now, 0.5)) {
            trouble.disk.write(batch);
        }
        (0..self.links.len()).for_each(|charger| weather.trouble(now, charger, back + REDIAL));
        self.log(watch, || "the gateway crashes".to_owned());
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

    fn restart(&mut self, watch: &mut Watch) -> Result<(), Error> {
        let Some(trouble) = &self.trouble else { return Ok(()) };
        let hub = Hub::new(self.now, self.script.spec.clone(), trouble.disk.snapshot()?);
        self.hub = Some(hub.map_err(Error::new)?);
        self.log(watch, || "the gateway is back".to_owned());
        for cue in self.unconfirmed.clone() {
            let command = self.script.cues[cue].1.clone();
            self.handle(Input::Command { id: cue as u64, command }, watch)?;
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
    fn interrupt(&mut self, charger: usize, longest: fn(&Weather) -> Span) {
        let Some(Trouble { weather, .. }) = &mut self.trouble else { return };
        let until: Timestamp = self.now + weather.lasting(longest(weather));
        if weather.happens(self.now, 0.5) {
            self.send(Hop::Up(charger, self.links[charger].dialled, Up::Close));
        }
        self.lose_socket(charger, until);
    }

    fn plan(&mut self, event: Event, every: fn(&Weather) -> Span) {
        let Some(Trouble { weather, .. }) = &mut self.trouble else { return };
        if let Some(at) = weather.next(self.now, every(weather)) {
            self.schedule(at, event);
        }
    }
}
