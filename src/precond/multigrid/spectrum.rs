//! The largest eigenvalue of a level's matrix, preconditioned by its diagonal or its blocks.

use super::blocks::Blocks;
use super::level::Level;
use crate::base::pool::written_zeros;
use crate::comm::GlobalSum;
use crate::linalg::{Tridiagonal, dot, noise};
use crate::operator::Form;
use octoform_kernels::{Real, Simd};
use rayon::prelude::*;

/// Lanczos takes at least twice this many steps, and more as its estimate grows. Large eigenvalues are outliers,
/// which take longer to show, and bring long polynomials, which punish an estimate that is too low.
const LANCZOS_STEPS: f64 = 4.0;

/// On a smaller level Lanczos is cheap, and the boundary keeps the eigenvalue well below the cells' bound.
const FEW_UNKNOWNS: u64 = 20_000;

/// A subdomain's vectors in the Lanczos process: two residuals, the later one times D⁻¹, and that times A.
struct Vectors<T> {
    previous: Vec<T>,
    current: Vec<T>,
    scaled: Vec<T>,
    product: Vec<T>,
}

/// A level with what stands for D in its smoother.
#[derive(Clone, Copy)]
pub(super) struct Lanczos<'a, T: Real> {
    pub simd: Simd,
    pub level: &'a Level<T>,
    pub inverse_diagonals: &'a [Vec<T>],
    pub blocks: Option<&'a Blocks<T>>,
}

impl<T: Real> Lanczos<'_, T> {
    /// A bound from above that costs next to nothing, where the level's `forms` allow one. Collective.
    pub fn bound_from_cells(self, forms: &[Form]) -> Option<f64> {
        let sharing = &self.level.sharing;
        if self.blocks.is_some() || sharing.free_unknowns() < FEW_UNKNOWNS {
            return None;
        }
        let bounds = forms.par_iter().map(|form| form.largest_cell_eigenvalue().unwrap_or(f64::INFINITY));
        Some(sharing.comm().max(bounds.reduce(|| 0.0, f64::max))).filter(|bound| bound.is_finite())
    }

    /// An estimate from below of the largest eigenvalue of D⁻¹ A. Collective.
    pub fn largest_eigenvalue(self) -> f64 {
        let mut vectors = self.start();
        let mut matrix = Tridiagonal::default();
        let mut last_rho = f64::INFINITY;
        let mut weights = [T::ZERO; 2];
        let (mut estimate, mut steps) = (1.0f64, 0.0);
        while steps < LANCZOS_STEPS * (1.5 * estimate - 0.7).clamp(2.0, 10.0) {
            let rho = self.advance(&mut vectors, weights);
            // A level with few free nodes is exhausted early.
            if rho <= 0.0 || last_rho.is_finite() && rho < 1e-8 * last_rho {
                break;
            }
            let alpha = self.multiply(&mut vectors) / rho;
            let beta = rho / last_rho;
            matrix.push(alpha, beta);
            (last_rho, weights) = (rho, [alpha, beta].map(T::from_f64));
            (estimate, steps) = (matrix.eigenvalue(steps as usize), steps + 1.0);
        }
        estimate
    }

    /// Leaves a first residual in `product` that has a share of every eigenvector.
    fn start(self) -> Vec<Vectors<T>> {
        let sharing = &self.level.sharing;
        let zeros = |i: usize| written_zeros(sharing.layouts()[i].length);
        let vectors = |i: usize| Vectors { previous: zeros(i), current: zeros(i), scaled: zeros(i), product: zeros(i) };
        let mut vectors: Vec<Vectors<T>> = (0..sharing.layouts().len()).into_par_iter().map(vectors).collect();
        let fill = |i: usize, own: &mut Vectors<T>| {
            let (series, entries) =
                (sharing.index(i), own.product.iter_mut().zip(&self.inverse_diagonals[i]).enumerate());
            self.simd.vectorize(
                #[inline(always)]
                || {
                    for (index, (x, inverse)) in entries {
                        *x = T::from_f64(f64::from(
                            noise(series, index) as f32 / (inverse.to_f64() as f32).max(1e-6).sqrt(),
                        ));
                    }
                },
            );
        };
        sharing.sum_between(&mut vectors, fill, |own, shared| &mut own.product[shared], |_, _| {});
        if self.blocks.is_some() {
            // The inverse of the blocks turns that noise mostly into functions that are constant along their lines. So
            // A D⁻¹ times the noise, which is rich in rough functions, is added with the same weight.
            let smooth = self.advance(&mut vectors, [T::ZERO; 2]);
            vectors.par_iter_mut().zip(self.inverse_diagonals).for_each(|(own, inverses)| {
                own.scaled.iter_mut().zip(&own.current).zip(inverses).for_each(|((x, &r), &inverse)| *x = inverse * r);
            });
            let weight = T::from_f64((self.multiply(&mut vectors) / smooth.max(f64::MIN_POSITIVE)).sqrt());
            vectors.par_iter_mut().for_each(|own| {
                own.product.iter_mut().zip(&own.current).for_each(|(product, &r)| *product += weight * r);
            });
        }
        vectors
    }

    /// Makes the next residual r from the product and the last two, with these `weights`. Returns rᵀ D⁻¹ r.
    fn advance(self, vectors: &mut [Vectors<T>], weights: [T; 2]) -> f64 {
        let (simd, sharing) = (self.simd, &self.level.sharing);
        let recur = |i: usize, Vectors { previous, current, scaled, product }: &mut Vectors<T>| {
            simd.vectorize(|| {
                for ((((next, &current), scaled), &product), &inverse) in
                    previous.iter_mut().zip(&*current).zip(&mut *scaled).zip(&*product).zip(&self.inverse_diagonals[i])
                {
                    *next = product - weights[0] * current - weights[1] * *next;
                    *scaled = inverse * *next;
                }
            });
            std::mem::swap(previous, current);
        };
        let rho = GlobalSum::default();
        let owned = |i: usize| sharing.layouts()[i].owned;
        let measure = |i: usize, own: &Vectors<T>| rho.add([dot(simd, &own.current[..owned(i)], &own.scaled)]);
        match self.blocks {
            None => vectors.par_iter_mut().enumerate().for_each(|(i, own)| {
                recur(i, own);
                measure(i, own);
            }),
            Some(blocks) => blocks.solve_between(
                vectors,
                |i, own, port| {
                    recur(i, own);
                    port.put(&own.current[..owned(i)]);
                },
                |i, own, port| {
                    port.take(&mut own.scaled);
                    measure(i, own);
                },
            ),
        }
        rho.total(sharing.comm())[0]
    }

    /// Sets the product from the scaled residual, and returns that one's energy.
    fn multiply(self, vectors: &mut [Vectors<T>]) -> f64 {
        let sharing = &self.level.sharing;
        let energy = GlobalSum::default();
        let multiply = |i: usize, own: &mut Vectors<T>| {
            self.level.blocks[i].matrix.apply(&mut own.scaled, &mut own.product);
            energy.add([dot(self.simd, &own.scaled[..sharing.layouts()[i].free], &own.product)]);
        };
        sharing.sum_between(vectors, multiply, |own, shared| &mut own.product[shared], |_, _| {});
        energy.total(sharing.comm())[0]
    }
}
