//! Cell matrices, written out plainly. They feed the direct solvers, and are the reference that tests the fast kernels.

use super::Form;
use super::form::{RobinFace, Term};
use super::patch_cache::{PatchCache, uniform_values};
use super::rule::Rule;
use super::tensor::{PullBack, VALUE, slots};
use crate::forest::Cell;
use crate::linalg::{ElementMatrix, column, column_mut, product};
use crate::mesh::{Entity, Map};
use crate::space::{refinement_matrix, slice_of};
use faer::Mat;
use octoform_kernels::basis::Lagrange;
use octoform_kernels::{Coefficients, Element, Lattice, packed};
use std::borrow::Cow;
use std::sync::Arc;

/// Computes the matrices of one form's cells.
pub struct Assembler<'a> {
    form: &'a Form,
    basis: Basis,
    /// The last cell's patch, and its tensor.
    patch: Option<(usize, Cow<'a, Coefficients>)>,
    last: PatchCache<Option<Arc<Mat<f64>>>>,
}

/// The basis functions at a cell's Gauss points, with a row for each point and a column for each function.
struct Basis {
    element: Element,
    /// The derivatives along each axis, one block of rows below the other, and then the values.
    slots: Mat<f64>,
    on_face: Mat<f64>,
}

impl Form {
    /// The cell matrices along the curve, with hanging nodes eliminated.
    pub fn elements(&self) -> Vec<ElementMatrix> {
        let numbering = &*self.numbering;
        let mut assembler = Assembler::new(self);
        let working = numbering.patches.iter().zip(&self.terms).filter(|(_, term)| !matches!(term, Term::Nothing));
        let mut cells: Vec<Cell> = working.flat_map(|(patch, _)| patch.cells()).collect();
        cells.sort();
        let rows = numbering.constraint_rows();
        let first_hanging = numbering.layout.dirichlet as u32;
        let element = |cell: Cell| {
            let indices = numbering.indices_of(cell.into());
            let matrix = assembler.matrix(cell)?;
            if indices.iter().all(|&index| index < first_hanging) {
                return Some(ElementMatrix { indices, matrix });
            }
            let row =
                |index: u32| index.checked_sub(first_hanging).map_or(vec![(index, 1.0)], |i| rows[i as usize].clone());
            let mut masters: Vec<u32> =
                indices.iter().flat_map(|&index| row(index)).map(|(master, _)| master).collect();
            masters.sort_unstable();
            masters.dedup();
            let mut weights = Mat::zeros(indices.len(), masters.len());
            for (i, &index) in indices.iter().enumerate() {
                for (master, weight) in row(index) {
                    weights[(i, masters.partition_point(|&m| m < master))] += weight;
                }
            }
            Some(ElementMatrix {
                indices: masters,
                matrix: Arc::new(product(weights.transpose(), product(&*matrix, &weights))),
            })
        };
        cells.into_iter().filter_map(element).collect()
    }
}

impl<'a> Assembler<'a> {
    pub fn new(form: &'a Form) -> Self {
        Self { form, basis: Basis::new(form.numbering.element), patch: None, last: PatchCache::default() }
    }

