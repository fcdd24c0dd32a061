//! How Milepost logs in to an outside broker.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result, ensure};

use super::Remote;
use crate::transport::MqttAddress;

/// The files that hold the password and the certificates.
pub struct Login {
    /// Holds the password, for an address that has none.
    pub password_file: Option<PathBuf>,
    /// The certificates that the broker is checked against. `None` takes the system's.
    pub ca: Option<PathBuf>,
    pub client_cert: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
}

impl Login {
    /// Reads the files, and gives all that is needed to connect to the address.
    pub fn remote(&self, mut address: MqttAddress) -> Result<Remote> {
        ensure!(
            self.client_cert.is_some() == self.client_key.is_some(),
            "--client-cert and --client-key go together"
        );
        if address.password.is_none()
            && let Some(path) = &self.password_file
        {
            let text = fs::read_to_string(path)
                .with_context(|| format!("cannot read the password in {}", path.display()))?;
            address.password = Some(first_line(&text).to_owned());
        }
        let identity = self.client_cert.as_deref().zip(self.client_key.as_deref());
        Remote::new(address, self.ca.as_deref(), identity)
    }
}

/// Takes a password from text as an editor or `echo` leaves it, without the byte-order mark and the
/// line end.
pub fn first_line(text: &str) -> &str {
    text.trim_start_matches('\u{feff}').lines().next().unwrap_or_default()
}
