//! What an operator does to the gateway: restarts it, reloads its configuration and restores a backup.

use super::state::{Engine, Event, Observer, REDIAL, contact};
use crate::{
    grid::{Network, OutletId},
    ocpp::{Hub, HubSpec},
    replay::{Error, faults::Disk},
    site::Command,
    units::{Slots, Span, Timestamp},
};

pub(super) const RELOAD_EVERY: Span = Span::minutes(40);
pub(super) const BACKUP_AFTER: Span = Span::minutes(60);
/// The longest that a charger stays removed, and the oldest that a backup is when it is restored.
const LONGEST: Span = Span::minutes(60);

impl Engine<'_> {
    pub(super) fn restart(&mut self, observer: &mut Observer) -> Result<(), Error> {
        let Some(faults) = &self.faults else { return Ok(()) };
        let hub = Hub::new(self.now, self.spec().clone(), faults.disk.snapshot()?);
        self.hub = Some(hub.map_err(Error::new)?);
        self.log(observer, || "the gateway is back".to_owned());
        self.unconfirmed
            .clone()
            .into_iter()
            .try_for_each(|place| self.send_command(place, observer))
    }

    /// Reloads the same file, one with other slots, or one without a charger that is in use.
    pub(super) fn reload(&mut self, observer: &mut Observer) -> Result<(), Error> {
        self.schedule_random(Event::Reload, RELOAD_EVERY);
        let (mut spec, count) = (self.spec().clone(), self.links.len());
        let Some(faults) = self.faults.as_mut().filter(|faults| faults.altered.is_none()) else {
            return Ok(());
        };
        let (kind, charger) = (faults.injector.pick(4), faults.injector.pick(count));
        let until = self.now + faults.injector.lasting(LONGEST);
        let id = spec.site.chargers[charger].id.clone();
        match kind {
            0 => return self.reconfigure(spec, "unchanged", observer).map(drop),
            1 => {
                let original = spec.clone();
                spec.site.supply.slots = Slots::of_minutes(30).expect("it divides an hour");
                if self.reconfigure(spec, "with other slots", observer)? {
                    self.reconfigure(original, "with the old slots", observer)?;
                }
                return Ok(());
            }
            _ if !self.is_known_to_be_busy(charger) => return Ok(()),
            2 => remove(&mut spec, charger),
            _ => spec.site.chargers[charger].id = format!("{id}-renamed").as_str().into(),
        }
        spec.protocol.chargers.remove(&id);
        if self.reconfigure(spec.clone(), &format!("without {id}"), observer)? {
            // No limit can hold for a new car at a charger that the site does not have.
            let stays = self.script.stays.iter();
            let arrivals = stays.filter(|stay| stay.charger == charger && stay.arrival > self.now);
            let until = arrivals.map(|stay| stay.arrival - Span(1)).fold(until, Timestamp::min);
            if let Some(faults) = &mut self.faults {
                faults.altered = Some(spec);
                faults.injector.disconnected(self.now, charger, until + REDIAL);
                faults.injector.doubt(charger);
            }
            self.schedule(until, Event::UndoReload);
        }
        Ok(())
    }

    pub(super) fn undo_reload(&mut self, observer: &mut Observer) -> Result<(), Error> {
        self.faults.iter_mut().for_each(|faults| faults.altered = None);
        let accepted = self.reconfigure(self.spec().clone(), "with every charger", observer)?;
        if !accepted && self.hub.is_some() {
            return Err(Error::new(format!(
                "reload: at {} a charger could not be put back",
                self.now
            )));
        }
        Ok(())
    }

    pub(super) fn backup(&mut self, observer: &mut Observer) {
        self.log(observer, || "a backup is made".to_owned());
        let Some(faults) = &mut self.faults else { return };
        let (at, copy) = (self.now + faults.injector.lasting(LONGEST), faults.disk.clone());
        if at < self.script.end() {
            self.schedule(at, Event::Restore(self.now, Box::new(copy)));
        }
    }

    /// The gateway's disk is lost. The operator puts the backup in its place, and sets the limits again.
    pub(super) fn restore(
        &mut self,
        made: Timestamp,
        copy: Disk,
        observer: &mut Observer,
    ) -> Result<(), Error> {
        self.crash(observer)?;
        self.log(observer, || format!("the backup of {made} is restored"));
        if let Some(faults) = &mut self.faults {
            (faults.disk, faults.restored) = (copy, true);
        }
        self.audit.restored(made..self.now);
        self.judge.relearned_at(Timestamp::MAX);
        let is_signal =
            |&place: &usize| matches!(self.script.commands[place].1, Command::AddSignals(_));
        self.unconfirmed = (0..self.commands_sent).filter(is_signal).collect();
        self.unconfirmed
            .clone()
            .into_iter()
            .for_each(|place| self.note_signals(place, Timestamp::MAX));
        Ok(())
    }

    /// Tells whether the gateway took it.
    fn reconfigure(
        &mut self,
        spec: HubSpec,
        what: &str,
        observer: &mut Observer,
    ) -> Result<bool, Error> {
        let Some(hub) = &mut self.hub else { return Ok(false) };
        let outcome = hub.reconfigure(self.now, spec, &mut self.outputs);
        self.log(observer, || format!("the configuration is reloaded, {what}: {outcome:?}"));
        self.carry_out(observer)?;
        Ok(outcome.is_ok())
    }

    /// Whether the gateway has heard of a transaction that runs at this charger.
    fn is_known_to_be_busy(&self, index: usize) -> bool {
        let charger = &self.fleet.chargers()[index];
        let steady = contact(self.faults.as_ref(), self.now, index).steady_from <= self.now;
        let known = steady && charger.is_settled() && self.judge.relearned() <= self.now;
        known && charger.states(self.now).any(|state| state.in_transaction)
    }
}

fn remove(spec: &mut HubSpec, charger: usize) {
    let site = &mut spec.site;
    site.chargers.remove(charger);
    let mut outlets = Vec::new();
    for id in site.chargers.iter_mut().flat_map(|charger| &mut charger.outlets) {
        outlets.push(site.network.outlet(*id).clone());
        *id = OutletId(outlets.len() - 1);
    }
    site.network = Network::new(site.network.volts(), site.network.circuits().to_vec(), outlets);
}
