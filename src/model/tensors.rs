//! The named tensors of a bundle.

use std::{borrow::Cow, collections::HashMap};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use candle_core::{DType, Device, Shape, Tensor, WithDType};
use safetensors::{SafeTensors, View};

/// Tensors by name, as a safetensors file holds them.
#[derive(Default)]
pub struct Tensors(HashMap<String, Stored>);

/// A tensor's bytes. Those of a file are not copied until they are needed as numbers.
#[derive(Clone)]
struct Stored {
    dtype: DType,
    shape: Vec<usize>,
    bytes: Bytes,
}

impl View for &Stored {
    fn dtype(&self) -> safetensors::Dtype {
        self.dtype.into()
    }

    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn data(&self) -> Cow<'_, [u8]> {
        self.bytes.as_ref().into()
    }

    fn data_len(&self) -> usize {
        self.bytes.len()
    }
}

impl Tensors {
    pub fn from_bytes(file: &Bytes) -> Result<Self> {
        let mut tensors = HashMap::new();
        for (name, view) in SafeTensors::deserialize(file)?.tensors() {
            let bytes = file.slice_ref(view.data());
            tensors.insert(
                name,
                Stored { dtype: view.dtype().try_into()?, shape: view.shape().into(), bytes },
            );
        }
        Ok(Self(tensors))
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok(safetensors::serialize(&self.0, None)?)
    }

    pub fn put(&mut self, name: &str, tensor: &Tensor) {
        let bytes = View::data(tensor).into_owned().into();
        self.0.insert(
            name.to_owned(),
            Stored { dtype: tensor.dtype(), shape: tensor.dims().into(), bytes },
        );
    }

    /// Adds a one-dimensional tensor from its little-endian bytes.
    pub fn put_bytes(&mut self, name: &str, dtype: DType, bytes: Bytes) {
        let shape = vec![bytes.len() / dtype.size_in_bytes()];
        self.0.insert(name.to_owned(), Stored { dtype, shape, bytes });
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

    fn stored(&self, name: &str) -> Result<&Stored> {
        self.0.get(name).with_context(|| format!("the tensor {name} is missing"))
    }

    pub fn get(&self, name: &str) -> Result<Tensor> {
        let Stored { dtype, shape, bytes } = self.stored(name)?;
        Ok(Tensor::from_raw_buffer(bytes, *dtype, shape, &Device::Cpu)?)
    }

    /// Gives a tensor that must be `f32` and have this shape.
    pub fn floats(&self, name: &str, shape: impl Into<Shape>) -> Result<Tensor> {
        let tensor = self.get(name)?;
        let shape = shape.into();
        ensure!(
            tensor.dtype() == DType::F32 && *tensor.shape() == shape,
            "the tensor {name} is not f32 of shape {shape:?}"
        );
        Ok(tensor)
    }

    /// Gives the values of a one-dimensional tensor, which must have `length` of them if that is
    /// given.
    pub fn values<T: WithDType>(&self, name: &str, length: Option<usize>) -> Result<Vec<T>> {
        self.bytes(name, T::DTYPE, length)?;
        Ok(self.get(name)?.to_vec1()?)
    }

    /// Gives the little-endian bytes of such a tensor, without a copy.
    pub fn bytes(&self, name: &str, dtype: DType, length: Option<usize>) -> Result<Bytes> {
        let stored = self.stored(name)?;
        ensure!(
            stored.dtype == dtype && stored.shape.len() == 1,
            "the tensor {name} has the wrong type"
        );
        ensure!(
            length.is_none_or(|length| length == stored.shape[0]),
            "the tensor {name} has the wrong length"
        );
        Ok(stored.bytes.clone())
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
