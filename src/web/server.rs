//! The accept loop. warp's own has no cap on connections and no limit on the time for headers.

use std::{convert::Infallible, sync::Arc, time::Duration};

use anyhow::Result;
use hyper::{Method, Request, body::Incoming, server::conn::http1, service::Service};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};
use tokio_rustls::TlsAcceptor;
use warp::{Reply, filters::BoxedFilter, http::StatusCode, reply::Response};

use super::{
    App, Guard, guard,
    reply::{ApiError, respond},
};
use crate::{telemetry::Dropped, transport::accept};

/// How long the headers of a request may take, and how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 32 * 1024;
/// Over the cap, this many connections at a time are told why; the rest are closed at once.
const EXPLAINED_REFUSALS: usize = 32;

pub struct Settings {
    pub max_connections: u32,
    pub tls: Option<TlsAcceptor>,
    pub guard: Guard,
}

/// A connection's place under the cap. A websocket outlives its request, and takes the place along.
#[derive(Clone)]
pub struct Slot {
    _permit: Arc<OwnedSemaphorePermit>,
    is_over_cap: bool,
}

struct Server {
    app: Arc<App>,
    routes: BoxedFilter<(Response,)>,
    settings: Settings,
}

/// Serves until the node stops.
pub fn serve(listener: TcpListener, app: Arc<App>, settings: Settings) -> Result<()> {
    let scheme = if settings.tls.is_some() { "https" } else { "http" };
    app.node
        .health
        .reporter("http")
        .ok(format_args!("listening on {scheme}://{}", listener.local_addr()?));
    let server = Arc::new(Server { routes: super::filter(app.clone()), app, settings });
    server.app.node.spawn("http", server.clone().accept_all(listener));
    Ok(())
}

impl Server {
    async fn accept_all(self: Arc<Self>, listener: TcpListener) {
        let node = &self.app.node;
        let places = Arc::new(Semaphore::new(self.settings.max_connections as usize));
        let refusals = Arc::new(Semaphore::new(EXPLAINED_REFUSALS));
        while let Some(socket) = node.stopping.run_until_cancelled(accept(&listener)).await {
            let place = places.clone().try_acquire_owned();
            let is_over_cap = place.is_err();
            if is_over_cap {
                node.metrics.dropped(
                    Dropped::OverLimit,
                    1,
                    "an HTTP connection is over --max-connections",
                );
            }
            let Ok(permit) = place.or_else(|_| refusals.clone().try_acquire_owned()) else {
                continue;
            };
            node.tasks
                .spawn(self.clone().open(socket, Slot { _permit: Arc::new(permit), is_over_cap }));
        }
    }

    async fn open(self: Arc<Self>, socket: TcpStream, slot: Slot) {
        let Some(tls) = &self.settings.tls else { return self.serve_requests(socket, slot).await };
        if let Ok(Ok(stream)) = timeout(HEADER_TIMEOUT, tls.accept(socket)).await {
            self.serve_requests(stream, slot).await;
        }
    }

    async fn serve_requests(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        slot: Slot,
    ) {
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIMEOUT)
            .max_buf_size(MAX_HEADER_BYTES)
            .keep_alive(!slot.is_over_cap)
            .serve_connection(
                TokioIo::new(stream),
                hyper::service::service_fn(|request| self.answer(request, slot.clone())),
            )
            .with_upgrades();
        let mut connection = std::pin::pin!(connection);
        if self.app.node.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }

    async fn answer(
        &self,
        mut request: Request<Incoming>,
        slot: Slot,
    ) -> Result<Response, Infallible> {
        let shared_with = self.settings.guard.shared_with(&request);
        let mut response = match self.settings.guard.check(&request) {
            _ if slot.is_over_cap => respond(Err(ApiError::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "there are too many connections",
            ))),
            Err(refusal) => {
                self.app.node.metrics.dropped(
                    Dropped::NotAuthorized,
                    1,
                    format_args!("HTTP: {refusal}"),
                );
                respond(Err(refusal))
            }
            Ok(_) if request.method() == Method::OPTIONS => StatusCode::NO_CONTENT.into_response(),
            Ok(may_read) => {
                let bearer = self.settings.guard.bearer(&request);
                request.extensions_mut().insert(bearer);
                request.extensions_mut().insert(may_read);
                request.extensions_mut().insert(slot);
                TowerToHyperService::new(warp::service(self.routes.clone())).call(request).await?
            }
        };
        guard::finish(&mut response, shared_with);
        Ok(response)
    }
}
