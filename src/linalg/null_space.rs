//! The null spaces of singular matrices, and generalised inverses.
//!
//! A vector's energy is vᵀ A v / vᵀ D v, with D a diagonal, so nothing here depends on units. For each known null
//! vector, a constant or a rigid-body mode, one unknown is *pinned* to zero. Where there may be others, a *spring* on
//! every unknown makes the matrix A + ε D, which is definite. Watching the pivots instead is not safe, since a null
//! vector that is spread over many unknowns leaves a pivot that rounding makes large.

use super::{Analysis, Cholesky, ElementMatrix, Usage, column, column_mut, product, symmetric_eigen};
use crate::Result;
use faer::Mat;

/// The energy that rounding gives a null vector in one product.
const ROUNDING: f64 = 1e-14;
/// The same after an elimination, which gathers the rounding of thousands of entries. Anything softer counts as null.
/// This is also the ε of the springs.
const NEGLIGIBLE: f64 = 1e-11;

/// How little energy puts a mode into a null space.
#[derive(Clone, Copy)]
pub enum Cutoff {
    /// None that a factorisation would notice.
    Negligible,
    /// Far less than the smoothest deformation on a mesh of this dimension, which such a mode would drown in rounding.
    /// In cells of this `stretch`, the diagonal overstates that deformation's energy by its square.
    BelowStrain { dimension: usize, stretch: f64 },
    /// Less than that deformation.
    Strain { dimension: usize },
}

/// The combinations of given rigid-body modes that have little or no energy.
pub struct NullSpace {
    /// A column of weights for each combination, the softest first. Each has unit norm in the matrix's diagonal.
    pub weights: Mat<f64>,
    energies: Vec<f64>,
    /// Whether the matrix may have further null vectors, which are no rigid-body modes.
    may_have_more: bool,
}

impl NullSpace {
    /// That of a definite matrix.
    pub fn none() -> Self {
        Self { weights: Mat::new(), energies: Vec::new(), may_have_more: false }
    }

    /// Solves Zᵀ A Z w = λ Zᵀ D Z w for the `rigid_modes` Z, and keeps the w with λ up to the `cutoff`. `multiply`
    /// works on arrays of the length of `diagonal`, whose first entries are the rows of Z.
    pub fn find(
        rigid_modes: &Mat<f64>,
        diagonal: &[f64],
        cutoff: Cutoff,
        multiply: impl Fn(&mut [f64], &mut [f64]),
    ) -> Self {
        let (rows, count) = rigid_modes.shape();
        let masses =
            product(rigid_modes.transpose(), Mat::from_fn(rows, count, |i, j| diagonal[i] * rigid_modes[(i, j)]));
        let (values, vectors) = symmetric_eigen(&masses);
        // A few unknowns may not tell all modes apart.
        let distinct: Vec<usize> = (0..count).filter(|&j| values[j] > 10.0 * ROUNDING * values[count - 1]).collect();
        let normalized =
            Mat::from_fn(count, distinct.len(), |i, j| vectors[(i, distinct[j])] / values[distinct[j]].sqrt());
        let basis = product(rigid_modes, &normalized);
        let mut x = vec![0.0; diagonal.len()];
        let mut y = vec![0.0; diagonal.len()];
        let mut images = basis.clone();
        for j in 0..distinct.len() {
            x[..rows].copy_from_slice(column(&basis, j));
            multiply(&mut x, &mut y);
            column_mut(&mut images, j).copy_from_slice(&y[..rows]);
        }
        // The smoothest strain has an energy of about (h/H)².
        let strain = |dimension: usize| (rows as f64).powf(-2.0 / dimension as f64);
        let threshold = match cutoff {
            Cutoff::Negligible => NEGLIGIBLE,
            Cutoff::BelowStrain { dimension, stretch } => {
                NEGLIGIBLE.max(1e-2 * strain(dimension) / (stretch * stretch))
            }
            Cutoff::Strain { dimension } => strain(dimension),
        };
        let (mut energies, combinations) = symmetric_eigen(&product(basis.transpose(), images));
        energies.retain(|&energy| energy <= threshold);
        Self { weights: product(normalized, combinations.subcols(0, energies.len())), energies, may_have_more: false }
    }

    /// The same, for a matrix that may have further null vectors if `may_have_more`.
    pub fn and_more_if(&self, may_have_more: bool) -> Self {
        Self { weights: self.weights.clone(), energies: self.energies.clone(), may_have_more }
    }

    pub fn len(&self) -> usize {
        self.energies.len()
    }

    /// How many of the first combinations have no energy but rounding.
    pub fn exact_len(&self) -> usize {
        self.energies.partition_point(|&energy| energy <= ROUNDING)
    }

    /// The combinations at so many `rows`, given the rigid-body modes there.
    pub fn vectors(&self, rows: usize, rigid_modes: impl FnOnce() -> Mat<f64>) -> Mat<f64> {
        if self.len() == 0 { Mat::zeros(rows, 0) } else { product(rigid_modes(), &self.weights) }
    }

