//! Extending interface values into a subdomain, and the transpose of that.

mod one_cycle;
mod two_solves;

use crate::precond::subproblem::Scratch;
pub use one_cycle::OneCycle;
pub use two_solves::TwoSolves;

/// The Dirichlet solves before and after the interface solve.
pub trait Extension: Send + Sync {
    /// Sets the shared entries of `z` to this subdomain's part of the residual that a Dirichlet solve for `r` leaves.
    fn condense(&self, r: &[f64], z: &mut [f64], scratch: &mut Scratch);

    /// Follows that, with new values at the shared entries of `z`. Sets its inner entries to the solution with those.
    fn extend(&self, r: &[f64], z: &mut [f64], scratch: &mut Scratch);
}
