//! Scores rows with trees, as a Candle custom op.
//!
//! There are two kernels. Both add the leaves in the same order, so a row's margins are the same to
//! the last bit, whatever its batch and whatever the processor.

mod sweep;
mod walk;

use anyhow::Result;
use candle_core::{CpuStorage, CustomOp1, Layout, Shape};

use super::{
    tensors::matrix,
    trees::{Tree, Trees},
    vector::Instructions,
};
use sweep::Sweep;
use walk::Walk;

const LANES: usize = 8;

/// Trees of one class whose leaves are added up before they join the margin.
fn groups(trees: &[Tree]) -> impl Iterator<Item = &[Tree]> {
    trees.chunk_by(|one, other| one.class == other.class).flat_map(|run| run.chunks(LANES))
}

/// Trees laid out for fast scoring. It gives one margin for each output and row.
pub struct Forest {
    bias: Vec<f32>,
    walk: Walk,
    /// `None` if a tree is too large for it.
    sweep: Option<Sweep>,
}

impl Forest {
    pub fn new(trees: &Trees, features: usize) -> Result<Self> {
        // The walk comes first, as it checks the trees.
        Ok(Self {
            bias: trees.bias.clone(),
            walk: Walk::new(trees, features)?,
            sweep: Sweep::new(&trees.trees),
        })
    }

    pub fn outputs(&self) -> usize {
        self.bias.len()
    }

    /// Computes the margins of rows of `width` features, with the widest instructions available.
    pub fn margins(&self, inputs: &[f32], width: usize) -> Vec<f32> {
        self.margins_with(Instructions::best(), inputs, width)
    }

    pub fn margins_with(
        &self,
        instructions: Instructions,
        inputs: &[f32],
        width: usize,
    ) -> Vec<f32> {
        let outputs = self.outputs();
        let mut margins = self.bias.repeat(inputs.len() / width);
        for (rows, margins) in inputs
            .chunks(sweep::MOST_ROWS * width)
            .zip(margins.chunks_mut(sweep::MOST_ROWS * outputs))
        {
            match self
                .sweep
                .as_ref()
                .filter(|_| sweep::is_quicker(instructions, rows.len() / width))
            {
                Some(sweep) => sweep.add_to(instructions, margins, outputs, rows, width),
                None => self.walk.add_to(margins, outputs, rows, width),
            }
        }
        margins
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
            Shape::from((inputs.len() / width, self.outputs())),
        ))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::{Rng, SeedableRng, seq::IndexedRandom};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::model::trees::Node;

    const WIDTH: usize = 3;
    const LEAF: Node = Node { feature: 0, value: 1.0, left: 0, missing_goes_right: false };

    /// There are over 255 of them, and few enough that rows often meet a threshold exactly.
    fn value(random: &mut ChaCha8Rng) -> f32 {
        match random.random_bool(0.1) {
            true => {
                *[f32::NAN, f32::INFINITY, f32::NEG_INFINITY, 0.0, -0.0].choose(random).unwrap()
            }
            false => random.random_range(-400..400) as f32 / 8.0,
        }
    }

    fn tree(class: u8, leaves: usize, random: &mut ChaCha8Rng) -> Tree {
        let mut nodes = vec![LEAF];
        let mut next = 0;
        while next < nodes.len() {
            let may_fork = nodes.len() < 2 * leaves - 1;
            nodes[next] = if may_fork && (next + 1 == nodes.len() || random.random_bool(0.7)) {
                nodes.extend([LEAF; 2]);
                Node {
                    feature: random.random_range(0..WIDTH as u32),
                    value: value(random),
                    left: nodes.len() as u32 - 2,
                    missing_goes_right: random.random(),
                }
            } else {
                Node { value: random.random_range(-1.0..1.0), ..LEAF }
            };
            next += 1;
        }
        Tree { class, nodes }
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(32))]
        #[test]
        fn every_kernel_gives_the_same_bits(
            seed: u64,
            rows in 1..400usize,
            count in 1..24u8,
            most_leaves in prop::sample::select(vec![1, 40, 256, 257]),
        ) {
            let random = &mut ChaCha8Rng::seed_from_u64(seed);
            let grow = |number| tree(number / 12, if number % 2 == 0 { most_leaves } else { 9 }, random);
            let forest = Forest::new(&Trees { bias: vec![0.5, -2.0], trees: (0..count).map(grow).collect() }, WIDTH).unwrap();
            prop_assert!(forest.sweep.is_some() || most_leaves > 256);
            let inputs: Vec<f32> = (0..rows * WIDTH).map(|_| value(random)).collect();
            let one_by_one: Vec<f32> = inputs.chunks(WIDTH).flat_map(|row| forest.margins(row, WIDTH)).collect();
            for instructions in Instructions::available() {
                prop_assert_eq!(&forest.margins_with(instructions, &inputs, WIDTH), &one_by_one, "{}", instructions.name());
            }
        }
    }

    #[test]
    fn a_tree_that_loops_or_leaves_its_bounds_is_refused() {
        let fork = |feature, left| Node { feature, value: 0.5, left, ..LEAF };
        let forest = |nodes| {
            Forest::new(&Trees { bias: vec![0.0], trees: vec![Tree { class: 0, nodes }] }, 2)
        };
        assert!(forest(vec![fork(1, 1), LEAF, LEAF]).is_ok());
        assert!(forest(vec![fork(2, 1), LEAF, LEAF]).is_err());
        assert!(forest(vec![fork(1, 2), LEAF, LEAF]).is_err());
        assert!(forest(vec![fork(1, 1), fork(0, 1), LEAF]).is_err());
    }
}
