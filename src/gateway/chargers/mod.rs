//! The OCPP endpoint: it authenticates chargers, and carries their frames to and from their sites.

mod connection;
pub mod endpoint;
pub mod handshake;
mod login;
pub mod loopback;
mod socket;
mod upgrade;
mod upstream;
