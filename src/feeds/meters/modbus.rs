//! Reads registers over Modbus TCP.

use std::{
    collections::HashMap,
    ops::Range,
    sync::{Arc, Mutex, PoisonError, Weak},
    time::Duration,
};

use tokio::{net::TcpStream, time::timeout};
use tokio_modbus::{
    ExceptionCode, Request, Response, Slave,
    client::{Client, Context, tcp},
    slave::SlaveContext,
};

use super::{
    registers::{Register, RegisterMap},
    values::Values,
};

/// For a connection, and for each answer. A gateway to RS-485 may take a second or two.
const TIMEOUT: Duration = Duration::from_secs(3);

/// One connection to each address, since many devices take no second one.
#[derive(Clone, Default)]
pub struct Connections(Arc<Mutex<HashMap<String, Weak<Socket>>>>);

type Socket = tokio::sync::Mutex<Option<Context>>;

/// One device behind an address. The connection is closed when the last such is dropped.
pub struct Unit {
    socket: Arc<Socket>,
    address: String,
    id: u8,
}

/// Why a meter gave no reading.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Silent(String),
    /// It answered with an error, or with something that cannot be used.
    #[error("{0}")]
    Unreadable(String),
}

impl Connections {
    pub fn unit(&self, address: &str, id: u8) -> Unit {
        let mut sockets = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let socket = sockets.get(address).and_then(Weak::upgrade).unwrap_or_default();
        sockets.insert(address.to_owned(), Arc::downgrade(&socket));
        Unit { socket, address: address.to_owned(), id }
    }
}

impl Unit {
    pub async fn values(&self, map: &RegisterMap) -> Result<Values, Failure> {
        let mut words = HashMap::new();
        for block in map.blocks() {
            words.extend(block.clone().zip(self.read(map.function, block).await?));
        }
        let number = |register: &Register| {
            let own: Vec<u16> =
                register.addresses().filter_map(|at| words.get(&at).copied()).collect();
            register.r#type.decode(&own, map.order) * register.scale
        };
        Ok(Values {
            power: map.power.iter().map(number).reduce(|a, b| a + b),
            currents: map.currents.iter().map(number).collect(),
            solar: None,
        })
    }

    /// Exactly the registers asked for, by function 3 or 4.
    pub async fn read(&self, function: u8, registers: Range<usize>) -> Result<Vec<u16>, Failure> {
        let what =
            format!("registers {} to {} (function {function})", registers.start, registers.end - 1);
        if registers.end > 1 << 16 {
            return Err(Failure::Unreadable(format!("{what} are beyond the last address")));
        }
        let (start, count) = (registers.start as u16, registers.len() as u16);
        let request = match function {
            3 => Request::ReadHoldingRegisters(start, count),
            _ => Request::ReadInputRegisters(start, count),
        };
        match self.call(request).await? {
            Ok(Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words))
                if words.len() == registers.len() =>
            {
                Ok(words)
            }
            Ok(_) => Err(Failure::Unreadable(format!("it answers with other than {what}"))),
            Err(ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice) => {
                let id = self.id;
                Err(Failure::Silent(format!(
                    "its gateway cannot reach unit {id}; check `unit`, and the wiring"
                )))
            }
            Err(code) => Err(Failure::Unreadable(format!(
                "it refuses {what} with exception {}, {code}; check `model` and `unit`",
                u8::from(code)
            ))),
        }
    }

    /// The connection is kept only after an answer, so that a late one is never taken for the next.
    async fn call(&self, request: Request<'_>) -> Result<Result<Response, ExceptionCode>, Failure> {
        let mut socket = self.socket.lock().await;
        let mut context = match socket.take() {
            Some(context) => context,
            None => self.connect().await?,
        };
        context.set_slave(Slave(self.id));
        let answer = timeout(TIMEOUT, context.call(request)).await.map_err(|_| {
            Failure::Silent(format!("unit {} does not answer; check `unit`", self.id))
        })?;
        let answer = answer.map_err(|error| match error {
            tokio_modbus::Error::Transport(error)
                if error.kind() != std::io::ErrorKind::InvalidData =>
            {
                Failure::Silent(
                    "it closed the connection; another program may be holding its only one".into(),
                )
            }
            _ => {
                Failure::Unreadable("its answer is not Modbus TCP, or not the one asked for".into())
            }
        })?;
        *socket = Some(context);
        Ok(answer)
    }

    async fn connect(&self) -> Result<Context, Failure> {
        match timeout(TIMEOUT, TcpStream::connect(&self.address)).await {
            Ok(Ok(stream)) => Ok(tcp::attach(stream)),
            Ok(Err(error)) => Err(Failure::Silent(format!("cannot connect: {error}"))),
            Err(_) => Err(Failure::Silent("cannot connect: it does not answer".into())),
        }
    }
}
