//! From a forest and a problem to a solution.

mod benchmark;
mod defaults;
mod engine;
mod fill;
mod footprint;
mod free_modes;
mod load;
mod masking;
mod options;
mod plan;
mod probe;
mod setup;
mod solution;
mod solve;
mod strategy;
mod summary;
mod supports;
mod survey;
mod transfer;

use crate::pool::lock;
use crate::timeline::Timeline;
use crate::{ErrorKind, Forest, Problem, Result, Status, memory};
pub use benchmark::{Benchmark, benchmark};
pub(crate) use defaults::Scale;
pub use load::Load;
pub use masking::Rates;
pub use options::{Method, SolverOptions};
pub use plan::{Plan, PlannedLevel};
pub(crate) use probe::Sample;
use setup::{Setup, Task};
pub use solution::{ErrorNorms, Solution};
use std::sync::{Arc, Mutex};
use std::time::Instant;
use strategy::Shortfall;
pub use summary::{Attempt, Choice, EntrySummary, LocalKind, Probe, Reaction, Summary};
pub(crate) use transfer::{CellValues, Guess};

/// A problem that is discretised and preconditioned, and so ready for any number of right-hand sides.
///
/// What the options leave open is chosen. A solve that turns out slow goes on with a stronger method, which later solves
/// then start with. It works on the threads of the current `rayon` pool.
pub struct Solver {
    task: Task,
    timeline: Arc<Timeline>,
    state: Mutex<State>,
    unknowns: u64,
    /// Marks this solver's solutions.
    identity: Arc<()>,
}

