//! The matrix-free product on one subdomain.

use super::{Fidelity, Form};
use crate::Communicator;
use crate::mesh::Entity;
use crate::space::{Constraints, Layout, slice_of};
use octoform_kernels::{CellOperator, FaceMass, FacePatch, Patch, Real, Simd};

/// A message's latency and its way through the library take no longer than a product on so many values.
const VALUES_OF_A_LATENCY: usize = 8192;
/// Nor does a shared value's journey take longer than that on so many, at half a gigabyte a second for each core.
const VALUES_OF_A_SHARED_ONE: usize = 4;

/// Whether each patch is multiplied before the interface is sent. Inner patches wait, but only as many as hide the
/// exchange, since they take a second pass through the vectors.
fn goes_first<'a>(layout: Layout, patches: impl DoubleEndedIterator<Item = &'a [u32]>) -> Vec<bool> {
    let Layout { inner, free, dirichlet, .. } = layout;
    // A hanging node's masters may be shared.
    let is_urgent = |index: usize| index >= inner && (index < free || index >= dirichlet);
    let mut wanted = if inner == free { 0 } else { VALUES_OF_A_LATENCY + VALUES_OF_A_SHARED_ONE * (free - inner) };
    let goes_first = |indices: &[u32]| {
        let waits = wanted > 0 && !indices.iter().any(|&index| is_urgent(index as usize));
        if waits {
            wanted = wanted.saturating_sub(indices.len());
        }
        !waits
    };
    let mut flags: Vec<bool> = patches.rev().map(goes_first).collect();
    flags.reverse();
    flags
}

pub struct LocalOperator<T: Real> {
    cells: CellOperator<T>,
    robin: FaceMass<T>,
    /// Cells with a matrix of their own: indices, and entries by columns.
    matrices: Vec<(Vec<u32>, Vec<T>)>,
    pub constraints: Constraints<T>,
}

impl<T: Real> LocalOperator<T> {
    /// The form's matrix times `scale`.
    pub fn new(simd: Simd, form: &Form, scale: f64, fidelity: Fidelity) -> Self {
        let numbering = &*form.numbering;
        let element = form.numbering.element;
        let integrals: Vec<_> = form.integrals_to(fidelity).collect();
        let patches = integrals.iter().map(|integral| Patch {
            cells: integral.patch.side(),
            indices: numbering.indices(integral.index),
            shape: integral.map.shape(integral.coefficients.symmetry, integral.coefficients.is_uniform()),
            coefficients: &integral.coefficients,
        });
        let indices = integrals.iter().map(|integral| numbering.indices(integral.index));
        let patches = patches.zip(goes_first(numbering.layout, indices));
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
            cells: CellOperator::in_two_parts(simd, element, patches, scale, numbering.layout.inner),
            robin: FaceMass::new(simd, element, faces, scale),
            matrices: form
                .matrices()
                .map(|(patch, matrix)| (numbering.indices(patch).to_vec(), entries(matrix)))
                .collect(),
            constraints: Constraints::new(simd, numbering),
        }
    }

    /// Adds the Robin terms alone, before hanging nodes are condensed.
    pub fn add_robin_terms(&self, x: &[T], y: &mut [T]) {
        self.robin.apply_add(x, y);
    }

    /// Sets `y` to this subdomain's part of the product, in the Dirichlet rows too. Fills the hanging nodes of `x`.
    pub fn apply(&self, x: &mut [T], y: &mut [T]) {
        self.apply_at_interface(x, y);
        self.add_interior(x, y, &Communicator::serial());
    }

    /// Completes the product after [`apply_at_interface`](Self::apply_at_interface), and meanwhile keeps the messages
    /// of `comm` moving.
    pub fn add_interior(&self, x: &[T], y: &mut [T], comm: &Communicator) {
        self.cells.add_rest(x, y, &|| comm.progress());
    }

    /// The first half of [`apply`](Self::apply), after which the shared entries of `y` are final.
    pub fn apply_at_interface(&self, x: &mut [T], y: &mut [T]) {
        self.constraints.expand(x);
        self.cells.apply_first(x, y);
        self.add_robin_terms(x, y);
        for (indices, entries) in &self.matrices {
            for (&index, column) in indices.iter().zip(entries.chunks(indices.len())) {
                y[index as usize] +=
                    indices.iter().zip(column).fold(T::ZERO, |sum, (&j, &entry)| sum + entry * x[j as usize]);
            }
        }
        self.constraints.condense(y);
    }
}
