//! The conjugate gradient method.

use super::{LinearOperator, Preconditioner, Tridiagonal, add_scaled, dot};
use crate::space::{Sharing, Vector};
use octoform_kernels::Simd;
use rayon::prelude::*;
use serde::Serialize;

/// How an iteration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum Status {
    /// The residual fell below the tolerance.
    #[serde(rename = "converged")]
    Converged,
    /// The iterations ran out first.
    #[serde(rename = "reached max_iterations")]
    IterationLimit,
    /// The matrix or the preconditioner turned out not to be positive definite, or a value was not finite.
    #[serde(rename = "broke down")]
    Breakdown,
    /// The iteration's own residual fell below the tolerance, but rounding left the true one far above it.
    #[serde(rename = "stagnated")]
    Stagnated,
}

pub struct Outcome {
    pub status: Status,
    pub iterations: usize,
}

/// A Krylov iteration, ready to run.
#[derive(Clone, Copy)]
pub struct Krylov<'a> {
    pub operator: &'a dyn LinearOperator,
    pub preconditioner: &'a dyn Preconditioner,
    pub simd: Simd,
    /// The iteration stops when the residual's norm has fallen to this.
    pub tolerance: f64,
    pub max_iterations: usize,
}

/// Vectors that keep their memory from one solve to the next.
#[derive(Default)]
pub struct KrylovWork {
    vectors: Vec<Vector>,
    /// The Lanczos matrix of the last conjugate gradient solve.
    pub lanczos: Tridiagonal,
}

impl KrylovWork {
    /// Lends `count` vectors that are zero beyond their free entries.
    fn vectors(&mut self, sharing: &Sharing, count: usize) -> &mut [Vector] {
        self.vectors.resize_with(count.max(self.vectors.len()), Vector::new);
        for vector in &mut self.vectors[..count] {
            vector.resize_with(sharing.layouts().len(), Vec::new);
            for (array, layout) in vector.iter_mut().zip(sharing.layouts()) {
                if array.capacity() < layout.length {
                    *array = vec![0.0; layout.length];
                } else {
                    array.truncate(layout.free);
                    array.resize(layout.length, 0.0);
                }
            }
        }
        &mut self.vectors[..count]
    }
}

impl Krylov<'_> {
    /// The inner product of two vectors' free entries. Collective.
    pub fn dot(&self, a: &Vector, b: &Vector) -> f64 {
        super::inner_product(self.simd, self.operator.sharing(), a, b)
    }

    /// Adds `scale` A⁻¹ `r` to `x`, and leaves the last residual in `r`. `observe` gets each residual norm.
    ///
    /// The flexible form tolerates a preconditioner that varies, for one more vector. Collective.
    pub fn conjugate_gradients(
        &self,
        flexible: bool,
        (x, scale): (&mut Vector, f64),
        r: &mut Vector,
        work: &mut KrylovWork,
        mut observe: impl FnMut(f64),
    ) -> Outcome {
        let (sharing, simd) = (self.operator.sharing(), self.simd);
        let mut lanczos = std::mem::take(&mut work.lanczos);
        lanczos.clear();
        let [p, q, extra @ ..] = work.vectors(sharing, 2 + usize::from(flexible)) else {
            unreachable!("two were asked for")
        };
        let (mut norm, mut iterations) = (self.dot(r, r).sqrt(), 0);
        let (mut last_rho, mut last_alpha) = (f64::INFINITY, f64::INFINITY);
        let status = loop {
            observe(norm);
            if norm <= self.tolerance {
                break Status::Converged;
            } else if iterations == self.max_iterations {
                break Status::IterationLimit;
            }
            // Plain CG is done with the last product by now, and lends its memory.
            self.preconditioner.apply(r, extra.first_mut().unwrap_or(q));
            let z = extra.first().unwrap_or(q);
            let rho = self.dot(r, z);
            let beta =
                if flexible && iterations > 0 { -last_alpha * self.dot(z, q) / last_rho } else { rho / last_rho };
            (&mut *p, z, sharing.layouts()).into_par_iter().for_each(|(p, z, layout)| match iterations {
                0 => p[..layout.free].copy_from_slice(&z[..layout.free]),
                _ => simd.vectorize(|| p[..layout.free].iter_mut().zip(z).for_each(|(p, z)| *p = z + beta * *p)),
            });
            let alpha = rho / self.operator.apply_with_energy(p, q);
            if !(rho > 0.0 && alpha > 0.0 && alpha.is_finite()) {
                break Status::Breakdown;
            }
            let blocks = (&mut *x, &mut *r, &*p, &*q, sharing.layouts()).into_par_iter();
            let [norm_squared] = sharing.total(blocks.map(|(x, r, p, q, layout)| {
                add_scaled(simd, &mut x[..layout.free], scale * alpha, p);
                add_scaled(simd, &mut r[..layout.free], -alpha, q);
                [dot(simd, &r[..layout.owned], r)]
            }));
            lanczos.push(1.0 / alpha + rho / last_rho / last_alpha, rho / last_rho / last_alpha.powi(2));
            (norm, last_rho, last_alpha, iterations) = (norm_squared.sqrt(), rho, alpha, iterations + 1);
        };
        work.lanczos = lanczos;
        Outcome { status, iterations }
    }
}
