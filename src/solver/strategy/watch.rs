//! Changing one's mind: what the iterations so far say about those to come.

use super::{Kind, Ladder, Strategy};
use crate::linalg::{Tridiagonal, iterations_for};
use crate::precond::{EntryLevel, SmootherBlocks};
use crate::solver::survey::{HIGH_CONTRAST, STRETCHED};
use std::ops::ControlFlow;

/// Fewer iterations than this say too little.
const LEAST_ITERATIONS: usize = 8;
/// k iterations cannot show a condition above about k², which is one that needs some ten times as many.
const MOST_FORESIGHT: f64 = 12.0;
/// A change must promise to be this much faster, since its own cost is only a guess.
const LEAST_GAIN: f64 = 1.3;
/// To stay within the limit on the iterations, a strategy may cost this much more than going on past it would.
const MOST_LOSS: f64 = 30.0;
/// An attempt is hopeless, and given up even without anything stronger, once it is expected to need this many times the
/// iterations left.
const HOPELESS: f64 = 3.0;
/// It is never given up sooner than this, since a residual can stand still for a long time and then fall fast.
const PATIENCE: usize = 100;

/// Follows one attempt. It sees only numbers that all ranks have alike.
pub struct Watch<'a> {
    ladder: &'a Ladder,
    current: &'a Strategy,
    /// The strategies that could not be set up.
    failed: &'a [usize],
    /// The iterations that may be taken.
    budget: usize,
    /// The relative residual that they are to reach.
    goal: f64,
    /// The first and the least relative residual.
    residuals: [f64; 2],
    shortfall: Shortfall,
    /// For a stale preconditioner: the iterations after which it is given up, whatever they show.
    pub allowance: Option<usize>,
}

/// What an attempt's iterations have shown.
#[derive(Clone, Copy, Debug)]
pub struct Shortfall {
    /// The iterations that it was still expected to need.
    pub remaining: f64,
    /// All that it would need, over those that were predicted for it.
    excess: f64,
    /// What is left of the limit on the iterations.
    left: f64,
}

impl Shortfall {
    pub(super) fn with_left(self, iterations: usize) -> Self {
        Self { left: iterations as f64, ..self }
    }

    /// Leaves only the strategies that inherit nothing from this one.
    pub fn endless(self) -> Self {
        Self { remaining: f64::INFINITY, excess: f64::INFINITY, ..self }
    }
}

impl Ladder {
    pub fn watch<'a>(&'a self, strategy: usize, failed: &'a [usize]) -> Watch<'a> {
        Watch {
            ladder: self,
            current: &self.strategies[strategy],
            failed,
            budget: 0,
            goal: 1.0,
            residuals: [1.0; 2],
            shortfall: Shortfall { remaining: 0.0, excess: 1.0, left: 0.0 },
            allowance: None,
        }
    }

    /// The stronger strategy that fits and is expected to be fastest.
    pub fn next(&self, strategy: usize, failed: &[usize], shortfall: Shortfall) -> Option<usize> {
        self.fastest_above(&self.strategies[strategy], failed, shortfall).map(|(number, _)| number)
    }

