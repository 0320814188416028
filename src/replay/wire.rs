//! What carries a charger's frames to the gateway and back, one at a time.

use super::{Error, charger::Up};
use crate::{
    ocpp::{Input, Outbound, Output},
    site::{ChargerId, SiteSpec},
};

/// What reaches a charger from the gateway.
#[derive(Debug, Clone)]
pub enum Down {
    Frame(Outbound),
    Closed,
}

pub trait Wire {
    /// Gives what the gateway receives, if the charger has a socket.
    fn up(&mut self, charger: usize, up: Up) -> Result<Option<Input>, Error>;

    /// Takes an [`Output::Frame`] or an [`Output::Close`]. Gives what a charger receives, if that socket is its latest.
    fn down(&mut self, output: Output) -> Result<Option<(usize, Down)>, Error>;

    /// Drops every socket without telling the hub, as a crash does.
    fn cut(&mut self) -> Result<(), Error>;
}

/// No sockets at all.
pub struct Direct {
    /// Each charger with its open socket. A socket's number is its charger's place, modulo their count.
    chargers: Vec<(ChargerId, Option<u64>)>,
    opened: u64,
}

impl Direct {
    pub fn new(site: &SiteSpec) -> Self {
        Self { chargers: site.chargers.iter().map(|c| (c.id.clone(), None)).collect(), opened: 0 }
    }
}

impl Wire for Direct {
    fn up(&mut self, index: usize, up: Up) -> Result<Option<Input>, Error> {
        let count = self.chargers.len() as u64;
        let (charger, open) = &mut self.chargers[index];
        let charger = charger.clone();
        Ok(match up {
            Up::Connect { version, typed } => {
                self.opened += 1;
                let socket = *open.insert(self.opened * count + index as u64);
                Some(Input::Connected { charger, socket, version, typed })
            }
            Up::Frame(frame) => open.map(|socket| Input::Frame { charger, socket, frame }),
            Up::Close => open.take().map(|socket| Input::Closed { charger, socket }),
        })
    }

    fn down(&mut self, output: Output) -> Result<Option<(usize, Down)>, Error> {
        let (socket, down) = match output {
            Output::Frame { socket, frame, .. } => (socket, Down::Frame(frame)),
            Output::Close { socket, .. } => (socket, Down::Closed),
            _ => return Ok(None),
        };
        let index = (socket % self.chargers.len() as u64) as usize;
        let open = &mut self.chargers[index].1;
        let latest = *open == Some(socket);
        open.take_if(|_| latest && matches!(down, Down::Closed));
        Ok(latest.then_some((index, down)))
    }

    fn cut(&mut self) -> Result<(), Error> {
        self.chargers.iter_mut().for_each(|(_, open)| *open = None);
        Ok(())
    }
}
