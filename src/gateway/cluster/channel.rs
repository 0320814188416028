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
const SILENCE_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_PACKET_BYTES: usize = 64 << 10;
const SEQUENCE_BYTES: usize = size_of::<u64>();
/// The number of the packet that closes a channel.
const CLOSE_PACKET: u64 = u64::MAX;

/// Its items are lines of JSON, which packets cut anywhere.
pub struct NodeChannel {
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
pub enum ChannelError {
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

impl NodeChannel {
    /// Opens the channel `id` to the node at `peer` with an empty packet, and waits for the answer.
    /// Nothing is sent before it, as NATS could deliver that long after this end had given up.
    pub async fn dial(bus: &Bus, peer: &str, id: &str) -> Result<Self, ChannelError> {
        let mut channel = Self::new(bus, peer, id);
        channel.publish(&[]).await?;
        while channel.incoming.packets == 0 {
            channel.receive::<()>().await?;
        }
        Ok(channel)
    }

    /// The other end. Its first packet is not empty, or a node that had given up on the channel would
    /// take it for a new one and answer in turn, without end.
    pub fn accept(bus: &Bus, peer: &str, id: &str) -> Self {
        let mut channel = Self::new(bus, peer, id);
        channel.outgoing.push(b'\n');
        channel
    }

    fn new(bus: &Bus, peer: &str, id: &str) -> Self {
        let (sender, packets) = mpsc::channel(BACKLOG);
        bus.channels.insert(id.to_owned(), sender);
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
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<Vec<T>, ChannelError> {
        let packet = tokio::select! {
            packet = self.packets.recv() => Some(packet.ok_or(ChannelError::Closed)?),
            _ = self.heartbeat.tick() => None,
        };
        self.check_alive()?;
        let Some(packet) = packet else {
            // An empty line, so that the next flush sends something.
            self.outgoing.push(b'\n');
            return Ok(Vec::new());
        };
        self.heard = Instant::now();
        self.incoming.add(&packet)
    }

    pub fn queue(&mut self, item: &impl Serialize) -> Result<(), ChannelError> {
        serde_json::to_writer(&mut self.outgoing, item).map_err(|_| ChannelError::Unreadable)?;
        self.outgoing.push(b'\n');
        Ok(())
    }

    /// Sends what is queued.
    pub async fn flush(&mut self) -> Result<(), ChannelError> {
        self.check_alive()?;
        let outgoing = std::mem::take(&mut self.outgoing);
        let size = MAX_PACKET_BYTES.min(self.bus.client.max_payload() / 2).max(1);
        for chunk in outgoing.chunks(size) {
            self.publish(chunk).await?;
        }
        Ok(())
    }

    async fn publish(&mut self, chunk: &[u8]) -> Result<(), ChannelError> {
        self.sent += 1;
        publish(&self.bus, &self.peer, &self.id, packet(self.sent - 1, chunk)).await
    }

    /// A node that was frozen finds packets waiting, and must not act on them.
    fn check_alive(&self) -> Result<(), ChannelError> {
        if self.heard.elapsed() > SILENCE_TIMEOUT { Err(ChannelError::Silent) } else { Ok(()) }
    }
}

impl Drop for NodeChannel {
    fn drop(&mut self) {
        self.bus.channels.remove(&self.id);
        let (bus, peer, id) = (self.bus.clone(), self.peer.clone(), self.id.clone());
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime
                .spawn(async move { publish(&bus, &peer, &id, packet(CLOSE_PACKET, &[])).await });
        }
    }
}

async fn publish(bus: &Bus, peer: &str, channel: &str, packet: Bytes) -> Result<(), ChannelError> {
    let (to, from) = (bus.subject(peer, channel), bus.subject(&bus.address, channel));
    let sent = timeout(SILENCE_TIMEOUT, bus.client.publish_with_reply(to, from, packet)).await;
    sent.ok().and_then(Result::ok).ok_or(ChannelError::Blocked)
}

fn packet(number: u64, chunk: &[u8]) -> Bytes {
    let mut packet = Vec::with_capacity(SEQUENCE_BYTES + chunk.len());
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
    fn add<T: DeserializeOwned>(&mut self, packet: &[u8]) -> Result<Vec<T>, ChannelError> {
        let (number, chunk) =
            packet.split_first_chunk::<SEQUENCE_BYTES>().ok_or(ChannelError::Unreadable)?;
        match u64::from_be_bytes(*number) {
            CLOSE_PACKET => return Err(ChannelError::Closed),
            number if number != self.packets => return Err(ChannelError::Gap),
            _ => self.packets += 1,
        }
        let Some(end) = chunk.iter().rposition(|&byte| byte == b'\n') else {
            self.unfinished.extend(chunk);
            return Ok(Vec::new());
        };
        let mut whole = std::mem::replace(&mut self.unfinished, chunk[end + 1..].to_vec());
        whole.extend(&chunk[..end]);
        let items = serde_json::Deserializer::from_slice(&whole).into_iter();
        items.collect::<Result<_, _>>().map_err(|_| ChannelError::Unreadable)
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
    fn a_lost_repeated_or_garbled_packet_breaks_the_channel() {
        for (next, error) in [
            (packet(2, b"2\n"), ChannelError::Gap),
            (packet(0, b"1\n"), ChannelError::Gap),
            (packet(1, b"{\n"), ChannelError::Unreadable),
            (Bytes::new(), ChannelError::Unreadable),
            (packet(CLOSE_PACKET, b""), ChannelError::Closed),
        ] {
            let mut lines = Lines::default();
            assert_eq!(lines.add(&packet(0, b"1\n")), Ok(vec![1]));
            assert_eq!(lines.add::<u8>(&next), Err(error));
        }
    }
}
