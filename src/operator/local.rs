//! The matrix-free product on one subdomain.

use super::Form;
use crate::mesh::{Entity, Map};
use crate::space::{Constraints, slice_of};
use octoform_kernels::{CellOperator, FaceMass, FacePatch, Patch, Real, Simd};

pub struct LocalOperator<T: Real> {
    cells: CellOperator<T>,
    robin: FaceMass<T>,
    /// Cells with a matrix of their own: indices, and entries by columns.
    matrices: Vec<(Vec<u32>, Vec<T>)>,
    pub constraints: Constraints<T>,
}

impl<T: Real> LocalOperator<T> {
    /// The form's matrix times `scale`.
    pub fn new(simd: Simd, form: &Form, scale: f64) -> Self {
        let (numbering, element) = (&*form.numbering, form.numbering.element);
        let maps: Vec<Map> = form.integrals().map(|(_, patch, _)| patch.root.map(&form.mesh)).collect();
        let patches = form.integrals().zip(&maps).map(|((index, patch, coefficients), map)| Patch {
            cells: patch.side(),
            indices: numbering.indices(index),
            shape: map.shape(element.components),
            coefficients,
        });
        let cells_of = |patch: usize| numbering.patches[patch].side();
        let side = |patch: usize, face: usize| {
            slice_of(numbering.indices(patch), element.lattice(cells_of(patch)), Entity::face(face))
        };
        let sides: Vec<Vec<u32>> = form.robin.iter().map(|robin| side(robin.patch, robin.face)).collect();
        let faces = form.robin.iter().zip(&sides);
        let faces =
            faces.map(|(robin, indices)| FacePatch { cells: cells_of(robin.patch), indices, weights: &robin.weights });
        let entries = |matrix: &faer::Mat<f64>| {
            matrix.col_iter().flat_map(|column| column.iter()).map(|x| T::from_f64(scale * x)).collect()
        };
        Self {
            cells: CellOperator::new(simd, element, patches, scale),
            robin: FaceMass::new(simd, element, faces, scale),
            matrices: form.matrices().map(|(indices, matrix)| (indices.to_vec(), entries(matrix))).collect(),
            constraints: Constraints::new(simd, numbering),
        }
    }

    /// Sets `y` to this subdomain's part of the product, in the Dirichlet rows too. Fills the hanging nodes of `x`.
    pub fn apply(&self, x: &mut [T], y: &mut [T]) {
        self.constraints.expand(x);
        y.fill(T::ZERO);
        self.cells.apply_add(x, y);
        self.robin.apply_add(x, y);
        for (indices, entries) in &self.matrices {
            for (&index, column) in indices.iter().zip(entries.chunks(indices.len())) {
                y[index as usize] +=
                    indices.iter().zip(column).fold(T::ZERO, |sum, (&j, &entry)| sum + entry * x[j as usize]);
            }
        }
        self.constraints.condense(y);
    }
}
