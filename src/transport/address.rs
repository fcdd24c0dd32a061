//! The URL of a broker or a Fluvio topic.

use std::{fmt, str::FromStr};

use percent_encoding::percent_decode_str;
use url::Url;

/// Where an outside system is, parsed from its URL.
#[derive(Clone)]
pub enum Address {
    Mqtt(MqttAddress),
    Fluvio { cluster: String, topic: Option<String> },
}

/// A broker's address and login. It has no `Debug`, and is displayed without the login, so that a
/// password cannot reach a log.
#[derive(Clone)]
pub struct MqttAddress {
    pub host: String,
    pub port: u16,
    pub tls: bool,
    pub user: Option<String>,
    pub password: Option<String>,
}

const EXPECTED: &str = "use mqtt://HOST:PORT, mqtts://HOST:PORT or fluvio://HOST:PORT/TOPIC";

impl FromStr for Address {
    type Err = anyhow::Error;

    /// Parses a URL. An error never quotes the text, which may hold a password.
    fn from_str(text: &str) -> anyhow::Result<Self> {
        let url = Url::parse(text).map_err(|error| anyhow::anyhow!("{error}: {EXPECTED}"))?;
        let host =
            url.host_str().ok_or_else(|| anyhow::anyhow!("the host is missing: {EXPECTED}"))?;
        let decoded = |part: &str| {
            (!part.is_empty()).then(|| percent_decode_str(part).decode_utf8_lossy().into_owned())
        };
        let mqtt = |tls, port| {
            Self::Mqtt(MqttAddress {
                host: host.to_owned(),
                port: url.port().unwrap_or(port),
                tls,
                user: decoded(url.username()),
                password: url.password().and_then(decoded),
            })
        };
        match url.scheme() {
            "mqtt" => Ok(mqtt(false, 1883)),
            "mqtts" => Ok(mqtt(true, 8883)),
            "fluvio" => Ok(Self::Fluvio {
                cluster: format!("{host}:{}", url.port().unwrap_or(9003)),
                topic: decoded(url.path().trim_matches('/')),
            }),
            _ => anyhow::bail!("the scheme is unknown: {EXPECTED}"),
        }
    }
}

impl fmt::Display for MqttAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}:{}", if self.tls { "mqtts" } else { "mqtt" }, self.host, self.port)
    }
}