    /// The matrix of a cell on its own lattice, if this subdomain works on the cell.
    pub fn matrix(&mut self, cell: Cell) -> Option<Arc<Mat<f64>>> {
        let (form, element) = (self.form, self.basis.element);
        let index = form.numbering.patches_meeting(cell.into()).next()?;
        let material = match &form.terms[index] {
            Term::Integral(material) => material,
            Term::Matrix(matrix) => return Some(Arc::new(Mat::clone(matrix))),
            Term::Nothing => return None,
        };
        let patch = form.numbering.patches[index];
        let map = cell.map(&form.mesh);
        if self.patch.as_ref().is_none_or(|(last, _)| *last != index) {
            let of_patch = (patch.depth > 0).then(|| patch.root.map(&form.mesh));
            self.patch = Some((index, form.weak_form(patch, of_patch.as_ref().unwrap_or(&map), material)));
        }
        let coefficients = &*self.patch.as_ref()?.1;
        let offset = patch.root.offset_of(cell);
        let in_patch = |axes: &[usize], q: usize| {
            let n = element.degree + 1;
            axes.iter()
                .enumerate()
                .map(|(j, &axis)| (offset[axis] * n + q / n.pow(j as u32) % n) * (patch.side() * n).pow(j as u32))
                .sum()
        };
        let at = |q: usize| in_patch(&[0, 1, 2][..element.dimension], q);
        let integrate =
            |matrix: &mut Option<_>| *matrix = Some(Arc::new(mirrored(self.basis.integrate(&map, coefficients, at))));
        let mut matrix = self.last.get(0, &map, uniform_values(coefficients), integrate).clone()?;
        for RobinFace { face, weights, .. } in form.robin_faces(index).iter().filter(|robin| cell.touches(robin.face)) {
            let axes: Vec<usize> = Entity::face(*face).axes(element.dimension).collect();
            self.basis.add_face_mass(*face, |q| weights[in_patch(&axes, q)], Arc::make_mut(&mut matrix));
        }
        Some(matrix)
    }
}

impl Basis {
    fn new(element: Element) -> Self {
        let rule = Rule::of(element.degree, 0, 0);
        let n = element.degree + 1;
        let dense = [&rule.values, &rule.slopes].map(|matrix| Mat::from_fn(n, n, |q, i| matrix.get(q, i)));
        let tensor = |dimension: usize, derivative: Option<usize>| {
            let lattice = Lattice { dimension, side: n, components: 1 };
            Mat::from_fn(lattice.nodes(), lattice.nodes(), |q, i| {
                let (q, i) = (lattice.coordinates(q), lattice.coordinates(i));
                (0..dimension).map(|axis| dense[usize::from(derivative == Some(axis))][(q[axis], i[axis])]).product()
            })
        };
        let blocks: Vec<Mat<f64>> =
            (0..element.dimension).map(Some).chain([None]).map(|axis| tensor(element.dimension, axis)).collect();
        let n = blocks[0].nrows();
        let slots = Mat::from_fn(n * blocks.len(), n, |row, node| blocks[row / n][(row % n, node)]);
        Self { element, slots, on_face: tensor(element.dimension - 1, None) }
    }

    /// The upper triangle of Bᵀ D B, where B holds the slots of the basis functions and D the pulled-back tensor.
    /// `in_patch` gives the coefficients' index for a point of the cell.
    fn integrate(&self, map: &Map, coefficients: &Coefficients, in_patch: impl Fn(usize) -> usize) -> Mat<f64> {
        let Element { dimension, components, degree } = self.element;
        let n = self.slots.ncols();
        let count = slots(dimension, coefficients).count();
        let slot = |block: usize| if block == dimension { VALUE } else { block };
        // A row for each slot of the test function and point, and a column for each pair of components and trial slot.
        let mut tensor = Mat::<f64>::zeros(count * n, packed(components, 0) * count);
        Rule::of(degree, 0, 0).volume(dimension).for_each(map, |q, weight, jacobian| {
            let pull_back = PullBack::new(coefficients, in_patch(q), weight, jacobian);
            for (trial, j) in (0..count).flat_map(|trial| (0..components).map(move |j| (trial, j))) {
                let factor = pull_back.column(slot(trial), j);
                for (test, i) in (0..count).flat_map(|test| (0..=j).map(move |i| (test, i))) {
                    tensor[(test * n + q, packed(i, j) * count + trial)] = factor(slot(test), i);
                }
            }
        });
        let mut fluxes = Mat::<f64>::zeros(count * n, packed(components, 0) * n);
        for index in 0..fluxes.ncols() {
            for (trial, shapes) in column(&self.slots, index % n).chunks(n).take(count).enumerate() {
                let factors = column(&tensor, index / n * count + trial);
                for (fluxes, factors) in column_mut(&mut fluxes, index).chunks_mut(n).zip(factors.chunks(n)) {
                    fluxes
                        .iter_mut()
                        .zip(factors)
                        .zip(shapes)
                        .for_each(|((flux, factor), shape)| *flux += factor * shape);
                }
            }
        }
        let blocks = product(self.slots.subrows(0, count * n).transpose(), fluxes);
        let mut matrix = Mat::zeros(n * components, n * components);
        for (i, j) in (0..components).flat_map(|j| (0..=j).map(move |i| (i, j))) {
            for (a, b) in (0..n).flat_map(|b| (0..n).map(move |a| (a, b))).filter(|&(a, b)| i < j || a <= b) {
                let [row, column] = [a * components + i, b * components + j];
                matrix[(row.min(column), row.max(column))] = blocks[(a, packed(i, j) * n + b)];
            }
        }
        matrix
    }

