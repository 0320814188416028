//! The site on its own, with chargers that accept every profile.

mod bidding;
mod booking;
mod cheating;
mod counting;
mod energy;
mod lines;
mod meters;
mod permits;
mod phases;
mod planning;
mod prices;
mod recovering;
mod rig;
mod starting;
mod supply;
