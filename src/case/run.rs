//! The adaptive loop: solve, estimate, mark, refine and coarsen.

use super::{Case, Step};
use crate::base::text;
use crate::forest::too_deep;
use crate::output::{Checkpoint, Origin};
use crate::physics::at_time;
use crate::report::Report;
use crate::runtime::memory;
use crate::runtime::timeline::Timeline;
use crate::solver::Guess;
use crate::{Communicator, ErrorKind, Estimate, Forest, Load, Result, Solution, Solver, Summary};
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
    /// The time that a case with `[time]` has reached.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<f64>,
    /// Its steps in this run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steps: Option<Vec<Step>>,
    /// How often those set up a preconditioner.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub setups: Option<usize>,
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
    /// A step in time has ended: its number in this run, from one, and its facts.
    Step(usize, &'a Step),
    /// The output is being written.
    Writing(&'a Path),
}

/// A finished cycle.
struct Cycle {
    solution: Solution,
    estimate: Option<Estimate>,
}

impl Case {
    /// Solves the case, adapting as it says, and writes its output file after each solve that converged. A case
    /// with `[time]` steps to its end, and writes a series. Collective.
    pub fn solve(&self, comm: &Communicator, mut observe: impl FnMut(Event<'_>)) -> Result<(Solution, CaseSummary)> {
        let timeline = Arc::new(Timeline::start(comm));
        let case = self.document.to_toml();
        self.check_files(comm)?;
        if let Some(timing) = &self.timing {
            return self.solve_in_time(comm, timing, &timeline, &mut observe);
        }
        let (mut step, first_cycle) = self.first_cycle(comm, &timeline, &mut observe)?;
        let mut cycles = Vec::new();
        let mut notes = self.notes();
        for cycle in first_cycle.. {
            let is_converged = step.solution.is_converged();
            if let Some(path) = self.output().filter(|_| is_converged) {
                observe(Event::Writing(path));
                step.solution.write_with_origin(path, step.estimate.as_ref(), Origin { case: &case, cycle })?;
            }
            step.solution.summary.peak_bytes = comm.max_integer(memory::peak() as i64) as u64;
            let Some((adaptation, estimate)) = self.adaptation.as_ref().zip(step.estimate.as_ref()) else { break };
            cycles.push(step.solution.summary.clone());
            observe(Event::Cycle(cycle, &step.solution.summary));

            if !is_converged {
                break;
            } else if let Some(stop) = adaptation.stop(cycle, &cycles) {
                notes.extend(adaptation.note(stop, cycle, &step.solution.summary));
                break;
            }
            let start = Instant::now();
            let forest = adaptation.next_forest(&step.solution, estimate);
            let guess = Some(Guess::Solved(&step.solution));
            match forest.and_then(|forest| self.cycle(&forest, guess, start, &timeline, &mut observe)) {
                Ok(next) => step = next,
                Err(error) if error.kind() == ErrorKind::Memory || error == too_deep() => {
                    notes.push(format!("the refinement stopped after cycle {cycle}: {}", error.message()));
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        for summary in cycles.last_mut().into_iter().chain([&mut step.solution.summary]) {
            summary.notes.extend_from_slice(&notes);
        }
        let summary = CaseSummary { cycles, ..step.solution.summary.clone().into() };
        self.write_last_files(&step.solution, &summary, first_cycle, &timeline)?;
        Ok((step.solution, summary))
    }

    /// Also returns its number. A restart repeats the stored cycle, which takes no iterations unless the case has
    /// changed or the solution needs refinement.
    fn first_cycle(
        &self,
        comm: &Communicator,
        timeline: &Arc<Timeline>,
        observe: &mut impl FnMut(Event<'_>),
    ) -> Result<(Cycle, usize)> {
        let start = Instant::now();
        let Some(path) = &self.files.restart else {
            return Ok((self.cycle(&self.forest(comm)?, None, start, timeline, observe)?, 1));
        };
        self.open_results(comm)?;
        let components = self.problem.equation().components(self.mesh.dimension());
        let Checkpoint { forest, values, cycle, .. } = Checkpoint::read(comm, path, &self.mesh, components)?;
        Ok((self.cycle(&forest, Some(Guess::Stored(&values)), start, timeline, observe)?, cycle))
    }

    fn cycle(
        &self,
        forest: &Forest,
        guess: Option<Guess<'_>>,
        start: Instant,
        timeline: &Arc<Timeline>,
        observe: &mut impl FnMut(Event<'_>),
    ) -> Result<Cycle> {
        observe(Event::SettingUp(forest.cells()));
        let before_solver = start.elapsed().as_secs_f64();
        let solver = Solver::with_timeline(forest, &self.problem, &self.options, timeline.clone(), guess)?;
        let mut solution = solver.solve_observed(&Load::new().with_guess(guess), |iteration, residual| {
            observe(Event::Iteration(iteration, residual))
        })?;
        drop(solver);
        solution.summary.setup_seconds += before_solver;
        self.measure(&mut solution, 0.0)?;
        let estimate = self.adaptation.as_ref().map(|_| solution.estimate()).transpose()?;
        solution.summary.estimate = estimate.as_ref().map(Estimate::total);
        solution.summary.relative_error = estimate.as_ref().map(Estimate::relative_error);
        Ok(Cycle { solution, estimate })
    }

    /// Adds the case's errors, its probes and the extremes to the summary of a solution at this `time`. Collective.
    pub fn measure(&self, solution: &mut Solution, time: f64) -> Result<()> {
        if let Some(errors) = self.exact.as_ref().map(|exact| solution.errors(&at_time(exact, time))).transpose()? {
            (solution.summary.l2_error, solution.summary.h1_error) = (Some(errors.l2), Some(errors.h1));
        }
        let probes = if self.probes.is_empty() { Vec::new() } else { solution.probes(&self.probes)? };
        let outside = probes.iter().filter(|probe| probe.value.is_none());
        solution
            .summary
            .notes
            .extend(outside.map(|probe| format!("the probe at {:?} lies outside the mesh", probe.point)));
        solution.summary.probes = probes;
        solution.summary.extremes = solution.extremes()?;
        Ok(())
    }

    pub(super) fn write_last_files(
        &self,
        solution: &Solution,
        summary: &CaseSummary,
        first_cycle: usize,
        timeline: &Timeline,
    ) -> Result<()> {
        if let Some(path) = &self.files.trace {
            timeline.write(path)?;
        }
        if let Some(path) = &self.files.matrix {
            solution.write_matrix(path)?;
        }
        if let Some(path) = &self.files.rhs {
            solution.write_rhs(path)?;
        }
        let (Some(path), comm) = (&self.files.report, solution.discretization.comm()) else { return Ok(()) };
        let mut report = report_on(solution, summary, first_cycle)?;
        report.add_timeline("the whole run", timeline, comm.size())?;
        self.write_report(comm, &report, path)
    }

    /// The report on a solution as one HTML element, for a notebook or another page. It has no timeline. Collective.
    pub fn report(&self, solution: &Solution, summary: &CaseSummary) -> Result<String> {
        Ok(report_on(solution, summary, 1)?.element(&self.title(), &self.document.to_toml()))
    }
}

impl From<Summary> for CaseSummary {
    fn from(last: Summary) -> Self {
        Self { last, cycles: Vec::new(), time: None, steps: None, setups: None }
    }
}

/// Collective.
fn report_on(solution: &Solution, summary: &CaseSummary, first_cycle: usize) -> Result<Report> {
    let mut report = Report::default();
    let solves = if summary.cycles.is_empty() { std::slice::from_ref(&summary.last) } else { &summary.cycles };
    for (solve, cycle) in solves.iter().zip(first_cycle..) {
        let name = summary.time.map_or(format!("solve {cycle}"), |time| format!("t = {}", text::number(time)));
        report.add_row(name, Ok(solve.clone()));
    }
    if let Some(steps) = &summary.steps {
        report.add_history(&steps.iter().map(Step::moment).collect::<Vec<_>>());
    }
    report.add_pictures(solution)?;
    Ok(report)
}
