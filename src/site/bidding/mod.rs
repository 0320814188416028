//! Bids, promises, bookings, and what the site knows of its drivers.

mod banks;
mod bids;
mod booking;
mod bookings;
mod drivers;
mod early;
mod erasure;
mod merge;
mod queue;
mod remote_starts;
mod resuming;
mod state;
mod tag;
mod vacancy;
mod week;

pub use booking::{Booking, BookingRequest, BookingState};
pub use state::Bidding;
pub use tag::Tag;
pub use vacancy::{arrival_time, coming_car};
pub use week::{DayPlan, Week};
