//! What the pages remember between requests.

use std::{sync::Arc, time::Duration};

use tokio::sync::OnceCell;

use super::{allowance::Allowance, keys::Keys, savings::Savings};

#[derive(Default)]
pub struct Shared {
    pub keys: OnceCell<Arc<Keys>>,
    pub savings: Savings,
    pub allowances: Allowances,
}

/// Rate limits on what drivers, who have no account, may ask.
pub struct Allowances {
    /// Tries at a card's number, for one session.
    pub guesses: Allowance,
    /// For one address.
    pub bookings: Allowance,
    /// Each takes the planner's time. For one session, or for one address before there is any.
    pub quotes: Allowance,
    /// Remote starts, for one tag at one connector.
    pub starts: Allowance,
}

impl Default for Allowances {
    fn default() -> Self {
        Self {
            guesses: Allowance::new(5, Duration::from_secs(120)),
            bookings: Allowance::new(20, Duration::from_secs(30)),
            starts: Allowance::new(6, Duration::from_secs(20)),
            quotes: Allowance::new(40, Duration::from_secs(2)),
        }
    }
}
