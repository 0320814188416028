//! Passwords, tokens, and the limit on failed logins.

pub mod operators;
pub mod passwords;
pub mod secret;
pub mod throttle;
