//! Watches whether a connector's meter follows one limit.

use crate::{
    ocpp::{
        context::Context,
        link::{calls::queue::CallQueue, charger::Charger},
        write,
    },
    site::{Reading, Status},
    units::{Amps, Span, Timestamp},
};

/// The longest wait for the meter to follow one limit.
const METER_WAIT: Span = Span::seconds(60);
/// How long a car may take to follow a limit, and how often the meter is asked meanwhile.
const RESPONSE_TIME: Span = Span::seconds(5);
const TOLERANCE: Amps = Amps(1.0);

pub struct MeterCheck {
    limit: Amps,
    deadline: Timestamp,
    /// Since when the charger has had the limit.
    accepted: Option<Timestamp>,
    next_poll: Timestamp,
    /// The latest reading since the car had time to follow.
    reading: Option<Reading>,
    suspended: bool,
}

pub struct MeterResult {
    /// The limit was zero.
    pub pausing: bool,
    /// `None` if the meter cannot tell.
    pub works: Option<bool>,
    pub measured: bool,
    pub detail: String,
}

impl MeterCheck {
    pub fn new(now: Timestamp, limit: Amps) -> Self {
        Self {
            limit,
            deadline: now + METER_WAIT,
            accepted: None,
            next_poll: now + Span::seconds(1),
            reading: None,
            suspended: false,
        }
    }

    pub fn next_wakeup(&self) -> Timestamp {
        self.next_poll
    }

    pub fn observe_readings(&mut self, now: Timestamp, readings: &[Reading]) {
        let shows_draw = |reading: &&Reading| {
            reading.power.is_some() || reading.currents.iter().any(Option::is_some)
        };
        if self.accepted.is_some_and(|accepted| now >= accepted + RESPONSE_TIME) {
            self.reading = readings.iter().rfind(shows_draw).copied().or(self.reading);
        }
    }

    pub fn observe_status(&mut self, status: Status) {
        self.suspended = status == Status::SuspendedByCharger;
    }

    /// Asks for readings until the meter is within the limit, or the time is up.
    pub fn poll(
        &mut self,
        cx: &Context,
        charger: &Charger,
        queue: &mut CallQueue,
        connector: u32,
    ) -> Option<MeterResult> {
        let (limit, pausing) = (self.limit, self.limit == Amps::ZERO);
        let allowed = cx.accepted_limits(connector).first().map(|period| period.1);
        if self.accepted.is_none() && allowed.is_some_and(|allowed| allowed <= limit) {
            (self.accepted, self.next_poll) = (Some(cx.now), cx.now + RESPONSE_TIME);
        } else if self.next_poll <= cx.now {
            self.next_poll = cx.now + RESPONSE_TIME;
            let message = charger.version().pick("MeterValues", "TransactionEvent");
            queue.push_plain(write::trigger(message));
        }
        let outlet = charger.outlet(cx, connector);
        let drawn = self.reading.and_then(|reading| {
            let current = reading.on(outlet).currents.into_iter().flatten().reduce(Amps::max);
            current.or(reading.power.map(|power| Amps(power.0 / outlet.watts_per_amp())))
        });
        let within = drawn.is_some_and(|drawn| drawn <= limit + TOLERANCE);
        if !within && cx.now < self.deadline {
            return None;
        }
        let (works, detail) = match drawn {
            _ if self.accepted.is_none() => {
                (Some(false), format!("a limit of {} A was not accepted", limit.0))
            }
            Some(drawn) if !pausing && drawn < TOLERANCE => {
                (None, "the car takes no current".to_owned())
            }
            Some(drawn) => {
                (Some(within), format!("{:.1} A under a limit of {} A", drawn.0, limit.0))
            }
            None if pausing && self.suspended => {
                (Some(true), "by its status; its meter is silent".to_owned())
            }
            None => (None, "it reports neither current nor power".to_owned()),
        };
        Some(MeterResult { pausing, works, measured: drawn.is_some(), detail })
    }
}
