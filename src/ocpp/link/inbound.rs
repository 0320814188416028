//! The calls that a charger starts, from their arrival to their answer.

use super::{Link, log::Direction};
use crate::{
    ocpp::{
        Outbound, Version,
        context::{Asker, Context},
        frame::{self, CallError, Fault},
        json::Json,
        read::{self, ClockReading, Incoming, Reader},
        write::{self, Shape},
    },
    site::{Command, Event, LogEntry, MAX_CONNECTORS, Reply, Report, Stage, Status, Verdict},
};

/// The kind of the alert about 1.6 payloads on a 2.0.1 socket.
pub const MISMATCH: &str = "version_mismatch";
pub const CLOCK_WRONG: &str = "clock_wrong";
/// OCPP allows one. A charger that has given up on more than this is made to connect again.
const MAX_AWAITING: usize = 64;

/// A call that has not been answered yet.
pub struct Awaiting {
    pub number: u64,
    /// Its message id as JSON, or `None` if it was never encoded.
    id: Option<String>,
    version: Version,
    pub shape: Shape,
    routine: bool,
    /// The gateway's own answer, once the site has given it.
    pub own: Option<Result<String, CallError>>,
    /// The CPMS's answer, which outranks it: a payload, or the whole frame of an error.
    pub relayed: Option<Result<String, String>>,
    pub awaits_cpms: bool,
    /// It is not answered before this batch is durable.
    pub ticket: u64,
}

impl Link {
    pub(super) fn call(
        &mut self,
        cx: &mut Context,
        text: &str,
        id: &str,
        action: &str,
        payload: Json,
    ) {
        let version = self.version_spoken(cx, action, payload);
        let mut reader =
            Reader { now: cx.now, quirks: &self.quirks, gauges: &mut self.gauges, clock: None };
        let mut incoming = reader.call(version, action, payload);
        if let Some(reading) = reader.clock {
            self.read_clock(cx, reading);
        }
        let routine = incoming.as_ref().is_ok_and(is_routine);
        match routine {
            true => self.log.note_routine(cx.now, Direction::FromCharger, text),
            false => self.log.note(cx.now, Direction::FromCharger, text),
        }
        let shape = match &mut incoming {
            Ok(Incoming::Report(report)) => {
                if version == Version::V201 && !routine {
                    self.see_plug(cx, report, payload);
                }
                self.overhear(cx, report)
            }
            _ => Shape::Empty,
        };
        let Some(number) = self.admit(cx, Some(id), version, shape, routine) else { return };
        if self.is_proxied() {
            return self.relay(cx, number, (id, action, payload), incoming);
        }
        self.serve(cx, number, incoming);
        // No stop may follow a transaction's last reading, so it is a billing record.
        if routine
            && text.contains("\"Transaction.End\"")
            && let Some(call) = self.awaiting(number)
        {
            let ticket = cx.site.save_now();
            call.ticket = ticket;
            cx.wake_when_stored(ticket, &self.id);
        }
    }

    pub(super) fn typed_call(&mut self, cx: &mut Context, mut report: Report) {
        if let Some(at) = time_of(&report) {
            self.read_clock(cx, ClockReading::Shows(at));
        }
        let shape = self.overhear(cx, &mut report);
        if let Some(number) = self.admit(cx, None, self.socket.version, shape, true) {
            self.report(cx, number, report);
        }
    }

    /// Works out the gateway's own answer to a call.
    pub(super) fn serve(
        &mut self,
        cx: &mut Context,
        number: u64,
        incoming: Result<Incoming, Fault>,
    ) {
        let version = self.socket.version;
        let own = match incoming {
            Ok(Incoming::Report(report)) => return self.report(cx, number, report),
            Ok(Incoming::Notable { topic, kind, message }) => {
                let (kind, subject) = (kind.to_owned(), self.id.to_string());
                let entry = LogEntry { at: cx.now, topic, kind, subject, message };
                return cx
                    .command(Command::Log(entry), Some(Asker::Charger(self.id.clone(), number)));
            }
            Ok(Incoming::Heartbeat) => Ok(write::heartbeat(cx.now)),
            Ok(Incoming::BadBid(problem)) => {
                Ok(write::reply(version, Shape::Bid, &Reply::Taken(Err(problem))))
            }
            Ok(Incoming::Fixed(payload)) => Ok(payload.to_owned()),
            Err(fault) => Err(fault.as_error(version)),
        };
        if let Some(call) = self.awaiting(number) {
            call.own = Some(own);
        }
    }

