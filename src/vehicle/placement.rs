//! A hazard's place on the road network, which is found when the first vehicle comes near.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::road::{Network, Placement};

/// A placement, with the id of the network that it is on.
#[derive(Default)]
pub struct CachedPlacement(Mutex<Option<(u64, Arc<Placement>)>>);

impl CachedPlacement {
    /// Gives the placement on this network, and calls `find` if it is not known yet.
    pub fn get(&self, network: &Network, find: impl FnOnce() -> Placement) -> Arc<Placement> {
        let mut known = self.0.lock();
        known.take_if(|(id, _)| *id != network.id());
        known.get_or_insert_with(|| (network.id(), Arc::new(find()))).1.clone()
    }
}
