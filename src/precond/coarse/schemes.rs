//! Ways to invert a coarse problem.

use super::{AssembledSubproblem, RankGroup};
use crate::Result;
use crate::base::error::first_error;
use crate::base::pool::lock;
use crate::comm::GlobalSum;
use crate::linalg::{
    Cholesky, Iteration, Krylov, KrylovWork, LinearOperator, NullSpace, Preconditioner, Usage, dot, inner_product,
};
use crate::precond::Built;
use crate::precond::subproblem::{LocalProduct, Subproblem};
use crate::space::{Sharing, Vector};
use octoform_kernels::Simd;
use rayon::prelude::*;
use std::sync::{Arc, Mutex};

/// How the sum of the contributions is cut up and inverted.
pub trait CoarseScheme: Sync {
    /// The most pieces that it is cut into.
    fn pieces(&self) -> usize;

    /// Whether its subdomains share unknowns. If not, each is a whole body.
    fn has_interfaces(&self) -> bool;

    /// Whether it factorises whole subdomains, whose analysis is then a part of the symbolic set-up.
    fn factorizes(&self) -> bool {
        true
    }

    /// Collective on the ranks of the coarse level and of all below it, which get the same error.
    fn set_up(&self, group: &RankGroup, sharing: &Arc<Sharing>, subproblems: &[AssembledSubproblem]) -> Result<Built>;
}

/// A factorisation for each body.
pub struct Factorization {
    /// One, unless the problem is known to fall apart into more.
    pub pieces: usize,
    /// Whether some body is free to move.
    pub may_float: bool,
    /// Whether single precision will do for the factors.
    pub is_rounded: bool,
}

struct Factors(Vec<Cholesky>);

impl CoarseScheme for Factorization {
    fn pieces(&self) -> usize {
        self.pieces
    }

    fn has_interfaces(&self) -> bool {
        false
    }

    fn set_up(&self, _: &RankGroup, sharing: &Arc<Sharing>, bodies: &[AssembledSubproblem]) -> Result<Built> {
        let factor = |body: &AssembledSubproblem| {
            body.factorize_body(self.may_float, Usage { is_parallel: bodies.len() == 1, is_rounded: self.is_rounded })
        };
        let factors = sharing.comm().agree(first_error(bodies.par_iter().map(factor)))?;
        Ok((Box::new(Factors(factors)), Vec::new()))
    }
}

impl Preconditioner for Factors {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        (&self.0, r, z).into_par_iter().for_each(|(factor, r, z)| factor.solve(r, z));
    }
}

/// Conjugate gradients to a relative residual, with another scheme as their preconditioner.
pub struct Iterated {
    pub inner: Box<dyn CoarseScheme>,
    pub tolerance: f64,
    pub simd: Simd,
    /// Whether some body is free to move.
    pub may_float: bool,
}

struct CoarseIteration {
    simd: Simd,
    sharing: Arc<Sharing>,
    products: Vec<Arc<dyn LocalProduct>>,
    /// Added to the diagonal where a body is free. Without them the iteration would diverge, since rounding gives the
    /// right-hand side a component in the null space.
    springs: Vector,
    preconditioner: Box<dyn Preconditioner>,
    tolerance: f64,
    work: Mutex<(Vector, KrylovWork)>,
}

impl CoarseScheme for Iterated {
    fn pieces(&self) -> usize {
        self.inner.pieces()
    }

    fn has_interfaces(&self) -> bool {
        self.inner.has_interfaces()
    }

    fn factorizes(&self) -> bool {
        self.inner.factorizes()
    }

    fn set_up(&self, group: &RankGroup, sharing: &Arc<Sharing>, subproblems: &[AssembledSubproblem]) -> Result<Built> {
        let (preconditioner, sizes) = self.inner.set_up(group, sharing, subproblems)?;
        let springs = |subproblem: &AssembledSubproblem| {
            let diagonal = subproblem.diagonal().iter().filter(|_| self.may_float);
            diagonal.map(|&entry| NullSpace::spring(entry)).collect()
        };
        let iteration = CoarseIteration {
            simd: self.simd,
            sharing: sharing.clone(),
            products: subproblems.iter().map(Subproblem::product).collect(),
            springs: subproblems.iter().map(springs).collect(),
            preconditioner,
            tolerance: self.tolerance,
            work: Mutex::new((sharing.zeros(), KrylovWork::default())),
        };
        Ok((Box::new(iteration), sizes))
    }
}

impl LinearOperator for CoarseIteration {
    fn sharing(&self) -> &Sharing {
        &self.sharing
    }

    fn multiply(&self, x: &mut Vector, y: &mut Vector, energy: Option<&GlobalSum<1>>) {
        self.sharing.sum_products(x, y, |i, x, y| {
            self.products[i].multiply(x, y);
            for ((y, x), spring) in y.iter_mut().zip(&*x).zip(&self.springs[i]) {
                *y += spring * x;
            }
            if let Some(energy) = energy {
                energy.add([dot(self.simd, x, y)]);
            }
        });
    }
}

impl Preconditioner for CoarseIteration {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        let (residual, work) = &mut *lock(&self.work);
        residual.clone_from(r);
        z.iter_mut().for_each(|array| array.fill(0.0));
        let norm = inner_product(self.simd, &self.sharing, r, r).sqrt();
        let iteration = Iteration::inner(self.simd, self.tolerance * norm);
        Krylov::new(self, &*self.preconditioner, iteration).solve((z, 1.0), residual, work);
    }
}