    pub(super) fn report(&mut self, cx: &mut Context, call: u64, report: Report) {
        let changes_session = match &report {
            Report::Transaction(report) => {
                report.stage != Stage::Updated
                    || report.id_tag.is_some()
                    || report.connector.is_some()
            }
            _ => false,
        };
        cx.tell(Event::Report { charger: self.id.clone(), call, report });
        if changes_session && !self.memory.profiles.is_empty() {
            self.rebind(cx);
        }
    }

    /// Takes the site's reply to a report.
    pub fn replied(&mut self, cx: &mut Context, number: u64, reply: Reply) {
        let Some(index) = self.socket.awaiting.iter().position(|call| call.number == number) else {
            return;
        };
        let call = &mut self.socket.awaiting[index];
        if call.id.is_some() {
            call.own = Some(Ok(match call.shape {
                Shape::Boot => write::boot(cx.now, cx.protocol.heartbeat),
                shape => write::reply(call.version, shape, &reply),
            }));
        } else {
            let call = self.socket.awaiting.remove(index);
            self.emit(cx, Outbound::Reply(reply));
            self.after_answer(cx, call.shape, true);
        }
    }

    /// Answers each call for which neither the site, the store nor the CPMS is still awaited.
    pub(super) fn answer_settled(&mut self, cx: &mut Context) {
        let stored = cx.shared.stored;
        let settled =
            |call: &Awaiting| call.own.is_some() && !call.awaits_cpms && call.ticket <= stored;
        while let Some(index) = self.socket.awaiting.iter().position(settled) {
            let call = self.socket.awaiting.remove(index);
            let (Some(id), Some(own)) = (call.id, call.own) else { continue };
            let mut admitted = true;
            let text = match (call.relayed, own) {
                (Some(Ok(payload)), _) => {
                    admitted = call.shape != Shape::Boot || self.booted_at_cpms(cx, &payload);
                    frame::result(&id, &payload)
                }
                (Some(Err(error)), _) => frame::with_id(&error, &id),
                (None, Ok(payload)) => frame::result(&id, &payload),
                (None, Err(error)) => {
                    cx.shared.traffic.errors += 1;
                    frame::error(&id, &error)
                }
            };
            if call.routine {
                self.log.note_routine(cx.now, Direction::ToCharger, &text);
                self.emit(cx, Outbound::Text(text));
            } else {
                self.write(cx, text);
            }
            self.after_answer(cx, call.shape, admitted);
        }
    }

    pub(super) fn awaiting(&mut self, number: u64) -> Option<&mut Awaiting> {
        self.socket.awaiting.iter_mut().find(|call| call.number == number)
    }

    pub(super) fn awaits(&self, shape: Shape) -> bool {
        self.socket.awaiting.iter().any(|call| call.shape == shape)
    }

    fn admit(
        &mut self,
        cx: &mut Context,
        id: Option<&str>,
        version: Version,
        shape: Shape,
        routine: bool,
    ) -> Option<u64> {
        // An error would make the charger drop a billing record. Without an answer it keeps it.
        if self.socket.awaiting.len() >= MAX_AWAITING {
            self.close(cx, "too many of its calls are waiting for an answer");
            return None;
        }
        let number = cx.serial();
        self.socket.awaiting.reserve_exact(1);
        self.socket.awaiting.push(Awaiting {
            number,
            id: id.map(str::to_owned),
            version,
            shape,
            routine,
            own: None,
            relayed: None,
            awaits_cpms: false,
            ticket: 0,
        });
        if shape != Shape::Boot {
            self.no_boot_is_coming(cx);
        }
        Some(number)
    }

    fn after_answer(&mut self, cx: &mut Context, shape: Shape, admitted: bool) {
        if shape == Shape::Boot && admitted {
            self.begin_setup(cx);
        }
    }

    /// The version in which to read a call. Some chargers open a 2.0.1 socket and speak 1.6 on it.
    fn version_spoken(&mut self, cx: &mut Context, action: &str, payload: Json) -> Version {
        let only_v16 =
            self.socket.mismatch && matches!(action, "StartTransaction" | "StopTransaction");
        if self.socket.version == Version::V201
            && !only_v16
            && !read::is_really_v16(action, payload)
        {
            return Version::V201;
        }
        if self.socket.version == Version::V201
            && !std::mem::replace(&mut self.socket.mismatch, true)
        {
            let message = "it speaks OCPP 1.6 on a 2.0.1 connection, and cannot be controlled; \
                pin it to 1.6 in the configuration";
            cx.alert(MISMATCH, &self.id, Some(message.to_owned()));
            self.review(cx);
        }
        Version::V16
    }

