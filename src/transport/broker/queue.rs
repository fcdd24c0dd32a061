//! The messages that wait for one session, and are not in the log.

use std::collections::VecDeque;

use super::message::Delivery;

/// Deliveries in the order in which they are sent.
#[derive(Default)]
pub struct Queue {
    deliveries: VecDeque<Delivery>,
    bytes: usize,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.deliveries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.deliveries.is_empty()
    }

    /// About how much memory the messages take.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn push(&mut self, delivery: Delivery) {
        self.bytes += delivery.message.bytes;
        self.deliveries.push_back(delivery);
    }

    /// Puts deliveries back in front of the others.
    pub fn put_back(&mut self, deliveries: Vec<Delivery>) {
        for delivery in deliveries.into_iter().rev() {
            self.bytes += delivery.message.bytes;
            self.deliveries.push_front(delivery);
        }
    }

    /// Takes the oldest delivery.
    pub fn pop(&mut self) -> Option<Delivery> {
        let delivery = self.deliveries.pop_front()?;
        self.bytes -= delivery.message.bytes;
        // The room of a long queue is given back as it empties.
        if self.deliveries.capacity() > 4 * self.deliveries.len() + 16 {
            self.deliveries.shrink_to(2 * self.deliveries.len());
        }
        Some(delivery)
    }
}
