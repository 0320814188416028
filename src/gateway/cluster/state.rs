//! What the tasks of one node share.

use std::{collections::BTreeSet, sync::Arc};

use dashmap::DashMap;
use prometheus_client::metrics::{counter::Counter, gauge::Gauge};
use tokio::sync::{Mutex, Notify, watch};

use super::{bus::Bus, edge::Uplinks};
use crate::store::Member;

/// Where a site runs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Location {
    /// This node runs the site, or should take it.
    Here,
    /// The address of the node that runs it.
    At(Arc<str>),
    Nowhere,
}

pub struct ClusterState {
    pub bus: Bus,
    /// `None` between being dismissed and joining again.
    pub member: watch::Sender<Option<Member>>,
    /// Where each configured site is served.
    pub locations: DashMap<Arc<str>, watch::Sender<Location>>,
    /// The sites that this node has acquired and still runs. It is held while that changes.
    pub running: Mutex<BTreeSet<Arc<str>>>,
    /// Tells the rebalancer not to wait for its next round.
    pub wake: Notify,
    pub uplinks: Uplinks,
    pub nodes: Gauge,
    pub broken_channels: Counter,
}
