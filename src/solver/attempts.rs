//! A solve as a row of attempts, each with a stronger strategy than the one before.

use super::revise::Upkeep;
use super::setup::{Setup, Task};
use super::strategy::Shortfall;
use super::{Attempt, Choice, Guess, Load, Solution, Solver, footprint, solve, summary};
use crate::base::pool::lock;
use crate::operator::{Discretization, Model};
use crate::runtime::memory;
use crate::runtime::timeline::Timeline;
use crate::{ErrorKind, Result, Status};
use std::sync::Arc;

/// Where on its ladder a solver stands.
#[derive(Clone)]
pub struct State {
    pub strategy: usize,
    /// Why it is that one.
    pub reason: String,
    /// `None` once it has made room for another that then could not be set up.
    pub setup: Option<Arc<Setup>>,
    /// The strategies that could not be set up.
    pub failed: Vec<usize>,
    pub upkeep: Upkeep,
}

/// The most promising strategy that fits beside `other_bytes`, its set-up, and those that did not fit. Collective.
pub fn first_setup(
    task: &Task,
    model: Model,
    timeline: &Arc<Timeline>,
    other_bytes: f64,
) -> Result<(usize, Setup, Vec<usize>)> {
    let starts = task.ladder.starts();
    let mut outcome = task.set_up((model, None), starts[0], timeline, other_bytes);
    let mut tried = 0;
    while outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Memory) && tried + 1 < starts.len() {
        tried += 1;
        outcome = task.set_up((task.model()?, None), starts[tried], timeline, other_bytes);
    }
    Ok((starts[tried], outcome?, starts[..tried].to_vec()))
}

impl Solver {
    /// Collective.
    pub(super) fn attempt_and_climb(&self, load: &Load<'_>, observe: &mut dyn FnMut(usize, f64)) -> Result<Solution> {
        self.renew_if_spent()?;
        let mut earlier: Option<Solution> = None;
        loop {
            let (mut solution, shortfall) = self.attempt(load, earlier.take(), observe)?;
            let wants_more = matches!(solution.summary.status, Status::TooSlow | Status::Breakdown | Status::Stagnated);
            if wants_more && self.setup()?.is_stale {
                self.renew()?;
            } else if !(wants_more && self.climb(&mut solution, shortfall)?) {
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
        let setup = self.setup()?;
        let State { strategy, reason, failed, upkeep, .. } = lock(&self.state).clone();
        let mut summary =
            earlier.as_ref().map_or_else(|| setup.summary.clone(), |earlier| setup.summary.after(&earlier.summary));
        let settings = self.task.ladder.settings(strategy);
        summary.choice = (!settings.is_empty()).then_some(Choice { settings, reason });
        let mut watch = self.task.ladder.watch(strategy, &failed);
        watch.allowance = setup.is_stale.then(|| upkeep.allowance(setup.options.rtol));
        let (is_first, data) = (earlier.is_none(), load.check(&setup.discretization.model, &self.identity));
        let data = setup.discretization.comm().agree(data)?;
        let start =
            solve::Start { data: load.complete(data, &setup.discretization), guess: load.guess, earlier, summary };
        let (values, data, summary) = setup.solve(start, &mut watch, observe)?;
        if is_first {
            lock(&self.state).upkeep.record(&summary, setup.is_stale);
        }
        let (discretization, solver) = (setup.discretization.clone(), self.identity.clone());
        Ok((Solution { discretization, values: Arc::new(values), data, summary, solver }, watch.shortfall()))
    }

    /// The present set-up, which is made again if it has been dropped. Collective.
    pub(super) fn setup(&self) -> Result<Arc<Setup>> {
        let State { strategy, setup, .. } = lock(&self.state).clone();
        setup.map_or_else(|| self.replace_setup(strategy, None, 0.0), Ok)
    }

    /// Drops the present set-up before it makes the new one, which keeps the space of an `earlier` one. Collective.
    pub(super) fn replace_setup(
        &self,
        strategy: usize,
        earlier: Option<&Discretization>,
        other_bytes: f64,
    ) -> Result<Arc<Setup>> {
        lock(&self.state).setup = None;
        memory::release();
        let setup = Arc::new(self.task.set_up((self.task.model()?, earlier), strategy, &self.timeline, other_bytes)?);
        let state = &mut *lock(&self.state);
        state.upkeep = Upkeep::after_setup(&self.task, strategy, state.upkeep, setup.summary.setup_seconds);
        (state.strategy, state.setup) = (strategy, Some(setup.clone()));
        Ok(setup)
    }

    /// Sets up a stronger strategy than the one that gave this `solution`, if any can be, and records the attempts.
    /// Collective.
    fn climb(&self, solution: &mut Solution, shortfall: Shortfall) -> Result<bool> {
        let ladder = &self.task.ladder;
        let strategy = lock(&self.state).strategy;
        let mut failed = lock(&self.state).failed.clone();
        let attempt = |strategy: usize, iterations: usize, reason: String| Attempt {
            method: ladder.options(strategy).method,
            settings: ladder.settings(strategy),
            iterations,
            reason,
        };
        let earlier: usize = solution.summary.attempts.iter().map(|attempt| attempt.iterations).sum();
        let reason = match solution.summary.status {
            Status::Breakdown => "it broke down".into(),
            Status::Stagnated => "the rounding of its iterations left the solution inaccurate".into(),
            _ => format!("it would have needed about {:.0} more iterations", shortfall.remaining),
        };
        let shortfall = if solution.summary.status == Status::Stagnated { shortfall.endless() } else { shortfall };
        let mut attempts = vec![attempt(strategy, solution.summary.iterations - earlier, reason)];
        while let Some(next) = ladder.next(strategy, &failed, shortfall) {
            match self.replace_setup(next, None, footprint::of_guess(Guess::Solved(solution))) {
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
        self.replace_setup(strategy, None, 0.0)?;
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
