//! Plays the start of a script at full speed into a store, so that a gateway can carry on from there.

use std::{collections::VecDeque, sync::Arc};

use anyhow::{Error, Result};

use crate::{
    ocpp::{Hub, Input, Output},
    replay::{
        Script, Versions,
        charger::Model,
        fleet::Fleet,
        wire::{Direct, Down, Wire},
    },
    site::{Batch, Command, Snapshot, Urgency},
    store::SiteLease,
    units::Timestamp,
};

struct Past {
    now: Timestamp,
    fleet: Fleet,
    hub: Hub,
    wire: Direct,
    /// All that the site wants stored, as one batch.
    records: Batch,
}

/// Gives the chargers as they are at `until`, all of them offline.
pub async fn replay_into_store(
    script: &Script,
    until: Timestamp,
    lease: &SiteLease,
) -> Result<Fleet> {
    let site = &script.spec.site;
    let build = |charger| Model::plain(Versions::Mixed.of(charger), true);
    let mut past = Past {
        now: script.start,
        fleet: Fleet::new(site, script.stays.clone(), build),
        hub: Hub::new(script.start, script.spec.clone(), Snapshot::default())
            .map_err(Error::msg)?,
        wire: Direct::new(site),
        records: Batch::default(),
    };
    for charger in 0..site.chargers.len() {
        past.fleet.with(charger, |charger, effects| charger.connect(script.start, effects));
    }
    past.settle(Some(Input::Command { id: 0, command: Command::History(script.history.clone()) }))?;
    let mut commands = script.commands.iter().peekable();
    while past.now < until {
        let times = [
            Some(past.fleet.next_wakeup()),
            past.hub.next_wakeup(),
            commands.peek().map(|cue| cue.0),
        ];
        past.now = times.into_iter().flatten().fold(until, Timestamp::min).max(past.now);
        past.fleet.wake(past.now);
        let cue = commands.next_if(|cue| cue.0 <= past.now);
        past.settle(cue.map(|(_, command)| Input::Command { id: 0, command: command.clone() }))?;
    }
    past.keep_records();
    lease.write(Arc::new(past.records)).await?;
    for charger in 0..site.chargers.len() {
        past.fleet.with(charger, |charger, _| {
            charger.disconnect();
            charger.model.typed = false;
        });
    }
    Ok(past.fleet)
}

impl Past {
    /// Does all that follows in this instant.
    fn settle(&mut self, first: Option<Input>) -> Result<()> {
        let (now, mut inputs, mut outputs) = (self.now, VecDeque::from_iter(first), Vec::new());
        loop {
            for (charger, up) in std::mem::take(&mut self.fleet.effects).sent {
                inputs.extend(self.wire.up(charger, up)?);
            }
            let input = match inputs.pop_front() {
                Some(input) => input,
                None if self.hub.site.unsaved() == Some(Urgency::Now) => {
                    Input::Stored(self.keep_records())
                }
                None if self.hub.next_wakeup().is_some_and(|at| at <= now) => Input::Tick,
                None => return Ok(()),
            };
            self.hub.handle(now, input, &mut outputs);
            for output in outputs.drain(..) {
                if let Output::RunPlan(mut job) = output {
                    job.run();
                    inputs.push_back(Input::PlanDone(job));
                } else if let Some((charger, Down::Frame(frame))) = self.wire.down(output)? {
                    self.fleet
                        .with(charger, |charger, effects| charger.receive(now, frame, effects));
                }
            }
        }
    }

    /// Gives the ticket of the site's changes.
    fn keep_records(&mut self) -> u64 {
        let (batch, all) = (self.hub.site.take_batch(), &mut self.records);
        all.sessions.retain(|old| batch.sessions.iter().all(|new| new.id != old.id));
        all.usage.retain(|old| batch.usage.iter().all(|new| new.start != old.start));
        all.documents.retain(|old| {
            batch.documents.iter().all(|new| (&new.kind, &new.key) != (&old.kind, &old.key))
        });
        all.sessions.extend(batch.sessions);
        all.usage.extend(batch.usage);
        all.documents.extend(batch.documents);
        all.ledger.extend(batch.ledger);
        all.samples.extend(batch.samples);
        all.log.extend(batch.log);
        all.ticket = batch.ticket;
        batch.ticket
    }
}
