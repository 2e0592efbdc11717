//! Weighted mass matrices on boundary faces, for Robin conditions.

use crate::backend::Backend;
use crate::basis::{Lagrange, Quadrature};
use crate::restriction::{Restriction, Scatter};
use crate::scratch::with_scratch;
use crate::tensor::sweep_batch;
use crate::{Element, Lattice, LineMatrix, Real, Simd};
use std::collections::BTreeMap;

/// One side of a patch.
pub struct FacePatch<'a> {
    /// The cells along each axis.
    pub cells: usize,
    /// The vector indices of the face's lattice.
    pub indices: &'a [u32],
    /// The coefficient times the surface measure at the face's lattice of Gauss points.
    pub weights: &'a [f64],
}

/// The sum of the faces' mass matrices, for a scalar field.
pub struct FaceMass<T: Real> {
    backend: &'static dyn Backend<T>,
    dimension: usize,
    groups: Vec<Group<T>>,
}

struct Group<T> {
    restriction: Restriction,
    values: LineMatrix<T>,
    transposed: LineMatrix<T>,
    weights: Vec<T>,
}

impl<T: Real> FaceMass<T> {
    /// Batches the faces of cells of the given element, and multiplies their matrices by `scale`.
    pub fn new<'a>(simd: Simd, element: Element, faces: impl IntoIterator<Item = FacePatch<'a>>, scale: f64) -> Self {
        let backend = T::backend(simd);
        let dimension = element.dimension - 1;
        let mut by_size: BTreeMap<usize, Vec<FacePatch<'_>>> = BTreeMap::new();
        for face in faces {
            by_size.entry(face.cells).or_default().push(face);
        }
        let group = |(cells, faces): (usize, Vec<FacePatch<'_>>)| {
            let points = Quadrature::gauss(element.degree + 1).points;
            let values = Lagrange::lobatto(element.degree).values_at(&points).nodes_to_points(cells);
            let lattice = Lattice { dimension, side: values.columns(), components: 1 };
            let indices: Vec<_> = faces.iter().map(|face| face.indices).collect();
            let mut weights = Vec::new();
            for batch in faces.chunks(backend.width()) {
                for point in 0..batch[0].weights.len() {
                    let weight = |lane| batch.get(lane).map_or(0.0, |face: &FacePatch<'_>| face.weights[point]);
                    weights.extend((0..backend.width()).map(|lane| T::from_f64(scale * weight(lane))));
                }
            }
            let restriction = Restriction::new(backend, lattice, &indices);
            Group { restriction, transposed: values.transposed().cast(), values: values.cast(), weights }
        };
        Self { backend, dimension, groups: by_size.into_iter().map(group).collect() }
    }

    /// Adds the matrix times `x` to `y`.
    pub fn apply_add(&self, x: &[T], y: &mut [T]) {
        let shape = [self.dimension, 1];
        for group in &self.groups {
            let length = group.weights.len() / group.restriction.batches().len();
            with_scratch([length; 2], |[first, second]| {
                for (indices, weights) in group.restriction.batches().zip(group.weights.chunks(length)) {
                    self.backend.gather(indices, x, first);
                    let (values, other) = sweep_batch(self.backend, &group.values, shape, first, second);
                    for (value, &weight) in values.iter_mut().zip(weights) {
                        *value = *value * weight;
                    }
                    let (result, _) = sweep_batch(self.backend, &group.transposed, shape, values, other);
                    self.backend.scatter(indices, Scatter::Add, result, y);
                }
            });
        }
    }
}
