//! The flags for logging in to an outside broker.

use std::path::PathBuf;

use anyhow::Result;

pub use crate::transport::mqtt::first_line;
use crate::transport::{
    MqttAddress,
    mqtt::{Login, Remote},
};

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
    /// Converts the flags to plain settings.
    pub fn settings(&self) -> Login {
        Login {
            password_file: self.password_file.clone(),
            ca: self.ca.clone(),
            client_cert: self.client_cert.clone(),
            client_key: self.client_key.clone(),
        }
    }

    /// Reads the files that the flags name, and gives all that is needed to connect to the address.
    pub fn remote(&self, address: MqttAddress) -> Result<Remote> {
        self.settings().remote(address)
    }
}
