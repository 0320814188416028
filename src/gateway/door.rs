//! A listener with a limited number of seats, and TLS if it has certificates.

use std::{
    collections::BTreeMap,
    io,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpSocket, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore, oneshot},
    time::{sleep, timeout},
};

use super::{
    Listener,
    inbox::new_socket,
    metrics::Metrics,
    tls::{Certificates, common_name},
};

/// A whole fleet dials at once after a restart. The system may allow less.
const BACKLOG: u32 = 16_384;
const FULL: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 10\r\nconnection: close\r\ncontent-length: 21\r\n\r\ntoo many connections\n";

pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

pub type Stream = Box<dyn Io>;

pub struct Door {
    pub address: SocketAddr,
    pub certificates: Option<Arc<Certificates>>,
    listener: TcpListener,
    room: Arc<Room>,
    metrics: Metrics,
}

pub struct Room {
    size: u32,
    seats: Arc<Semaphore>,
    /// Those who have not logged in, oldest first. Dropping the sender sends one away.
    strangers: Mutex<BTreeMap<u64, oneshot::Sender<()>>>,
}

pub struct Visitor {
    pub peer: SocketAddr,
    stream: TcpStream,
    certificates: Option<Arc<Certificates>>,
}

/// A connection's place in the room, until it is dropped.
pub struct Seat {
    /// Rises with each connection.
    pub number: u64,
    room: Arc<Room>,
    eviction: oneshot::Receiver<()>,
    _permit: OwnedSemaphorePermit,
}

impl Door {
    pub fn open(listener: &Listener, seats: usize, metrics: Metrics) -> Result<Self, String> {
        let certificates = listener.tls.as_ref().map(Certificates::load).transpose()?.map(Arc::new);
        let (address, listener) = listen(listener.address)
            .map_err(|error| format!("cannot listen on {}: {error}", listener.address))?;
        let size = seats.min(1 << 24) as u32;
        let seats = Arc::new(Semaphore::new(size as usize));
        let room = Arc::new(Room { size, seats, strangers: Mutex::default() });
        Ok(Self { address, certificates, listener, room, metrics })
    }

    pub fn room(&self) -> Arc<Room> {
        self.room.clone()
    }

    /// In a full room the oldest stranger makes way, so that idle connections keep nobody out.
    pub async fn accept(&mut self) -> (Visitor, Seat) {
        loop {
            let (stream, peer) = match self.listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!("cannot accept a connection on {}: {error}", self.address);
                    self.room.strangers().pop_first();
                    sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let Some(permit) = self.permit().await else {
                self.turn_away(stream);
                continue;
            };
            // Without it, replies are only slower.
            let _ = stream.set_nodelay(true);
            let (evict, eviction) = oneshot::channel();
            let number = new_socket();
            self.room.strangers().insert(number, evict);
            let seat = Seat { number, room: self.room(), eviction, _permit: permit };
            return (Visitor { peer, stream, certificates: self.certificates.clone() }, seat);
        }
    }

    async fn permit(&self) -> Option<OwnedSemaphorePermit> {
        if let Ok(permit) = self.room.seats.clone().try_acquire_owned() {
            return Some(permit);
        }
        self.metrics.refused("connections");
        self.room.strangers().pop_first()?;
        timeout(Duration::from_millis(100), self.room.seats.clone().acquire_owned())
            .await
            .ok()?
            .ok()
    }

    fn turn_away(&self, stream: TcpStream) {
        use io::{Read, Write};
        if let (None, Ok(mut stream)) = (&self.certificates, stream.into_std()) {
            // Neither blocks. Closing with a request unread would reset the connection.
            let _ = stream.read(&mut [0; 4096]);
            let _ = stream.write(FULL);
        }
    }
}

impl Room {
    /// Sends the strangers away, and waits for the others to leave.
    pub async fn emptied(&self) {
        self.strangers().clear();
        let _ = self.seats.acquire_many(self.size).await;
    }

    fn strangers(&self) -> MutexGuard<'_, BTreeMap<u64, oneshot::Sender<()>>> {
        self.strangers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Visitor {
    /// Gives the stream, and the common name of the client's verified certificate if it has one.
    pub async fn secure(self) -> io::Result<(Stream, Option<String>)> {
        let Some(certificates) = self.certificates else {
            return Ok((Box::new(self.stream), None));
        };
        let stream = certificates.acceptor().accept(self.stream).await?;
        let chain = stream.get_ref().1.peer_certificates();
        let name = chain.and_then(<[_]>::first).and_then(common_name);
        Ok((Box::new(stream), name))
    }
}

impl Seat {
    /// Runs `greeting`, unless the seat is needed for someone else first. Afterwards the seat is safe.
    pub async fn as_stranger<T>(&mut self, greeting: impl Future<Output = T>) -> Option<T> {
        let outcome = tokio::select! {
            biased;
            outcome = greeting => Some(outcome),
            _ = &mut self.eviction => None,
        };
        self.room.strangers().remove(&self.number);
        outcome
    }
}

fn listen(address: SocketAddr) -> io::Result<(SocketAddr, TcpListener)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    Ok((socket.local_addr()?, socket.listen(BACKLOG)?))
}
