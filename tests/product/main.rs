//! Tests of the binary, as its users meet it.

mod api;
mod cluster;
mod durability;
mod feeds;
mod fleet;
mod gateway;
mod papers;
mod support;
