//! The main loop: does all that is due in one instant, and then moves on to the next.

use super::{
    operator::{BACKUP_AFTER, RELOAD_EVERY},
    state::{Engine, Event, Observer},
};
use crate::{
    market::Mechanism,
    ocpp::{Hub, Input},
    replay::Error,
    site::{Command, Snapshot, Urgency},
    units::{Span, Timestamp},
};

/// How long after the last departure chargers may take to empty their queues.
const AFTERMATH: Span = Span::days(2);
/// A gateway whose next step is due this soon is still working on a charger's last messages.
const BUSY: Span = Span::seconds(3);
/// A hub that needs more steps than this in one instant is going in circles.
const MOST_TICKS: u32 = 10_000;
const MOST_HOPS: u32 = 1_000_000;
const BOOT_TIME: Span = Span::seconds(90);
/// How long changes that are not urgent wait for their write, as in a live gateway.
const BATCH_DELAY: Span = Span::seconds(2);

impl Engine<'_> {
    /// Runs until every car has left and the gateway has confirmed every charger's messages.
    pub fn run(
        &mut self,
        own: Option<Box<dyn Mechanism>>,
        observer: &mut Observer,
    ) -> Result<(), Error> {
        self.open(own, observer)?;
        let give_up = self.script.end() + AFTERMATH;
        loop {
            self.follow_script(observer)?;
            self.fleet.wake(self.now);
            self.collect();
            while let Some(entry) = self.agenda.first_entry().filter(|e| e.key().0 <= self.now) {
                let event = entry.remove();
                self.happen(event, observer)?;
            }
            self.settle(observer)?;
            if self.is_over() {
                break;
            }
            let times = [
                Some(self.fleet.next_wakeup()),
                self.agenda.first_key_value().map(|(&(at, _), _)| at),
                self.script.commands.get(self.commands_sent).map(|&(at, _)| at),
                self.hub.as_ref().and_then(Hub::next_wakeup),
                self.faults.as_ref().and_then(|faults| faults.write_due),
            ];
            let next = times.into_iter().flatten().fold(Timestamp::MAX, Timestamp::min);
            if next > give_up {
                return Err(Error::new(
                    "unconfirmed messages: two days after the last car left, a charger still waits for an answer",
                ));
            }
            self.judge_until(Some(next), observer);
            self.now = self.now.max(next);
            (observer.time)(self.now);
        }
        self.judge_until(None, observer);
        self.flush();
        self.retire_hub();
        Ok(())
    }

    /// Starts the gateway, and has every charger connect before the first car comes.
    fn open(
        &mut self,
        own: Option<Box<dyn Mechanism>>,
        observer: &mut Observer,
    ) -> Result<(), Error> {
        let mut hub =
            Hub::new(self.now, self.spec().clone(), Snapshot::default()).map_err(Error::new)?;
        if let Some(mechanism) = own {
            hub.site.set_mechanism(mechanism);
        }
        self.hub = Some(hub);
        for charger in self.fleet.chargers() {
            self.log(observer, || format!("{:?}", charger.model));
        }
        if !self.script.history.is_empty() {
            let command = Command::History(self.script.history.clone());
            self.handle(Input::Command { id: u64::MAX, command }, observer)?;
        }
        (0..self.script.commands.len()).for_each(|place| self.note_signals(place, Timestamp::MAX));
        let rates = self.faults.as_ref().map(|faults| faults.injector.faults);
        for charger in 0..self.links.len() {
            self.happen(Event::Dial(charger), observer)?;
            if let Some(rates) = rates {
                self.schedule_random(Event::Outage(charger), rates.outage_every);
                self.schedule_random(Event::Reboot(charger), rates.reboot_every);
            }
        }
        if rates.is_some_and(|rates| rates.reloads) {
            self.schedule_random(Event::Reload, RELOAD_EVERY);
        }
        if rates.is_some_and(|rates| rates.restores) {
            self.schedule_random(Event::Backup, BACKUP_AFTER);
        }
        self.settle(observer)
    }

    fn is_over(&self) -> bool {
        let next_step = self.hub.as_ref().and_then(Hub::next_wakeup);
        let busy = self.faults.is_some() && next_step.is_some_and(|at| at <= self.now + BUSY);
        self.fleet.all_cars_left()
            && !busy
            && self.agenda.is_empty()
            && self.fleet.chargers().iter().all(|charger| charger.is_settled())
    }

    /// Changes the building's load, and sends the commands that are due.
    fn follow_script(&mut self, observer: &mut Observer) -> Result<(), Error> {
        let (script, now) = (self.script, self.now);
        while let Some(&(_, load)) = script.building.get(self.building_steps).filter(|s| s.0 <= now)
        {
            self.building_steps += 1;
            self.judge.observe_building(load);
        }
        while let Some((_, command)) =
            script.commands.get(self.commands_sent).filter(|c| c.0 <= now)
        {
            if matches!(command, Command::AddSignals(_)) {
                self.unconfirmed.push(self.commands_sent);
            }
            self.commands_sent += 1;
            self.send_command(self.commands_sent - 1, observer)?;
        }
        Ok(())
    }

    fn happen(&mut self, event: Event, observer: &mut Observer) -> Result<(), Error> {
        let (now, rates) = (self.now, self.faults.as_ref().map(|faults| faults.injector.faults));
        match (event, rates) {
            (Event::Hop(hop), _) => self.hops.push_back(hop),
            (Event::Dial(charger), _) => {
                if now >= self.links[charger].down_until
                    && !self.fleet.chargers()[charger].is_online()
                {
                    self.fleet.with(charger, |charger, effects| charger.connect(now, effects));
                }
            }
            (_, None) => {}
            (Event::Outage(charger), Some(rates)) => {
                self.log(observer, || format!("charger {charger} loses its link"));
                self.interrupt(charger, rates.longest_outage);
                self.schedule_random(Event::Outage(charger), rates.outage_every);
            }
            (Event::Reboot(charger), Some(rates)) => {
                self.log(observer, || format!("charger {charger} reboots"));
                self.interrupt(charger, BOOT_TIME);
                self.fleet.with(charger, |charger, effects| charger.reboot(now, effects));
                self.schedule_random(Event::Reboot(charger), rates.reboot_every);
            }
            (Event::PlanDone(job), _) => self.handle(Input::PlanDone(job), observer)?,
            (Event::Written, _) => {
                if let Some(ticket) = self.finish_write() {
                    self.handle(Input::Stored(ticket), observer)?;
                }
            }
            (Event::Restart, _) => self.restart(observer)?,
            (Event::Reload, _) => self.reload(observer)?,
            (Event::UndoReload, _) => self.undo_reload(observer)?,
            (Event::Backup, _) => self.backup(observer),
            (Event::Restore(made, copy), _) => self.restore(made, *copy, observer)?,
        }
        self.collect();
        Ok(())
    }

    /// Does all that follows in this instant.
    fn settle(&mut self, observer: &mut Observer) -> Result<(), Error> {
        let (now, mut ticks, mut hops) = (self.now, 0, 0);
        while ticks <= MOST_TICKS && hops <= MOST_HOPS {
            if let Some(hop) = self.hops.pop_front() {
                hops += 1;
                self.deliver(hop, observer)?;
                continue;
            }
            let Some(hub) = &mut self.hub else { return Ok(()) };
            let must_write = match (hub.site.unsaved(), &mut self.faults) {
                (urgency, None) => urgency == Some(Urgency::Now),
                (Some(urgency), Some(faults)) if faults.writing.is_none() => {
                    urgency == Urgency::Now
                        || *faults.write_due.get_or_insert(now + BATCH_DELAY) <= now
                }
                (_, Some(_)) => false,
            };
            let input = if must_write && self.faults.is_none() {
                Input::Stored(hub.site.skip_batch())
            } else if must_write {
                let batch = hub.site.take_batch();
                match self.begin_write(batch) {
                    Some(ticket) => Input::Stored(ticket),
                    None => continue,
                }
            } else if let Some(mut job) = self.jobs.pop_front() {
                job.run();
                if let Some(error) = self.failure.get() {
                    return Err(error.clone());
                }
                match self.delay_plan(job) {
                    Some(job) => Input::PlanDone(job),
                    None => continue,
                }
            } else if hub.next_wakeup().is_some_and(|at| at <= now) {
                ticks += 1;
                Input::Tick
            } else {
                return Ok(());
            };
            self.handle(input, observer)?;
        }
        Err(Error::new(format!("endless loop: the site never comes to rest at {now}")))
    }
}
