//! The ways in and out over the network, apart from HTTP.

mod address;
pub mod broker;
pub mod mqtt;
pub mod tls;
pub mod topics;

pub use address::{Address, MqttAddress};

use std::net::{SocketAddr, TcpListener};

use anyhow::{Context, Result};

/// `flag` is the setting that chooses the address.
pub fn listen(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {address}; choose another address with {flag}"))
}
