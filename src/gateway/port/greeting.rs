//! From a new connection to a charger that is let in, or turned away.

use std::{io, net::SocketAddr, sync::Arc};

use tokio::{io::AsyncWriteExt, time::timeout};
use tokio_tungstenite::tungstenite::protocol::Role;

use super::{
    Guest, Port,
    connection::{Connection, FAREWELL, Feed, Socket, linger, socket_config},
    login::Admitted,
    upgrade::{Rejection, Upgrade},
    upstream::Twin,
};
use crate::gateway::{
    Limits,
    door::{Seat, Stream, Visitor},
    inbox::{FromSocket, Message, OUTBOX_LENGTH},
};

pub async fn attend(port: Arc<Port>, visitor: Visitor, mut seat: Seat) {
    let (number, limits) = (seat.number, port.directory().settings.server.limits);
    let greeting = Box::pin(timeout(limits.handshake, greet(&port, visitor, number, limits)));
    match seat.as_stranger(greeting).await {
        // A task is as large as its largest step, so the long life gets one of its own.
        Some(Ok(Some(connection))) => drop(tokio::spawn(connection.run(port, seat))),
        Some(Err(_)) => port.metrics.refused("handshake_time"),
        _ => {}
    }
}

async fn greet(
    port: &Arc<Port>,
    visitor: Visitor,
    number: u64,
    limits: Limits,
) -> Option<Box<Connection>> {
    let peer = visitor.peer;
    let (mut stream, certified) = match visitor.secure().await {
        Ok(secured) => secured,
        // A monitor that only tries the port is no news.
        Err(error) if error.kind() != io::ErrorKind::InvalidData => return None,
        Err(error) => {
            port.metrics.refused("tls");
            if !port.throttle.attempt(peer.ip(), None, limits.failed_logins).failed() {
                tracing::warn!(%peer, "refused: TLS failed: {error}");
            }
            return None;
        }
    };
    let request = Upgrade::read(&mut stream).await?;
    let verdict = async {
        let (upgrade, early) = request?;
        let admitted = port.admit(peer.ip(), &upgrade, certified.as_deref()).await?;
        let accepted = upgrade.accept(admitted.access.version).inspect_err(|rejection| {
            tracing::warn!(charger = &*admitted.charger.0, "refused: {}", rejection.text);
        })?;
        Ok((upgrade, early, admitted, accepted))
    };
    let (upgrade, early, admitted, (version, response)) = match verdict.await {
        Ok(verdict) => verdict,
        Err(rejection) => {
            reject(port, peer, stream, rejection).await;
            return None;
        }
    };
    stream.write_all(response.as_bytes()).await.ok()?;
    stream.flush().await.ok()?;
    let config = Some(socket_config(limits));
    let socket = Socket::from_partially_read(stream, early, Role::Server, config).await;

    let Admitted { charger, access, desk } = admitted;
    let (sender, outbox) = flume::bounded(OUTBOX_LENGTH);
    let (weak, id) = (sender.downgrade(), charger.clone());
    let connected = FromSocket::Connected { charger: id, socket: number, version, outbox: sender };
    desk.inbox.send(Message::Socket(connected)).await.ok()?;
    tracing::debug!(charger = &*charger.0, %peer, "connected with {}", version.subprotocol());

    let feed = Feed::new(number, desk.inbox.clone());
    let twin = access.upstream.as_ref().map(|upstream| {
        let feed = Feed::new(number, desk.inbox.clone());
        Twin::dial(port.clone(), upstream.clone(), &charger, upgrade.basic, version, feed)
    });
    let guest =
        Guest { charger: charger.clone(), access, desk: Arc::downgrade(&desk), outbox: weak };
    // A reload may have come since its login was checked.
    port.guests.entry(number).insert(guest).review(&port.directory());
    Some(Connection::new(charger, socket, (feed, outbox), twin, limits))
}

async fn reject(port: &Port, peer: SocketAddr, mut stream: Stream, rejection: Rejection) {
    port.metrics.refused(rejection.reason);
    tracing::debug!(%peer, "refused: {}", rejection.text);
    if stream.write_all(rejection.response().as_bytes()).await.is_ok() {
        let _ = timeout(FAREWELL, linger(&mut stream)).await;
    }
}
