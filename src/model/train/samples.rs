//! Feature matrices with their labels.

use std::sync::Arc;

use candle_core::{Device, Tensor};

/// Rows of features, each with a class.
#[derive(Clone)]
pub struct Samples {
    /// Row after row. Shared, so that boosting needs no copy.
    pub values: Arc<Vec<f32>>,
    pub width: usize,
    /// The class of each row, numbered from 0.
    pub labels: Vec<u8>,
    pub classes: usize,
    /// For each row, which variant of its class it is; or empty.
    pub variants: Vec<u8>,
    /// What each row counts for in trees; or empty.
    pub weights: Vec<f32>,
}

impl Samples {
    pub fn new(width: usize, classes: usize) -> Self {
        Self {
            values: Arc::default(),
            width,
            labels: Vec::new(),
            classes,
            variants: Vec::new(),
            weights: Vec::new(),
        }
    }

    pub fn push(&mut self, row: &[f32], label: u8) {
        Arc::make_mut(&mut self.values).extend_from_slice(row);
        self.labels.push(label);
    }

    pub fn push_weighted(&mut self, row: &[f32], label: u8, weight: f32) {
        self.push(row, label);
        self.weights.push(weight);
    }

    pub fn row(&self, index: usize) -> &[f32] {
        &self.values[index * self.width..][..self.width]
    }

    /// Copies these rows, in this order.
    pub fn pick(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let mut picked = Self::new(self.width, self.classes);
        for row in rows {
            picked.push(self.row(row), self.labels[row]);
            picked.variants.extend(self.variants.get(row));
            picked.weights.extend(self.weights.get(row));
        }
        picked
    }

    pub(super) fn inputs(&self) -> candle_core::Result<Tensor> {
        Tensor::from_slice(&self.values, (self.labels.len(), self.width), &Device::Cpu)
    }

    /// The index of each row's class and variant among all such pairs.
    pub(super) fn targets_with_variants(&self) -> candle_core::Result<Tensor> {
        let target = |(label, variant): (&u8, &u8)| {
            u32::from(*variant) * self.classes as u32 + u32::from(*label)
        };
        Tensor::from_iter(self.labels.iter().zip(&self.variants).map(target), &Device::Cpu)
    }

    pub(super) fn targets(&self) -> candle_core::Result<Tensor> {
        Tensor::from_iter(self.labels.iter().map(|label| u32::from(*label)), &Device::Cpu)
    }
}

/// The training rows, divided by what they are used for.
pub struct Split {
    pub fit: Samples,
    /// Decides when fitting stops.
    pub stop: Samples,
    pub calibrate: Samples,
}
