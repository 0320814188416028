//! The spans that say which site or charger a log line is about.
//!
//! They are at the level of errors, so that no log filter removes them from a line that it keeps.

use tracing::{Span, error_span};

pub fn site_span(site: &str) -> Span {
    error_span!("site", id = site)
}

/// The id is quoted and escaped, since a stranger may have chosen it.
pub fn charger_span(charger: &str) -> Span {
    error_span!("charger", id = charger)
}
