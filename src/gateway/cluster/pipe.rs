//! An ordered stream between two nodes, over NATS, which may lose packets.
//!
//! Like a TCP connection it either loses nothing or breaks: a gap in the numbers of its packets ends
//! it, and so does silence. Its chargers then connect again, and repeat what was not acknowledged.

use std::time::Duration;

use bytes::{BufMut, Bytes};
use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    sync::mpsc,
    time::{Instant, Interval, MissedTickBehavior, interval, timeout},
};

use super::bus::{BACKLOG, Bus};

const HEARTBEAT: Duration = Duration::from_millis(500);
/// Shorter than a lease, so that what a frozen node had sent is dropped before its sites move.
const SILENCE: Duration = Duration::from_secs(3);
const LARGEST_PACKET: usize = 64 << 10;
const NUMBER: usize = size_of::<u64>();
/// The number of the packet that closes a pipe.
const GOODBYE: u64 = u64::MAX;

/// Its items are lines of JSON, which packets cut anywhere.
pub struct Pipe {
    bus: Bus,
    id: String,
    peer: String,
    packets: mpsc::Receiver<Bytes>,
    heard: Instant,
    heartbeat: Interval,
    sent: u64,
    outgoing: Vec<u8>,
    incoming: Lines,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Broken {
    #[error("it was closed")]
    Closed,
    #[error("it fell silent")]
    Silent,
    #[error("a packet was lost")]
    Gap,
    #[error("it carried something unreadable, perhaps from another release")]
    Unreadable,
    #[error("NATS takes no more")]
    Blocked,
}

impl Pipe {
    /// Opens the pipe `id` to the node at `peer` with an empty packet, and waits for the answer.
    /// Nothing is sent before it, as NATS could deliver that long after this end had given up.
    pub async fn dial(bus: &Bus, peer: &str, id: &str) -> Result<Self, Broken> {
        let mut pipe = Self::new(bus, peer, id);
        pipe.publish(&[]).await?;
        while pipe.incoming.packets == 0 {
            pipe.receive::<()>().await?;
        }
        Ok(pipe)
    }

    /// The other end. Its first packet is not empty, or a node that had given up on the pipe would
    /// take it for a new one and answer in turn, without end.
    pub fn accept(bus: &Bus, peer: &str, id: &str) -> Self {
        let mut pipe = Self::new(bus, peer, id);
        pipe.outgoing.push(b'\n');
        pipe
    }

    fn new(bus: &Bus, peer: &str, id: &str) -> Self {
        let (sender, packets) = mpsc::channel(BACKLOG);
        bus.pipes.insert(id.to_owned(), sender);
        let mut heartbeat = interval(HEARTBEAT);
        heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            bus: bus.clone(),
            id: id.to_owned(),
            peer: peer.to_owned(),
            packets,
            heard: Instant::now(),
            heartbeat,
            sent: 0,
            outgoing: Vec::new(),
            incoming: Lines::default(),
        }
    }

    pub fn is_first(packet: &[u8]) -> bool {
        packet == 0u64.to_be_bytes()
    }

    /// What has arrived, or nothing when a heartbeat is due. Cancelling it loses nothing.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<Vec<T>, Broken> {
        let packet = tokio::select! {
            packet = self.packets.recv() => Some(packet.ok_or(Broken::Closed)?),
            _ = self.heartbeat.tick() => None,
        };
        self.check_pulse()?;
        let Some(packet) = packet else {
            // An empty line, so that the next flush sends something.
            self.outgoing.push(b'\n');
            return Ok(Vec::new());
        };
        self.heard = Instant::now();
        self.incoming.add(&packet)
    }

    pub fn queue(&mut self, item: &impl Serialize) -> Result<(), Broken> {
        serde_json::to_writer(&mut self.outgoing, item).map_err(|_| Broken::Unreadable)?;
        self.outgoing.push(b'\n');
        Ok(())
    }

    /// Sends what is queued.
    pub async fn flush(&mut self) -> Result<(), Broken> {
        self.check_pulse()?;
        let outgoing = std::mem::take(&mut self.outgoing);
        let size = LARGEST_PACKET.min(self.bus.client.max_payload() / 2).max(1);
        for chunk in outgoing.chunks(size) {
            self.publish(chunk).await?;
        }
        Ok(())
    }

    async fn publish(&mut self, chunk: &[u8]) -> Result<(), Broken> {
        self.sent += 1;
        publish(&self.bus, &self.peer, &self.id, packet(self.sent - 1, chunk)).await
    }

    /// A node that was frozen finds packets waiting, and must not act on them.
    fn check_pulse(&self) -> Result<(), Broken> {
        if self.heard.elapsed() > SILENCE { Err(Broken::Silent) } else { Ok(()) }
    }
}

