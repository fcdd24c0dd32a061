//! Writes the changes to kept sessions to the store.

use std::{sync::Arc, time::Duration};

use tokio::sync::Mutex;

use super::Broker;
use crate::pipeline::SessionStore;

/// How often positions are saved. After a crash, a subscriber gets the records of this time again.
const SAVE_EVERY: Duration = Duration::from_secs(1);

/// Lets one save run at a time, so that the store gets the changes in order. Those that are made
/// meanwhile share the next one.
pub struct Saver(Mutex<SessionStore>);

impl Saver {
    pub fn new(store: SessionStore) -> Self {
        Self(Mutex::new(store))
    }
}

impl Broker {
    /// Returns once all changes so far are on the disk. If the store fails, which health shows, they
    /// hold in memory and are tried again.
    pub(super) async fn save(&self) {
        let store = self.saver.0.lock().await;
        let (writes, unsaved) = self.registry.lock().start_save();
        let is_saved = writes.is_empty() || store.save(writes).await.is_ok();
        self.registry.lock().finish_save(unsaved, is_saved);
    }

    pub(super) async fn save_changes(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SAVE_EVERY).await;
            self.save().await;
        }
    }
}
