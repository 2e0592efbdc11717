//! The residual error estimator, and marking by it.

mod cells;
mod energy;
mod faces;
mod marking;
mod patch;

use crate::base::error::first_error;
use crate::operator::Discretization;
use crate::{Communicator, Leaf, Result, Solution};
use energy::Squares;
use faces::Faces;
use patch::Estimator;
use rayon::prelude::*;

/// A flux with less than this share of the whole energy is what the solver's tolerance leaves of none.
const NO_FLUX: f64 = 1e-13;

/// An estimate of a solution's error, leaf by leaf.
///
/// A leaf's squared indicator is h² ‖f + div(k ∇u) - c u‖² on the leaf, plus h ‖jump of k du/dn‖² on its faces, where
/// h is its diameter. An inner face counts half on each side, and on a flux boundary the jump is against the data.
/// Discontinuous elements add half of h ‖σ · jump of u‖² on each face, where σ is the penalty.
///
/// Those rank the cells of one material well, but are many times the error. The [`errors`](Self::errors) weigh the same
/// residuals by the degree, the material and the cell's shape, and estimate the error in the energy norm itself.
#[derive(Clone, Debug)]
pub struct Estimate {
    comm: Communicator,
    indicators: Vec<f64>,
    total: f64,
    errors: Vec<f64>,
    relative_error: f64,
}

impl Estimate {
    /// The root of the sum of all ranks' squared indicators.
    pub fn total(&self) -> f64 {
        self.total
    }

    /// The indicators of this rank's leaves, in the order of the [`leaves`](crate::Forest::leaves) of the solution's
    /// [`forest`](Solution::forest).
    pub fn indicators(&self) -> &[f64] {
        &self.indicators
    }

    /// The estimated error in the energy norm on each of this rank's leaves, in the same order.
    pub fn errors(&self) -> &[f64] {
        &self.errors
    }

    /// The estimated error in the energy norm, over the solution's energy norm. It is at most one. That norm leaves
    /// out Robin terms and thermal strain, which would grow with an offset of the temperature.
    pub fn relative_error(&self) -> f64 {
        self.relative_error
    }

    /// The same with zeros for the leaves that are not `kept`, by their index. The totals stay.
    pub(crate) fn only(&self, kept: &[bool]) -> Self {
        let masked =
            |values: &[f64]| values.iter().zip(kept).map(|(value, &is_kept)| f64::from(is_kept) * value).collect();
        Self { comm: self.comm.clone(), indicators: masked(&self.indicators), errors: masked(&self.errors), ..*self }
    }

    /// The indicator of a leaf of the solution's forest, or of a clone of it.
    pub fn of(&self, leaf: &Leaf<'_>) -> f64 {
        self.indicators[leaf.index()]
    }
}

impl Solution {
    /// Estimates the error. Collective.
    pub fn estimate(&self) -> Result<Estimate> {
        let discretization = &*self.discretization;
        let comm = self.discretization.comm();
        let find = discretization.forest.leaf_finder();
        let penalties = match discretization {
            Discretization { model, faces: Some(faces), .. } => {
                faces.squared_penalties(model, &self.data, &self.values)?
            }
            _ => vec![Vec::new(); discretization.subdomains.len()],
        };
        let each = penalties.par_iter().enumerate().with_max_len(1);
        let each = each.map(|(subdomain, penalties)| Estimator::new(self, subdomain).run(&find, penalties));
        let parts = comm.agree(first_error(each))?;

        let mut squares = vec![Squares::default(); discretization.forest.leaf_cells().count()];
        let mut open = Faces::new(discretization.model.element);
        let energy = comm.sum(parts.iter().map(|part| part.2));
        for (terms, unmatched, _) in parts {
            terms.into_iter().for_each(|(leaf, term)| squares[leaf] += term);
            open.append(unmatched);
        }
        open.settle_everywhere(&discretization.forest).into_iter().for_each(|(leaf, term)| squares[leaf] += term);
        let error = comm.sum(squares.iter().map(|squares| squares.energy));
        Ok(Estimate {
            comm: comm.clone(),
            indicators: squares.iter().map(|squares| squares.residual.sqrt()).collect(),
            total: comm.sum(squares.iter().map(|squares| squares.residual)).sqrt(),
            errors: squares.iter().map(|squares| squares.energy.sqrt()).collect(),
            relative_error: relative_error(error, energy, self.summary.energy),
        })
    }
}

/// From the energies of the error, of the flux, and of the whole form.
fn relative_error(error: f64, of_flux: f64, whole: f64) -> f64 {
    // The error is orthogonal to the discrete solution, so their energies add up to the true one.
    let exact = error + of_flux.max(0.0);
    if error == 0.0 { 0.0 } else { (error / if exact <= NO_FLUX * whole { whole } else { exact }).sqrt() }
}
