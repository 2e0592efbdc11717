//! The lowest eigenpairs of A x = λ M x, by Knyazev's locally optimal block preconditioned conjugate gradients.
//!
//! The basis has the columns [Z X P W]: known null vectors, the iterates, their last steps, and their preconditioned
//! residuals. Z, X and P stay orthonormal in M, as in Hetmaniuk and Lehoucq. Their products with A and M are made again
//! when they are needed, which takes a third of the memory, and lets no rounding pile up in them.

use super::columns::Columns;
use super::gram::{DEPENDENT, less_overlaps, new_directions, orthonormalizer};
use super::{
    LinearOperator, Status, add_scaled_vector, fill_with_noise, inner_product, orthonormal_basis, product,
    symmetric_eigen,
};
use crate::comm::Sums;
use crate::space::Vector;
use faer::Mat;
use octoform_kernels::Simd;
use std::ops::Range;

/// The products of so many columns go into one dense product and one reduction.
const BATCH: usize = 8;
/// After so many iterations, the matrix of X is computed afresh.
const REFRESH: usize = 30;
/// An eigenvalue's error is rᵀ A⁻¹ r over the relative gap to the first one beyond the block, which is taken as this.
const USUAL_GAP: f64 = 0.1;

pub struct Eigenproblem<'a> {
    pub simd: Simd,
    pub stiffness: &'a dyn LinearOperator,
    /// Sets its second vector to M times the first, whose scratch entries it may change. Collective.
    pub mass: &'a dyn Fn(&mut Vector, &mut Vector),
    /// Sets its second vector to about A⁻¹ times the first, which it may change. Collective.
    pub precondition: &'a mut dyn FnMut(&mut Vector, &mut Vector),
    /// A basis of A's null space.
    pub null_vectors: Vec<&'a Vector>,
    /// With those.
    pub count: usize,
    /// Of the eigenvalues' relative error.
    pub tolerance: f64,
    pub max_iterations: usize,
}

pub struct Eigenpairs {
    pub status: Status,
    pub values: Vec<f64>,
    /// Orthonormal in M.
    pub vectors: Vec<Vector>,
    /// The largest estimated error before the first iteration, and after each.
    pub errors: Vec<f64>,
}

/// The iterates for so many eigenpairs. A few more keep the last ones away from the rest of the spectrum.
fn block_size(wanted: usize) -> usize {
    if wanted == 0 { 0 } else { wanted + wanted.div_ceil(4).max(2) }
}

/// The vectors that it takes to find so many eigenpairs.
pub fn vectors_for(count: usize) -> usize {
    3 * block_size(count) + BATCH + 4
}

struct Search<'a> {
    problem: Eigenproblem<'a>,
    basis: Columns<'a>,
    images: Columns<'a>,
    /// The columns of Z, X, P and W.
    sizes: [usize; 4],
    /// What X is to have.
    block: usize,
    /// [X P]ᵀ A [X P].
    projected: Mat<f64>,
    /// For each of X, as last measured.
    errors: Vec<f64>,
    vectors: [Vector; 3],
    sums: Sums,
    /// The random vectors so far.
    drawn: u32,
}

