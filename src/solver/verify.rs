//! The verdict on a finished iteration.

use super::accuracy::{Allowance, Magnitudes};
use super::progress::Progress;
use super::residual::{Product, Residual};
use super::setup::Setup;
use crate::base::text;
use crate::operator::Data;
use crate::runtime::memory;
use crate::space::Vector;
use crate::{Reaction, Result, Status};

/// The true residual differs a little from the iteration's own.
pub const RESIDUAL_SLACK: f64 = 1.1;

/// A solution on its way, with its measures.
pub struct Iterate<'a> {
    pub u: Vector,
    pub residual: Residual<'a>,
    pub energy: f64,
    pub reactions: Vec<Reaction>,
    pub magnitudes: Magnitudes,
}

impl Setup {
    /// Judges a converged iteration by the true residual, refines the solution where that has misled, and takes the
    /// last measurements. The size of the iteration's `last_step` spares the preconditioner if it is small.
    pub(super) fn verify(
        &self,
        iterate: &mut Iterate<'_>,
        load: (&Vector, &Data),
        (mut last_step, mut scratch): (Option<f64>, Vector),
        progress: &mut Progress<'_, '_>,
    ) -> Result<()> {
        if !self.allowance(iterate).trusts_fast_product {
            iterate.energy = iterate.residual.set(Product::Pointwise { offset: [0.0; 3] }, load, &mut iterate.u)?;
            last_step = None;
        }
        let is_finite = |iterate: &Iterate<'_>| iterate.energy.is_finite() && iterate.residual.norm().is_finite();
        if progress.summary.status == Status::Converged && !is_finite(iterate) {
            progress.summary.status = Status::Breakdown;
        }
        iterate.reactions = iterate.residual.reactions();
        if progress.summary.status == Status::Converged
            && (!self.weak_modes.is_empty() || self.excess(iterate, last_step, &mut scratch, progress) > 1.0)
        {
            self.refine(iterate, load, &mut scratch, progress)?;
        }
        self.conclude(iterate, progress);
        Ok(())
    }

    fn allowance(&self, iterate: &Iterate<'_>) -> Allowance {
        Allowance::new(self.options.rtol, self.conductances, iterate.magnitudes, iterate.energy)
    }

    /// The relative residual that `rtol` allows, or rounding explains.
    fn allowed_residual(&self, iterate: &Iterate<'_>, progress: &Progress<'_, '_>) -> f64 {
        (RESIDUAL_SLACK * self.options.rtol).max(progress.relative(iterate.magnitudes.floor(), 1.0))
    }

    /// The largest ratio of a measure to what is allowed of it. Collective.
    pub(super) fn excess(
        &self,
        iterate: &Iterate<'_>,
        last_step: Option<f64>,
        scratch: &mut Vector,
        progress: &Progress<'_, '_>,
    ) -> f64 {
        let Residual { vector, unit, .. } = &iterate.residual;
        let (norm, allowance) = (iterate.residual.norm(), self.allowance(iterate));
        if norm == 0.0 {
            return 0.0;
        }
        let error = last_step.filter(|&step| step <= allowance.error).unwrap_or_else(|| {
            self.engine.precondition(vector, scratch);
            self.free_modes.remove_from_solution(&self.discretization, scratch);
            unit * self.discretization.largest(scratch)
        });
        let of_residual = progress.relative(norm, *unit) / self.allowed_residual(iterate, progress);
        let forces = iterate.reactions.iter().flat_map(|reaction| &reaction.value).map(|force| force.abs());
        let flux = forces.reduce(|a, b| a + b).unwrap_or(f64::INFINITY);
        let ratios = [of_residual, error / allowance.error, unit * norm / allowance.imbalance(flux)];
        ratios.into_iter().fold(0.0, |largest, ratio| if ratio.is_nan() { f64::INFINITY } else { ratio.max(largest) })
    }

    fn conclude(&self, iterate: &Iterate<'_>, progress: &mut Progress<'_, '_>) {
        let residual = progress.relative(iterate.residual.norm(), iterate.residual.unit);
        let allowed = self.allowed_residual(iterate, progress);
        let summary = &mut progress.summary;
        (summary.residual, summary.energy) = (residual, iterate.energy);
        summary.reactions.clone_from(&iterate.reactions);
        if summary.status == Status::Converged && residual > allowed {
            summary.status = Status::Stagnated;
        }
        if summary.status == Status::Converged && residual > RESIDUAL_SLACK * self.options.rtol {
            summary.notes.push(format!(
                "rounding keeps the true residual at {residual:.1e}, above `rtol` = {}: the last digits of the solution \
                 explain up to {allowed:.1e}",
                text::number(self.options.rtol)
            ));
        }
        let comm = self.discretization.comm();
        summary.coarse_wait_seconds += comm.max(self.timeline.take_wait());
        summary.peak_bytes = comm.max_integer(memory::peak() as i64) as u64;
    }
}
