//! Boosted trees as flat arrays, evaluated by a Candle custom op.
//!
//! The nodes of all trees stand in one array, tree after tree. A node's children stand side by side
//! and after it, and a leaf leads to itself. So a step is `left + (value >= threshold)` with no
//! branch, and several trees are walked at once to hide the latency of each step.

use anyhow::{Result, ensure};
use candle_core::{CpuStorage, CustomOp1, Layout, Shape};

use super::tensors::{Tensors, matrix};
use crate::event::CLASSES;

const LANES: usize = 8;
const BLOCK_ROWS: usize = 32;
const MAX_FEATURES: usize = 1 << 8;
const MAX_NODES: usize = 1 << 24;

/// A node as it is stored.
#[derive(Debug, Clone, Copy)]
pub struct Node {
    pub feature: u32,
    /// A row goes right from this value up. In a leaf, the leaf's value.
    pub value: f32,
    /// The left child, counted from the tree's root; 0 in a leaf.
    pub left: u32,
}

pub struct Tree {
    pub class: u8,
    pub nodes: Vec<Node>,
}

/// Eight bytes, so that a whole forest stays in the second-level cache.
#[derive(Clone, Copy)]
struct Step {
    /// NaN in a leaf, which no value reaches.
    threshold: f32,
    /// The left child, and in the lowest byte the feature.
    left_and_feature: u32,
}

impl Step {
    fn new(threshold: f32, left: u32, feature: u32) -> Self {
        Self { threshold, left_and_feature: left << 8 | feature }
    }

    fn next(self, row: &[f32; MAX_FEATURES]) -> u32 {
        (self.left_and_feature >> 8)
            + u32::from(row[self.left_and_feature as u8 as usize] >= self.threshold)
    }
}

/// Trees of one class that are walked together.
struct Group {
    class: usize,
    depth: u32,
    roots: [u32; LANES],
}

/// Gives one margin (log odds) per class and row.
pub struct Forest {
    bias: [f32; CLASSES],
    steps: Vec<Step>,
    /// The value of each step that is a leaf.
    values: Vec<f32>,
    groups: Vec<Group>,
}

impl Forest {
    pub fn new(bias: [f32; CLASSES], trees: &[Tree], features: usize) -> Result<Self> {
        // Step 0 is an empty leaf that fills the spare lanes of a group.
        let values: Vec<f32> = [0.0]
            .into_iter()
            .chain(trees.iter().flat_map(|tree| &tree.nodes).map(|node| node.value))
            .collect();
        ensure!(
            values.len() <= MAX_NODES && features <= MAX_FEATURES,
            "the trees have over {MAX_NODES} nodes or {MAX_FEATURES} features"
        );
        let mut steps = Vec::with_capacity(values.len());
        steps.push(Step::new(f32::NAN, 0, 0));
        let mut groups = Vec::new();
        for batch in trees.chunk_by(|a, b| a.class == b.class).flat_map(|run| run.chunks(LANES)) {
            let mut group = Group { class: batch[0].class.into(), depth: 0, roots: [0; LANES] };
            ensure!(group.class < CLASSES, "a tree belongs to no class");
            for (root, tree) in group.roots.iter_mut().zip(batch) {
                *root = u32::try_from(steps.len())?;
                group.depth = group.depth.max(tree.checked_depth(features)?);
                steps.extend(tree.nodes.iter().zip(*root..).map(|(node, own)| match node.left {
                    0 => Step::new(f32::NAN, own, 0),
                    left => Step::new(node.value, *root + left, node.feature),
                }));
            }
            groups.push(group);
        }
        Ok(Self { bias, steps, values, groups })
    }

    pub fn load(tensors: &Tensors, features: usize) -> Result<Self> {
        let sizes: Vec<u32> = tensors.values("trees.size", None)?;
        let count = Some(sizes.iter().map(|&size| size as usize).sum());
        let mut nodes = (tensors.values("trees.feature", count)?.into_iter())
            .zip(tensors.values("trees.value", count)?)
            .zip(tensors.values("trees.left", count)?)
            .map(|((feature, value), left)| Node { feature, value, left });
        let classes = tensors.values("trees.class", Some(sizes.len()))?;
        let tree =
            |(size, class)| Tree { class, nodes: nodes.by_ref().take(size as usize).collect() };
        let trees: Vec<Tree> = sizes.into_iter().zip(classes).map(tree).collect();
        let bias = tensors.values("trees.bias", Some(CLASSES))?;
        Self::new(std::array::from_fn(|class| bias[class]), &trees, features)
    }

    pub fn margins(&self, inputs: &[f32], width: usize) -> Vec<f32> {
        let padded = |row: &[f32]| {
            let mut padded = [0.0; MAX_FEATURES];
            padded[..width].copy_from_slice(row);
            padded
        };
        let mut margins = vec![self.bias; inputs.len() / width];
        // A group and a block of rows fit in the first-level cache together.
        for (rows, margins) in inputs.chunks(BLOCK_ROWS * width).zip(margins.chunks_mut(BLOCK_ROWS))
        {
            let rows: Vec<_> = rows.chunks_exact(width).map(padded).collect();
            for group in &self.groups {
                for (row, margins) in rows.iter().zip(&mut *margins) {
                    let mut at = group.roots;
                    for _ in 0..group.depth {
                        for at in &mut at {
                            *at = self.steps[*at as usize].next(row);
                        }
                    }
                    margins[group.class] +=
                        at.iter().map(|&at| self.values[at as usize]).sum::<f32>();
                }
            }
        }
        margins.into_flattened()
    }
}

pub fn save(bias: [f32; CLASSES], trees: &[Tree], tensors: &mut Tensors) -> Result<()> {
    let nodes = || trees.iter().flat_map(|tree| &tree.nodes);
    tensors.put_values("trees.bias", bias)?;
    tensors.put_values("trees.class", trees.iter().map(|tree| tree.class))?;
    tensors.put_values("trees.size", trees.iter().map(|tree| tree.nodes.len() as u32))?;
    tensors.put_values("trees.feature", nodes().map(|node| node.feature))?;
    tensors.put_values("trees.value", nodes().map(|node| node.value))?;
    tensors.put_values("trees.left", nodes().map(|node| node.left))
}

impl Tree {
    /// Fails unless every path stays inside the tree and ends in a leaf.
    fn checked_depth(&self, features: usize) -> Result<u32> {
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

impl CustomOp1 for Forest {
    fn name(&self) -> &'static str {
        "forest"
    }

    fn cpu_fwd(
        &self,
        storage: &CpuStorage,
        layout: &Layout,
    ) -> candle_core::Result<(CpuStorage, Shape)> {
        let (inputs, width) = matrix(storage, layout)?;
        Ok((
            CpuStorage::F32(self.margins(inputs, width)),
            Shape::from((inputs.len() / width, CLASSES)),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tree_that_loops_or_leaves_its_bounds_is_refused() {
        let leaf = Node { feature: 0, value: 1.0, left: 0 };
        let fork = |feature, left| Node { feature, value: 0.5, left };
        let forest = |nodes| Forest::new([0.0; CLASSES], &[Tree { class: 0, nodes }], 2);
        assert!(forest(vec![fork(1, 1), leaf, leaf]).is_ok());
        assert!(forest(vec![fork(2, 1), leaf, leaf]).is_err());
        assert!(forest(vec![fork(1, 2), leaf, leaf]).is_err());
        assert!(forest(vec![fork(1, 1), fork(0, 1), leaf]).is_err());
    }
}
