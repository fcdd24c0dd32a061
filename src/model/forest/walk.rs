//! Scores a row at a time, which suits a few rows, trees of any size, and any processor.
//!
//! The nodes of all trees stand in one array, tree after tree. A node's children stand side by side
//! and after it, and a leaf leads to itself. So a step is `left + (value >= threshold)` with no
//! branch, and several trees are walked at once to hide the latency of each step.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};

use super::{LANES, groups};
use crate::model::trees::{Node, Trees};

const BLOCK_ROWS: usize = 32;
const MAX_FEATURES: usize = 1 << 8;
const MAX_NODES: usize = 1 << 24;

/// A node in eight bytes, so that a whole forest stays in the second-level cache.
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

/// Trees laid out to be walked from root to leaf.
pub struct Walk {
    /// A step sends NaN left. So each feature that must go right when it is missing gets a second
    /// column, after the row's own, with infinity for NaN.
    mirrored: Vec<u32>,
    steps: Vec<Step>,
    /// The value of each step that is a leaf.
    values: Vec<f32>,
    groups: Vec<Group>,
}

impl Walk {
    /// Checks the trees and lays them out.
    pub fn new(Trees { bias, trees }: &Trees, features: usize) -> Result<Self> {
        let nodes = || trees.iter().flat_map(|tree| &tree.nodes);
        let mirrored: BTreeSet<u32> =
            nodes().filter(|node| node.missing_goes_right).map(|node| node.feature).collect();
        let mirrored = Vec::from_iter(mirrored);
        let column = |node: &Node| match mirrored.binary_search(&node.feature) {
            Ok(mirror) if node.missing_goes_right => (features + mirror) as u32,
            _ => node.feature,
        };
        // Step 0 is an empty leaf that fills the spare lanes of a group.
        let values: Vec<f32> = [0.0].into_iter().chain(nodes().map(|node| node.value)).collect();
        ensure!(
            values.len() <= MAX_NODES && features + mirrored.len() <= MAX_FEATURES,
            "the trees have over {MAX_NODES} nodes or {MAX_FEATURES} features"
        );
        let mut steps = Vec::with_capacity(values.len());
        steps.push(Step::new(f32::NAN, 0, 0));
        let mut all = Vec::new();
        for batch in groups(trees) {
            let mut group = Group { class: batch[0].class.into(), depth: 0, roots: [0; LANES] };
            ensure!(group.class < bias.len(), "a tree belongs to no class");
            for (root, tree) in group.roots.iter_mut().zip(batch) {
                *root = u32::try_from(steps.len())?;
                group.depth = group.depth.max(tree.checked_depth(features)?);
                steps.extend(tree.nodes.iter().zip(*root..).map(|(node, own)| match node.left {
                    0 => Step::new(f32::NAN, own, 0),
                    left => Step::new(node.value, *root + left, column(node)),
                }));
            }
            all.push(group);
        }
        Ok(Self { mirrored, steps, values, groups: all })
    }

    /// Adds the trees' leaves to the margins of each row.
    pub fn add_to(&self, margins: &mut [f32], outputs: usize, inputs: &[f32], width: usize) {
        let padded = |row: &[f32]| {
            let mut padded = [0.0; MAX_FEATURES];
            padded[..width].copy_from_slice(row);
            for (mirror, feature) in padded[width..].iter_mut().zip(&self.mirrored) {
                *mirror = Some(row[*feature as usize])
                    .filter(|value| !value.is_nan())
                    .unwrap_or(f32::INFINITY);
            }
            padded
        };
        // A group and a block of rows fit in the first-level cache together.
        for (rows, margins) in
            inputs.chunks(BLOCK_ROWS * width).zip(margins.chunks_mut(BLOCK_ROWS * outputs))
        {
            let rows: Vec<_> = rows.chunks_exact(width).map(padded).collect();
            for group in &self.groups {
                for (row, margins) in rows.iter().zip(margins.chunks_exact_mut(outputs)) {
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
    }
}
