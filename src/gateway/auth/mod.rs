//! Passwords, tokens, and the limit on failed logins.

pub mod operators;
pub mod password_change;
pub mod passwords;
pub mod secret;
pub mod throttle;
