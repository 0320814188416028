//! Carries messages between the chargers and the hub, and takes what each has done.

use super::state::{Engine, Hop, Observer, REDIAL};
use crate::{
    ocpp::{FromCpms, Inbound, Input, Outbound, Output},
    replay::{
        Error,
        charger::{Behaviour, Up},
        faults::cpms,
        wire::Down,
    },
    site::{Command, Notice},
    units::Timestamp,
};

impl Engine<'_> {
    pub(super) fn deliver(&mut self, hop: Hop, observer: &mut Observer) -> Result<(), Error> {
        self.log(observer, || hop.to_string());
        let now = self.now;
        match hop {
            Hop::Up(charger, number, up) if self.hub.is_none() => {
                if matches!(up, Up::Connect { .. }) {
                    self.send(Hop::Down(charger, number, Down::Closed));
                }
            }
            Hop::Up(charger, number, up) => {
                if matches!(up, Up::Connect { .. }) {
                    self.links[charger].accepted = number;
                    if self.fleet.chargers()[charger].model.plays(Behaviour::CpmsRepeatsIds) {
                        self.hear_cpms(charger, FromCpms::Up);
                    }
                }
                self.messages += u64::from(matches!(up, Up::Frame(_)));
                if self.links[charger].accepted == number
                    && let Some(input) = self.wire.up(charger, up)?
                {
                    self.handle(input, observer)?;
                }
            }
            Hop::Down(charger, number, down) if number != self.links[charger].dialled => {
                if let Down::Frame(frame) = down {
                    self.undelivered(charger, &frame);
                }
            }
            Hop::Down(charger, _, Down::Frame(frame)) => {
                self.messages += 1;
                let refuses = self.refuses_at_random(charger, &frame);
                self.fleet.with(charger, |charger, effects| {
                    charger.refuses_profiles = refuses;
                    charger.receive(now, frame, effects);
                });
                self.collect();
            }
            Hop::Down(charger, _, Down::Closed) => self.lose_socket(charger, now + REDIAL),
        }
        Ok(())
    }

    pub(super) fn handle(&mut self, input: Input, observer: &mut Observer) -> Result<(), Error> {
        let Some(hub) = &mut self.hub else { return Ok(()) };
        hub.handle(self.now, input, &mut self.outputs);
        self.carry_out(observer)
    }

    /// Acts on the hub's outputs. The gateway may crash part of the way through them.
    pub(super) fn carry_out(&mut self, observer: &mut Observer) -> Result<(), Error> {
        let mut outputs = std::mem::take(&mut self.outputs);
        let crashes = self.crashes_within(&mut outputs);
        for output in outputs.drain(..) {
            match output {
                Output::RunPlan(job) => self.jobs.push_back(job),
                Output::Notice(Notice::Ended(session)) => self.audit.record(&session),
                Output::Notice(Notice::Logged(entry)) => self.log(observer, || {
                    format!("{:?} {} {}: {}", entry.topic, entry.kind, entry.subject, entry.message)
                }),
                Output::Answer { id, answer } => {
                    answer
                        .map_err(|why| Error::new(format!("the site refused a command: {why}")))?;
                    self.unconfirmed.retain(|&place| place as u64 != id);
                    self.note_signals(id as usize, self.now);
                }
                output => match self.wire.down(output)? {
                    Some((charger, Down::Frame(Outbound::Cpms(message)))) => {
                        if let Some(response) = cpms::respond(self.now, &message) {
                            self.hear_cpms(charger, response);
                        }
                    }
                    Some((charger, down)) => {
                        self.send(Hop::Down(charger, self.links[charger].accepted, down));
                    }
                    None => {}
                },
            }
        }
        self.outputs = outputs;
        if crashes { self.crash(observer) } else { Ok(()) }
    }

    /// Sends the command that has this place in the script.
    pub(super) fn send_command(
        &mut self,
        place: usize,
        observer: &mut Observer,
    ) -> Result<(), Error> {
        let command = self.script.commands[place].1.clone();
        self.handle(Input::Command { id: place as u64, command }, observer)
    }

    /// Tells the judge since when the gateway knows the signals of a command, if it has any.
    pub(super) fn note_signals(&mut self, place: usize, confirmed: Timestamp) {
        if let Some((_, Command::AddSignals(signals))) = self.script.commands.get(place) {
            self.judge
                .confirmed
                .extend(signals.iter().map(|signal| (signal.id.clone(), confirmed)));
        }
    }

    /// Takes what the chargers have done.
    pub(super) fn collect(&mut self) {
        let effects = &mut self.fleet.effects;
        effects.flows.drain(..).for_each(|flow| self.judge.observe(flow));
        effects.receipts.drain(..).for_each(|receipt| self.audit.receipt(receipt));
        for car in effects.departed.drain(..) {
            self.audit.departed(&car, &self.script.stays[car.stay]);
        }
        for point in effects.meter_points.drain(..) {
            self.all_rules.iter_mut().for_each(|(_, windows)| windows.observe(point));
        }
        let mut sent = std::mem::take(&mut effects.sent);
        for (charger, up) in sent.drain(..) {
            self.links[charger].dialled += u64::from(matches!(up, Up::Connect { .. }));
            self.send(Hop::Up(charger, self.links[charger].dialled, up));
        }
        self.fleet.effects.sent = sent;
    }

    /// The link to the CPMS has no faults, and no delay.
    fn hear_cpms(&mut self, charger: usize, message: FromCpms) {
        let frame = Up::Frame(Inbound::Cpms(message));
        self.hops.push_back(Hop::Up(charger, self.links[charger].accepted, frame));
    }
}
