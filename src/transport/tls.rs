//! TLS settings from PEM files.

use std::{path::Path, sync::Arc};

use anyhow::{Context, Result, ensure};
use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use tokio_rustls::TlsAcceptor;

use crate::event::Name;

#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but is small and cross-compiles easily"
)]
fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

/// Sets the default cryptography, for libraries that make their own TLS settings.
pub fn install_provider() {
    // It fails only if there is one already.
    let _ = Arc::unwrap_or_clone(provider()).install_default();
}

/// Starts to build an HTTP client that trusts `ca`, or else the system's authorities.
pub fn http_client(ca: Option<&Path>) -> Result<reqwest::ClientBuilder> {
    let builder =
        reqwest::Client::builder().user_agent(concat!("milepost/", env!("CARGO_PKG_VERSION")));
    Ok(builder.tls_backend_preconfigured(Arc::unwrap_or_clone(client(ca, None)?)))
}

/// Makes a client's settings. `ca` replaces the system's authorities, and `identity` is a client
/// certificate and its key.
pub fn client(ca: Option<&Path>, identity: Option<(&Path, &Path)>) -> Result<Arc<ClientConfig>> {
    let roots = roots(match ca {
        Some(path) => certificates(path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    Ok(Arc::new(match identity {
        Some((certificate, key)) => builder
            .with_client_auth_cert(certificates(certificate)?, private_key(key)?)
            .with_context(|| mismatch(certificate, key))?,
        None => builder.with_no_client_auth(),
    }))
}

/// Makes a server's acceptor. With `client_ca`, a client may show a certificate, which must then be
/// signed by it.
pub fn server(certificate: &Path, key: &Path, client_ca: Option<&Path>) -> Result<TlsAcceptor> {
    let verifier = match client_ca {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(path) => WebPkiClientVerifier::builder_with_provider(
            roots(certificates(path)?).into(),
            provider(),
        )
        .allow_unauthenticated()
        .build()
        .with_context(|| format!("cannot use {}", path.display()))?,
    };
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier)
        .with_single_cert(certificates(certificate)?, private_key(key)?);
    Ok(Arc::new(config.with_context(|| mismatch(certificate, key))?).into())
}

/// Reads the common name of a certificate's subject, if it is a valid [`Name`].
pub fn common_name(certificate: &CertificateDer) -> Option<Name> {
    let (_, certificate) = x509_parser::parse_x509_certificate(certificate).ok()?;
    certificate.subject().iter_common_name().next()?.as_str().ok()?.parse().ok()
}

fn roots(certificates: Vec<CertificateDer<'static>>) -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    roots
}

fn mismatch(certificate: &Path, key: &Path) -> String {
    format!("cannot use the key {} with the certificate {}", key.display(), certificate.display())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let read = || CertificateDer::pem_file_iter(path)?.collect::<Result<Vec<_>, _>>();
    let certificates =
        read().with_context(|| format!("cannot read the certificate {}", path.display()))?;
    ensure!(!certificates.is_empty(), "{} holds no PEM certificate", path.display());
    Ok(certificates)
}

/// Reads a key. The parser's own error can quote a line of the file, so it is left out.
fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    let pem =
        std::fs::read(path).with_context(|| format!("cannot read the key {}", path.display()))?;
    PrivateKeyDer::from_pem_slice(&pem)
        .ok()
        .with_context(|| format!("{} holds no PEM private key", path.display()))
}
