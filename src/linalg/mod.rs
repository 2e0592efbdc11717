//! Krylov methods, eigenpairs, sparse Cholesky factorisation and small dense algebra.

mod blocks;
mod cg;
mod cholesky;
mod columns;
mod condensed;
mod dense;
mod dissection;
mod eigen;
mod gmres;
mod gram;
mod graph;
mod krylov;
mod lobpcg;
mod null_space;
mod rows;
mod sparse;
mod tridiagonal;

use crate::Communicator;
use crate::comm::{GlobalSum, Sums};
use crate::space::{Sharing, Vector};
pub use blocks::BlockFactor;
pub use cg::iterations_for;
pub use cholesky::{Analysis, Cholesky, Usage};
pub use dense::{
    column, column_mut, definite_inverse, generalized_eigen, inverse, orthonormal_basis, product, pseudo_inverse,
    square_root, symmetric_eigen,
};
pub use dissection::cheapest_cut;
pub use eigen::Pencil;
use faer::Mat;
pub use graph::Coupling;
pub use krylov::{Iteration, Krylov, KrylovMethod, KrylovWork, Observer, Outcome, Status, Target};
pub use lobpcg::{Eigenpairs, Eigenproblem, vectors_for};
pub use null_space::{Cutoff, NullSpace};
use octoform_kernels::{Real, Simd};
use rayon::prelude::*;
pub use rows::{RowSums, SparseRows};
pub use sparse::SymmetricMatrix;
use std::sync::Arc;
pub use tridiagonal::Tridiagonal;

/// A symmetric positive definite matrix that is spread over subdomains.
pub trait LinearOperator: Sync {
    fn sharing(&self) -> &Sharing;

    /// Sets `y` to A `x`, and adds this rank's terms of `x`ᵀ A `x` to `energy` while they are in cache. May change the
    /// scratch entries of `x`. Collective.
    fn multiply(&self, x: &mut Vector, y: &mut Vector, energy: Option<&GlobalSum<1>>);

    /// The product alone, which needs no reduction.
    fn apply(&self, x: &mut Vector, y: &mut Vector) {
        self.multiply(x, y, None);
    }

    /// The product, and `x`ᵀ A `x`.
    fn apply_with_energy(&self, x: &mut Vector, y: &mut Vector) -> f64 {
        let energy = GlobalSum::default();
        self.multiply(x, y, Some(&energy));
        energy.total(self.sharing().comm())[0]
    }
}

/// An approximate inverse of a [`LinearOperator`].
pub trait Preconditioner: Send + Sync {
    /// Sets the free entries of `z` from those of `r`, and its Dirichlet entries to zero. Collective.
    fn apply(&self, r: &Vector, z: &mut Vector);

    /// The same, while the terms of `sums` are added up. Returns their totals.
    fn apply_and_sum<'a>(&self, comm: &Communicator, r: &Vector, z: &mut Vector, sums: &'a mut Sums) -> &'a [f64] {
        sums.reduce_while(comm, || self.apply(r, z))
    }

    /// Takes the next direction of conjugate gradients from the preconditioned `r`. One that has z in arrays of its own
    /// need not write it to `z`, which saves two passes over memory.
    fn redirect(&self, r: &Vector, z: &mut Vector, Direction { simd, sharing, p, momentum }: Direction<'_>) {
        self.apply(r, z);
        if let Some(beta) = momentum(&|i| dot(simd, &r[i][..sharing.layouts()[i].owned], &z[i])) {
            scale_and_add(simd, sharing, p, beta, z);
        }
    }

    /// Itself, if it solves exactly inside its subdomains. All ranks give the same answer.
    fn inner_solves(&self) -> Option<&dyn InnerSolves> {
        None
    }
}

/// Exact solves for the inner entries I of subdomains.
pub trait InnerSolves {
    /// Sets z_I = A_II⁻¹ r_I in the subdomains that have an interface, and all other entries to zero.
    fn solve_inside(&self, r: &Vector, z: &mut Vector);
}

/// The search direction of conjugate gradients, which becomes z + β p.
pub struct Direction<'a> {
    pub simd: Simd,
    pub sharing: &'a Sharing,
    pub p: &'a mut Vector,
    /// Gives β from the terms of rᵀ z, or `None` if the iteration has ended and `p` must stay. It is zero in the first
    /// step, when `p` must not be read. Collective.
    pub momentum: &'a mut dyn FnMut(Terms<'_>) -> Option<f64>,
}

/// Each subdomain's term of a sum.
pub type Terms<'a> = &'a (dyn Fn(usize) -> f64 + Sync);

/// A small symmetric matrix, and the unknowns that it couples. Equal cells share their matrix.
#[derive(Clone)]
pub struct ElementMatrix {
    pub indices: Vec<u32>,
    pub matrix: Arc<Mat<f64>>,
}

