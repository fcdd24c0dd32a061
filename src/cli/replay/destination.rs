//! The broker or the Fluvio topic that a replay sends to.

use anyhow::{Context, Result};

use super::Args;
use crate::{
    event::Name,
    transport::{
        Address,
        mqtt::{Connection, Remote},
        topics::Message,
    },
};

/// An event that is ready to be sent.
pub struct Outgoing {
    /// Its MQTT topic.
    pub topic: String,
    pub json: String,
}

/// Where the events go. It connects when the first ones are sent, and again after a failure.
pub enum Destination {
    Mqtt {
        remote: Box<Remote>,
        /// The user that the URL names.
        user: Option<Name>,
        batch: usize,
        connection: Option<Connection>,
    },
    #[cfg(feature = "fluvio")]
    Fluvio { producer: Box<crate::transport::fluvio::Producer>, url: String, topic: String },
}

impl Destination {
    /// Reads `--to` and the login.
    pub fn new(args: &Args) -> Result<Self> {
        match args.to.parse().context("--to")? {
            Address::Mqtt(address) => Ok(Self::Mqtt {
                user: address.user.as_deref().map(Name::lossy),
                remote: Box::new(args.login.remote(address)?),
                batch: args.batch.into(),
                connection: None,
            }),
            #[cfg(feature = "fluvio")]
            Address::Fluvio { cluster, topic } => {
                let topic = topic.unwrap_or_else(|| crate::cli::fluvio::INCIDENT_TOPIC.to_owned());
                let url = format!("fluvio://{cluster}/{topic}");
                let producer =
                    Box::new(crate::transport::fluvio::Producer::new(cluster, topic.clone()));
                Ok(Self::Fluvio { producer, url, topic })
            }
            #[cfg(not(feature = "fluvio"))]
            Address::Fluvio { .. } => anyhow::bail!(crate::transport::NO_FLUVIO),
        }
    }

    pub fn is_mqtt(&self) -> bool {
        matches!(self, Self::Mqtt { .. })
    }

    /// Gives the user that the URL names, as the name of a device.
    pub fn user(&self) -> Option<Name> {
        match self {
            Self::Mqtt { user, .. } => user.clone(),
            #[cfg(feature = "fluvio")]
            Self::Fluvio { .. } => None,
        }
    }

    /// Sends the events, and returns once all are acknowledged.
    pub async fn send(&mut self, events: &[Outgoing]) -> Result<()> {
        match self {
            Self::Mqtt { remote, batch, connection, .. } => {
                let messages: Vec<_> = events
                    .chunk_by(|one, other| one.topic == other.topic)
                    .flat_map(|run| run.chunks(*batch))
                    .map(message)
                    .collect();
                let send = async {
                    let mut open = match connection.take() {
                        Some(open) => open,
                        None => {
                            let client_id =
                                format!("milepost-replay-{:08x}", rand::random::<u32>());
                            Connection::open(remote.options(client_id)).await?
                        }
                    };
                    open.publish(&messages).await?;
                    *connection = Some(open);
                    anyhow::Ok(())
                };
                send.await.with_context(|| format!("cannot send to {}", remote.address))
            }
            #[cfg(feature = "fluvio")]
            Self::Fluvio { producer, url, topic } => {
                let values =
                    events.iter().map(|event| (topic.clone(), event.json.clone().into())).collect();
                producer.send(None, values).await.with_context(|| format!("cannot send to {url}"))
            }
        }
    }

    /// Disconnects from the broker.
    pub async fn close(self) {
        if let Self::Mqtt { connection: Some(connection), .. } = self {
            connection.close().await;
        }
    }
}

/// Joins events of one topic into a message, one a line.
fn message(events: &[Outgoing]) -> Message {
    let lines: Vec<_> = events.iter().map(|event| event.json.as_str()).collect();
    Message { topic: events[0].topic.clone(), payload: lines.join("\n").into(), retain: false }
}
