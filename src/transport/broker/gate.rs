//! Stands between the network and rmqtt, which listens on a private loopback port behind it.
//!
//! rmqtt accepts any number of sockets, waits for ever for their first byte, and cannot be handed a
//! socket of ours. So the gate accepts them: it caps connections, does TLS, and lets little through,
//! for a short time, until the client has logged in.

use std::{
    collections::HashMap,
    future::pending,
    io,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, copy},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::{Instant, sleep, timeout_at},
};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::LOGIN_TIMEOUT;
use crate::{
    access::Login,
    event::Name,
    runtime::NodeContext,
    telemetry::Dropped,
    transport::{accept, tls},
};

const BYTES_BEFORE_LOGIN: u64 = 16 * 1024;
/// How long a client gets to read the broker's last words.
const LINGER: Duration = Duration::from_secs(1);

/// One connection through the gate.
#[derive(Default)]
pub struct Guest {
    /// The common name of its verified certificate.
    pub certified: Option<Name>,
    pub login: OnceLock<Login>,
    pub admitted: CancellationToken,
    pub dismissed: CancellationToken,
}

/// Guests by the address from which rmqtt sees them.
#[derive(Clone, Default)]
pub struct Guests(Arc<Mutex<HashMap<SocketAddr, Arc<Guest>>>>);

impl Guests {
    pub fn at(&self, address: Option<SocketAddr>) -> Option<Arc<Guest>> {
        self.lock().get(&address?).cloned()
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<SocketAddr, Arc<Guest>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Gate {
    pub listener: TcpListener,
    pub tls: Option<TlsAcceptor>,
    pub broker: SocketAddr,
    pub guests: Guests,
    pub max_connections: u32,
}

impl Gate {
    pub async fn run(self, node: NodeContext) {
        let places = Arc::new(Semaphore::new(self.max_connections as usize));
        let gate = Arc::new(self);
        loop {
            let socket = accept(&gate.listener).await;
            let Ok(place) = places.clone().try_acquire_owned() else {
                node.metrics.dropped(
                    Dropped::OverLimit,
                    1,
                    "an MQTT connection is over --max-connections",
                );
                continue;
            };
            let gate = gate.clone();
            node.spawn("mqtt", async move {
                if let Err(error) = gate.let_in(socket).await {
                    tracing::debug!("an MQTT connection has ended: {error}");
                }
                drop(place);
            });
        }
    }

    async fn let_in(&self, socket: TcpStream) -> io::Result<()> {
        let deadline = Instant::now() + LOGIN_TIMEOUT;
        let Some(tls) = &self.tls else {
            return self.attend(socket, Guest::default(), deadline).await;
        };
        let stream = timeout_at(deadline, tls.accept(socket)).await??;
        let certified = stream
            .get_ref()
            .1
            .peer_certificates()
            .and_then(|chain| tls::common_name(chain.first()?));
        self.attend(stream, Guest { certified, ..Guest::default() }, deadline).await
    }

    async fn attend(
        &self,
        client: impl AsyncRead + AsyncWrite,
        guest: Guest,
        deadline: Instant,
    ) -> io::Result<()> {
        let mut broker = TcpStream::connect(self.broker).await?;
        broker.set_nodelay(true)?;
        let (address, guest) = (broker.local_addr()?, Arc::new(guest));
        self.guests.lock().insert(address, guest.clone());
        let ended = relay(client, &mut broker, &guest, deadline).await;
        self.guests.lock().remove(&address);
        ended
    }
}

async fn relay(
    client: impl AsyncRead + AsyncWrite,
    broker: &mut TcpStream,
    guest: &Guest,
    deadline: Instant,
) -> io::Result<()> {
    let (mut from_client, mut to_client) = tokio::io::split(client);
    let (mut from_broker, mut to_broker) = broker.split();
    let inbound = async {
        let _ = async {
            if copy(&mut (&mut from_client).take(BYTES_BEFORE_LOGIN), &mut to_broker).await?
                == BYTES_BEFORE_LOGIN
            {
                guest.admitted.cancelled().await;
                copy(&mut from_client, &mut to_broker).await?;
            }
            io::Result::Ok(())
        }
        .await;
        // The broker still handles what it has received, and then closes its side.
        let _ = to_broker.shutdown().await;
        pending().await
    };
    let outbound = async {
        copy(&mut from_broker, &mut to_client).await?;
        to_client.shutdown().await
    };
    let overstayed = async {
        timeout_at(deadline, guest.admitted.cancelled()).await?;
        guest.dismissed.cancelled().await;
        sleep(LINGER).await;
        Ok(())
    };
    tokio::select! {
        ended = inbound => ended,
        ended = outbound => ended,
        ended = overstayed => ended,
    }
}
