//! A bound on the largest eigenvalue of D⁻¹ A, from single cells.
//!
//! If each cell's matrix is at most λ times its diagonal, so is their sum. On boxes that bound is reached, since mirror
//! images of the cell's own mode fill the mesh.

use super::patch_cache::PatchCache;
use super::rule::Rule;
use super::{Fidelity, Form};
use crate::base::vec3::{Vec3, per_axis};
use crate::linalg::{Tridiagonal, noise};
use octoform_kernels::{Element, LineMatrix, Shape, Symmetry, TensorProduct};

/// The top of a cell's spectrum has few distinct values, so these steps give it to three digits.
const LANCZOS_STEPS: usize = 24;
/// With more shapes of cell than this, measuring them costs as much as measuring the whole.
const MOST_SHAPES: usize = 8;

impl Form {
    /// The bound for the approximate operator, if that is a scalar diffusion on boxes and nothing else.
    pub fn largest_cell_eigenvalue(&self) -> Option<f64> {
        let has_hanging_nodes = self.numbering.layout.dirichlet + 1 < self.numbering.layout.length;
        if has_hanging_nodes || !self.robin.is_empty() || self.matrices().next().is_some() {
            return None;
        }
        let (mut largest, mut shapes, mut known) = (1.0f64, 0, PatchCache::<f64>::default());
        for integral in self.integrals_to(Fidelity::Approximate) {
            let tensor = &integral.coefficients;
            let is_plain = tensor.is_cellwise_scalar() && !tensor.has_values();
            let (true, Shape::Box(edges)) = (is_plain, integral.map.shape(Symmetry::Scalar, false)) else {
                return None;
            };
            let measure =
                |eigenvalue: &mut f64| (*eigenvalue, shapes) = (of_box(self.numbering.element, edges), shapes + 1);
            largest = largest.max(*known.get(0, &integral.map, Some(Default::default()), measure));
            if shapes > MOST_SHAPES {
                return None;
            }
        }
        Some(largest)
    }
}

/// By the Lanczos process on the sum over the axes of K ⊗ M ⊗ M / h².
fn of_box(element: Element, edges: Vec3) -> f64 {
    let (rule, n, size) = (Rule::of(element.degree, 0, 0), element.degree + 1, element.lattice(1).nodes());
    let gram = |table: &LineMatrix<f64>, is_diagonal: bool| {
        let entry = |i: usize, j: usize| (0..n).map(|q| rule.weights[q] * table.get(q, i) * table.get(q, j)).sum();
        LineMatrix::from_fn(n, n, |i, j| if is_diagonal && i != j { 0.0 } else { entry(i, j) })
    };
    let mut product = TensorProduct::default();
    let mut multiply = |[mass, stiffness]: &[LineMatrix<f64>; 2], x: &[f64]| {
        let mut y = vec![0.0; size];
        for axis in 0..element.dimension {
            let matrices = per_axis(|other| if other == axis { stiffness } else { mass });
            let term = product.apply(&matrices[..element.dimension], 1, x);
            y.iter_mut().zip(term).for_each(|(y, term)| *y += term * (edges[0] / edges[axis]).powi(2));
        }
        y
    };
    let [matrices, diagonals] =
        [false, true].map(|is_diagonal| [&rule.values, &rule.slopes].map(|table| gram(table, is_diagonal)));
    let diagonal = multiply(&diagonals, &vec![1.0; size]);
    let inner = |a: &[f64], b: &[f64]| (0..size).map(|i| a[i] * diagonal[i] * b[i]).sum::<f64>();
    let (mut previous, mut current) =
        (vec![0.0; size], (0..size).map(|i| noise(0, i) / diagonal[i].sqrt()).collect::<Vec<_>>());
    let (mut tridiagonal, mut last_rho, mut steps) = (Tridiagonal::default(), f64::INFINITY, 0);
    while steps < LANCZOS_STEPS {
        let rho = inner(&current, &current);
        if last_rho.is_finite() && rho < 1e-12 * last_rho {
            break;
        }
        let image: Vec<f64> = multiply(&matrices, &current).iter().zip(&diagonal).map(|(y, d)| y / d).collect();
        let (alpha, beta) = (inner(&current, &image) / rho, rho / last_rho);
        tridiagonal.push(alpha, beta);
        (0..size).for_each(|i| previous[i] = image[i] - alpha * current[i] - beta * previous[i]);
        std::mem::swap(&mut previous, &mut current);
        (last_rho, steps) = (rho, steps + 1);
    }
    tridiagonal.eigenvalue(steps - 1)
}