    fn add_face_mass(&self, face: usize, weight: impl Fn(usize) -> f64, matrix: &mut Mat<f64>) {
        let all: Vec<usize> = (0..matrix.nrows()).collect();
        let nodes = slice_of(&all, self.element.lattice(1), Entity::face(face));
        let mass = weighted_gram(&self.on_face, weight);
        for (j, &column) in nodes.iter().enumerate() {
            nodes.iter().enumerate().for_each(|(i, &row)| matrix[(row, column)] += mass[(i, j)]);
        }
    }
}

/// Copies the upper triangle to the lower, so that equal cells can share one matrix whichever half is read.
fn mirrored(mut matrix: Mat<f64>) -> Mat<f64> {
    for j in 0..matrix.ncols() {
        (0..j).for_each(|i| matrix[(j, i)] = matrix[(i, j)]);
    }
    matrix
}

/// Bᵀ W B for a diagonal W.
fn weighted_gram(basis: &Mat<f64>, weight: impl Fn(usize) -> f64) -> Mat<f64> {
    product(
        basis.transpose(),
        Mat::from_fn(basis.nrows(), basis.ncols(), |row, column| weight(row) * basis[(row, column)]),
    )
}

/// The matrix that a child's matrix gives its parent.
pub fn galerkin_in_parent(element: Element, child: Cell, matrix: &Mat<f64>) -> Mat<f64> {
    let halves = refinement_matrix(element.degree);
    let first = |axis: usize| (child.child_index() >> axis & 1) * element.degree;
    galerkin([element; 2], matrix, |axis, fine, coarse| halves.get(first(axis) + fine, coarse))
}

/// The matrix that a cell's matrix gives the same cell at a lower `degree`.
pub fn galerkin_at_degree(element: Element, degree: usize, matrix: &Mat<f64>) -> Mat<f64> {
    let values = Lagrange::lobatto(degree).values_at(&Lagrange::lobatto(element.degree).nodes);
    galerkin([element, Element { degree, ..element }], matrix, |_, fine, coarse| values.get(fine, coarse))
}

/// Pᵀ A P, where P interpolates from the second element to the first, by `weight(axis, fine node, coarse node)`.
fn galerkin(elements: [Element; 2], matrix: &Mat<f64>, weight: impl Fn(usize, usize, usize) -> f64) -> Mat<f64> {
    let [fine, coarse] = elements.map(|element| element.lattice(1));
    let components = fine.components;
    let weights = Mat::from_fn(fine.values(), coarse.values(), |row, column| {
        let (to, from) = (fine.coordinates(row / components), coarse.coordinates(column / components));
        let along = |axis: usize| weight(axis, to[axis], from[axis]);
        if row % components == column % components { (0..fine.dimension).map(along).product() } else { 0.0 }
    });
    product(weights.transpose(), product(matrix, &weights))
}
