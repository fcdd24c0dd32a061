//! The named tensors of a bundle.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use candle_core::{DType, Device, Shape, Tensor, WithDType};

/// Tensors by name, as a safetensors file holds them.
#[derive(Default)]
pub struct Tensors(HashMap<String, Tensor>);

impl Tensors {
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self(candle_core::safetensors::load_buffer(bytes, &Device::Cpu)?))
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok(safetensors::serialize(&self.0, None)?)
    }

    pub fn put(&mut self, name: &str, tensor: &Tensor) {
        self.0.insert(name.to_owned(), tensor.clone());
    }

    pub fn put_values<T: WithDType>(
        &mut self,
        name: &str,
        values: impl IntoIterator<Item = T>,
    ) -> Result<()> {
        self.put(name, &Tensor::from_iter(values, &Device::Cpu)?);
        Ok(())
    }

    /// Adds the tensors of one of several models, with `name` as their prefix.
    pub fn put_all(&mut self, name: &str, inner: Self) {
        self.0.extend(inner.0.into_iter().map(|(own, tensor)| (format!("{name}.{own}"), tensor)));
    }

    /// Gives the tensors that [`Self::put_all`] added under this name.
    pub fn within(&self, name: &str) -> Self {
        let prefix = format!("{name}.");
        Self(
            self.0
                .iter()
                .filter_map(|(own, tensor)| {
                    Some((own.strip_prefix(&prefix)?.to_owned(), tensor.clone()))
                })
                .collect(),
        )
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn get(&self, name: &str) -> Result<&Tensor> {
        self.0.get(name).with_context(|| format!("the tensor {name} is missing"))
    }

    /// Gives a tensor that must be `f32` and have this shape.
    pub fn floats(&self, name: &str, shape: impl Into<Shape>) -> Result<Tensor> {
        let tensor = self.get(name)?;
        let shape = shape.into();
        ensure!(
            tensor.dtype() == DType::F32 && *tensor.shape() == shape,
            "the tensor {name} is not f32 of shape {shape:?}"
        );
        Ok(tensor.clone())
    }

    /// Gives the values of a one-dimensional tensor, which must have `length` of them if that is
    /// given.
    pub fn values<T: WithDType>(&self, name: &str, length: Option<usize>) -> Result<Vec<T>> {
        let values = self
            .get(name)?
            .to_vec1()
            .with_context(|| format!("the tensor {name} has the wrong type"))?;
        ensure!(
            length.is_none_or(|length| length == values.len()),
            "the tensor {name} has the wrong length"
        );
        Ok(values)
    }
}

/// The values and the width of a matrix that a custom op is applied to.
pub fn matrix<'a>(
    storage: &'a candle_core::CpuStorage,
    layout: &candle_core::Layout,
) -> candle_core::Result<(&'a [f32], usize)> {
    let Some((start, end)) = layout.contiguous_offsets() else {
        candle_core::bail!("the matrix is not contiguous");
    };
    Ok((&storage.as_slice()?[start..end], layout.shape().dims2()?.1))
}
