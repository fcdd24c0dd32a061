//! Who may connect to a node, and over which TLS.

use std::{path::PathBuf, sync::Arc};

use anyhow::{Result, ensure};
use tokio_rustls::TlsAcceptor;

use super::Settings;
use crate::{access::Access, runtime::NodeContext, transport::tls, web::Guard};

/// The logins and certificates of a node's own MQTT and HTTP ports.
pub struct AccessSettings {
    /// Whether the node may listen beyond loopback without credentials.
    pub allow_anonymous: bool,
    /// The file of users and tokens. With it, every client must log in.
    pub credentials: Option<PathBuf>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// The authority whose certificates MQTT clients may log in with.
    pub tls_client_ca: Option<PathBuf>,
    /// The host names that HTTP clients may use, besides localhost and IP addresses.
    pub allowed_hosts: Vec<String>,
    /// The other sites whose pages may call the API.
    pub allowed_origins: Vec<String>,
}

/// The TLS of each port. Both are `None` on a node without a certificate.
#[derive(Default)]
pub(super) struct ServerTls {
    pub mqtt: Option<TlsAcceptor>,
    /// Unlike MQTT, HTTP asks for no client certificate.
    pub http: Option<TlsAcceptor>,
}

/// Refuses settings that would let in more clients than their owner meant.
pub(super) fn check(settings: &Settings) -> Result<()> {
    let access = &settings.access;
    let has_logins = access.credentials.is_some();
    ensure!(
        !(has_logins && access.allow_anonymous),
        "--credentials and --allow-anonymous contradict each other"
    );
    ensure!(
        access.tls_cert.is_some() == access.tls_key.is_some(),
        "--tls-cert and --tls-key go together"
    );
    ensure!(
        access.tls_client_ca.is_none() || (has_logins && access.tls_cert.is_some()),
        "--tls-client-ca needs --tls-cert and --credentials"
    );
    let mqtt = settings.links.has_embedded_broker().then_some(("--mqtt", settings.mqtt));
    for (flag, address) in mqtt.into_iter().chain([("--http", settings.http)]) {
        ensure!(
            address.ip().to_canonical().is_loopback() || has_logins || access.allow_anonymous,
            "{flag} {address} is open to the network: pass --credentials FILE, or --allow-anonymous to let everyone in"
        );
    }
    Ok(())
}

impl AccessSettings {
    /// Reads the certificates and the key.
    pub(super) fn load_tls(&self) -> Result<ServerTls> {
        let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) else {
            return Ok(ServerTls::default());
        };
        Ok(ServerTls {
            mqtt: Some(tls::server(certificate, key, self.tls_client_ca.as_deref())?),
            http: Some(tls::server(certificate, key, None)?),
        })
    }

    /// Reads the credentials, and follows their file. `None` lets everyone do everything.
    pub(super) fn watch_credentials(&self, node: &NodeContext) -> Result<Option<Arc<Access>>> {
        let Some(path) = &self.credentials else { return Ok(None) };
        Access::watch(path, node.health.reporter("credentials")).map(Some)
    }

    /// Makes the guard that checks each HTTP request's token, host and origin.
    pub(super) fn http_guard(&self, access: Option<Arc<Access>>) -> Guard {
        Guard { access, hosts: self.allowed_hosts.clone(), origins: self.allowed_origins.clone() }
    }
}
