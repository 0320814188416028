//! Serves the API and the pages.

use std::{io, sync::Arc, time::Duration};

use axum::{Router, body::Body, extract::ConnectInfo};
use futures::{StreamExt, stream};
use hyper::{
    Request,
    body::{Body as _, Incoming},
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    sync::Notify,
    time::{Instant, timeout, timeout_at},
};

use super::{
    listener::{Accepted, ConnectionPermit, Listener},
    write_timeout::WriteTimeout,
};
use crate::gateway::Gateway;

const HEAD_BYTES: usize = 32 * 1024;

/// Accepts connections until it is dropped.
pub async fn serve(gateway: Gateway, mut listener: Listener, router: Router) {
    loop {
        let (accepted, permit) = listener.accept().await;
        tokio::spawn(serve_connection(gateway.clone(), accepted, permit, router.clone()));
    }
}

async fn serve_connection(
    gateway: Gateway,
    accepted: Accepted,
    mut permit: ConnectionPermit,
    router: Router,
) {
    let limits = gateway.settings().server.limits;
    let (peer, requested) = (accepted.peer, Arc::new(Notify::new()));
    let router = TowerToHyperService::new(router);
    let service = service_fn(|request: Request<Incoming>| {
        requested.notify_one();
        let mut request = request.map(|body| within(limits.transfer(), body));
        request.extensions_mut().insert(ConnectInfo(peer));
        router.call(request)
    });
    let serving = async {
        let Ok(Ok((stream, _))) = timeout(limits.handshake, accepted.secure()).await else {
            return;
        };
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(limits.handshake)
            .max_buf_size(HEAD_BYTES)
            .serve_connection(TokioIo::new(WriteTimeout::new(stream, limits.transfer())), service);
        tokio::pin!(connection);
        tokio::select! {
            _ = &mut connection => return,
            () = gateway.stopping() => connection.as_mut().graceful_shutdown(),
        }
        // A client that disconnects is not worth logging.
        let _ = connection.await;
    };
    tokio::pin!(serving);
    let first_request = async {
        tokio::select! {
            () = &mut serving => false,
            () = requested.notified() => true,
        }
    };
    if permit.until_authenticated(first_request).await == Some(true) {
        serving.await;
    }
}

/// A body that fails unless it has all come in time.
fn within(time: Duration, body: Incoming) -> Body {
    if body.is_end_stream() {
        return Body::empty();
    }
    let deadline = Instant::now() + time;
    let chunks = Body::new(body).into_data_stream();
    Body::from_stream(stream::try_unfold(chunks, move |mut chunks| async move {
        let late = |_| io::Error::new(io::ErrorKind::TimedOut, "the body took too long to arrive");
        let chunk = timeout_at(deadline, chunks.next()).await.map_err(late)?;
        io::Result::Ok(chunk.transpose().map_err(io::Error::other)?.map(|chunk| (chunk, chunks)))
    }))
}