#[derive(Clone)]
struct State {
    strategy: usize,
    /// Why it is that one.
    reason: String,
    /// `None` once it has made room for another that then could not be set up.
    setup: Option<Arc<Setup>>,
    /// The strategies that could not be set up.
    failed: Vec<usize>,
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
        let (task, model) = Task::new(forest, problem, options)?;
        let (mut model, mut failed) = (Some(model), Vec::new());
        let mut starts = task.ladder.starts().into_iter().peekable();
        while let Some(strategy) = starts.next() {
            let model = model.take().map_or_else(|| task.model(), Ok)?;
            match task.set_up(model, strategy, &timeline, earlier.map_or(0.0, footprint::of_guess)) {
                Ok(mut setup) => {
                    setup.summary.setup_seconds = start.elapsed().as_secs_f64();
                    let (unknowns, reason) = (setup.summary.unknowns, task.ladder.reason_to_start(strategy));
                    let state = Mutex::new(State { strategy, reason, setup: Some(Arc::new(setup)), failed });
                    return Ok(Self { task, timeline, state, unknowns, identity: Arc::new(()) });
                }
                Err(error) if error.kind() == ErrorKind::Memory && starts.peek().is_some() => failed.push(strategy),
                Err(error) => return Err(error),
            }
        }
        unreachable!("there is a strategy, and the last one returns")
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
        let mut earlier: Option<Solution> = None;
        loop {
            let (mut solution, shortfall) = self.attempt(load, earlier.take(), &mut observe)?;
            let wants_more = matches!(solution.summary.status, Status::TooSlow | Status::Breakdown | Status::Stagnated);
            if !(wants_more && self.climb(&mut solution, shortfall)?) {
                self.advise(&mut solution, shortfall);
                return Ok(solution);
            }
            earlier = Some(solution);
        }
    }

    /// Iterates with the current strategy, from where an `earlier` one has stopped. Collective.
    fn attempt(
        &self,
        load: &Load<'_>,
        earlier: Option<Solution>,
        observe: &mut dyn FnMut(usize, f64),
    ) -> Result<(Solution, Shortfall)> {
        let State { strategy, reason, setup, failed } = lock(&self.state).clone();
        let setup = match setup {
            Some(setup) => setup,
            None => self.replace_setup(strategy, 0.0)?,
        };
        let mut summary =
            earlier.as_ref().map_or_else(|| setup.summary.clone(), |earlier| setup.summary.after(&earlier.summary));
        let settings = self.task.ladder.settings(strategy);
        summary.choice = (!settings.is_empty()).then_some(Choice { settings, reason });
        let mut watch = self.task.ladder.watch(strategy, &failed, setup.options.max_iterations - summary.iterations);
        let data = setup.discretization.comm().agree(load.check(&setup.discretization.model, &self.identity))?;
        let start =
            solve::Start { data: load.complete(data, &setup.discretization), guess: load.guess, earlier, summary };
        let (values, data, summary) = setup.solve(start, &mut watch, observe)?;
        let (discretization, solver) = (setup.discretization.clone(), self.identity.clone());
        Ok((Solution { discretization, values: Arc::new(values), data, summary, solver }, watch.shortfall()))
    }

    /// Drops the present set-up before it makes the new one. Collective.
    fn replace_setup(&self, strategy: usize, other_bytes: f64) -> Result<Arc<Setup>> {
        lock(&self.state).setup = None;
        memory::release();
        let setup = Arc::new(self.task.set_up(self.task.model()?, strategy, &self.timeline, other_bytes)?);
        let state = &mut *lock(&self.state);
        (state.strategy, state.setup) = (strategy, Some(setup.clone()));
        Ok(setup)
    }

    /// Sets up a stronger strategy than the one that gave this `solution`, if any can be, and records the attempts.
    /// Collective.
    fn climb(&self, solution: &mut Solution, shortfall: Shortfall) -> Result<bool> {
        let ladder = &self.task.ladder;
        let State { strategy, mut failed, .. } = State { setup: None, ..lock(&self.state).clone() };
        let attempt = |strategy: usize, iterations: usize, reason: String| Attempt {
            method: ladder.options(strategy).method,
            settings: ladder.settings(strategy),
            iterations,
            reason,
        };
        let earlier: usize = solution.summary.attempts.iter().map(|attempt| attempt.iterations).sum();
        let reason = match solution.summary.status {
            Status::Breakdown => "it broke down".into(),
            Status::Stagnated => "the rounding of its iterations left the true residual too high".into(),
            _ => format!("it would have needed about {:.0} more iterations", shortfall.remaining),
        };
        let shortfall = if solution.summary.status == Status::Stagnated { shortfall.endless() } else { shortfall };
        let mut attempts = vec![attempt(strategy, solution.summary.iterations - earlier, reason)];
        while let Some(next) = ladder.next(strategy, &failed, shortfall) {
            match self.replace_setup(next, footprint::of_guess(Guess::Solved(solution))) {
                Ok(_) => {
                    lock(&self.state).reason =
                        "expected to be the fastest of the methods that are stronger than the one tried before".into();
                    solution.summary.attempts.extend(attempts);
                    return Ok(true);
                }
                Err(error) if matches!(error.kind(), ErrorKind::Memory | ErrorKind::Singular) => {
                    attempts.push(attempt(next, 0, error.message().into()));
                    failed.push(next);
                    lock(&self.state).failed.push(next);
                }
                Err(error) => return Err(error),
            }
        }
        if attempts.len() == 1 {
            return Ok(false);
        }
        // Nothing stronger could be set up, so the one that was dropped for it gets another chance.
        self.replace_setup(strategy, 0.0)?;
        solution.summary.attempts.extend(attempts);
        Ok(true)
    }

    /// Tells why a solve did not converge, and what would.
    fn advise(&self, solution: &mut Solution, shortfall: Shortfall) {
        let State { strategy, setup, .. } = &*lock(&self.state);
        if let Some(setup) = setup.as_ref().filter(|_| !solution.is_converged()) {
            let summary = &mut solution.summary;
            let is_slow = matches!(summary.status, Status::TooSlow | Status::IterationLimit);
            let remedy = self.task.ladder.remedy(*strategy, shortfall).filter(|_| is_slow);
            summary.notes.push(summary::advice(
                &setup.options,
                &setup.discretization.model,
                setup.has_jumps,
                remedy,
                summary,
            ));
        }
    }
}

#[cfg(test)]
mod tests;
