//! Which other nodes are online.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;

use crate::event::Name;

/// The statuses of further nodes are not kept.
const MAX_NODES: usize = 20_000;

/// Whether each other node is online, by its last status message.
#[derive(Clone, Default)]
pub struct Fleet(Arc<Mutex<BTreeMap<Name, bool>>>);

impl Fleet {
    /// Records a node's status. `None` forgets the node.
    pub fn set(&self, node: Name, is_online: Option<bool>) {
        let mut nodes = self.0.lock();
        nodes.remove(&node);
        if let Some(is_online) = is_online.filter(|_| nodes.len() < MAX_NODES) {
            nodes.insert(node, is_online);
        }
    }

    pub fn nodes(&self) -> BTreeMap<Name, bool> {
        self.0.lock().clone()
    }
}
