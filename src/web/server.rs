//! The accept loop. warp's own has no cap on connections and no limit on the time for headers.

use std::{convert::Infallible, sync::Arc, time::Duration};

use anyhow::Result;
use hyper::{Request, body::Incoming, server::conn::http1, service::Service};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    sync::{OwnedSemaphorePermit, Semaphore},
};
use warp::{filters::BoxedFilter, http::StatusCode, reply::Response};

use super::{
    App,
    reply::{Refusal, respond},
};
use crate::pipeline::Dropped;

/// Also how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 32 * 1024;
/// Over the cap, this many connections at a time are told why; the rest are closed at once.
const EXPLAINED_REFUSALS: usize = 32;

pub struct Settings {
    pub max_connections: u32,
}

/// A connection's place under the cap. A websocket outlives its request, and takes the place along.
#[derive(Clone)]
pub struct Slot {
    _permit: Arc<OwnedSemaphorePermit>,
    is_over_cap: bool,
}

/// Serves until the app is stopping.
pub fn serve(listener: std::net::TcpListener, app: Arc<App>, settings: Settings) -> Result<()> {
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    app.node.health.part("http").ok(format_args!("listening on http://{}", listener.local_addr()?));
    tokio::spawn(accept(listener, app, settings));
    Ok(())
}

async fn accept(listener: TcpListener, app: Arc<App>, settings: Settings) {
    let routes = super::routes(app.clone());
    let [places, refusals] = [settings.max_connections as usize, EXPLAINED_REFUSALS]
        .map(|count| Arc::new(Semaphore::new(count)));
    while let Some(accepted) = app.stopping.run_until_cancelled(listener.accept()).await {
        let Ok((socket, _)) = accepted else {
            // Usually no file descriptor is left, which passes.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let place = places.clone().try_acquire_owned();
        let is_over_cap = place.is_err();
        if is_over_cap {
            app.node.metrics.dropped(
                Dropped::OverLimit,
                1,
                "an HTTP connection is over --max-connections",
            );
        }
        let Ok(permit) = place.or_else(|_| refusals.clone().try_acquire_owned()) else { continue };
        let _ = socket.set_nodelay(true);
        app.tasks.spawn(converse(
            socket,
            app.clone(),
            routes.clone(),
            Slot { _permit: Arc::new(permit), is_over_cap },
        ));
    }
}

async fn converse(
    socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    app: Arc<App>,
    routes: BoxedFilter<(Response,)>,
    slot: Slot,
) {
    let keep_alive = !slot.is_over_cap;
    let routes = TowerToHyperService::new(warp::service(routes));
    let service = hyper::service::service_fn(move |mut request: Request<Incoming>| {
        let admitted = match slot.is_over_cap {
            true => {
                Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "there are too many connections"))
            }
            false => Ok(()),
        };
        request.extensions_mut().insert(slot.clone());
        let routed = admitted.map(|()| routes.call(request));
        async move {
            match routed {
                Ok(response) => response.await,
                Err(refusal) => Ok::<_, Infallible>(respond(Err(refusal))),
            }
        }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEADER_BYTES)
        .keep_alive(keep_alive)
        .serve_connection(TokioIo::new(socket), service)
        .with_upgrades();
    let mut connection = std::pin::pin!(connection);
    if app.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
