//! Opens the Fluvio client's sockets, so that we can close them.
//!
//! A dropped client tells its background tasks to end, but a task that is busy at that moment misses
//! it, and keeps its socket and its last fetch for ever. Closing the socket ends the task.

use std::{
    io,
    net::Shutdown,
    os::fd::AsRawFd,
    sync::{Arc, Weak},
};

use async_trait::async_trait;
use fluvio_future::net::{
    BoxReadConnection, BoxWriteConnection, ConnectionFd, DomainConnector, TcpDomainConnector,
    TcpStream,
};
use parking_lot::Mutex;

/// Closes every socket of its connector when it is dropped.
#[derive(Default)]
pub struct Sockets(Mutex<Vec<TcpStream>>);

impl Sockets {
    /// Makes a connector whose sockets are kept here.
    pub fn connector(self: &Arc<Self>) -> DomainConnector {
        Box::new(Connector(Arc::downgrade(self)))
    }
}

impl Drop for Sockets {
    fn drop(&mut self) {
        for socket in self.0.get_mut() {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }
}

#[derive(Clone)]
struct Connector(Weak<Sockets>);

#[async_trait]
impl TcpDomainConnector for Connector {
    async fn connect(
        &self,
        address: &str,
    ) -> io::Result<(BoxWriteConnection, BoxReadConnection, ConnectionFd)> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        let sockets = self.0.upgrade().ok_or(io::ErrorKind::ConnectionAborted)?;
        sockets.0.lock().push(socket.clone());
        let descriptor = socket.as_raw_fd();
        Ok((Box::new(socket.clone()), Box::new(socket), descriptor))
    }

    // The domain matters only to TLS.
    fn new_domain(&self, _: String) -> DomainConnector {
        self.clone_box()
    }

    fn domain(&self) -> &str {
        ""
    }

    fn clone_box(&self) -> DomainConnector {
        Box::new(self.clone())
    }
}
