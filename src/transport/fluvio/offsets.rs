//! Where the offset of a partition is stored.
//!
//! An offset means something only in the cluster that it was read from, so its checkpoint names the
//! cluster's address. Earlier versions stored it without one. Such an offset goes to the first
//! cluster that the node then reads, and to no other.

use std::sync::Arc;

use twox_hash::XxHash3_128;

/// The checkpoints of one partition of one cluster.
pub struct StoredOffset {
    /// Holds the next offset to read.
    pub name: Arc<str>,
    /// Holds an earlier version's offset.
    unowned_name: String,
    /// Holds the hash of the address of the cluster that has taken that offset over.
    owner_name: Arc<str>,
    cluster_hash: u64,
}

/// Where to resume reading.
#[derive(Debug, PartialEq, Eq)]
pub struct Resume {
    /// `None` for the start of the partition.
    pub next: Option<u64>,
    /// A checkpoint to save, which keeps other clusters from an earlier version's offset.
    pub claim: Option<(Arc<str>, u64)>,
}

impl StoredOffset {
    pub fn new(cluster: &str, topic: &str, partition: u32) -> Self {
        let cluster = cluster.to_ascii_lowercase();
        Self {
            name: format!("fluvio@{cluster}/{topic}/{partition}").into(),
            unowned_name: format!("fluvio/{topic}/{partition}"),
            owner_name: format!("fluvio-owner/{topic}/{partition}").into(),
            cluster_hash: XxHash3_128::oneshot(cluster.as_bytes()) as u64,
        }
    }

    /// Finds where to resume. `checkpoint` gives the stored value of a name.
    pub fn resume(&self, checkpoint: impl Fn(&str) -> Option<u64>) -> Resume {
        let owner = checkpoint(&self.owner_name);
        let inherited = checkpoint(&self.unowned_name)
            .filter(|_| owner.is_none_or(|owner| owner == self.cluster_hash));
        let is_unclaimed = inherited.is_some() && owner.is_none();
        Resume {
            next: checkpoint(&self.name).or(inherited),
            claim: is_unclaimed.then(|| (self.owner_name.clone(), self.cluster_hash)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    type Checkpoints = BTreeMap<Arc<str>, u64>;

    fn offset(cluster: &str) -> StoredOffset {
        StoredOffset::new(cluster, "accident-all", 0)
    }

    /// Starts to read a cluster as the source does, and gives the offset.
    fn start(cluster: &str, stored: &mut Checkpoints) -> Option<u64> {
        let resume = offset(cluster).resume(|name| stored.get(name).copied());
        stored.extend(resume.claim);
        resume.next
    }

    #[test]
    fn each_cluster_has_its_own_offset() {
        let mut stored = Checkpoints::from([(offset("east:9003").name, 500)]);
        assert_eq!(start("west:9003", &mut stored), None);
        stored.insert(offset("west:9003").name, 7);
        assert_eq!(start("EAST:9003", &mut stored), Some(500));
        assert_eq!(start("west:9003", &mut stored), Some(7));
    }

    #[test]
    fn an_offset_of_the_release_goes_to_the_first_cluster_only() {
        let mut stored = Checkpoints::from([("fluvio/accident-all/0".into(), 500)]);
        assert_eq!(start("east:9003", &mut stored), Some(500));
        assert_eq!(start("west:9003", &mut stored), None);
        assert_eq!(start("east:9003", &mut stored), Some(500));
        stored.insert(offset("east:9003").name, 600);
        assert_eq!(start("east:9003", &mut stored), Some(600));
    }
}