    fn read_clock(&mut self, cx: &mut Context, reading: ClockReading) {
        let was_wrong = self.clock.error.is_some();
        self.clock.observe(cx.now, reading, cx.site.spec().skew);
        if self.clock.error.is_some() != was_wrong {
            let message = self.clock.error.map(|error| {
                let side = if error.0 > 0 { "ahead" } else { "behind" };
                let seconds = error.whole_seconds().abs();
                format!(
                    "its clock is {seconds} s {side}, so it gets one limit at a time; \
                    set its clock, or its timezone quirk"
                )
            });
            cx.alert(CLOCK_WRONG, &self.id, message);
            self.review(cx);
        }
    }

    /// Takes from a report what matters to the link itself, and gives the shape of its answer.
    fn overhear(&mut self, cx: &mut Context, report: &mut Report) -> Shape {
        match report {
            Report::Boot { identity, rebooted } => *rebooted = self.boot(cx, identity, *rebooted),
            &mut Report::Status { connector, status, .. } => {
                self.see_connector(cx, connector);
                if status == Status::Available {
                    self.session_over(cx, |profile, _| profile.connector == connector);
                }
                self.probe_sees_status(connector, status);
            }
            Report::Meter { connector, readings, .. } => {
                self.probe_sees(cx.now, *connector, readings)
            }
            Report::Transaction(report) => {
                if report.connector == Some(0) && self.connectors() == 1 {
                    report.connector = Some(1);
                }
                // A CPMS may let a charger charge with no token at all.
                let charges =
                    [Status::Charging, Status::SuspendedByCar, Status::SuspendedByCharger];
                if self.is_proxied()
                    && report.id_tag.is_none()
                    && report.status.is_some_and(|status| charges.contains(&status))
                {
                    report.verdict = Some(Verdict::Accepted);
                }
                self.see_connector(cx, report.connector.unwrap_or(0));
                self.probe_sees_transaction(cx, report);
                match (report.stage, &report.transaction) {
                    (Stage::Started, _) => self.session_begins(report.connector),
                    (Stage::Ended, Some(ended)) => {
                        self.reconsider_refusal(cx, ended, report.at);
                        self.session_over(cx, |_, transaction| transaction == ended);
                    }
                    _ => {}
                }
            }
            Report::Authorize { .. } | Report::Needs { .. } | Report::Bid { .. } => {}
        }
        Shape::of(report)
    }

    /// The plug of a 2.0.1 EVSE that was last in use.
    pub(super) fn plug(&self, evse: u32) -> u32 {
        self.memory.plugs.get(&evse).copied().unwrap_or(1)
    }

    /// An EVSE may have several plugs. Those that are free say nothing of the session on another.
    fn see_plug(&mut self, cx: &mut Context, report: &mut Report, payload: Json) {
        let [own, evse] = payload.fields(["connectorId", "evse"]);
        let named = own.integer().or_else(|| evse.get("connectorId").integer());
        let Some(plug) = named.filter(|&plug: &u32| plug > 0) else { return };
        let evse = match report {
            Report::Status { connector, status: Status::Occupied, .. } => *connector,
            Report::Status { connector, status, .. } => {
                if plug != self.plug(*connector) && self.session(cx, *connector).is_some() {
                    *status = Status::Occupied;
                }
                return;
            }
            Report::Transaction(report) if report.stage != Stage::Ended => {
                report.connector.unwrap_or(0)
            }
            _ => return,
        };
        if (1..=MAX_CONNECTORS).contains(&evse) && plug != self.plug(evse) {
            self.memory.plugs.insert(evse, plug);
            self.remember(cx);
        }
    }

    fn see_connector(&mut self, cx: &mut Context, connector: u32) {
        if connector > self.connectors() && connector <= MAX_CONNECTORS {
            self.memory.highest_connector = connector;
            self.remember(cx);
            self.review(cx);
        }
    }
}

/// Whether it is a heartbeat, or only carries samples.
fn is_routine(incoming: &Incoming) -> bool {
    match incoming {
        Incoming::Heartbeat | Incoming::Report(Report::Meter { .. }) => true,
        Incoming::Report(Report::Transaction(report)) => {
            report.stage == Stage::Updated && report.id_tag.is_none() && !report.readings.is_empty()
        }
        _ => false,
    }
}

fn time_of(report: &Report) -> Option<crate::units::Timestamp> {
    match report {
        Report::Status { at, .. } => Some(*at),
        Report::Transaction(report) => Some(report.at),
        Report::Meter { readings, .. } => readings.last().map(|reading| reading.at),
        _ => None,
    }
}
