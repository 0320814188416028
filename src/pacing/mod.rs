//! The crate's rate limiter and its back-off. Neither reads a clock or a source of randomness.

mod backoff;
mod rate;

pub use backoff::Backoff;
pub use rate::{Bucket, Rate, client_address};