    /// Also returns its expected time.
    fn fastest_above(&self, current: &Strategy, failed: &[usize], shortfall: Shortfall) -> Option<(usize, f64)> {
        let is_open = |&(number, _): &(usize, f64)| self.fits(&self.strategies[number]) && !failed.contains(&number);
        self.times_above(current, shortfall).filter(is_open).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The stronger strategies that are expected to converge within the iterations that are left, each with its time.
    pub(super) fn times_above(&self, current: &Strategy, shortfall: Shortfall) -> impl Iterator<Item = (usize, f64)> {
        let stronger = self.strategies.iter().enumerate().filter(|(_, strategy)| strategy.rung > current.rung);
        stronger.filter_map(move |(number, Strategy { kind, cost, .. })| {
            let iterations = cost.iterations * shortfall.excess.max(1.0).powf(self.inherited(current.kind?, (*kind)?));
            (iterations <= shortfall.left).then_some((number, cost.setup + iterations * cost.iteration))
        })
    }

    /// The power of one strategy's excess of iterations that a stronger one is expected to keep.
    fn inherited(&self, from: Kind, to: Kind) -> f64 {
        if self.is_discontinuous && self.survey.stretch(SmootherBlocks::Points) > STRETCHED {
            // All strategies share the smoother of the jumps, which has no blocks.
            return 1.0;
        }
        let has_jumps = self.survey.contrast > HIGH_CONTRAST;
        // No level of lower degree follows a jump inside a cell, and the leaves follow any other.
        let of_level = match to.level() {
            EntryLevel::Fine => 0.0,
            _ if self.survey.contrast_in_cells > HIGH_CONTRAST || from == to => 1.0,
            EntryLevel::Linear | EntryLevel::Quadratic if has_jumps => 0.0,
            EntryLevel::Quadratic => 0.5,
            _ if matches!(from, Kind::Hybrid(_) | Kind::Exact(_)) => 0.6,
            EntryLevel::Linear => 0.7,
            _ => 0.9,
        };
        let of_solver = match to {
            Kind::Exact(_) if has_jumps => 0.8,
            Kind::Exact(_) => 0.5,
            _ => 0.0,
        };
        f64::max(of_level, of_solver)
    }
}

impl Watch<'_> {
    /// Comes before each run of iterations. `budget` is what is left of their limit.
    pub fn begin(&mut self, budget: usize, goal: f64) {
        (self.budget, self.goal) = (budget, goal);
        self.shortfall = Shortfall { remaining: 0.0, excess: 1.0, left: budget as f64 };
    }

    /// Takes an iteration's number and relative residual, and says whether to give the attempt up.
    pub fn judge(&mut self, iterations: usize, residual: f64, lanczos: &Tridiagonal) -> ControlFlow<()> {
        self.residuals =
            if iterations == 0 { [residual; 2] } else { [self.residuals[0], residual.min(self.residuals[1])] };
        if let Some(allowance) = self.allowance {
            return if iterations < allowance { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
        }
        if iterations < LEAST_ITERATIONS || self.current.kind.is_none() {
            return ControlFlow::Continue(());
        }
        let remaining = self.remaining(iterations as f64, residual, lanczos);
        let left = (self.budget - iterations) as f64;
        self.shortfall =
            Shortfall { remaining, excess: (iterations as f64 + remaining) / self.current.cost.iterations, left };
        let is_hopeless = iterations >= PATIENCE && remaining > HOPELESS * left;
        let to_finish = remaining * self.current.cost.iteration;
        let gives_up = match self.ladder.fastest_above(self.current, self.failed, self.shortfall) {
            Some((_, time)) if LEAST_GAIN * time < to_finish => true,
            // At the latest, half the iterations are kept for the stronger strategy.
            Some((_, time)) => {
                (is_hopeless || remaining > left && iterations as f64 >= left) && time < MOST_LOSS * to_finish
            }
            None => is_hopeless,
        };
        if gives_up && left > 0.0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// The lesser of two forecasts. The condition overstates the effect of a few outlying eigenvalues, and the mean
    /// rate so far that of a residual which rises before it falls, as in bending.
    fn remaining(&self, iterations: f64, residual: f64, lanczos: &Tridiagonal) -> f64 {
        let [first, least] = self.residuals;
        let goal = self.goal.max(f64::EPSILON * first);
        let by_rate =
            if least < first { iterations * (least / goal).ln() / (first / least).ln() } else { f64::INFINITY };
        let by_condition =
            lanczos.condition().map_or(f64::INFINITY, |condition| iterations_for(condition, goal / residual));
        by_rate.min(by_condition).clamp(0.0, MOST_FORESIGHT * iterations)
    }

    pub fn shortfall(&self) -> Shortfall {
        self.shortfall
    }
}
