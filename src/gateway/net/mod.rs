//! Listeners, TLS and the HTTP server.

pub mod http;
pub mod listener;
pub mod tls;
mod write_timeout;
