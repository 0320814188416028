//! The twin of a charger's socket: its connection to the CPMS, made again whenever it is lost.

use std::{convert::Infallible, path::PathBuf, sync::Arc, time::Duration};

use dashmap::DashMap;
use futures::{SinkExt, StreamExt};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use rustls::{ClientConfig, pki_types::ServerName};
use tokio::{
    net::TcpStream,
    sync::mpsc,
    time::{Instant, interval_at, sleep, timeout},
};
use tokio_rustls::TlsConnector;
use tokio_tungstenite::{
    client_async_with_config,
    tungstenite::{ClientRequestBuilder, Error, Message as Frame},
};
use url::Url;

use super::{
    Port,
    connection::{Feed, Socket, socket_config, text_of},
    upgrade::Basic,
};
use crate::{
    gateway::{Limits, Upstream, door::Stream, inbox::OUTBOX_LENGTH, random_bytes, tls},
    ocpp::{FromCpms, Inbound, ToCpms, Version},
    site::ChargerId,
};

/// With [`LONGEST_PAUSE`], a CPMS that has returned is dialled within 15 s.
const DIAL_TIME: Duration = Duration::from_secs(7);
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(7);
/// Pings keep the path open, and find a connection that the other end has forgotten.
const PING: Duration = Duration::from_secs(10);
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// Dropping it closes the connection.
pub struct Twin(mpsc::Sender<ToCpms>);

/// TLS settings by the file of authorities, so that each file is read once.
#[derive(Default)]
pub struct Trust(DashMap<Option<PathBuf>, Arc<ClientConfig>>);

struct Dialler {
    port: Arc<Port>,
    upstream: Arc<Upstream>,
    address: String,
    basic: Option<Basic>,
    version: Version,
    feed: Feed,
}

impl Twin {
    /// `basic` is what the charger logged in with.
    pub fn dial(
        port: Arc<Port>,
        upstream: Arc<Upstream>,
        charger: &ChargerId,
        basic: Option<Basic>,
        version: Version,
        feed: Feed,
    ) -> Self {
        let configured = upstream.password.as_ref();
        let basic = configured.map(|word| Basic(format!("{charger}:{}", word.0).into())).or(basic);
        let address = address(&upstream.url, &charger.0);
        let (sender, orders) = mpsc::channel(OUTBOX_LENGTH);
        tokio::spawn(Dialler { port, upstream, address, basic, version, feed }.run(orders));
        Self(sender)
    }

    /// Only a connection that is stuck has no room, and it is about to be made again.
    pub fn tell(&self, order: ToCpms) {
        let _ = self.0.try_send(order);
    }
}

impl Trust {
    pub fn forget(&self) {
        self.0.clear();
    }

    fn connector(&self, ca: Option<&PathBuf>) -> Result<TlsConnector, String> {
        let load = || tls::client(ca.map(PathBuf::as_path));
        Ok(self.0.entry(ca.cloned()).or_try_insert_with(load)?.clone().into())
    }
}

impl Dialler {
    async fn run(self, mut orders: mpsc::Receiver<ToCpms>) -> Option<Infallible> {
        let mut pause = FIRST_PAUSE;
        loop {
            let limits = self.port.directory().settings.server.limits;
            let dialling = Box::pin(timeout(DIAL_TIME, self.connect(limits)));
            let problem = match ignoring(&mut orders, dialling).await? {
                Ok(Ok(mut socket)) => {
                    let began = Instant::now();
                    self.report(FromCpms::Up).await;
                    let problem = self.carry(&mut socket, &mut orders, limits).await;
                    let _ = Box::pin(timeout(FIRST_PAUSE, socket.close())).await;
                    if began.elapsed() > LONGEST_PAUSE {
                        pause = FIRST_PAUSE;
                    }
                    problem?
                }
                Ok(Err(problem)) => problem,
                Err(_) => "the connection takes too long".to_owned(),
            };
            self.report(FromCpms::Down(problem)).await;
            ignoring(&mut orders, sleep(jittered(pause))).await?;
            pause = (pause * 2).min(LONGEST_PAUSE);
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
            let tls =
                self.port.trust.connector(self.upstream.ca.as_ref())?.connect(name, tcp).await;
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
    async fn carry(
        &self,
        socket: &mut Socket,
        orders: &mut mpsc::Receiver<ToCpms>,
        limits: Limits,
    ) -> Option<String> {
        let mut pings = interval_at(Instant::now() + PING, PING);
        pings.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let frame = tokio::select! {
                biased;
                order = orders.recv() => match order? {
                    ToCpms::Text(text) => Frame::text(text),
                    ToCpms::Redial => return Some("it does not answer".to_owned()),
                },
                _ = pings.tick() => Frame::Ping(Vec::new().into()),
                (turn, frame) = async { (self.feed.turn().await, socket.next().await) } => {
                    match frame.transpose().map(|frame| frame.and_then(text_of)) {
                        Ok(Some(Some(text))) => {
                            self.feed.send(Inbound::Cpms(FromCpms::Text(text)), turn).await;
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

    async fn report(&self, news: FromCpms) {
        self.feed.send(Inbound::Cpms(news), self.feed.turn().await).await;
    }
}

/// Drops orders meanwhile: they were meant for a connection that is gone. `None` if the charger has gone.
async fn ignoring<T>(
    orders: &mut mpsc::Receiver<ToCpms>,
    work: impl Future<Output = T>,
) -> Option<T> {
    tokio::select! {
        biased;
        () = async { while orders.recv().await.is_some() {} } => None,
        outcome = work => Some(outcome),
    }
}

/// From half of it to all of it, so that a fleet does not dial in step.
fn jittered(pause: Duration) -> Duration {
    pause.mul_f64(0.5 + f64::from(u16::from_le_bytes(random_bytes())) / f64::from(1 << 17))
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

    #[test]
    fn pauses_differ_and_stay_within_their_range() {
        let pauses: Vec<_> = (0..100).map(|_| jittered(LONGEST_PAUSE)).collect();
        assert!(pauses.iter().all(|pause| (LONGEST_PAUSE / 2..=LONGEST_PAUSE).contains(pause)));
        assert!(pauses.iter().any(|&pause| pause != pauses[0]));
    }
}
