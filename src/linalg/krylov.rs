//! What all Krylov methods have in common.

use super::{LinearOperator, Preconditioner, Tridiagonal, dot};
use crate::base::pool::written_zeros;
use crate::comm::Sums;
use crate::space::{Sharing, Vector};
use octoform_kernels::Simd;
use rayon::prelude::*;
use serde::Serialize;
use std::ops::{ControlFlow, Range};

/// The outer iterations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum KrylovMethod {
    /// Conjugate gradients.
    Cg,
    /// Conjugate gradients that tolerate a preconditioner with inner iterations.
    FlexibleCg,
    /// Conjugate gradients with one reduction for each iteration, which runs behind the preconditioner and the product.
    PipelinedCg,
    /// Restarted GMRES, preconditioned from the right.
    Gmres,
    /// Restarted GMRES that tolerates a preconditioner with inner iterations.
    Fgmres,
    /// Restarted GMRES with one reduction for each iteration, which runs behind the preconditioner or within it.
    PipelinedGmres,
}

impl KrylovMethod {
    pub(crate) fn is_flexible(self) -> bool {
        matches!(self, Self::FlexibleCg | Self::Fgmres)
    }

    pub(crate) fn needs_symmetry(self) -> bool {
        matches!(self, Self::Cg | Self::FlexibleCg | Self::PipelinedCg)
    }

    /// The vectors that it needs beside the solution and the residual, for so many iterations between restarts.
    pub(crate) fn vectors(self, iterations: usize) -> usize {
        match self {
            Self::Cg => 2,
            Self::FlexibleCg => 3,
            Self::PipelinedCg => 8,
            Self::Gmres => iterations + 2,
            Self::Fgmres | Self::PipelinedGmres => 2 * iterations + 3,
        }
    }
}

/// How an iteration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum Status {
    /// The residual fell below the tolerance, and so did the measures that offsets and row scales cannot fool.
    #[serde(rename = "converged")]
    Converged,
    /// The iterations ran out first.
    #[serde(rename = "reached max_iterations")]
    IterationLimit,
    /// The matrix or the preconditioner turned out not to be positive definite, or a value was not finite.
    #[serde(rename = "broke down")]
    Breakdown,
    /// The iteration's own residual fell below the tolerance, but rounding keeps the solution from being that accurate.
    #[serde(rename = "stagnated")]
    Stagnated,
    /// The iteration was given up, since it would have needed far more than its limit, and nothing stronger fits.
    #[serde(rename = "too slow")]
    TooSlow,
}

pub struct Outcome {
    pub status: Status,
    pub iterations: usize,
}

/// Which iteration runs, and when it stops.
#[derive(Clone, Copy)]
pub struct Iteration {
    pub method: KrylovMethod,
    pub simd: Simd,
    /// The iteration stops when the residual's norm has fallen to this.
    pub tolerance: f64,
    pub max_iterations: usize,
    pub restart: usize,
}

impl Iteration {
    /// Conjugate gradients inside a preconditioner. Whatever their outcome, the iterate is an approximation, and the
    /// outer method judges the result.
    pub fn inner(simd: Simd, tolerance: f64) -> Self {
        Self { method: KrylovMethod::Cg, simd, tolerance, max_iterations: 200, restart: 0 }
    }

    /// How the iteration ends at this residual norm, if it does.
    pub fn verdict(&self, norm: f64, iterations: usize) -> Option<Outcome> {
        let status = match norm {
            _ if norm <= self.tolerance => Status::Converged,
            _ if !norm.is_finite() => Status::Breakdown,
            _ if iterations >= self.max_iterations => Status::IterationLimit,
            _ => return None,
        };
        Some(Outcome { status, iterations })
    }

    /// The same, where an observer may also have given the iteration up.
    pub(super) fn verdict_after(&self, observer: ControlFlow<()>, norm: f64, iterations: usize) -> Option<Outcome> {
        self.verdict(norm, iterations)
            .or(observer.is_break().then_some(Outcome { status: Status::TooSlow, iterations }))
    }
}

/// A Krylov iteration, ready to run.
#[derive(Clone, Copy)]
pub struct Krylov<'a> {
    pub operator: &'a dyn LinearOperator,
    pub preconditioner: &'a dyn Preconditioner,
    pub iteration: Iteration,
    /// For conjugate gradients on a dual problem: the entries in which the preconditioner returns the primal residual.
    /// That is then what must fall to the tolerance.
    pub carried: Option<&'a [Range<usize>]>,
}

/// The solution so far, and the factor with which corrections are added to it.
pub type Target<'a> = (&'a mut Vector, f64);

/// Gets each iteration's number and residual norm, and the Lanczos matrix so far. It may give the iteration up, which
/// it must do on all ranks alike.
pub type Observer<'a> = &'a mut dyn FnMut(usize, f64, &Tridiagonal) -> ControlFlow<()>;

