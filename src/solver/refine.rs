//! Iterative refinement, for a solution whose residual has misled.
//!
//! It works on the solution less its offset, with residuals from the pointwise product. Once the corrections are too
//! small to be stored, the residual follows their exact sum, and so the reactions keep their digits.

use super::accuracy::{Magnitudes, Ranges};
use super::progress::Progress;
use super::residual::Product;
use super::setup::Setup;
use super::verify::Iterate;
use crate::base::vec3::{self, Vec3};
use crate::linalg::{LinearOperator, add_scaled_vector};
use crate::operator::{Data, Discretization};
use crate::space::Vector;
use crate::{Result, Status};
use rayon::prelude::*;

/// A pass aims this far below what is allowed, which gives the accuracy of an ordinary solve.
const MARGIN: f64 = 100.0;
/// Once at work, refinement goes on to this share of what is allowed.
const ENOUGH: f64 = 0.1;
/// One pass lowers the residual by at most this, since the fast product's rounding may undo any more.
const DEEPEST_PASS: f64 = 1e-8;
/// So many passes in a row may fail to halve the excess. The first may do no more than uncover the error.
const MOST_IDLE_PASSES: usize = 3;
/// After a correction above this share of the solution, the residual is taken afresh. Following it would keep the
/// rounding of its large product as a false load. The rounding of a fresh residual causes far smaller corrections.
const LARGE_CORRECTION: f64 = 1e-10;
/// A fresh residual that is not this far below the one before is mostly rounding, as in the rows of a huge Robin term.
/// Another would only bring that back.
const FRESH_GAIN: f64 = 1e-2;

impl Setup {
    /// Sets the status, the energy and the reactions, and leaves the true residual of the stored solution. Collective.
    pub(super) fn refine(
        &self,
        iterate: &mut Iterate<'_>,
        load: (&Vector, &Data),
        scratch: &mut Vector,
        progress: &mut Progress<'_, '_>,
    ) -> Result<()> {
        let discretization = &*self.discretization;
        let mut correction = discretization.sharing().zeros();
        let mut offset = [0.0; 3];
        let ranges = Ranges::of(discretization, &iterate.u);
        if self.free_modes.is_empty()
            && ranges.variation() <= MARGIN * self.options.rtol.min(DEEPEST_PASS) * ranges.largest(offset)
        {
            flatten(discretization, &mut iterate.u);
        }
        let (mut least, mut idle, mut step) = (f64::INFINITY, 0, f64::INFINITY);
        // The norms of the last two residuals that were taken afresh.
        let mut fresh = [f64::INFINITY; 2];
        let excess = loop {
            let ranges = Ranges::of(discretization, &iterate.u);
            iterate.magnitudes.update(&ranges, offset);
            if step > LARGE_CORRECTION * ranges.largest([0.0; 3]) && fresh[1] <= FRESH_GAIN * fresh[0] {
                let former = offset;
                offset = ranges.offset(former);
                if discretization.model.physics.has_hoop_strain(0) {
                    offset[0] = 0.0;
                }
                shift(discretization, &mut iterate.u, vec3::sub(former, offset));
                iterate.residual.set(Product::Pointwise { offset }, load, &mut iterate.u)?;
                fresh = [fresh[1], iterate.residual.unit * iterate.residual.norm()];
            } else {
                iterate.residual.subtract(&mut correction, scratch)?;
            }
            self.weak_modes.level(discretization, &mut iterate.u, &mut iterate.residual);
            iterate.energy = discretization.apply_cells_pointwise(offset, &mut iterate.u, scratch)?;
            iterate.reactions = iterate.residual.reactions();
            iterate.residual.normalize();

            let excess = self.excess(iterate, None, scratch, progress);
            idle = if excess < 0.5 * least { 0 } else { idle + 1 };
            least = least.min(excess);
            let enough = if step.is_finite() { ENOUGH } else { 1.0 };
            if excess <= enough || idle == MOST_IDLE_PASSES || progress.summary.status != Status::Converged {
                break excess;
            }

            let Iterate { u, residual, .. } = iterate;
            let tolerance = residual.norm() * (1.0 / (MARGIN * excess)).max(DEEPEST_PASS);
            scratch.clone_from(&residual.vector);
            correction.iter_mut().for_each(|array| array.fill(0.0));
            self.iterate((&mut correction, 1.0), (scratch, residual.unit), tolerance, progress);
            self.free_modes.remove_from_solution(discretization, &mut correction);
            add_scaled_vector(discretization.simd, discretization.sharing(), u, residual.unit, &correction);
            step = residual.unit * discretization.largest(&correction);
        };

        let summary = &mut progress.summary;
        if excess <= 1.0 {
            summary.status = Status::Converged;
        } else {
            summary.status = if summary.status == Status::Converged { Status::Stagnated } else { summary.status };
            summary.notes.push(format!(
                "the residual misleads here: against the solution's own variation, what is left is {excess:.0e} times \
                 too large"
            ));
        }
        shift(discretization, &mut iterate.u, offset);
        iterate.residual.set(Product::Pointwise { offset: [0.0; 3] }, load, &mut iterate.u)?;
        iterate.magnitudes = Magnitudes::of(discretization, &iterate.u, [&mut correction, scratch]);
        Ok(())
    }
}

/// Where the iterate varies by no more than its error, a Dirichlet value is the better start. It is the end, too, if
/// the solution is constant. Collective.
fn flatten(discretization: &Discretization, u: &mut Vector) {
    let mut levels = [f64::NEG_INFINITY; 3];
    for (u, numbering) in u.iter().zip(&discretization.space.numberings) {
        let dirichlet = numbering.layout.free..numbering.layout.dirichlet;
        for (value, slot) in u[dirichlet.clone()].iter().zip(numbering.slots(dirichlet)) {
            levels[slot.component] = levels[slot.component].max(*value);
        }
    }
    let levels = levels.map(|level| discretization.comm().max(level));
    if levels[..discretization.model.element.components].iter().all(|level| level.is_finite()) {
        (u, &discretization.space.numberings).into_par_iter().for_each(|(u, numbering)| {
            let slots = numbering.slots(0..numbering.layout.free);
            u.iter_mut().zip(slots).for_each(|(value, slot)| *value = levels[slot.component]);
        });
    }
}

/// Adds a constant to each component, at the free and the Dirichlet entries.
fn shift(discretization: &Discretization, u: &mut Vector, by: Vec3) {
    if by != [0.0; 3] {
        (u, &discretization.space.numberings).into_par_iter().for_each(|(u, numbering)| {
            let slots = numbering.slots(0..numbering.layout.dirichlet);
            u.iter_mut().zip(slots).for_each(|(value, slot)| *value += by[slot.component]);
        });
    }
}
