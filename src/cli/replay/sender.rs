//! Gives events their ids, paces them, and sends them again until they are acknowledged.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde::Serialize;

use super::{
    Args, Event,
    destination::{Destination, Outgoing},
};
use crate::{
    event::{Incident, Name, ReportedTime},
    pipeline::InputKind,
    runtime::Backoff,
    transport::topics,
};

/// Events that are sent before waiting for their acknowledgements.
const WINDOW: usize = 1024;
/// How long to keep trying a destination that has worked before.
const RETRY_FOR: Duration = Duration::from_secs(30);

/// Sends events to a destination, at most [`WINDOW`] at a time.
pub(super) struct Sender<'a> {
    pub args: &'a Args,
    pub destination: Destination,
    /// `None` leaves it to a station's own name.
    device: Option<Name>,
    /// Makes the ids that this run invents differ from those of any other.
    run: u32,
    queued: Vec<Outgoing>,
    /// How many events have been acknowledged.
    pub sent: usize,
    /// The moment from which `--rate` counts.
    pub started: Instant,
}

impl<'a> Sender<'a> {
    pub fn new(args: &'a Args, destination: Destination) -> Self {
        Self {
            args,
            device: args.device.clone().or_else(|| destination.user()),
            destination,
            run: rand::random(),
            queued: Vec::new(),
            sent: 0,
            started: Instant::now(),
        }
    }

    /// Counts the events that are sent or queued.
    pub fn count(&self) -> usize {
        self.sent + self.queued.len()
    }

    /// Whether `--limit` is reached.
    pub fn is_done(&self) -> bool {
        self.args.limit.is_some_and(|limit| self.count() >= limit)
    }

    /// Queues an event when it is due. `round` counts how often its row has been sent before.
    pub async fn send(&mut self, mut event: Event, round: usize) -> Result<()> {
        let kind = match event {
            Event::Incident(_) => InputKind::Incident,
            Event::Observation(_) => InputKind::Weather,
        };
        let (id, station) = match &mut event {
            Event::Incident(incident) => (&mut incident.id, None),
            Event::Observation(observation) => (&mut observation.id, observation.device.clone()),
        };
        let device = self.device.clone().or(station).unwrap_or_else(|| Name::lossy("replay"));
        // Every event gets an id, so that one that is sent again after a lost connection is recognised.
        *id = Some(match id.take() {
            Some(id) if round == 0 => id,
            Some(id) => format!("{id}-{:08x}-{round}", self.run),
            None => format!("{:08x}-{}", self.run, self.count()),
        });

        let due = self
            .args
            .rate
            .map(|rate| self.started + Duration::from_secs_f64(self.count() as f64 / rate));
        if let Some(due) = due.filter(|due| *due > Instant::now()) {
            self.flush().await?;
            tokio::time::sleep_until(due.into()).await;
        }
        let json = match event {
            Event::Observation(observation) => to_json(&observation, observation.time)?,
            // Fluvio has no topic to name the device.
            Event::Incident(incident) => {
                let device = (!self.destination.is_mqtt()).then(|| device.clone());
                let incident = Incident { device, ..*incident };
                to_json(&incident, incident.time)?
            }
        };
        self.queued.push(Outgoing { topic: topics::input_topic(kind, &device), json });
        if self.queued.len() == WINDOW {
            self.flush().await?;
        }
        Ok(())
    }

    /// Sends what is queued, and waits for its acknowledgement.
    pub async fn flush(&mut self) -> Result<()> {
        let mut backoff = Backoff::default();
        let first_try = Instant::now();
        while !self.queued.is_empty() {
            match self.destination.send(&self.queued).await {
                Ok(()) => self.sent += std::mem::take(&mut self.queued).len(),
                Err(error) if self.sent > 0 && first_try.elapsed() < RETRY_FOR => {
                    tracing::warn!("{error:#}; trying again");
                    backoff.wait().await;
                }
                Err(error) => {
                    return Err(
                        error.context(format!("stopped after {} acknowledged events", self.sent))
                    );
                }
            }
        }
        Ok(())
    }
}

/// Writes an event as a device would. One with a date is marked as `historical`, so that the node
/// does not take a date such as 1 January 2000 for a clock that was not set.
fn to_json(event: &impl Serialize, time: ReportedTime) -> Result<String> {
    #[derive(Serialize)]
    struct Marked<'a, T> {
        #[serde(flatten)]
        event: &'a T,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        historical: bool,
    }
    let historical = !matches!(time, ReportedTime::Parts { .. });
    Ok(serde_json::to_string(&Marked { event, historical })?)
}
