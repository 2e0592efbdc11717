//! What a cycle ends in.

use crate::base::pool::lock;
use crate::linalg::Preconditioner;
use crate::space::{Sharing, Vector};
use std::sync::{Arc, Mutex};

/// Solves on the coarsest level.
pub trait CoarsestSolver: Send + Sync {
    /// Takes each subdomain's part of a right-hand side, and gives at least the owners of its entries the solution.
    /// `spare` is scratch. Collective.
    fn solve(&self, vector: &mut Vector, spare: &mut Vec<f64>);
}

/// A preconditioner in the place of the coarsest solver.
pub struct CoarsestPreconditioner {
    sharing: Arc<Sharing>,
    preconditioner: Box<dyn Preconditioner>,
    residual: Mutex<Vector>,
}

impl CoarsestPreconditioner {
    pub fn new(sharing: &Arc<Sharing>, preconditioner: Box<dyn Preconditioner>) -> Self {
        Self { residual: Mutex::new(sharing.zeros()), sharing: sharing.clone(), preconditioner }
    }
}

impl CoarsestSolver for CoarsestPreconditioner {
    fn solve(&self, vector: &mut Vector, _: &mut Vec<f64>) {
        let residual = &mut *lock(&self.residual);
        let take = |_, residual: &mut Vec<f64>, array: &mut Vec<f64>| {
            residual[..array.len()].copy_from_slice(array);
            array.resize(residual.len(), 0.0);
        };
        self.sharing.sum_with(residual, vector, take, |residual, shared| &mut residual[shared], |_, _, _| {});
        self.preconditioner.apply(residual, vector);
    }
}
