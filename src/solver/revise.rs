//! A solver whose matrix changes a little from one solve to the next.
//!
//! The product is always the new matrix's. The preconditioner stays until the iterations that it has wasted add up to
//! the cost of a new one, which is never more than twice as dear as knowing the future. Only counts of iterations
//! decide, so ranks and threads change no bit.

use super::engine::Engine;
use super::setup::{Setup, Task};
use super::{Solver, Summary};
use crate::base::pool::lock;
use crate::{Problem, Result};
use std::sync::Arc;

/// The least and the most iterations that a set-up is taken to cost.
const SETUP_ITERATIONS: [f64; 2] = [5.0, 100.0];

/// The account of a solver's set-ups.
#[derive(Clone, Copy, Default)]
pub struct Upkeep {
    pub setups: usize,
    pub seconds: f64,
    /// The iterations of the solves with a preconditioner that was made for their matrix.
    iterations: f64,
    /// The powers of ten that those have gained.
    digits: f64,
    /// The iterations that the present one may still waste.
    credit: f64,
}

impl Upkeep {
    pub fn after_setup(task: &Task, strategy: usize, before: Self, seconds: f64) -> Self {
        let credit = task.ladder.setup_in_iterations(strategy).clamp(SETUP_ITERATIONS[0], SETUP_ITERATIONS[1]);
        Self { setups: before.setups + 1, seconds: before.seconds + seconds, iterations: 0.0, digits: 0.0, credit }
    }

    /// The iterations in which a fresh preconditioner gains so many `digits`. One for each digit is usual.
    fn expected(self, digits: f64) -> f64 {
        (digits * if self.digits > 0.0 { self.iterations / self.digits } else { 1.0 }).ceil()
    }

    /// The most iterations of one solve with a stale preconditioner.
    pub fn allowance(self, rtol: f64) -> usize {
        (self.expected(-rtol.max(f64::EPSILON).log10()) + self.credit) as usize
    }

    pub fn record(&mut self, Summary { iterations, residuals, .. }: &Summary, is_stale: bool) {
        let Some((first, last)) = residuals.first().zip(residuals.last()).filter(|_| *iterations > 0) else { return };
        let (iterations, digits) = (*iterations as f64, (first / last.max(f64::EPSILON * first)).log10().max(0.0));
        if is_stale {
            self.credit -= (iterations - self.expected(digits).max(1.0)).max(0.0);
        } else {
            (self.iterations, self.digits) = (self.iterations + iterations, self.digits + digits);
        }
    }
}

impl Solver {
    /// Goes over to a `problem` that has the same regions and kinds of boundary entry. Collective.
    pub(super) fn revise(&mut self, problem: Problem) -> Result<()> {
        let earlier = self.setup()?;
        self.task.problem = problem;
        // FETI iterates on the inverses that it holds, so it has no use for old ones.
        if matches!(*earlier.engine, Engine::Feti(_)) {
            drop(earlier);
            return self.renew();
        }
        let revised = self.task.revised(&earlier)?;
        lock(&self.state).setup = Some(Arc::new(revised));
        Ok(())
    }

    /// Goes over to a `problem` that has the same matrix too. Collective.
    pub(super) fn restate(&mut self, problem: Problem) -> Result<()> {
        let earlier = self.setup()?;
        self.task.problem = problem;
        let discretization = Arc::new(earlier.discretization.restated(self.task.model()?));
        lock(&self.state).setup = Some(Arc::new(Setup { discretization, ..Setup::clone(&earlier) }));
        Ok(())
    }

    /// Makes the preconditioner anew, if a stale one has used up its credit. Collective.
    pub(super) fn renew_if_spent(&self) -> Result<()> {
        if self.setup()?.is_stale && self.upkeep().credit <= 0.0 { self.renew() } else { Ok(()) }
    }

    /// Makes the preconditioner for the present matrix, on the same pieces and nodes. Collective.
    pub(super) fn renew(&self) -> Result<()> {
        let (discretization, strategy) = (self.setup()?.discretization.clone(), lock(&self.state).strategy);
        self.replace_setup(strategy, Some(&discretization), 0.0).map(drop)
    }

    pub(super) fn upkeep(&self) -> Upkeep {
        lock(&self.state).upkeep
    }

    /// Frees the preconditioner, which the next solve would make again.
    pub(super) fn release(&self) {
        lock(&self.state).setup = None;
    }
}
