//! How Milepost logs in to an outside broker.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result, ensure};

use crate::transport::{MqttAddress, mqtt::Remote};

#[derive(clap::Args)]
#[command(next_help_heading = "Logging in to an outside broker")]
pub struct LoginArgs {
    /// A file with the password of the user in the URL; a password in the URL shows in `ps`
    #[arg(long, env = "MILEPOST_PASSWORD_FILE", value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// The PEM certificates that an mqtts:// broker is checked against [default: the system's]
    #[arg(long, env = "MILEPOST_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
    /// A PEM certificate to show to an mqtts:// broker
    #[arg(long, env = "MILEPOST_CLIENT_CERT", value_name = "FILE")]
    client_cert: Option<PathBuf>,
    /// The PEM key of --client-cert
    #[arg(long, env = "MILEPOST_CLIENT_KEY", value_name = "FILE")]
    client_key: Option<PathBuf>,
}

impl LoginArgs {
    pub fn remote(&self, mut address: MqttAddress) -> Result<Remote> {
        ensure!(
            self.client_cert.is_some() == self.client_key.is_some(),
            "--client-cert and --client-key go together"
        );
        if let (None, Some(path)) = (&address.password, &self.password_file) {
            let text = fs::read_to_string(path)
                .with_context(|| format!("cannot read the password in {}", path.display()))?;
            address.password = Some(first_line(&text).to_owned());
        }
        Remote::new(
            address,
            self.ca.as_deref(),
            self.client_cert.as_deref().zip(self.client_key.as_deref()),
        )
    }
}

/// A password as an editor or `echo` leaves it, without the byte-order mark and the line end.
pub fn first_line(text: &str) -> &str {
    text.trim_start_matches('\u{feff}').lines().next().unwrap_or_default()
}
