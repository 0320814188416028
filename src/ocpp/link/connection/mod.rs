//! A charger's WebSocket connection: which one is current, whether it is alive, and what it carried.

pub mod log;
mod packing;

use self::log::{Direction, Message, MessageLog};
use crate::{
    ocpp::{Outbound, Output, ToCpms, Version, context::Context},
    units::{Span, Timestamp},
};

#[derive(Default)]
pub struct Connection {
    /// `None` while the charger is offline.
    socket: Option<u64>,
    /// The charger is in the same process, and takes decoded messages.
    typed: bool,
    last_heard: Timestamp,
    /// When `last_heard` is next checked. It does not follow each frame, which would cost a timer each.
    silence_check: Option<Timestamp>,
    log: MessageLog,
}

pub enum Liveness {
    Alive,
    /// The connection will soon be closed, unless the charger answers a request for a heartbeat.
    Quiet,
    Dead,
}

impl Connection {
    pub fn socket(&self) -> Option<u64> {
        self.socket
    }

    pub fn is_open(&self) -> bool {
        self.socket.is_some()
    }

    pub fn is_typed(&self) -> bool {
        self.typed
    }

    pub fn opened(&mut self, cx: &mut Context, socket: u64, version: Version, typed: bool) {
        cx.traffic().online += 1;
        (self.socket, self.typed, self.last_heard) = (Some(socket), typed, cx.now);
        self.silence_check = cx.protocol.silence.map(|limit| cx.now + limit - warning_time(limit));
        self.note(cx.now, &format!("connected with {}", version.subprotocol()));
    }

    pub fn closed(&mut self, cx: &mut Context, reason: &str) {
        cx.traffic().online -= 1;
        (self.socket, self.typed, self.silence_check) = (None, false, None);
        self.note(cx.now, &format!("disconnected: {reason}"));
    }

    pub fn heard(&mut self, now: Timestamp) {
        self.last_heard = now;
    }

    pub fn next_wakeup(&self) -> Option<Timestamp> {
        self.silence_check
    }

    /// A silent charger is asked for a heartbeat before it is given up: one that has not booted
    /// here still keeps the interval of another central system.
    pub fn check_silence(&mut self, cx: &Context, heartbeat_seconds: Option<u32>) -> Liveness {
        let due = self.silence_check.take_if(|at| *at <= cx.now);
        let Some(limit) = due.and(cx.protocol.silence) else { return Liveness::Alive };
        // A CPMS may have asked for a slower heartbeat than the gateway's own.
        let three_beats = Span::seconds(heartbeat_seconds.unwrap_or(0).into()) * 3;
        let dead = self.last_heard + limit.max(three_beats);
        let warning = dead - warning_time(limit);
        self.silence_check = Some(if cx.now < warning { warning } else { dead });
        match cx.now {
            now if now >= dead => Liveness::Dead,
            now if now >= warning => Liveness::Quiet,
            _ => Liveness::Alive,
        }
    }

    /// Sends a frame to the charger, and logs it.
    pub fn send_text(&mut self, cx: &mut Context, text: String, routine: bool) {
        self.log.add(cx.now, Direction::ToCharger, &text, routine);
        self.send(cx, Outbound::Text(text));
    }

    pub fn send_to_cpms(&self, cx: &mut Context, frame: ToCpms) {
        self.send(cx, Outbound::Cpms(frame));
    }

    pub fn send(&self, cx: &mut Context, frame: Outbound) {
        if let Some(socket) = self.socket {
            cx.traffic().sent += u64::from(!matches!(frame, Outbound::Cpms(_)));
            cx.output(Output::Frame { charger: cx.charger.clone(), socket, frame });
        }
    }

    pub fn log_received(&mut self, now: Timestamp, text: &str, routine: bool) {
        self.log.add(now, Direction::FromCharger, text, routine);
    }

    /// Logs something that happened to the connection.
    pub fn note(&mut self, now: Timestamp, text: &str) {
        self.log.add(now, Direction::Note, text, false);
    }

    /// Oldest first.
    pub fn messages(&self) -> Vec<Message> {
        self.log.messages()
    }
}

/// How long before a silent connection is closed its charger is asked for a heartbeat.
fn warning_time(silence_limit: Span) -> Span {
    Span(silence_limit.0 / 6)
}
