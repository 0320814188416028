//! A wire of real WebSockets, through the gateway's own port.
//!
//! One frame is under way at a time, and the engine waits for it. So virtual time stands still
//! meanwhile, and the result is that of a direct run.

use std::{collections::HashMap, fmt::Display, time::Duration};

use futures::{SinkExt, StreamExt};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    runtime::{Builder, Runtime},
    time::timeout,
};
use tokio_tungstenite::tungstenite::Message;

use super::{
    Error,
    charger::Up,
    dial::{Socket, dial},
    wire::{Down, Wire},
};
use crate::{
    gateway::{LoopbackServer, SiteSettings},
    ocpp::{HubSpec, Inbound, Input, Outbound, Output, Version},
    site::ChargerId,
};

const TIMEOUT: Duration = Duration::from_secs(600);

pub struct WebSockets {
    ends: Ends,
    runtime: Runtime,
}

struct Ends {
    port: LoopbackServer,
    /// Each charger with its open socket, and the gateway's number for that.
    chargers: Vec<(ChargerId, Option<(u64, Socket)>)>,
    places: HashMap<ChargerId, usize>,
}

impl WebSockets {
    pub fn open(spec: &HubSpec) -> Result<Self, Error> {
        // Each charger takes two files. If the limit cannot be raised, a dial will say so.
        let maximum = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        let runtime = Builder::new_current_thread().enable_all().build().map_err(broken)?;
        let port =
            runtime.block_on(async { LoopbackServer::open(SiteSettings::open(spec.clone())) });
        let ids = || spec.site.chargers.iter().map(|charger| charger.id.clone());
        let ends = Ends {
            port: port.map_err(broken)?,
            chargers: ids().map(|id| (id, None)).collect(),
            places: ids().zip(0..).collect(),
        };
        Ok(Self { ends, runtime })
    }
}

impl Wire for WebSockets {
    fn up(&mut self, charger: usize, up: Up) -> Result<Option<Input>, Error> {
        self.runtime.block_on(in_time(self.ends.up(charger, up)))
    }

    fn down(&mut self, output: Output) -> Result<Option<(usize, Down)>, Error> {
        self.runtime.block_on(in_time(self.ends.down(output)))
    }

    fn cut(&mut self) -> Result<(), Error> {
        self.ends.chargers.iter_mut().for_each(|(_, open)| *open = None);
        self.ends.port.sockets = Default::default();
        Ok(())
    }
}

impl Ends {
    async fn up(&mut self, index: usize, up: Up) -> Result<Option<Input>, Error> {
        let open = &mut self.chargers[index].1;
        let number = match (up, open.as_mut()) {
            (Up::Connect { version, .. }, _) => {
                return Box::pin(self.connect(index, version)).await;
            }
            (_, None) => return Ok(None),
            (Up::Close, Some(&mut (number, _))) => {
                *open = None;
                number
            }
            (Up::Frame(frame), Some((number, socket))) => {
                let message = match frame {
                    Inbound::Text(text) => Message::text(text),
                    Inbound::Alive => Message::Pong(Vec::new().into()),
                    _ => return Err(broken("a charger sent a frame that is not encoded")),
                };
                socket.send(message).await.map_err(broken)?;
                *number
            }
        };
        // Skip the closing of sockets that the charger has already replaced.
        loop {
            let input = self.heard().await?;
            if matches!(input, Input::Frame { socket, .. } | Input::Closed { socket, .. } if socket == number)
            {
                return Ok(Some(input));
            }
        }
    }

    async fn connect(&mut self, index: usize, version: Version) -> Result<Option<Input>, Error> {
        let id = self.chargers[index].0.clone();
        let dialled = dial(self.port.address, "/ocpp", &id.0, version).await.map_err(broken)?;
        loop {
            let input = self.heard().await?;
            if let Input::Connected { charger, socket, .. } = &input
                && *charger == id
            {
                self.chargers[index].1 = Some((*socket, dialled));
                return Ok(Some(input));
            }
        }
    }

    async fn down(&mut self, output: Output) -> Result<Option<(usize, Down)>, Error> {
        let (charger, number) = match output {
            Output::Frame { charger, socket, frame } => {
                self.port.sockets.send(socket, frame);
                (charger, socket)
            }
            Output::Close { charger, socket, reason } => {
                self.port.sockets.close(socket, reason);
                (charger, socket)
            }
            _ => return Ok(None),
        };
        let Some(&index) = self.places.get(&charger) else { return Ok(None) };
        let open = &mut self.chargers[index].1;
        let Some((_, socket)) = open.as_mut().filter(|open| open.0 == number) else {
            return Ok(None);
        };
        let down = match socket.next().await.transpose().map_err(broken)? {
            Some(Message::Text(text)) => Down::Frame(Outbound::Text(text.as_str().to_owned())),
            _ => {
                *open = None;
                Down::Closed
            }
        };
        Ok(Some((index, down)))
    }

    async fn heard(&mut self) -> Result<Input, Error> {
        self.port.next().await.ok_or_else(|| broken("the gateway's port has closed"))
    }
}

async fn in_time<T>(work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    timeout(TIMEOUT, work).await.map_err(|_| broken("a frame never arrived"))?
}

fn broken(cause: impl Display) -> Error {
    Error::new(format!("the sockets on loopback failed: {cause}; --direct needs none"))
}
