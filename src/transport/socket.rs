//! Listening sockets.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Context, Result};
use tokio::net::{TcpListener, TcpStream};

/// Takes a port. An error names `flag`, the setting that chooses the address.
pub async fn listen(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}; choose another address with {flag}"))
}

/// Waits for the next client, and tries again after any error.
pub async fn accept(listener: &TcpListener) -> TcpStream {
    loop {
        if let Ok((socket, _)) = listener.accept().await {
            let _ = socket.set_nodelay(true);
            return socket;
        }
        // Usually no file descriptor is left, which passes.
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
