//! Accepts connections, up to the limit, and takes each through TLS and the login.

use std::{sync::Arc, time::Duration};

use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::OwnedSemaphorePermit,
    time::{Instant, timeout_at},
};
use tokio_rustls::TlsAcceptor;

use super::{Broker, PART, connection::Connection, login, wire::Wire};
use crate::{
    event::Name,
    telemetry::Dropped,
    transport::{accept, tls},
};

/// From the first byte to the CONNACK, TLS included.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);
/// The kernel starts to probe a silent peer after this long. That ends a dead connection whose client
/// has turned MQTT's keep-alive off.
const PROBE_AFTER: Duration = Duration::from_secs(10 * 60);
/// The most that waits in the kernel to be sent. A warning there can no longer expire or go first.
const MAX_UNSENT_BYTES: u32 = 16 * 1024;

/// A connection's place under `--max-connections`.
pub struct Place {
    broker: Arc<Broker>,
    login_deadline: Instant,
    _permit: OwnedSemaphorePermit,
}

impl Broker {
    /// Takes a place for a new connection. `None` if all are taken, or the broker is closing.
    pub fn place(self: &Arc<Self>) -> Option<Place> {
        if self.closing.is_cancelled() {
            return None;
        }
        let Ok(permit) = self.places.clone().try_acquire_owned() else {
            let cause = "an MQTT connection is over --max-connections";
            self.node.metrics.dropped(Dropped::OverLimit, 1, cause);
            return None;
        };
        let login_deadline = Instant::now() + LOGIN_TIMEOUT;
        Some(Place { broker: self.clone(), login_deadline, _permit: permit })
    }

    pub(super) async fn accept_all(
        self: Arc<Self>,
        listener: TcpListener,
        tls: Option<TlsAcceptor>,
    ) {
        while let Some(socket) = self.closing.run_until_cancelled(accept(&listener)).await {
            if let Some(place) = self.place() {
                let serve = place.serve_socket(socket, tls.clone());
                self.node.tasks.spawn(self.node.supervised(PART, serve));
            }
        }
    }
}

impl Place {
    async fn serve_socket(self, socket: TcpStream, tls: Option<TlsAcceptor>) {
        let options = SockRef::from(&socket);
        let _ = options.set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER));
        let _ = options.set_tcp_notsent_lowat(MAX_UNSENT_BYTES);
        let Some(tls) = tls else { return self.serve(socket, None, || {}).await };
        // Boxed, so that a connection without TLS does not pay for the handshake's memory.
        let handshake = Box::pin(timeout_at(self.login_deadline, tls.accept(socket)));
        let stream = match self.broker.closing.run_until_cancelled(handshake).await {
            Some(Ok(Ok(stream))) => Box::new(stream),
            Some(Ok(Err(error))) => return tracing::debug!("an MQTT client's TLS failed: {error}"),
            Some(Err(_)) | None => return,
        };
        let chain = stream.get_ref().1.peer_certificates();
        let certified = chain.and_then(|chain| tls::common_name(chain.first()?));
        self.serve(stream, certified, || {}).await;
    }

    /// Serves one client until its connection ends. `certified` is the common name of its verified
    /// certificate, and `on_login` is called once it has logged in.
    pub async fn serve(
        self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        certified: Option<Name>,
        on_login: impl FnOnce() + Send,
    ) {
        let broker = &self.broker;
        let mut wire = Wire::new(Box::new(stream));
        let log_in = timeout_at(self.login_deadline, login::log_in(broker, &mut wire, certified));
        match broker.closing.run_until_cancelled(Box::pin(log_in)).await {
            Some(Ok(Some(admitted))) => {
                on_login();
                Connection::new(broker.clone(), wire, admitted).run().await;
            }
            Some(Ok(None)) => wire.close().await,
            Some(Err(_)) | None => {}
        }
    }
}
