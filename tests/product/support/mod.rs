//! The real binary on free loopback ports, and clients for it.

mod charger;
mod gateway;
mod http;

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

pub use charger::{Charger, Dial, now};
pub use gateway::{Gateway, TOKEN, site, wattbid};
pub use http::{Reply, exchange};

/// How long anything may take before its test fails.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Asks until there is an answer.
#[track_caller]
pub fn eventually<T>(what: &str, mut ask: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(answer) = ask() {
            return answer;
        }
        assert!(began.elapsed() < PATIENCE, "waited in vain for {what}");
        sleep(Duration::from_millis(20));
    }
}
