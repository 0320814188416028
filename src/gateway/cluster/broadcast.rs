//! Passes events, reloads and changes to chargers between all nodes.

use std::{collections::VecDeque, sync::Arc};

use async_nats::Subscriber;
use bytes::Bytes;
use futures::StreamExt;
use tokio::sync::{Notify, broadcast::error::RecvError};

use super::bus::{BACKLOG, Bus};
use crate::gateway::{Event, Gateway};

/// An event that is lost on the way is still in the store.
pub async fn forward_events(bus: Bus, gateway: Gateway, mut theirs: Subscriber) {
    let mut ours = gateway.events();
    // Events from other nodes come back on `ours`, and must not be sent out again. They are known by
    // identity, because their site may have moved to this node meanwhile.
    let mut echoes = VecDeque::new();
    loop {
        tokio::select! {
            biased;
            event = ours.recv() => match event {
                Ok(event) => {
                    if let Some(place) = echoes.iter().position(|echo| Arc::ptr_eq(echo, &event)) {
                        echoes.drain(..=place);
                    } else if let Ok(json) = serde_json::to_vec(&*event) {
                        let _ = bus.client.publish(bus.events(), json.into()).await;
                    }
                }
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            },
            Some(message) = theirs.next() => {
                if let Ok(event) = serde_json::from_slice::<Event>(&message.payload) {
                    let event = Arc::new(event);
                    echoes.push_back(event.clone());
                    let _ = gateway.0.events.send(event);
                }
            }
        }
    }
}

/// A reload that reached only one node would leave most sites with their old limits.
pub async fn forward_reloads(bus: Bus, gateway: Gateway, theirs: Subscriber) {
    let mut ours = gateway.0.reloaded.subscribe();
    let mut theirs = theirs.ready_chunks(BACKLOG);
    loop {
        tokio::select! {
            biased;
            Ok(()) = ours.changed() => {
                let _ = bus.client.publish(bus.reloads(), Bytes::new()).await;
            }
            Some(_) = theirs.next() => {
                tracing::info!("another node has read its configuration again");
                // The log says how it went.
                let _ = gateway.reload().await;
                ours.mark_unchanged();
            }
            else => return,
        }
    }
}

/// Only a hint: each node also looks at the store from time to time.
pub async fn forward_charger_changes(
    bus: Bus,
    gateway: Gateway,
    mut theirs: Subscriber,
    changed: Arc<Notify>,
) {
    let mut ours = gateway.0.chargers_written.subscribe();
    loop {
        tokio::select! {
            Ok(()) = ours.changed() => {
                let _ = bus.client.publish(bus.chargers(), Bytes::new()).await;
            }
            Some(_) = theirs.next() => changed.notify_one(),
            else => return,
        }
    }
}
