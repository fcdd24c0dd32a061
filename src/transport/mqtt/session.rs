//! Watches that a broker keeps the node's session, which holds the events of an outage.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use super::connection::Terms;
use crate::{
    pipeline::SinkPositions, runtime::NodeContext, store::Log, telemetry::HealthReporter,
    transport::MqttAddress,
};

/// How long the broker is asked to keep the session. The default is not at all.
pub const EXPIRY_SECONDS: u32 = 7 * 24 * 60 * 60;

/// Reports a session that the broker has lost, or will not keep for as long as asked.
pub struct SessionWatch {
    address: String,
    /// A checkpoint whose presence says that the node has had a session at this broker.
    marker: Arc<str>,
    checkpoints: SinkPositions,
    has_had_session: AtomicBool,
    is_shortened: AtomicBool,
    loss: HealthReporter,
    expiry: HealthReporter,
}

impl SessionWatch {
    pub fn new(
        node: &NodeContext,
        address: &MqttAddress,
        log: &Log,
        checkpoints: SinkPositions,
    ) -> Self {
        let marker = format!("session/{}:{}/{}", address.host, address.port, node.name);
        Self {
            address: address.to_string(),
            has_had_session: log.checkpoint(&marker).is_some().into(),
            is_shortened: false.into(),
            marker: marker.into(),
            checkpoints,
            loss: node.health.reporter("broker_session"),
            expiry: node.health.reporter("broker_session_expiry"),
        }
    }

    /// Checks the terms of a new connection. A loss stays in health until the node restarts.
    pub fn check(&self, terms: Terms) {
        let address = &self.address;
        if !self.has_had_session.swap(true, Ordering::Relaxed) {
            self.checkpoints.set(self.marker.clone(), 1);
        } else if !terms.has_session {
            self.loss.degraded(format_args!(
                "{address} has lost the node's session, and with it any events that were sent while \
                 the node was away"
            ));
        }
        let shortened = terms.session_expiry_seconds.filter(|&seconds| seconds < EXPIRY_SECONDS);
        let was_shortened = self.is_shortened.swap(shortened.is_some(), Ordering::Relaxed);
        if let Some(seconds) = shortened {
            self.expiry.degraded(format_args!(
                "{address} has shortened the session's expiry from 7 days to {seconds} seconds ({}), \
                 so a longer outage loses events",
                humantime::format_duration(Duration::from_secs(seconds.into()))
            ));
        } else if was_shortened {
            self.expiry.ok(format_args!("{address} keeps the session for 7 days"));
        }
    }
}
