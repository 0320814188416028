//! A charger's connection to its CPMS, which is reopened whenever it is lost.

use std::{convert::Infallible, sync::Arc, time::Duration};

use futures::{SinkExt, StreamExt};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use rustls::pki_types::ServerName;
use tokio::{
    net::TcpStream,
    sync::mpsc,
    time::{Instant, interval_at, timeout},
};
use tokio_tungstenite::{
    client_async_with_config,
    tungstenite::{ClientRequestBuilder, Error, Message as Frame},
};
use tracing::Instrument;
use url::Url;

use super::{
    endpoint::ChargerEndpoint,
    socket::{SiteSender, Socket, socket_config, text_of},
    upgrade::Basic,
};
use crate::{
    gateway::{Limits, Retry, Upstream, net::listener::Stream, sites::inbox::OUTBOX_LENGTH},
    ocpp::{FromCpms, Inbound, ToCpms, Version},
    pacing::Backoff,
    site::ChargerId,
};

/// With [`REDIAL`], a CPMS that has returned is dialled within 15 s.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(7);
const REDIAL: Backoff =
    Backoff { first: Duration::from_millis(500), longest: Duration::from_secs(7) };
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);
/// Pings keep the path open, and find a connection that the other end has forgotten.
const PING: Duration = Duration::from_secs(10);
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// Dropping it closes the connection.
pub struct UpstreamConnection(mpsc::Sender<ToCpms>);

struct Connector {
    endpoint: Arc<ChargerEndpoint>,
    upstream: Arc<Upstream>,
    address: String,
    basic: Option<Basic>,
    version: Version,
    sender: SiteSender,
}

impl UpstreamConnection {
    /// `basic` is what the charger logged in with.
    pub fn dial(
        endpoint: Arc<ChargerEndpoint>,
        upstream: Arc<Upstream>,
        charger: &ChargerId,
        basic: Option<Basic>,
        version: Version,
        sender: SiteSender,
    ) -> Self {
        let configured = upstream.password.as_ref();
        let basic = configured.map(|word| Basic(format!("{charger}:{}", word.0).into())).or(basic);
        let address = address(&upstream.url, &charger.0);
        let (queue, outbound) = mpsc::channel(OUTBOX_LENGTH);
        tokio::spawn(
            Connector { endpoint, upstream, address, basic, version, sender }
                .run(outbound)
                .in_current_span(),
        );
        Self(queue)
    }

    /// The queue is full only if the connection is stuck, and then it is about to be reopened.
    pub fn send(&self, message: ToCpms) {
        let _ = self.0.try_send(message);
    }
}

impl Connector {
    async fn run(self, mut outbound: mpsc::Receiver<ToCpms>) -> Option<Infallible> {
        let mut retry = Retry::new(REDIAL);
        loop {
            let limits = self.endpoint.directory().settings.server.limits;
            let connecting = Box::pin(timeout(CONNECT_TIMEOUT, self.connect(limits)));
            let problem = match discarding(&mut outbound, connecting).await? {
                Ok(Ok(mut socket)) => {
                    let began = Instant::now();
                    self.report(FromCpms::Up).await;
                    let problem = self.relay(&mut socket, &mut outbound, limits).await;
                    let _ = Box::pin(timeout(CLOSE_TIMEOUT, socket.close())).await;
                    retry.ran_since(began);
                    problem?
                }
                Ok(Err(problem)) => problem,
                Err(_) => "the connection takes too long".to_owned(),
            };
            tracing::debug!("no connection to the CPMS: {problem}");
            self.report(FromCpms::Down(problem)).await;
            discarding(&mut outbound, retry.pause()).await?;
        }
    }

