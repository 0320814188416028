//! A listener with a limit on connections, and TLS if it has certificates.

use std::{
    collections::BTreeMap,
    io,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, BufReader},
    net::{TcpListener, TcpSocket, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore, oneshot},
    time::{sleep, timeout},
};

use super::tls::{Certificates, common_name};
use crate::gateway::{ListenerSettings, metrics::Metrics, sites::inbox::new_socket};

/// A whole fleet connects at once after a restart. The system may allow less.
const BACKLOG: u32 = 16_384;
/// The WebSocket library reads into what is left of its own buffer, which would split most frames
/// over two system calls. TLS has a buffer of its own.
const READ_BUFFER: usize = 1024;
const FULL: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 10\r\nconnection: close\r\ncontent-length: 21\r\n\r\ntoo many connections\n";

pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

pub type Stream = Box<dyn Io>;

pub struct Listener {
    pub address: SocketAddr,
    pub certificates: Option<Arc<Certificates>>,
    listener: TcpListener,
    pool: Arc<ConnectionPool>,
    metrics: Metrics,
}

pub struct ConnectionPool {
    size: u32,
    permits: Arc<Semaphore>,
    /// Connections that have not logged in, oldest first. Dropping a sender closes its connection.
    unauthenticated: Mutex<BTreeMap<u64, oneshot::Sender<()>>>,
}

pub struct Accepted {
    pub peer: SocketAddr,
    stream: TcpStream,
    certificates: Option<Arc<Certificates>>,
}

/// Counts a connection against the listener's limit, until it is dropped.
pub struct ConnectionPermit {
    /// Rises with each connection.
    pub number: u64,
    pool: Arc<ConnectionPool>,
    eviction: oneshot::Receiver<()>,
    _permit: OwnedSemaphorePermit,
}

impl Listener {
    pub fn open(
        listener: &ListenerSettings,
        permits: usize,
        metrics: Metrics,
    ) -> Result<Self, String> {
        let certificates = listener.tls.as_ref().map(Certificates::load).transpose()?.map(Arc::new);
        let (address, listener) = listen(listener.address)
            .map_err(|error| format!("cannot listen on {}: {error}", listener.address))?;
        let size = permits.min(1 << 24) as u32;
        let permits = Arc::new(Semaphore::new(size as usize));
        let pool = Arc::new(ConnectionPool { size, permits, unauthenticated: Mutex::default() });
        Ok(Self { address, certificates, listener, pool, metrics })
    }

    pub fn pool(&self) -> Arc<ConnectionPool> {
        self.pool.clone()
    }

    /// At the limit, the oldest unauthenticated connection is closed, so idle ones lock nobody out.
    pub async fn accept(&mut self) -> (Accepted, ConnectionPermit) {
        loop {
            let (stream, peer) = match self.listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!("cannot accept a connection on {}: {error}", self.address);
                    self.pool.unauthenticated().pop_first();
                    sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let Some(permit) = self.permit().await else {
                self.reject_full(stream);
                continue;
            };
            // Without it, replies are only slower.
            let _ = stream.set_nodelay(true);
            let (evict, eviction) = oneshot::channel();
            let number = new_socket();
            self.pool.unauthenticated().insert(number, evict);
            let permit = ConnectionPermit { number, pool: self.pool(), eviction, _permit: permit };
            return (Accepted { peer, stream, certificates: self.certificates.clone() }, permit);
        }
    }

    async fn permit(&self) -> Option<OwnedSemaphorePermit> {
        if let Ok(permit) = self.pool.permits.clone().try_acquire_owned() {
            return Some(permit);
        }
        self.metrics.refused("connections");
        self.pool.unauthenticated().pop_first()?;
        timeout(Duration::from_millis(100), self.pool.permits.clone().acquire_owned())
            .await
            .ok()?
            .ok()
    }

    fn reject_full(&self, stream: TcpStream) {
        use io::{Read, Write};
        if let (None, Ok(mut stream)) = (&self.certificates, stream.into_std()) {
            // Neither blocks. Closing with a request unread would reset the connection.
            let _ = stream.read(&mut [0; 4096]);
            let _ = stream.write(FULL);
        }
    }
}

impl ConnectionPool {
    /// Closes unauthenticated connections, then waits for the rest to close.
    pub async fn drained(&self) {
        self.unauthenticated().clear();
        let _ = self.permits.acquire_many(self.size).await;
    }

    fn unauthenticated(&self) -> MutexGuard<'_, BTreeMap<u64, oneshot::Sender<()>>> {
        self.unauthenticated.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Accepted {
    /// Gives the stream, and the common name of the client's verified certificate if it has one.
    pub async fn secure(self) -> io::Result<(Stream, Option<String>)> {
        let Some(certificates) = self.certificates else {
            return Ok((Box::new(BufReader::with_capacity(READ_BUFFER, self.stream)), None));
        };
        let stream = certificates.acceptor().accept(self.stream).await?;
        let chain = stream.get_ref().1.peer_certificates();
        let name = chain.and_then(<[_]>::first).and_then(common_name);
        Ok((Box::new(stream), name))
    }
}

impl ConnectionPermit {
    /// Runs `handshake`, unless the connection is evicted first. It cannot be evicted afterwards.
    pub async fn until_authenticated<T>(
        &mut self,
        handshake: impl Future<Output = T>,
    ) -> Option<T> {
        let outcome = tokio::select! {
            biased;
            outcome = handshake => Some(outcome),
            _ = &mut self.eviction => None,
        };
        self.pool.unauthenticated().remove(&self.number);
        outcome
    }
}

fn listen(address: SocketAddr) -> io::Result<(SocketAddr, TcpListener)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    Ok((socket.local_addr()?, socket.listen(BACKLOG)?))
}
