//! The site on its own, with chargers that accept every profile.

mod bidding;
mod booking;
mod counting;
mod energy;
mod phases;
mod planning;
mod rig;
mod starting;
mod supply;
