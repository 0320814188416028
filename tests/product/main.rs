//! Tests of the binary, as its users meet it.

mod adaptive;
mod api;
mod cluster;
mod configuration;
mod durability;
mod feeds;
mod fleet;
mod gateway;
mod library;
mod monitoring;
mod papers;
mod released_store;
mod replay;
mod support;
mod tariffs;
