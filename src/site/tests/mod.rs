//! The site on its own, with chargers that accept every profile.

mod bidding;
mod booking;
mod planning;
mod rig;
mod supply;
