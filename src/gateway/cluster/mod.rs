//! Several nodes that serve the same sites.
//!
//! PostgreSQL decides which node runs each site. The `rebalancer` renews this node's lease and works
//! out the `placement` of the sites. Each site's `router` then runs it here, or hands its inbox to the
//! `edge` end of a `channel` through NATS. The `owner` end presents those messages to the site.

mod broadcast;
mod bus;
mod channel;
mod edge;
mod node;
mod owner;
mod placement;
mod protocol;
mod rebalancer;
mod router;
mod state;

pub use node::Cluster;