/// Memory that lasts from one solve to the next.
#[derive(Default)]
pub struct KrylovWork {
    pub(super) vectors: Vec<Vector>,
    pub(super) sums: Sums,
    /// Each subdomain's term of the residual's squared norm.
    pub(super) squares: Vec<f64>,
    /// The Lanczos matrix of the last conjugate gradient solve.
    pub lanczos: Tridiagonal,
    /// The length of the last step of conjugate gradients, whose direction is the first vector.
    pub(super) step_length: Option<f64>,
}

impl KrylovWork {
    /// The length and the direction of the last step, if conjugate gradients took one.
    pub fn last_step(&self) -> Option<(f64, &Vector)> {
        self.step_length.zip(self.vectors.first())
    }

    /// For a caller to whom the direction means nothing, since it iterates on another problem.
    pub fn forget_step(&mut self) {
        self.step_length = None;
    }

    /// Frees all vectors but one, whose pages are already mapped.
    pub fn recycle(&mut self, sharing: &Sharing) -> Vector {
        self.prepare(sharing, 1);
        self.vectors.remove(0)
    }

    /// Makes `count` vectors that are zero beyond their free entries.
    fn prepare(&mut self, sharing: &Sharing, count: usize) {
        self.lanczos.clear();
        self.step_length = None;
        self.vectors.resize_with(count, Vector::new);
        for vector in &mut self.vectors {
            vector.resize_with(sharing.layouts().len(), Vec::new);
            vector.par_iter_mut().zip(sharing.layouts()).for_each(|(array, layout)| {
                if array.capacity() < layout.length {
                    // GMRES may never come to most of its vectors, which then take no memory.
                    *array = if count <= 3 { written_zeros(layout.length) } else { vec![0.0; layout.length] };
                } else {
                    array.truncate(layout.free);
                    array.resize(layout.length, 0.0);
                }
            });
        }
    }
}

impl<'a> Krylov<'a> {
    pub fn new(operator: &'a dyn LinearOperator, preconditioner: &'a dyn Preconditioner, iteration: Iteration) -> Self {
        Self { operator, preconditioner, iteration, carried: None }
    }

    /// Adds a multiple of A⁻¹ `r` to the target, and leaves the last residual in `r`. Collective.
    pub fn solve(&self, target: Target<'_>, r: &mut Vector, work: &mut KrylovWork) -> Outcome {
        self.solve_observed(target, r, work, &mut |_, _, _| ControlFlow::Continue(()))
    }

    /// The same, which calls `observe` in each iteration.
    pub fn solve_observed(
        &self,
        target: Target<'_>,
        r: &mut Vector,
        work: &mut KrylovWork,
        observe: Observer<'_>,
    ) -> Outcome {
        self.prepare(work);
        match self.iteration.method {
            KrylovMethod::Cg | KrylovMethod::FlexibleCg => self.conjugate_gradients(target, r, work, observe),
            KrylovMethod::PipelinedCg => self.pipelined_conjugate_gradients(target, r, work, observe),
            KrylovMethod::Gmres | KrylovMethod::Fgmres | KrylovMethod::PipelinedGmres => {
                self.gmres(target, r, work, observe)
            }
        }
    }

    pub(super) fn prepare(&self, work: &mut KrylovWork) {
        let Iteration { method, restart, max_iterations, .. } = self.iteration;
        work.prepare(self.operator.sharing(), method.vectors(restart.min(max_iterations)));
    }

    /// The inner product of two vectors' free entries. Collective.
    pub(super) fn dot(&self, a: &Vector, b: &Vector) -> f64 {
        super::inner_product(self.iteration.simd, self.operator.sharing(), a, b)
    }

    /// One subdomain's term of [`dot`](Self::dot).
    pub(super) fn term(&self, subdomain: usize, a: &Vector, b: &Vector) -> f64 {
        dot(self.iteration.simd, &a[subdomain][..self.operator.sharing().layouts()[subdomain].owned], &b[subdomain])
    }

    /// One subdomain's term of the squared norm that counts, given the residual and the preconditioned residual.
    pub(super) fn norm_term(&self, subdomain: usize, r: &Vector, z: &Vector) -> f64 {
        let Some(carried) = self.carried else { return self.term(subdomain, r, r) };
        let residual = &z[subdomain][carried[subdomain].clone()];
        dot(self.iteration.simd, residual, residual)
    }

    /// `y = x + factor * y` on the free entries. With a zero factor `y` is not read.
    pub(super) fn scale_and_add(&self, y: &mut Vector, factor: f64, x: &Vector) {
        super::scale_and_add(self.iteration.simd, self.operator.sharing(), y, factor, x);
    }

    /// `y += factor * x` on the free entries.
    pub(super) fn add_scaled(&self, y: &mut Vector, factor: f64, x: &Vector) {
        super::add_scaled_vector(self.iteration.simd, self.operator.sharing(), y, factor, x);
    }
}
