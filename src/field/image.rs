//! An array in memory, as a caller states it.

use super::array::{Array, Entries, Storage, box_of};
use super::{Field, Interpolation};
use crate::base::vec3::per_axis;
use crate::{Error, Result};
use std::sync::Arc;

/// An array in memory, with what it stands for.
#[derive(Clone)]
pub struct Image {
    values: Arc<[f64]>,
    shape: Vec<usize>,
    corners: [Option<Vec<f64>>; 2],
    interpolation: Interpolation,
}

impl Image {
    /// Voxels that fill the mesh's box. They are indexed `[x, y, z]` or `[x, y]`, with the last index fastest.
    pub fn new(values: impl Into<Arc<[f64]>>, shape: &[usize]) -> Self {
        Self {
            values: values.into(),
            shape: shape.into(),
            corners: [None, None],
            interpolation: Interpolation::Nearest,
        }
    }

    /// Gives its box another lower corner.
    pub fn lower(mut self, corner: &[f64]) -> Self {
        self.corners[0] = Some(corner.into());
        self
    }

    /// Gives its box another upper corner.
    pub fn upper(mut self, corner: &[f64]) -> Self {
        self.corners[1] = Some(corner.into());
        self
    }

    /// Says what its entries stand for.
    pub fn interpolation(self, interpolation: Interpolation) -> Self {
        Self { interpolation, ..self }
    }

    /// The field, for a mesh with these [`bounds`](crate::Mesh::bounds) and this dimension.
    pub fn to_field(&self, bounds: [[f64; 3]; 2], dimension: usize) -> Result<Field> {
        let Self { values, shape, corners, interpolation } = self;
        let name = format!("of shape {shape:?}");
        let count = shape.iter().try_fold(1usize, |count, &length| count.checked_mul(length));
        if !(2..=3).contains(&shape.len()) || values.is_empty() || count != Some(values.len()) {
            let cause = format!("it needs two or three axes, and has {} entries", values.len());
            return Err(Error::input(format!("cannot use the array {name}: {cause}")));
        }
        let shape = per_axis(|axis| shape.get(axis).copied().unwrap_or(1));
        let entries = Entries { shape, dimension: self.shape.len(), storage: Storage::Memory(values.clone()) };
        let (corners, margins) = box_of(corners, &bounds, dimension);
        Array::new(name, entries, corners, margins, *interpolation).map(Array::into_field)
    }
}

impl std::fmt::Debug for Image {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "<array of shape {:?}>", self.shape)
    }
}