impl<'a> Eigenproblem<'a> {
    /// `observe` gets each iteration's number and error. Collective.
    pub fn solve(self, mut observe: impl FnMut(usize, f64)) -> Eigenpairs {
        let (sharing, nulls) = (self.stiffness.sharing(), self.null_vectors.len());
        let wanted = self.count.saturating_sub(nulls);
        let block = block_size(wanted).min((sharing.free_unknowns() as usize).saturating_sub(nulls));
        let mut search = Search {
            basis: Columns::zeros(sharing, nulls + 3 * block),
            images: Columns::zeros(sharing, BATCH),
            sizes: [0; 4],
            block,
            projected: Mat::new(),
            errors: Vec::new(),
            vectors: [(); 3].map(|()| sharing.zeros()),
            sums: Sums::default(),
            drawn: 0,
            problem: self,
        };
        search.start();
        let (mut errors, mut is_fresh) = (Vec::new(), true);
        let status = loop {
            if wanted == 0 {
                break Status::Converged;
            }
            let active = search.add_residuals();
            let error = (0..wanted).map(|j| search.errors.get(j).copied().unwrap_or(1.0)).fold(0.0, f64::max);
            // An iterate that has converged is no longer measured, so all are checked once more at the end.
            if error <= search.problem.tolerance && !is_fresh {
                search.refresh();
                is_fresh = true;
                continue;
            }
            observe(errors.len(), error);
            errors.push(error);
            if error <= search.problem.tolerance {
                break Status::Converged;
            } else if !error.is_finite() {
                break Status::Breakdown;
            } else if errors.len() > search.problem.max_iterations {
                break Status::IterationLimit;
            }
            search.rayleigh_ritz(&active);
            is_fresh = errors.len() % REFRESH == 0;
            if is_fresh {
                search.refresh();
            }
        };
        search.into_pairs(status, errors)
    }
}

#[derive(Clone, Copy)]
enum Matrix {
    Stiffness,
    Mass,
}

