//! From a forest and a problem to a solution.

mod accuracy;
mod attempts;
mod benchmark;
mod defaults;
mod doubts;
mod engine;
mod extremes;
mod fill;
mod footprint;
mod free_modes;
mod load;
mod masking;
mod options;
mod plan;
mod probe;
mod progress;
mod refine;
mod residual;
mod revise;
mod sampling;
mod scale;
mod setup;
mod solution;
mod solve;
mod strategy;
mod studies;
mod summary;
mod supports;
mod survey;
mod system;
mod transfer;
mod verify;
mod weak_modes;

use crate::operator::Model;
use crate::runtime::timeline::Timeline;
use crate::{Forest, Problem, Result};
use attempts::State;
pub use benchmark::{Benchmark, benchmark};
pub use extremes::Extremes;
pub use load::Load;
pub use masking::Rates;
pub use options::{Method, SolverOptions};
pub use plan::{Plan, PlannedLevel};
pub(crate) use probe::Sample;
pub use probe::{Flux, Probe};
use revise::Upkeep;
pub(crate) use sampling::{Line, Nodes, Sampler};
pub(crate) use scale::Scale;
use setup::{Study, Task};
pub use solution::{ErrorNorms, Solution};
use std::sync::{Arc, Mutex};
use std::time::Instant;
pub use studies::{Effective, Modes, Stepping, Transient};
pub(crate) use studies::{MOST_STEPS, Resumption, next_multiple};
pub use summary::{Attempt, Choice, EntrySummary, LocalKind, Reaction, Summary};
pub use system::LinearSystem;
pub(crate) use transfer::{CellValues, Guess};

/// A problem that is discretised and preconditioned, and so ready for any number of right-hand sides.
///
/// What the options leave open is chosen. A solve that turns out slow goes on with a stronger method, which later
/// solves then start with. It works on the threads of the current `rayon` pool.
pub struct Solver {
    task: Task,
    timeline: Arc<Timeline>,
    state: Mutex<State>,
    unknowns: u64,
    /// Marks this solver's solutions.
    identity: Arc<()>,
}

impl Solver {
    /// Partitions the forest, numbers its nodes and sets up the preconditioner. Collective.
    pub fn new(forest: &Forest, problem: &Problem, options: &SolverOptions) -> Result<Self> {
        Self::with_timeline(forest, problem, options, Arc::new(Timeline::start(forest.communicator())), None)
    }

    /// `earlier` is a first guess that stays in memory meanwhile.
    pub(crate) fn with_timeline(
        forest: &Forest,
        problem: &Problem,
        options: &SolverOptions,
        timeline: Arc<Timeline>,
        earlier: Option<Guess<'_>>,
    ) -> Result<Self> {
        let start = Instant::now();
        let task = Task::new(forest, problem, options, Study::default())?;
        Self::for_task(task, timeline, earlier.map_or(0.0, footprint::of_guess), start)
    }

    /// So many `other_bytes` stay in memory meanwhile. The set-up's time counts from `start`. Collective.
    fn for_task(
        (task, model): (Task, Model),
        timeline: Arc<Timeline>,
        other_bytes: f64,
        start: Instant,
    ) -> Result<Self> {
        let (strategy, mut setup, failed) = attempts::first_setup(&task, model, &timeline, other_bytes)?;
        setup.summary.setup_seconds = start.elapsed().as_secs_f64();
        let (unknowns, reason) = (setup.summary.unknowns, task.ladder.reason_to_start(strategy));
        let upkeep = Upkeep::after_setup(&task, strategy, Upkeep::default(), setup.summary.setup_seconds);
        let state = Mutex::new(State { strategy, reason, setup: Some(Arc::new(setup)), failed, upkeep });
        Ok(Self { task, timeline, state, unknowns, identity: Arc::new(()) })
    }

    /// The number of nodes times the number of components. Dirichlet nodes count, and hanging nodes do not.
    pub fn unknowns(&self) -> u64 {
        self.unknowns
    }

    /// Solves the problem as it was stated. An iteration that does not converge is no error: see
    /// [`Solution::is_converged`]. Collective.
    pub fn solve(&self) -> Result<Solution> {
        self.solve_for(&Load::new())
    }

    /// Solves with another right-hand side or first guess. Collective.
    pub fn solve_for(&self, load: &Load<'_>) -> Result<Solution> {
        self.solve_observed(load, |_, _| {})
    }

    /// [`solve_for`](Self::solve_for), which tells `observe` each iteration's number and relative residual. Collective.
    pub fn solve_observed(&self, load: &Load<'_>, mut observe: impl FnMut(usize, f64)) -> Result<Solution> {
        self.attempt_and_climb(load, &mut observe)
    }
}

#[cfg(test)]
mod tests;
