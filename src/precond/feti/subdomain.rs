//! One floating subdomain.

use crate::operator::LocalOperator;
use crate::precond::bddc::Correction;
use crate::precond::coarse::CoarseFunctions;
use crate::precond::subproblem::{LocalSolver, Scratch, resized};
use crate::space::Layout;
use faer::Mat;
use std::ops::Range;
use std::sync::Arc;

/// A floating subdomain, with its solvers and its share of the natural coarse space.
pub struct FetiSubdomain {
    pub layout: Layout,
    pub operator: Arc<LocalOperator<f64>>,
    pub neumann: Correction,
    /// `None` for the lumped preconditioner.
    pub dirichlet: Option<Box<dyn LocalSolver>>,
    /// In the average at each shared entry.
    pub weights: Vec<f64>,
    /// Q, at each multiplier.
    pub stiffness: Vec<f64>,
    /// Z: the null space of the subdomain's cluster, at all its entries.
    pub null_vectors: Mat<f64>,
    /// W at the multipliers, with this subdomain's own null vectors first.
    pub jumps: CoarseFunctions,
}

impl FetiSubdomain {
    pub fn multipliers(&self) -> Range<usize> {
        self.layout.inner..self.layout.dirichlet
    }

    pub fn count(&self) -> usize {
        self.stiffness.len()
    }

    /// Sets `field` to the given jumps, extended as the preconditioner does it.
    pub fn extend(&self, jumps: &[f64], field: &mut [f64], scratch: &mut Scratch) {
        field.fill(0.0);
        field[self.multipliers()].copy_from_slice(&jumps[..self.count()]);
        if let Some(solver) = &self.dirichlet {
            let [image, inside] = resized(scratch, self.layout.length);
            self.operator.apply(field, image);
            solver.solve(image, inside);
            field[..self.layout.inner].iter_mut().zip(inside).for_each(|(value, inside)| *value = -*inside);
        }
    }
}
