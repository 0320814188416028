//! An OCPP 1.6J and 2.0.1 gateway that schedules EV charging by online auction.

#[doc(hidden)]
pub mod cli;
pub mod grid;
pub mod market;
pub mod replay;
pub mod units;

mod api;
mod config;
mod feeds;
mod gateway;
mod input;
mod ocpp;
mod site;
mod store;
mod study;
mod web;

#[doc(hidden)]
pub use ocpp::read_and_answer;
