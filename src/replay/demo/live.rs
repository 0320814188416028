//! Runs simulated chargers against a gateway's port, by the gateway's own clock.

use std::net::SocketAddr;

use futures::{SinkExt, StreamExt, future::select_all};
use tokio_tungstenite::tungstenite::Message;

use crate::{
    gateway::Clock,
    ocpp::{Inbound, Outbound},
    replay::{
        charger::Up,
        dial::{Socket, dial},
        fleet::Fleet,
    },
    site::ChargerSpec,
    units::{Span, Timestamp},
};

/// How often chargers without a socket dial.
const REDIAL: Span = Span::seconds(30);

/// Runs until it is dropped.
pub async fn play(mut fleet: Fleet, chargers: &[ChargerSpec], port: SocketAddr, clock: Clock) -> ! {
    let mut sockets: Vec<Option<Socket>> = chargers.iter().map(|_| None).collect();
    let mut redial = Timestamp::MIN;
    loop {
        let now = clock.now();
        fleet.wake(now);
        if now >= redial {
            redial = now + REDIAL;
            for index in (0..sockets.len()).filter(|&index| sockets[index].is_none()) {
                fleet.with(index, |charger, effects| charger.connect(now, effects));
            }
        }
        for (index, up) in std::mem::take(&mut fleet.effects).sent {
            match (up, &mut sockets[index]) {
                (Up::Connect { version, .. }, socket) => {
                    let dialled = dial(port, "/ocpp", &chargers[index].id.0, version).await;
                    *socket = dialled.ok();
                    if socket.is_none() {
                        fleet.with(index, |charger, _| charger.disconnect());
                    }
                }
                (Up::Close, socket) => *socket = None,
                // A socket that cannot be written to ends at its next read.
                (Up::Frame(Inbound::Text(text)), Some(socket)) => {
                    drop(socket.send(Message::text(text)).await)
                }
                (Up::Frame(_), _) => {}
            }
        }
        tokio::select! {
            biased;
            (index, message) = next_message(&mut sockets) => fleet.with(index, |charger, effects| match message {
                Some(Message::Text(text)) => charger.receive(clock.now(), Outbound::Text(text.as_str().to_owned()), effects),
                Some(_) => {}
                None => {
                    charger.disconnect();
                    sockets[index] = None;
                }
            }),
            () = clock.sleep_until(fleet.next_wakeup().min(redial)) => {}
        }
    }
}

/// `None` when that charger's socket has ended.
async fn next_message(sockets: &mut [Option<Socket>]) -> (usize, Option<Message>) {
    let open = sockets
        .iter_mut()
        .enumerate()
        .filter_map(|(index, socket)| Some((index, socket.as_mut()?)));
    let (indices, reads): (Vec<_>, Vec<_>) =
        open.map(|(index, socket)| (index, socket.next())).unzip();
    if reads.is_empty() {
        return std::future::pending().await;
    }
    let (message, place, _) = select_all(reads).await;
    (indices[place], message.and_then(Result::ok))
}
