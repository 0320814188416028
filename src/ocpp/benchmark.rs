//! The codec by itself, for its benchmark.

use super::{
    Quirks, Version,
    frame::{self, Frame},
    read::{Gauges, Incoming, Reader},
    write::{self, ReplyKind},
};
use crate::{site::Reply, units::Timestamp};

/// Reads a call and writes its result, with no site between.
pub fn read_and_answer(text: &str, v201: bool, now: Timestamp) -> Option<String> {
    let version = if v201 { Version::V201 } else { Version::V16 };
    let Frame::Call { id, action, payload } = Frame::parse(text) else { return None };
    let mut reader =
        Reader { now, quirks: &Quirks::default(), gauges: &mut Gauges::default(), clock: None };
    let result = match std::hint::black_box(reader.call(version, action, payload)).ok()? {
        Incoming::Report(report) => write::reply(version, ReplyKind::of(&report), &Reply::Noted),
        Incoming::Heartbeat => write::heartbeat(now),
        _ => return None,
    };
    Some(frame::result(id, &result))
}
