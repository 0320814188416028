//! How a hub speaks to its chargers.

use std::collections::BTreeMap;

use super::{QuirkRule, Quirks};
use crate::{
    site::{ChargerId, SiteSpec},
    units::Span,
};

/// A site and how to speak to each of its chargers.
#[derive(Debug, Clone)]
pub struct HubSpec {
    pub site: SiteSpec,
    pub protocol: Protocol,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Protocol {
    /// The heartbeat interval that chargers are told at boot.
    pub heartbeat: Span,
    /// A socket that carries nothing for this long is closed. `None` is never.
    pub silence: Option<Span>,
    /// How long a charger may take to answer a call.
    pub call_timeout: Span,
    /// The operator's rules. They apply after the built-in ones, in order.
    pub quirks: Vec<QuirkRule>,
    /// A charger that is not listed has the defaults.
    pub chargers: BTreeMap<ChargerId, LinkSpec>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct LinkSpec {
    /// These outrank every rule.
    pub quirks: Quirks,
    /// It has a CPMS upstream.
    pub proxied: bool,
}

impl HubSpec {
    pub fn new(site: SiteSpec) -> Self {
        Self { site, protocol: Protocol::default() }
    }
}

impl Default for Protocol {
    fn default() -> Self {
        Self {
            heartbeat: Span::seconds(60),
            silence: Some(Span::seconds(180)),
            call_timeout: Span::seconds(30),
            quirks: Vec::new(),
            chargers: BTreeMap::new(),
        }
    }
}
