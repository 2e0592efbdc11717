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
    /// Z: the null space of the subdomain's cluster, or its soft modes, at all its entries.
    pub null_vectors: Mat<f64>,
    /// R, the root of those modes' energy. It is empty if they have none.
    pub spring_rates: Mat<f64>,
    /// A column for each mode, whose product with the springs' jumps is the force that they leave at its pin.
    pub spring_forces: Mat<f64>,
    /// W at the multipliers, with this subdomain's own null vectors first.
    pub jumps: CoarseFunctions,
    /// Q W.
    pub forces: Mat<f64>,
}

impl FetiSubdomain {
    /// The entries that have a multiplier.
    pub fn interface(&self) -> Range<usize> {
        self.layout.inner..self.layout.dirichlet
    }

    /// Where the springs stand among the multipliers.
    pub fn springs(&self) -> Range<usize> {
        self.interface().len()..self.count()
    }

    /// Of its multipliers.
    pub fn count(&self) -> usize {
        self.interface().len() + self.spring_rates.nrows()
    }

    /// Sets `field` to the given jumps, extended as the preconditioner does it.
    pub fn extend(&self, jumps: &[f64], field: &mut [f64], scratch: &mut Scratch) {
        field.fill(0.0);
        field[self.interface()].copy_from_slice(&jumps[..self.interface().len()]);
        if let Some(solver) = &self.dirichlet {
            let [image, inside] = resized(scratch, self.layout.length);
            self.operator.apply(field, image);
            solver.solve(image, inside);
            field[..self.layout.inner].iter_mut().zip(inside).for_each(|(value, inside)| *value = -*inside);
        }
    }
}
