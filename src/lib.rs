//! An OCPP 1.6J and 2.0.1 gateway that schedules EV charging by online auction.
//!
//! The library is for comparing mechanisms. Implement [`market::Mechanism`], and run it on real
//! sessions with [`replay::Replay`]. [`grid`] and [`units`] have the types that it sees.
//!
//! What is documented here keeps working in later releases. The hidden modules serve the crate's
//! own binary and benchmarks, and may change at any time.

#![warn(missing_docs, unnameable_types)]
// The printing macros panic when their stream cannot be written.
#![cfg_attr(not(test), warn(clippy::print_stdout, clippy::print_stderr))]

#[doc(hidden)]
pub mod cli;
pub mod grid;
pub mod market;
#[doc(hidden)]
pub mod measure;
pub mod replay;
pub mod units;

mod api;
mod config;
mod feeds;
mod gateway;
mod input;
mod ocpp;
mod pacing;
mod site;
mod store;
mod study;
mod web;