    /// A generalised inverse of the sum of the `elements`, on as many unknowns as `diagonal` has. That is what their
    /// stiffness is measured against. Unknowns that have none at all stay zero.
    pub fn factorize(
        &self,
        elements: &[ElementMatrix],
        diagonal: &[f64],
        rigid_modes: impl FnOnce() -> Mat<f64>,
    ) -> Result<Cholesky> {
        let analysis = Analysis::new(diagonal.len(), elements, |_| true);
        self.factorize_for((analysis, Usage::default()), elements, diagonal, rigid_modes)
    }

    /// The same after an `analysis` of all unknowns, for any `usage`.
    pub fn factorize_for(
        &self,
        (analysis, usage): (Analysis, Usage),
        elements: &[ElementMatrix],
        diagonal: &[f64],
        rigid_modes: impl FnOnce() -> Mat<f64>,
    ) -> Result<Cholesky> {
        let size = diagonal.len();
        let mut is_kept = vec![false; size];
        for ElementMatrix { indices, matrix } in elements {
            for (i, &index) in indices.iter().enumerate().filter(|&(_, &index)| (index as usize) < size) {
                is_kept[index as usize] |= matrix[(i, i)] != 0.0;
            }
        }
        for pin in pins(self.vectors(size, rigid_modes), diagonal) {
            is_kept[pin] = false;
        }
        let spring = |i: usize| if self.may_have_more { Self::spring(diagonal[i]) } else { 0.0 };
        Cholesky::of(analysis, elements, |i| is_kept[i].then(|| spring(i)), usage)
    }

    /// The ε D that [`factorize`](Self::factorize) adds to a diagonal entry against further null vectors. A matrix that
    /// is dense, or only iterated on, takes the same.
    pub fn spring(diagonal: f64) -> f64 {
        NEGLIGIBLE * diagonal
    }
}

/// Rows on which the null vectors are linearly independent, by Gram-Schmidt with pivoting. Rows with a large diagonal
/// are preferred, so that the pinned matrix is well conditioned.
fn pins(mut null_vectors: Mat<f64>, diagonal: &[f64]) -> Vec<usize> {
    let (rows, count) = null_vectors.shape();
    let mut pins = Vec::new();
    for _ in 0..count.min(rows) {
        let weight = |i: usize| diagonal[i] * null_vectors.row(i).iter().map(|x| x * x).sum::<f64>();
        let Some(pin) = (0..rows).filter(|i| !pins.contains(i)).max_by(|&a, &b| weight(a).total_cmp(&weight(b))) else {
            break;
        };
        let stopped = null_vectors.subrows(pin, 1).to_owned();
        let length_squared = stopped.squared_norm_l2();
        if length_squared == 0.0 {
            break;
        }
        null_vectors -= product(product(&null_vectors, stopped.transpose()), &stopped) / length_squared;
        pins.push(pin);
    }
    pins
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::diagonal_of;
    use std::sync::Arc;

    /// Two chains of springs that nothing holds or joins, in units that differ widely.
    fn chains(random: &mut fastrand::Rng) -> Vec<ElementMatrix> {
        let spring = |first: u32| {
            let stiffness = (0.5 + random.f64()) * if first < 20 { 1e12 } else { 1e-12 };
            let matrix = Mat::from_fn(2, 2, |i, j| if i == j { stiffness } else { -stiffness });
            ElementMatrix { indices: vec![first, first + 1], matrix: Arc::new(matrix) }
        };
        (0..39).filter(|&first| first != 19).map(spring).collect()
    }

    #[test]
    fn a_load_in_balance_is_solved_with_null_vectors_that_are_named_or_not() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20 {
            let elements = chains(&mut random);
            let mut matrix = Mat::<f64>::zeros(40, 40);
            for ElementMatrix { indices, matrix: own } in &elements {
                let first = indices[0] as usize;
                let mut block = matrix.submatrix_mut(first, first, 2, 2);
                block += &**own;
            }
            let multiply = |x: &mut [f64], y: &mut [f64]| {
                (0..40).for_each(|i| y[i] = (0..40).map(|j| matrix[(i, j)] * x[j]).sum());
            };
            let diagonal = diagonal_of(40, &elements);
            let constant = || Mat::from_fn(40, 1, |i, _| f64::from(i < 20));
            let named = NullSpace::find(&constant(), &diagonal, Cutoff::Negligible, multiply);
            assert_eq!((named.len(), named.exact_len()), (1, 1));

            let mut exact: Vec<f64> = (0..40).map(|_| random.f64()).collect();
            let mut load = vec![0.0; 40];
            multiply(&mut exact, &mut load);
            for null_space in [named.and_more_if(true), NullSpace::none().and_more_if(true)] {
                let mut solution = vec![0.0; 40];
                null_space.factorize(&elements, &diagonal, constant).unwrap().solve(&load, &mut solution);
                let offset = |i: usize| solution[i] - exact[i];
                assert!((0..40).all(|i| (offset(i) - offset(i / 20 * 20)).abs() < 1e-7 && offset(i).abs() < 1.01));
            }
        }
    }
}