impl Search<'_> {
    /// The columns of W.
    fn new_columns(&self) -> Range<usize> {
        let [nulls, iterates, steps, new] = self.sizes;
        nulls + iterates + steps..nulls + iterates + steps + new
    }

    /// Adds the first of the vectors to W.
    fn push(&mut self) {
        self.basis.set(self.new_columns().end, &self.vectors[0]);
        self.sizes[3] += 1;
    }

    /// Sets the first of the vectors to noise.
    fn draw(&mut self) {
        fill_with_noise(self.problem.stiffness.sharing(), self.drawn, &mut self.vectors[0]);
        self.drawn += 1;
    }

    /// Makes Z orthonormal, and takes X from smoothed noise.
    fn start(&mut self) {
        let nulls = self.problem.null_vectors.len();
        self.problem.null_vectors.iter().enumerate().for_each(|(j, vector)| self.basis.set(j, vector));
        self.sizes[3] = nulls;
        let masses = self.products(Matrix::Mass, nulls);
        let weights = orthonormalizer(&masses);
        self.basis.combine(0..weights.ncols(), &weights);
        self.sizes = [weights.ncols(), 0, 0, 0];
        for _ in 0..self.block {
            self.draw();
            let [x, image, _] = &mut self.vectors;
            (self.problem.mass)(x, image);
            (self.problem.precondition)(image, x);
            self.push();
        }
        self.rayleigh_ritz(&[]);
    }

    /// Sᵀ B W, for the first so many columns S of the basis.
    fn products(&mut self, matrix: Matrix, rows: usize) -> Mat<f64> {
        let new = self.new_columns();
        let mut products = Mat::zeros(rows, new.len());
        for first in (0..new.len()).step_by(BATCH).filter(|_| rows > 0) {
            let count = BATCH.min(new.len() - first);
            for j in 0..count {
                let [x, image, _] = &mut self.vectors;
                self.basis.get(new.start + first + j, x);
                match matrix {
                    Matrix::Stiffness => self.problem.stiffness.apply(x, image),
                    Matrix::Mass => (self.problem.mass)(x, image),
                }
                self.images.set(j, image);
            }
            self.basis.inner_products(&self.images, products.subcols_mut(first, count), &mut self.sums);
        }
        products
    }

    /// Measures the iterates that have not converged, and makes W from their residuals. Returns those that still have
    /// not.
    fn add_residuals(&mut self) -> Vec<usize> {
        let (simd, sharing, tolerance) = (self.problem.simd, self.problem.stiffness.sharing(), self.problem.tolerance);
        let mut active = Vec::new();
        for j in 0..self.sizes[1] {
            if self.errors[j] <= tolerance {
                continue;
            }
            let ([x, residual, weighted], value) = (&mut self.vectors, self.projected[(j, j)]);
            self.basis.get(self.sizes[0] + j, x);
            self.problem.stiffness.apply(x, residual);
            (self.problem.mass)(x, weighted);
            add_scaled_vector(simd, sharing, residual, -value, weighted);
            (self.problem.precondition)(residual, x);
            let error = (inner_product(simd, sharing, residual, x) / (USUAL_GAP * value)).abs();
            self.errors[j] = if error.is_nan() { f64::INFINITY } else { error };
            if error > tolerance {
                active.push(j);
                self.push();
            }
        }
        // The start leaves X short where the block is nearly the whole space.
        for _ in self.sizes[1]..self.block {
            self.draw();
            self.push();
        }
        active
    }

    /// Takes the best X from the whole basis, and P from the steps of the `active` iterates.
    fn rayleigh_ritz(&mut self, active: &[usize]) {
        let (new, nulls) = (self.new_columns(), self.sizes[0]);
        let (known, old) = (new.start, new.start - nulls);
        // W loses its share of the others first, since the matrix of the rest would be lost in rounding.
        let overlaps = self.products(Matrix::Mass, known);
        if known > 0 {
            self.basis.combine(new.clone(), &less_overlaps(&overlaps));
        }
        let (masses, stiffnesses) = (self.products(Matrix::Mass, new.end), self.products(Matrix::Stiffness, new.end));
        let directions = new_directions(&masses, known);

        // The orthonormal basis [X P W], in terms of the columns.
        let size = old + directions.ncols();
        let trial =
            Mat::from_fn(
                new.end,
                size,
                |i, j| if j < old { f64::from(i == nulls + j) } else { directions[(i, j - old)] },
            );
        let whole = Mat::from_fn(new.end, new.end, |i, j| match (i.min(j), i.max(j)) {
            (low, high) if high >= known => stiffnesses[(low, high - known)],
            (low, high) if low >= nulls => self.projected[(low - nulls, high - nulls)],
            _ => 0.0,
        });
        let projected = product(trial.transpose(), product(&whole, &trial));
        let (_, vectors) = symmetric_eigen(&projected);

        // The old iterates' parts beyond the new ones span the steps (Duersch, Shao, Yang and Gu).
        let iterates = self.block.min(size);
        let beyond = vectors.subcols(iterates, size - iterates);
        let step = |&j: &usize| {
            let length = beyond.row(j).norm_l2().max(f64::MIN_POSITIVE);
            beyond.row(j).iter().map(|x| x / length).collect()
        };
        let steps = orthonormal_basis(active.iter().map(step), DEPENDENT);
        let steps = product(beyond, Mat::from_fn(size - iterates, steps.len(), |i, j| steps[j][i]));
        let kept = iterates + steps.ncols();
        let weights =
            Mat::from_fn(size, kept, |i, j| if j < iterates { vectors[(i, j)] } else { steps[(i, j - iterates)] });
        self.projected = product(weights.transpose(), product(&projected, &weights));
        self.basis.combine(nulls..nulls + kept, &product(&trial, &weights));
        self.sizes = [nulls, iterates, steps.ncols(), 0];
        self.errors.resize(iterates, f64::INFINITY);
    }

    /// Starts over from X alone, with new products.
    fn refresh(&mut self) {
        self.sizes = [self.sizes[0], 0, 0, self.sizes[1]];
        self.errors.clear();
        self.rayleigh_ritz(&[]);
    }

    fn into_pairs(mut self, status: Status, errors: Vec<f64>) -> Eigenpairs {
        let count = self.problem.count.min(self.sizes[0] + self.sizes[1]);
        self.basis.truncate(count);
        let pair = |j: usize| {
            let mut vector = self.problem.stiffness.sharing().zeros();
            self.basis.get(j, &mut vector);
            let value = match j.checked_sub(self.sizes[0]) {
                Some(j) => self.projected[(j, j)],
                None => self.problem.stiffness.apply_with_energy(&mut vector, &mut self.vectors[0]),
            };
            (value.max(0.0), vector)
        };
        let (values, vectors) = (0..count).map(pair).unzip();
        Eigenpairs { status, values, vectors, errors }
    }
}
