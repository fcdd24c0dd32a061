use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, PoisonError},
};

use crate::{event::Name, store::MAX_NODES};

/// Which other nodes are online, by their last status message.
#[derive(Clone, Default)]
pub struct Fleet(Arc<Mutex<BTreeMap<Name, bool>>>);

impl Fleet {
    /// `None` forgets the node.
    pub fn set(&self, node: Name, is_online: Option<bool>) {
        let mut nodes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        nodes.remove(&node);
        if let Some(is_online) = is_online.filter(|_| nodes.len() < MAX_NODES) {
            nodes.insert(node, is_online);
        }
    }

    pub fn nodes(&self) -> BTreeMap<Name, bool> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