impl Drop for Pipe {
    fn drop(&mut self) {
        self.bus.pipes.remove(&self.id);
        let (bus, peer, id) = (self.bus.clone(), self.peer.clone(), self.id.clone());
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { publish(&bus, &peer, &id, packet(GOODBYE, &[])).await });
        }
    }
}

async fn publish(bus: &Bus, peer: &str, pipe: &str, packet: Bytes) -> Result<(), Broken> {
    let (to, from) = (bus.subject(peer, pipe), bus.subject(&bus.address, pipe));
    let sent = timeout(SILENCE, bus.client.publish_with_reply(to, from, packet)).await;
    sent.ok().and_then(Result::ok).ok_or(Broken::Blocked)
}

fn packet(number: u64, chunk: &[u8]) -> Bytes {
    let mut packet = Vec::with_capacity(NUMBER + chunk.len());
    packet.put_u64(number);
    packet.put_slice(chunk);
    packet.into()
}

#[derive(Default)]
struct Lines {
    packets: u64,
    unfinished: Vec<u8>,
}

impl Lines {
    /// Gives the items that `packet` completes.
    fn add<T: DeserializeOwned>(&mut self, packet: &[u8]) -> Result<Vec<T>, Broken> {
        let (number, chunk) = packet.split_first_chunk::<NUMBER>().ok_or(Broken::Unreadable)?;
        match u64::from_be_bytes(*number) {
            GOODBYE => return Err(Broken::Closed),
            number if number != self.packets => return Err(Broken::Gap),
            _ => self.packets += 1,
        }
        let Some(end) = chunk.iter().rposition(|&byte| byte == b'\n') else {
            self.unfinished.extend(chunk);
            return Ok(Vec::new());
        };
        let mut whole = std::mem::replace(&mut self.unfinished, chunk[end + 1..].to_vec());
        whole.extend(&chunk[..end]);
        let items = serde_json::Deserializer::from_slice(&whole).into_iter();
        items.collect::<Result<_, _>>().map_err(|_| Broken::Unreadable)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_survive_any_cut() {
        let stream = "\"one\\n\"\n\n\n\"zwölf\"\n\"unfinis".as_bytes();
        for size in 1..=stream.len() {
            let mut lines = Lines::default();
            let packets = stream.chunks(size).zip(0..).map(|(chunk, n)| packet(n, chunk));
            let items: Vec<String> = packets.flat_map(|p| lines.add(&p).unwrap()).collect();
            assert_eq!(items, ["one\n", "zwölf"]);
        }
    }

    #[test]
    fn a_lost_repeated_or_garbled_packet_breaks_the_pipe() {
        for (next, broken) in [
            (packet(2, b"2\n"), Broken::Gap),
            (packet(0, b"1\n"), Broken::Gap),
            (packet(1, b"{\n"), Broken::Unreadable),
            (Bytes::new(), Broken::Unreadable),
            (packet(GOODBYE, b""), Broken::Closed),
        ] {
            let mut lines = Lines::default();
            assert_eq!(lines.add(&packet(0, b"1\n")), Ok(vec![1]));
            assert_eq!(lines.add::<u8>(&next), Err(broken));
        }
    }
}
