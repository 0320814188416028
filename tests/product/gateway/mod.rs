//! `wattbid serve` over real sockets.

mod authority;
mod lifecycle;
mod limits;
mod links;
mod logins;
mod probe;
mod reload;
mod tls;
mod upstream;
