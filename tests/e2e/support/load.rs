//! Sends events from many devices at once, and checks what the node has kept of them.

use std::{
    collections::BTreeSet,
    thread::{self, JoinHandle},
};

use serde_json::Value;

use super::{Device, ids, incidents};

/// Devices that send until their connection fails or they have sent all, and that remember what
/// was acknowledged.
pub struct Load(Vec<JoinHandle<Sent>>);

pub struct Message {
    topic: String,
    payload: String,
}

/// What the devices have sent, by whether the node acknowledged it.
#[derive(Default)]
pub struct Sent {
    pub acknowledged: BTreeSet<String>,
    /// What was under way when a connection failed.
    pub unanswered: Vec<Message>,
}

impl Load {
    /// Starts the devices. Each sends `messages` messages of `batch` events, whose ids start with `run`.
    pub fn start(port: u16, run: &str, devices: usize, messages: usize, batch: usize) -> Self {
        Self::pipelined(port, run, devices, messages, batch, 1)
    }

    /// Does the same, with up to `window` unacknowledged messages on each connection.
    pub fn pipelined(
        port: u16,
        run: &str,
        devices: usize,
        messages: usize,
        batch: usize,
        window: usize,
    ) -> Self {
        let start = |number| {
            let mut device = Device::connect(port).unwrap();
            let prefix = format!("{run}-{number}-");
            let topic = format!("milepost/in/incident/rsu-{number}");
            thread::spawn(move || {
                let numbers = |message: usize| message * batch..(message + 1) * batch;
                let payload = |message| incidents(&prefix, numbers(message));
                let id = |message: usize| (message % window + 1) as u16;
                let mut answered = 0;
                let mut started = 0;
                let mut is_open = true;
                while is_open && answered < messages {
                    if started < messages.min(answered + window) {
                        is_open =
                            device.send_message(&topic, id(started), payload(started)).is_ok();
                        started += 1;
                    } else {
                        is_open = device.wait_for_acknowledgement(id(answered)).is_ok();
                        answered += usize::from(is_open);
                    }
                }
                let unanswered =
                    |message| Message { topic: topic.clone(), payload: payload(message) };
                Sent {
                    acknowledged: (0..answered * batch)
                        .map(|number| format!("{prefix}{number}"))
                        .collect(),
                    unanswered: (answered..started).map(unanswered).collect(),
                }
            })
        };
        Self((0..devices).map(start).collect())
    }

    /// Waits until every device has sent all its messages or lost its connection.
    pub fn finish(self) -> Sent {
        let mut sent = Sent::default();
        for device in self.0 {
            let Sent { acknowledged, unanswered } = device.join().unwrap();
            sent.acknowledged.extend(acknowledged);
            sent.unanswered.extend(unanswered);
        }
        sent
    }
}

impl Sent {
    /// Sends again what had no answer, as a device would.
    pub fn resend(&mut self, port: u16) {
        let mut device = Device::connect(port).unwrap();
        for Message { topic, payload } in self.unanswered.drain(..) {
            self.acknowledged
                .extend(ids(&super::json_lines(&payload)).into_iter().map(str::to_owned));
            device.publish(&topic, payload).unwrap();
        }
    }

    /// Asserts that each acknowledged event is among the predictions exactly once, and no other is.
    #[track_caller]
    pub fn assert_is(&self, predictions: &[Value]) {
        let stored: BTreeSet<String> = ids(predictions).into_iter().map(str::to_owned).collect();
        assert_eq!(
            self.acknowledged.difference(&stored).take(5).collect::<Vec<_>>(),
            [""; 0],
            "lost"
        );
        assert_eq!(predictions.len(), stored.len(), "stored twice");
        assert_eq!(stored.len(), self.acknowledged.len(), "stored and never acknowledged");
    }
}
