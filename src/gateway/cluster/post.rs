//! Serves a site's inbox on one node of a cluster, wherever the site runs.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{mpsc::Receiver, watch},
    time::sleep,
};

use super::Cluster;
use crate::{
    gateway::{
        Gateway,
        directory::{Desk, Vacancy, Vitals},
        host::{self, Failure},
        inbox::Message,
    },
    store::{self, Tenure},
};

/// How long chargers and askers wait for a site that is on its way to a node.
const MOVING: Duration = Duration::from_secs(3);
const PAUSE: Duration = Duration::from_secs(1);
/// How often a site with nothing to say checks that it is still this node's.
const VIGIL: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Role {
    /// This node runs the site, or should take it.
    Here,
    /// The address of the node that runs it.
    At(Arc<str>),
    Nowhere,
}

struct Post {
    cluster: Arc<Cluster>,
    gateway: Gateway,
    desk: Arc<Desk>,
    inbox: Receiver<Message>,
    role: watch::Receiver<Role>,
}

pub async fn keep(cluster: Arc<Cluster>, gateway: Gateway, (desk, inbox): Vacancy) {
    let (sender, role) = watch::channel(Role::Nowhere);
    cluster.roles.insert(desk.id.clone(), sender);
    cluster.news.notify_one();
    let mut post = Post { cluster, gateway, desk, inbox, role };
    while post.desk.wanted.borrow().is_some() {
        let role = post.role.borrow_and_update().clone();
        match role {
            Role::Here => post.host().await,
            Role::At(address) => post.forward(&address).await,
            Role::Nowhere => post.wait().await,
        }
    }
    post.cluster.roles.remove(&post.desk.id);
}

impl Post {
    async fn host(&mut self) {
        let outcome = match self.acquire().await {
            Ok(Some(tenure)) => self.run(tenure).await,
            // The steward has yet to learn that another node was first, or that the lease is gone.
            Ok(None) | Err(store::Error::Fenced) => return sleep(VIGIL).await,
            Err(error) => Err(error.into()),
        };
        if let Err(failure) = outcome {
            host::rest(&self.gateway, &self.desk, &mut self.inbox, &failure, PAUSE).await;
        }
    }

    /// Every start has a new fencing number, so that no write of an earlier run can follow its snapshot.
    async fn acquire(&self) -> Result<Option<Tenure>, store::Error> {
        let mut running = self.cluster.running.lock().await;
        let member = self.cluster.member.borrow().clone();
        let Some(member) = member.filter(|m| m.holds() && *self.role.borrow() == Role::Here) else {
            return Ok(None);
        };
        let tenure = member.acquire(&self.desk.id).await?;
        running.extend(tenure.as_ref().map(|_| self.desk.id.clone()));
        Ok(tenure)
    }

    async fn run(&mut self, tenure: Tenure) -> Result<(), Failure> {
        let Self { cluster, gateway, desk, inbox, role } = self;
        tracing::info!(site = &*desk.id, fence = tenure.fence(), "the site runs on this node");
        let lapsed = async {
            while tenure.is_held() {
                sleep(VIGIL).await;
            }
        };
        let outcome = tokio::select! {
            biased;
            () = lapsed => Err(Failure::Site("this node's lease has run out".to_owned())),
            outcome = host::run(gateway, desk, tenure.clone(), inbox, change(desk, role)) => outcome,
        };
        desk.running.send_replace(false);
        cluster.running.lock().await.remove(&desk.id);
        cluster.news.notify_one();
        outcome
    }

    async fn forward(&mut self, address: &Arc<str>) {
        let Self { cluster, desk, inbox, role, .. } = self;
        desk.show(Vitals::default());
        let dial = || cluster.uplink(address).opened();
        // Messages stay in the inbox until there is a pipe, so that they follow a site that moves.
        let forwarding = async {
            loop {
                let uplink = match dial().await {
                    Some(uplink) => uplink,
                    None => {
                        tracing::warn!(
                            site = &*desk.id,
                            "node {address} does not answer over NATS"
                        );
                        let why = format!("the node that runs site {} cannot be reached", desk.id);
                        let redialling = async {
                            loop {
                                sleep(VIGIL).await;
                                if let Some(uplink) = dial().await {
                                    return uplink;
                                }
                            }
                        };
                        tokio::select! {
                            uplink = redialling => uplink,
                            () = refuse(inbox, &why) => return,
                        }
                    }
                };
                uplink.relay(desk, inbox).await;
            }
        };
        tokio::select! {
            biased;
            () = change(desk, role) => {}
            () = forwarding => {}
        }
    }

    async fn wait(&mut self) {
        let Self { desk, inbox, role, .. } = self;
        let refusing = async {
            sleep(MOVING).await;
            desk.show(Vitals { failed: true, ..Vitals::default() });
            refuse(inbox, &format!("no node is running site {} at present", desk.id)).await;
        };
        tokio::select! {
            () = change(desk, role) => {}
            () = refusing => {}
        }
    }
}

async fn refuse(inbox: &mut Receiver<Message>, why: &str) {
    while let Some(message) = inbox.recv().await {
        message.refuse(why);
    }
}

/// Resolves when the site's role changes, or it is no longer wanted.
async fn change(desk: &Desk, role: &mut watch::Receiver<Role>) {
    tokio::select! {
        _ = role.changed() => {}
        () = desk.dismissed() => {}
    }
}