/// The diagonal of the sum of the `elements`, on the unknowns below `size`.
pub fn diagonal_of(size: usize, elements: &[ElementMatrix]) -> Vec<f64> {
    let mut diagonal = vec![0.0; size];
    for ElementMatrix { indices, matrix } in elements {
        for (i, &index) in indices.iter().enumerate().filter(|&(_, &index)| (index as usize) < size) {
            diagonal[index as usize] += matrix[(i, i)];
        }
    }
    diagonal
}

/// The inner product over the length of `a`, added in an order that is fixed and that SIMD can follow.
pub fn dot<T: Real, U: Real>(simd: Simd, a: &[T], b: &[U]) -> f64 {
    const WAYS: usize = 16;
    simd.vectorize(
        #[inline(always)]
        || {
            let (a_chunks, a_rest) = a.as_chunks::<WAYS>();
            let (b_chunks, b_rest) = b[..a.len()].as_chunks::<WAYS>();
            let mut sums = [0.0; WAYS];
            for (a, b) in a_chunks.iter().zip(b_chunks) {
                for way in 0..WAYS {
                    sums[way] += a[way].to_f64() * b[way].to_f64();
                }
            }
            sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a.to_f64() * b.to_f64()).sum::<f64>()
        },
    )
}

/// The least and the largest of some finite numbers, in an order that SIMD can follow.
pub fn extremes(values: &[f64]) -> [f64; 2] {
    let (chunks, rest) = values.as_chunks::<8>();
    let (mut least, mut most) = ([values[0]; 8], [values[0]; 8]);
    let mut widen = |chunk: &[f64]| {
        for ((least, most), &x) in least.iter_mut().zip(&mut most).zip(chunk) {
            (*least, *most) = (if x < *least { x } else { *least }, if x > *most { x } else { *most });
        }
    };
    chunks.iter().for_each(|chunk| widen(chunk));
    widen(rest);
    [least.into_iter().fold(values[0], f64::min), most.into_iter().fold(values[0], f64::max)]
}

/// `y += factor * x`, over the length of `y`.
pub fn add_scaled<T: Real>(simd: Simd, y: &mut [f64], factor: f64, x: &[T]) {
    simd.vectorize(|| y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x.to_f64()));
}

/// The inner product of two vectors' free entries. Collective.
pub fn inner_product(simd: Simd, sharing: &Sharing, a: &Vector, b: &Vector) -> f64 {
    sharing.total((a, b, sharing.layouts()).into_par_iter().map(|(a, b, layout)| [dot(simd, &a[..layout.owned], b)]))[0]
}

/// `y += factor * x` on the free entries.
pub fn add_scaled_vector(simd: Simd, sharing: &Sharing, y: &mut Vector, factor: f64, x: &Vector) {
    (y, x, sharing.layouts())
        .into_par_iter()
        .for_each(|(y, x, layout)| add_scaled(simd, &mut y[..layout.free], factor, x));
}

/// `y = x + factor * y` on the free entries. With a zero factor `y` is not read.
fn scale_and_add(simd: Simd, sharing: &Sharing, y: &mut Vector, factor: f64, x: &Vector) {
    (y, x, sharing.layouts()).into_par_iter().for_each(|(y, x, layout)| match factor {
        0.0 => y[..layout.free].copy_from_slice(&x[..layout.free]),
        _ => simd.vectorize(|| y[..layout.free].iter_mut().zip(x).for_each(|(y, x)| *y = x + factor * *y)),
    });
}

/// Sets the free entries to the `draw`-th fixed [`noise`], and the others to zero. Collective.
pub fn fill_with_noise(sharing: &Sharing, draw: u32, vector: &mut Vector) {
    let fill = |i: usize, array: &mut Vec<f64>| {
        let (owned, rest) = array.split_at_mut(sharing.layouts()[i].owned);
        let series = sharing.index(i) ^ draw.wrapping_mul(0x9e37_79b9);
        owned.iter_mut().enumerate().for_each(|(j, x)| *x = noise(series, j));
        rest.fill(0.0);
    };
    sharing.sum_between(vector, fill, |array, shared| &mut array[shared], |_, _| {});
}

/// A fixed number between -1 and 1 that looks random.
#[inline(always)]
pub fn noise(series: u32, index: usize) -> f64 {
    // Words of 32 bits have SIMD products. The rounds are MurmurHash3's finaliser.
    let mut word = (index as u32 + 1).wrapping_mul(0x9e37_79b9) ^ series.wrapping_mul(0x7feb_352d);
    for (shift, factor) in [(16, 0x85eb_ca6b_u32), (13, 0xc2b2_ae35)] {
        word = (word ^ word >> shift).wrapping_mul(factor);
    }
    f64::from((word ^ word >> 16) as i32) * (1.0 / f64::from(i32::MAX))
}
