//! What a bundle remembers of its training rows, to explain a score and to notice drift.

use anyhow::Result;

use super::tensors::Tensors;
use crate::event::Scale;

/// The number of bins that each feature is divided into.
pub const BINS: usize = 10;
/// The number of typical rows. Each one adds about a dozen scores to an explanation.
pub const TYPICAL_ROWS: usize = 24;

/// A summary of the training rows.
pub struct Reference {
    /// Rows of features that stand for all, row after row.
    pub typical: Vec<f32>,
    /// For each feature, its deciles.
    pub edges: Vec<[f32; BINS - 1]>,
    /// For each feature, the share of rows in each bin. Equal deciles leave bins empty.
    pub shares: Vec<[f32; BINS]>,
    /// The share of rows whose likeliest class is each class.
    pub likeliest: Vec<f32>,
}

/// Finds the bin of a value. A missing value is in the first.
pub fn bin(edges: &[f32; BINS - 1], value: f32) -> usize {
    edges.iter().filter(|edge| value > **edge).count()
}

impl Reference {
    pub fn save(&self, tensors: &mut Tensors) -> Result<()> {
        tensors.put_values("reference.typical", self.typical.iter().copied())?;
        tensors.put_values("reference.edges", self.edges.iter().flatten().copied())?;
        tensors.put_values("reference.shares", self.shares.iter().flatten().copied())?;
        tensors.put_values("reference.likeliest", self.likeliest.iter().copied())
    }

    /// Reads the reference. Returns `None` for a bundle that has none.
    pub fn load(tensors: &Tensors, features: usize, scale: Scale) -> Result<Option<Self>> {
        if !tensors.has("reference.typical") {
            return Ok(None);
        }
        Ok(Some(Self {
            typical: tensors.values("reference.typical", Some(TYPICAL_ROWS * features))?,
            edges: tensors
                .values("reference.edges", Some(features * (BINS - 1)))?
                .as_chunks()
                .0
                .to_vec(),
            shares: tensors
                .values("reference.shares", Some(features * BINS))?
                .as_chunks()
                .0
                .to_vec(),
            likeliest: tensors.values("reference.likeliest", Some(scale.classes()))?,
        }))
    }
}
