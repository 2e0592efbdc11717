//! The adaptive loop: solve, estimate, mark, refine and coarsen.

use super::{Adaptation, Case};
use crate::timeline::Timeline;
use crate::{Communicator, ErrorKind, Estimate, Forest, Load, Mark, Result, Solution, Solver, Summary, memory, output};
use serde::Serialize;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

/// The facts of a whole case. It serialises to the JSON of `octoform solve`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CaseSummary {
    /// The last solve.
    #[serde(flatten)]
    pub last: Summary,
    /// Every solve of a case that has `[adapt]`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cycles: Vec<Summary>,
}

/// The progress of a case.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The set-up for a forest of so many cells begins.
    SettingUp(u64),
    /// An iteration has ended: its number and relative residual.
    Iteration(usize, f64),
    /// A cycle of an adaptive case has ended: its number, from one, and its facts.
    Cycle(usize, &'a Summary),
    /// The output is being written.
    Writing(&'a Path),
}

/// A finished cycle.
struct Step {
    solution: Solution,
    estimate: Option<Estimate>,
}

impl Case {
    /// Solves the case, adapting as it says, and writes its output file unless the solve did not converge.
    /// Collective.
    pub fn solve(&self, comm: &Communicator, mut observe: impl FnMut(Event<'_>)) -> Result<(Solution, CaseSummary)> {
        let (mut start, timeline) = (Instant::now(), Arc::new(Timeline::start(comm)));
        self.output()
            .into_iter()
            .chain(self.trace.as_deref())
            .try_for_each(|path| output::check_writable(comm, path))?;
        let mut step = self.cycle(&self.forest(comm)?, None, start, &timeline, &mut observe)?;
        let mut cycles = Vec::new();
        loop {
            if let Some(path) = self.output().filter(|_| step.solution.is_converged()) {
                observe(Event::Writing(path));
                step.solution.write(path, step.estimate.as_ref())?;
            }
            step.solution.summary.peak_bytes = comm.max_integer(memory::peak() as i64) as u64;
            let Some(adaptation) = &self.adaptation else { break };
            cycles.push(step.solution.summary.clone());
            observe(Event::Cycle(cycles.len(), &step.solution.summary));
            start = Instant::now();
            let next = adaptation.next_forest(&step, cycles.len()).transpose();
            match next.map(|forest| self.cycle(&forest?, Some(&step.solution), start, &timeline, &mut observe)) {
                None => break,
                Some(Ok(next)) => step = next,
                Some(Err(error)) if error.kind() == ErrorKind::Memory || error == crate::forest::too_deep() => {
                    let note = format!("the refinement stopped after cycle {}: {}", cycles.len(), error.message());
                    cycles
                        .last_mut()
                        .into_iter()
                        .chain([&mut step.solution.summary])
                        .for_each(|summary| summary.notes.push(note.clone()));
                    break;
                }
                Some(Err(error)) => return Err(error),
            }
        }
        self.trace.as_ref().map(|path| timeline.write(path)).transpose()?;
        let summary = CaseSummary { last: step.solution.summary.clone(), cycles };
        Ok((step.solution, summary))
    }

    fn cycle(
        &self,
        forest: &Forest,
        guess: Option<&Solution>,
        start: Instant,
        timeline: &Arc<Timeline>,
        observe: &mut impl FnMut(Event<'_>),
    ) -> Result<Step> {
        observe(Event::SettingUp(forest.cells()));
        let before_solver = start.elapsed().as_secs_f64();
        let solver = Solver::with_timeline(forest, &self.problem, &self.options, timeline.clone(), guess)?;
        let load = guess.into_iter().fold(Load::new(), Load::starting_from);
        let mut solution =
            solver.solve_observed(&load, |iteration, residual| observe(Event::Iteration(iteration, residual)))?;
        drop(solver);
        solution.summary.setup_seconds += before_solver;
        self.measure_errors(&mut solution)?;
        let estimate = self.adaptation.as_ref().map(|_| solution.estimate()).transpose()?;
        solution.summary.estimate = estimate.as_ref().map(Estimate::total);
        Ok(Step { solution, estimate })
    }

    pub(super) fn measure_errors(&self, solution: &mut Solution) -> Result<()> {
        if let Some(errors) = self.exact.as_ref().map(|exact| solution.errors(exact)).transpose()? {
            (solution.summary.l2_error, solution.summary.h1_error) = (Some(errors.l2), Some(errors.h1));
        }
        Ok(())
    }
}

impl Adaptation {
    /// The forest of the next cycle, unless a stopping rule holds.
    fn next_forest(&self, Step { solution, estimate }: &Step, cycles_done: usize) -> Result<Option<Forest>> {
        let goes_on =
            cycles_done < self.cycles && solution.is_converged() && solution.summary.unknowns < self.max_unknowns;
        let Some(estimate) = estimate.as_ref().filter(|estimate| goes_on && estimate.total() > self.tolerance) else {
            return Ok(None);
        };
        let mut forest = solution.forest().clone();
        let doubling = 1.0 / f64::from((1 << forest.mesh().dimension()) - 1);
        let marks: Vec<Mark> = estimate.marks(self.refine_fraction.unwrap_or(doubling), self.coarsen_fraction);
        forest.adapt(|leaf| marks[leaf.index()])?;
        Ok(Some(forest))
    }
}
