//! Judges the gateway from the chargers' side, with none of its code.
//!
//! `limits` meters what flows and finds overloads, `service` finds stranded and needlessly stopped
//! cars, and `windows` checks when energy was booked. The bills are checked in `replay::audit`.

mod breakers;
mod limits;
mod service;
#[cfg(test)]
mod tests;
mod utility;
mod windows;

pub use limits::{Judge, Surroundings};
pub use service::{Service, Situation};
pub use utility::Utility;
pub use windows::Windows;