    async fn connect(&self, limits: Limits) -> Result<Box<Socket>, String> {
        let url = &self.upstream.url;
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let tcp = TcpStream::connect((host, url.port_or_known_default().unwrap_or(80))).await;
        let tcp = tcp.map_err(|error| error.to_string())?;
        let _ = tcp.set_nodelay(true);
        let stream: Stream = if url.scheme() == "wss" {
            let name = ServerName::try_from(host.to_owned()).map_err(|error| error.to_string())?;
            let tls = self
                .endpoint
                .client_tls
                .connector(self.upstream.ca.as_ref())?
                .connect(name, tcp)
                .await;
            Box::new(tls.map_err(|error| format!("TLS failed: {error}"))?)
        } else {
            Box::new(tcp)
        };
        let uri = self.address.parse().map_err(|_| "its address is not valid")?;
        let mut request =
            ClientRequestBuilder::new(uri).with_sub_protocol(self.version.subprotocol());
        if let Some(basic) = &self.basic {
            request = request.with_header("Authorization", basic.header());
        }
        match client_async_with_config(request, stream, Some(socket_config(limits))).await {
            Ok((socket, _)) => Ok(Box::new(socket)),
            Err(Error::Http(response)) => Err(format!("it answers {}", response.status())),
            Err(error) => Err(error.to_string()),
        }
    }

    /// Gives why the connection ended, or `None` if the charger has gone.
    async fn relay(
        &self,
        socket: &mut Socket,
        outbound: &mut mpsc::Receiver<ToCpms>,
        limits: Limits,
    ) -> Option<String> {
        let mut pings = interval_at(Instant::now() + PING, PING);
        pings.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let frame = tokio::select! {
                biased;
                message = outbound.recv() => match message? {
                    ToCpms::Text(text) => Frame::text(text),
                    ToCpms::Redial => return Some("it does not answer".to_owned()),
                },
                _ = pings.tick() => Frame::Ping(Vec::new().into()),
                (credit, frame) = async { (self.sender.credit().await, socket.next().await) } => {
                    match frame.transpose().map(|frame| frame.and_then(text_of)) {
                        Ok(Some(Some(text))) => {
                            self.sender.send(Inbound::Cpms(FromCpms::Text(text)), credit).await;
                        }
                        Ok(Some(None)) => {}
                        Ok(None) => return Some("it closed the connection".to_owned()),
                        Err(error) => return Some(error.to_string()),
                    }
                    continue;
                }
            };
            match timeout(limits.transfer(), socket.send(frame)).await {
                Ok(Ok(())) => {}
                Ok(Err(error)) => return Some(error.to_string()),
                Err(_) => return Some("it does not read what it is sent".to_owned()),
            }
        }
    }

    async fn report(&self, event: FromCpms) {
        self.sender.send(Inbound::Cpms(event), self.sender.credit().await).await;
    }
}

/// Runs `work`, and drops messages for the lost connection meanwhile.
/// `None` if the charger has gone.
async fn discarding<T>(
    outbound: &mut mpsc::Receiver<ToCpms>,
    work: impl Future<Output = T>,
) -> Option<T> {
    tokio::select! {
        biased;
        () = async { while outbound.recv().await.is_some() {} } => None,
        outcome = work => Some(outcome),
    }
}

fn address(base: &Url, charger: &str) -> String {
    let path = base[..url::Position::AfterPath].trim_end_matches('/');
    let query = &base[url::Position::AfterPath..url::Position::AfterQuery];
    format!("{path}/{}{query}", utf8_percent_encode(charger, ESCAPED))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_id_is_one_more_segment_whatever_it_holds() {
        for (base, charger, whole) in [
            ("ws://cpms/ocpp", "CP-1", "ws://cpms/ocpp/CP-1"),
            ("wss://cpms:8443", "Bay 1.A", "wss://cpms:8443/Bay%201.A"),
            ("ws://cpms/ocpp/?tenant=7#x", "a/b?c", "ws://cpms/ocpp/a%2Fb%3Fc?tenant=7"),
        ] {
            assert_eq!(address(&base.parse().unwrap(), charger), whole);
        }
    }
}
