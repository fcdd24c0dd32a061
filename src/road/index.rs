//! Arrays and R-trees that are used where they are, in a mapped file or in memory.

use std::{marker::PhantomData, ops::Deref};

use anyhow::{Result, ensure};
use bytemuck::Pod;
use bytes::Bytes;
use geo_index::rtree::{RTreeBuilder, RTreeIndex, RTreeRef, sort::HilbertSort};

use super::geometry::Bounds;

/// An array of plain values over shared bytes.
pub struct Array<T> {
    bytes: Bytes,
    item: PhantomData<T>,
}

/// Lends the bytes of a vector.
struct VecBytes<T>(Vec<T>);

impl<T: Pod> AsRef<[u8]> for VecBytes<T> {
    fn as_ref(&self) -> &[u8] {
        bytemuck::cast_slice(&self.0)
    }
}

impl<T: Pod> Array<T> {
    pub fn from_bytes(bytes: Bytes) -> Result<Self> {
        let fits = bytes.is_empty() || bytemuck::try_cast_slice::<u8, T>(&bytes).is_ok();
        ensure!(fits, "an array has the wrong size");
        Ok(Self { bytes, item: PhantomData })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl<T: Pod + Send> From<Vec<T>> for Array<T> {
    fn from(items: Vec<T>) -> Self {
        Self { bytes: Bytes::from_owner(VecBytes(items)), item: PhantomData }
    }
}

impl<T: Pod> Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // An empty slice of bytes may have any address.
        if self.bytes.is_empty() { &[] } else { bytemuck::cast_slice(&self.bytes) }
    }
}

/// A packed R-tree of boxes, in the Flatbush format.
pub struct BoxIndex(Bytes);

impl BoxIndex {
    pub fn new(boxes: impl ExactSizeIterator<Item = Bounds>) -> Self {
        if boxes.len() == 0 {
            return Self(Bytes::new());
        }
        let mut tree = RTreeBuilder::<f32>::new(boxes.len() as u32);
        for bounds in boxes {
            let [west, south, east, north] = sides(bounds);
            tree.add(west, south, east, north);
        }
        Self(tree.finish::<HilbertSort>().into_inner().into())
    }

    pub fn from_bytes(bytes: Bytes) -> Result<Self> {
        ensure!(bytes.is_empty() || RTreeRef::<f32>::try_new(&bytes).is_ok(), "an index is broken");
        Ok(Self(bytes))
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Gives the numbers of the boxes that meet `bounds`, and perhaps of some that are a metre off.
    pub fn search(&self, bounds: Bounds) -> Vec<u32> {
        if self.0.is_empty() {
            return Vec::new();
        }
        let tree = RTreeRef::<f32>::try_new(&self.0).expect("it was checked when it was opened");
        let [west, south, east, north] = sides(bounds);
        tree.search(west, south, east, north)
    }
}

/// Rounding keeps the order of numbers, so boxes that meet still do so afterwards.
fn sides(bounds: Bounds) -> [f32; 4] {
    bounds.degrees().map(|degrees| degrees as f32)
}
