//! Trees as they are grown and stored. `forest` scores with them.

use anyhow::{Result, ensure};

use super::tensors::Tensors;

/// A split or a leaf of a decision tree.
#[derive(Debug, Clone, Copy)]
pub struct Node {
    pub feature: u32,
    /// A row goes right from this value up. In a leaf, the leaf's value.
    pub value: f32,
    /// The left child, counted from the tree's root; 0 in a leaf.
    pub left: u32,
    /// Whether a row without the feature goes right.
    pub missing_goes_right: bool,
}

/// A decision tree. Its nodes are in breadth-first order, which puts siblings side by side.
#[derive(Clone)]
pub struct Tree {
    /// The output that it adds to.
    pub class: u8,
    pub nodes: Vec<Node>,
}

/// Trees as they are grown and stored.
#[derive(Clone)]
pub struct Trees {
    /// The margin that each output starts from.
    pub bias: Vec<f32>,
    pub trees: Vec<Tree>,
}

/// How a node is stored. Breadth first, the children's places follow from these.
const LEAF: u8 = 0;
const FORK: u8 = 1;
const FORK_WITH_MISSING_RIGHT: u8 = 2;

impl Trees {
    pub fn save(&self, tensors: &mut Tensors) -> Result<()> {
        let nodes = || self.trees.iter().flat_map(|tree| &tree.nodes);
        let kind = |node: &Node| match (node.left, node.missing_goes_right) {
            (0, _) => LEAF,
            (_, false) => FORK,
            (_, true) => FORK_WITH_MISSING_RIGHT,
        };
        tensors.put_values("trees.bias", self.bias.iter().copied())?;
        tensors.put_values("trees.class", self.trees.iter().map(|tree| tree.class))?;
        tensors.put_values("trees.size", self.trees.iter().map(|tree| tree.nodes.len() as u32))?;
        tensors.put_values("trees.feature", nodes().map(|node| node.feature as u8))?;
        tensors.put_values("trees.value", nodes().map(|node| node.value))?;
        tensors.put_values("trees.kind", nodes().map(kind))
    }

    pub fn load(tensors: &Tensors) -> Result<Self> {
        let sizes: Vec<u32> = tensors.values("trees.size", None)?;
        let count = Some(sizes.iter().map(|&size| size as usize).sum());
        // Version 1 has the left children themselves, and wider features.
        let (features, kinds): (Vec<u32>, Vec<u8>) = if tensors.has("trees.left") {
            let lefts = tensors.values::<u32>("trees.left", count)?.into_iter();
            (
                tensors.values("trees.feature", count)?,
                lefts.map(|left| if left == 0 { LEAF } else { FORK }).collect(),
            )
        } else {
            let features = tensors.values::<u8>("trees.feature", count)?.into_iter();
            (features.map(u32::from).collect(), tensors.values("trees.kind", count)?)
        };
        let mut stored = features.into_iter().zip(tensors.values("trees.value", count)?).zip(kinds);
        let classes = tensors.values("trees.class", Some(sizes.len()))?;
        let tree = |(size, class)| {
            let mut forks = 0;
            let node = |((feature, value), kind)| {
                forks += u32::from(kind != LEAF);
                let left = if kind == LEAF { 0 } else { 2 * forks - 1 };
                Node { feature, value, left, missing_goes_right: kind == FORK_WITH_MISSING_RIGHT }
            };
            Tree { class, nodes: stored.by_ref().take(size as usize).map(node).collect() }
        };
        let bias: Vec<f32> = tensors.values("trees.bias", None)?;
        ensure!(!bias.is_empty(), "the trees have no output");
        Ok(Self { bias, trees: sizes.into_iter().zip(classes).map(tree).collect() })
    }
}

impl Tree {
    /// Returns the tree's depth. It fails unless every path stays inside the tree and ends in a
    /// leaf.
    pub fn checked_depth(&self, features: usize) -> Result<u32> {
        ensure!(!self.nodes.is_empty(), "a tree is empty");
        let mut depths = vec![0; self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate().rev().filter(|(_, node)| node.left != 0)
        {
            let left = node.left as usize;
            ensure!(index < left && left + 1 < self.nodes.len(), "a tree's branch leads nowhere");
            ensure!((node.feature as usize) < features, "a tree uses a feature that is not listed");
            depths[index] = 1 + depths[left].max(depths[left + 1]);
        }
        Ok(depths[0])
    }
}
