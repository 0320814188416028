//! Takes a new TCP connection through TLS, login and the WebSocket upgrade.

use std::{io, net::SocketAddr, sync::Arc};

use tokio::{io::AsyncWriteExt, time::timeout};
use tokio_tungstenite::tungstenite::protocol::Role;

use super::{
    connection::{CLOSE_TIMEOUT, Connection},
    endpoint::{ChargerEndpoint, ConnectedCharger},
    login::Admitted,
    socket::{SiteSender, Socket, linger, socket_config},
    upgrade::{Rejection, Upgrade},
    upstream::UpstreamConnection,
};
use crate::gateway::{
    Limits,
    net::listener::{Accepted, ConnectionPermit, Listener, Stream},
    sites::inbox::{FromSocket, Message, OUTBOX_LENGTH},
    spans::{charger_span, site_span},
};

/// Accepts connections until it is dropped.
pub async fn serve(endpoint: Arc<ChargerEndpoint>, mut listener: Listener) {
    loop {
        let (accepted, permit) = listener.accept().await;
        tokio::spawn(start_connection(endpoint.clone(), accepted, permit));
    }
}

async fn start_connection(
    endpoint: Arc<ChargerEndpoint>,
    accepted: Accepted,
    mut permit: ConnectionPermit,
) {
    let (number, limits) = (permit.number, endpoint.directory().settings.server.limits);
    let handshake = Box::pin(timeout(
        limits.handshake,
        upgrade_connection(&endpoint, accepted, number, limits),
    ));
    match permit.until_authenticated(handshake).await {
        // A task keeps the memory of its largest future, so the connection gets a new, smaller one.
        Some(Ok(Some(connection))) => drop(tokio::spawn(connection.run(endpoint, permit))),
        Some(Err(_)) => endpoint.metrics.refused("handshake_time"),
        _ => {}
    }
}

async fn upgrade_connection(
    endpoint: &Arc<ChargerEndpoint>,
    accepted: Accepted,
    number: u64,
    limits: Limits,
) -> Option<Box<Connection>> {
    let peer = accepted.peer;
    let (mut stream, certificate_name) = match accepted.secure().await {
        Ok(secured) => secured,
        // A health check that only opens the port is not worth logging.
        Err(error) if error.kind() != io::ErrorKind::InvalidData => return None,
        Err(error) => {
            endpoint.metrics.refused("tls");
            if endpoint.throttle.count_failure(peer.ip(), None, limits.failed_logins) {
                tracing::warn!(%peer, "refused: TLS failed: {error}");
            }
            return None;
        }
    };
    let request = Upgrade::read(&mut stream).await?;
    let verdict = async {
        let (upgrade, early) = request?;
        let admitted = endpoint.admit(peer.ip(), &upgrade, certificate_name.as_deref()).await?;
        let accepted = upgrade.accept(admitted.access.version).inspect_err(|rejection| {
            tracing::warn!(charger = &*admitted.charger.0, "refused: {}", rejection.text);
            endpoint.list_refused(&admitted.handle.id, &admitted.charger.0, peer.ip(), *rejection);
        })?;
        Ok((upgrade, early, admitted, accepted))
    };
    let (upgrade, early, admitted, (version, response)) = match verdict.await {
        Ok(verdict) => verdict,
        Err(rejection) => {
            reject(endpoint, peer, stream, rejection).await;
            return None;
        }
    };
    stream.write_all(response.as_bytes()).await.ok()?;
    stream.flush().await.ok()?;
    let config = Some(socket_config(limits));
    let socket = Socket::from_partially_read(stream, early, Role::Server, config).await;

    let Admitted { charger, access, handle } = admitted;
    let (to_socket, outbox) = flume::bounded(OUTBOX_LENGTH);
    let (weak, id) = (to_socket.downgrade(), charger.clone());
    let connected =
        FromSocket::Connected { charger: id, socket: number, version, outbox: to_socket };
    handle.inbox.send(Message::Socket(connected)).await.ok()?;
    let _span = site_span(&handle.id).in_scope(|| charger_span(&charger.0)).entered();
    tracing::debug!(charger = &*charger.0, %peer, "connected with {}", version.subprotocol());

    let sender = SiteSender::new(number, handle.inbox.clone());
    let upstream = access.upstream.as_ref().map(|upstream| {
        let sender = SiteSender::new(number, handle.inbox.clone());
        UpstreamConnection::dial(
            endpoint.clone(),
            upstream.clone(),
            &charger,
            upgrade.basic,
            version,
            sender,
        )
    });
    let connected = ConnectedCharger {
        charger: charger.clone(),
        access,
        site: Arc::downgrade(&handle),
        outbox: weak,
    };
    endpoint.register(number, connected);
    Some(Connection::new((handle.id.clone(), charger), socket, (sender, outbox), upstream, limits))
}

async fn reject(
    endpoint: &ChargerEndpoint,
    peer: SocketAddr,
    mut stream: Stream,
    rejection: Rejection,
) {
    endpoint.metrics.refused(rejection.reason);
    tracing::debug!(%peer, "refused: {}", rejection.text);
    if stream.write_all(rejection.response().as_bytes()).await.is_ok() {
        let _ = timeout(CLOSE_TIMEOUT, linger(&mut stream)).await;
    }
}
