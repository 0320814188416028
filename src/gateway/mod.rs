//! The live gateway: listeners, logins, and a task for each charger and each site.

mod clock;
mod secret;
mod settings;

pub use clock::Clock;
pub use secret::{Secret, random_bytes};
pub use settings::*;
