//! `[adapt]` in time: a forest that follows the solution.
//!
//! With a goal for the error, a step that misses it is taken again on a finer forest, and cells far below their share
//! of the goal are coarsened. Without one, fixed shares of the cells are refined and coarsened after a step.

use super::{Adaptation, Case};
use crate::base::text;
use crate::forest::MAX_LEVEL;
use crate::{Communicator, ErrorKind, Estimate, Forest, Mark, Result, Solution, Stepping, Transient};
use std::ops::RangeInclusive;

/// The levels that may be added to the case's forest unless `cycles` says otherwise: with a goal, and without. An edge
/// in the initial values would take any number.
const USUAL_DEPTH: [usize; 2] = [6, 3];
/// Without a goal, as many cells must be coarsened as are refined, or the forest would only grow.
const USUAL_COARSENING: f64 = 0.5;
/// An estimate costs about as much as a step. So it is made only after this share of the interval, or so many steps.
const CHECKED_SHARE: f64 = 0.01;
const CHECKED_STEPS: usize = 5;
/// Once a step has missed the goal, the forest is refined to this share of it, and so lasts for a while.
const HEADROOM: f64 = 0.7;
/// A step is taken again no more often than this, and the next goes on refining.
const MOST_ROUNDS: usize = 12;
/// Coarsening may add errors of this share of the goal.
const COARSENING_ERROR: f64 = 0.4;
/// Coarsening alone is worth a set-up once it leaves no more than this share of the cells.
const WORTHWHILE: f64 = 0.85;
/// The error of a solution that flattens is measured against no less than this share of its largest norm.
const FAINTEST: f64 = 0.1;

pub struct Follower<'a> {
    adaptation: &'a Adaptation,
    stepping: &'a Stepping,
    degree: usize,
    /// No leaf gets coarser than the case's uniform refinement, which must see any load that comes later.
    levels: RangeInclusive<usize>,
    /// The time of the last estimate, and the steps since.
    checked: (f64, usize),
    largest_norm: f64,
    /// The forest for the next step.
    next: Option<Forest>,
    /// The largest ratio of an error to the goal that has been let through, and its time.
    worst: [f64; 2],
    /// Why no forest may be larger than the present one, once that has shown.
    full: Option<String>,
}

/// An estimate against the goal.
struct Verdict {
    /// The error of the leaves that may be refined, over the goal.
    excess: f64,
    marks: Vec<Mark>,
}

fn norm(comm: &Communicator, values: &[f64]) -> f64 {
    comm.sum(values.iter().map(|value| value * value)).sqrt()
}

impl<'a> Follower<'a> {
    pub fn new(case: &Case, adaptation: &'a Adaptation, stepping: &'a Stepping) -> Self {
        let depth = adaptation.cycles.map_or(USUAL_DEPTH[usize::from(!adaptation.has_goal())], |cycles| cycles - 1);
        let local = case.local.iter().map(|local| local.times).max().unwrap_or(0);
        Self {
            adaptation,
            stepping,
            degree: case.problem.degree(),
            levels: case.refine..=MAX_LEVEL.min(case.refine + local + depth),
            checked: (0.0, 0),
            largest_norm: 0.0,
            next: None,
            worst: [0.0; 2],
            full: None,
        }
    }

    /// Refines the first forest, by trying a step from the initial values on each. Collective.
    pub fn prepare(&mut self, transient: &mut Transient) -> Result<()> {
        let length = self.stepping.fixed_step().unwrap_or(CHECKED_SHARE * self.stepping.end()).min(self.stepping.end());
        let rounds = if self.adaptation.has_goal() { 2 * MOST_ROUNDS } else { self.levels.end() - self.levels.start() };
        for round in 0..rounds {
            let preview = transient.preview(length)?;
            if !preview.is_converged() {
                break;
            }
            let Verdict { excess, marks } = self.judge(&preview, &preview.estimate()?);
            let is_enough = self.adaptation.has_goal() && excess <= if round == 0 { 1.0 } else { HEADROOM };
            let forest = adapted(&preview, &marks, false)?.filter(|_| !is_enough);
            if !forest.map_or(Ok(false), |forest| self.move_to(transient, &forest))? {
                break;
            }
        }
        Ok(())
    }

    /// As [`Transient::step_towards`], on a forest that suits the step. Collective.
    pub fn step_towards(&mut self, transient: &mut Transient, stop: f64) -> Result<Solution> {
        if let Some(forest) = self.next.take() {
            self.move_to(transient, &forest)?;
        }
        let (mut solution, mut iterations) = (transient.step_towards(stop)?, 0);
        if !solution.is_converged() || !self.is_due(transient) {
            return Ok(solution);
        }
        for round in 0.. {
            let estimate = solution.estimate()?;
            (solution.summary.estimate, solution.summary.relative_error) =
                (Some(estimate.total()), Some(estimate.relative_error()));
            let Verdict { excess, marks } = self.judge(&solution, &estimate);
            let most = if round == 0 { 1.0 } else { HEADROOM };
            let misses = self.adaptation.has_goal() && excess > most && round < MOST_ROUNDS;
            let finer = misses.then(|| adapted(&solution, &marks, round == 0)).transpose()?.flatten();
            let Some(forest) = finer else {
                self.record(&solution, &estimate, transient.time());
                self.next = self.afterwards(&solution, marks)?;
                break;
            };
            transient.step_back();
            self.move_to(transient, &forest)?;
            iterations += solution.summary.iterations;
            solution = transient.step_towards(stop)?;
            if !solution.is_converged() {
                break;
            }
        }
        solution.summary.iterations += iterations;
        Ok(solution)
    }

    fn is_due(&mut self, transient: &Transient) -> bool {
        let (time, interval) = (transient.time(), CHECKED_SHARE * self.stepping.end());
        self.checked.1 += 1;
        // The first forest was made for the time until then. The short steps before it would chase a jump at the
        // boundary.
        let has_begun = time >= interval || self.stepping.fixed_step().is_some();
        let is_due = transient.is_finished()
            || has_begun && (time - self.checked.0 >= 0.999 * interval || self.checked.1 >= CHECKED_STEPS);
        if is_due {
            self.checked = (time, 0);
        }
        is_due
    }

    /// The leaves' errors in the measure of the goal.
    fn errors<'e>(&self, estimate: &'e Estimate) -> &'e [f64] {
        if self.adaptation.accuracy.is_some() { estimate.errors() } else { estimate.indicators() }
    }

    /// What those may add up to. Collective.
    fn goal(&self, comm: &Communicator, estimate: &Estimate) -> f64 {
        let Some(accuracy) = self.adaptation.accuracy else { return self.adaptation.tolerance };
        accuracy * energy_norm(comm, estimate).max(FAINTEST * self.largest_norm)
    }

    /// Collective.
    fn judge(&self, solution: &Solution, estimate: &Estimate) -> Verdict {
        let (forest, adaptation) = (solution.forest(), self.adaptation);
        let (comm, levels): (_, Vec<usize>) =
            (forest.communicator(), forest.leaves().map(|leaf| leaf.level()).collect());
        let may_grow =
            self.full.is_none() && adaptation.max_unknowns.is_none_or(|most| solution.summary.unknowns < most);
        let may_refine: Vec<bool> = levels.iter().map(|level| may_grow && level < self.levels.end()).collect();
        let (errors, goal) = (self.errors(estimate), self.goal(comm, estimate));
        // Leaves that cannot be refined must not use up the share that is to be.
        let open = if adaptation.has_goal() { estimate.only(&may_refine) } else { estimate.clone() };
        let coarsen_fraction =
            adaptation.coarsen_fraction.unwrap_or(if adaptation.has_goal() { 0.0 } else { USUAL_COARSENING });
        let refined = adaptation.marks(&open, forest.mesh().dimension(), 0.0);
        let coarsened = adaptation.marks(estimate, forest.mesh().dimension(), coarsen_fraction);
        // A parent's error is 2ᵖ times that of its children together.
        let slight = COARSENING_ERROR * goal / (forest.cells() as f64).sqrt() / (self.degree as f64).exp2();
        let mark = |leaf: usize| {
            let is_spare =
                coarsened[leaf] == Mark::Coarsen || adaptation.coarsen_fraction.is_none() && errors[leaf] < slight;
            match refined[leaf] {
                Mark::Refine if may_refine[leaf] => Mark::Refine,
                _ if is_spare && levels[leaf] > *self.levels.start() => Mark::Coarsen,
                _ => Mark::Keep,
            }
        };
        Verdict {
            excess: norm(comm, self.errors(&open)) / goal.max(f64::MIN_POSITIVE),
            marks: (0..levels.len()).map(mark).collect(),
        }
    }

    /// Takes note of a step that stands. Collective.
    fn record(&mut self, solution: &Solution, estimate: &Estimate, time: f64) {
        let comm = solution.forest().communicator();
        let (errors, goal) = (self.errors(estimate), self.goal(comm, estimate));
        let excess = norm(comm, errors) / goal.max(f64::MIN_POSITIVE);
        if self.adaptation.has_goal() && excess > self.worst[0] {
            self.worst = [excess, time];
        }
        self.largest_norm = self.largest_norm.max(energy_norm(comm, estimate));
    }

    /// The forest for the next step, if it is worth a set-up. Collective.
    fn afterwards(&self, solution: &Solution, mut marks: Vec<Mark>) -> Result<Option<Forest>> {
        if !self.adaptation.has_goal() {
            return adapted(solution, &marks, true);
        }
        marks.iter_mut().filter(|mark| **mark == Mark::Refine).for_each(|mark| *mark = Mark::Keep);
        let most = WORTHWHILE * solution.forest().cells() as f64;
        Ok(adapted(solution, &marks, true)?.filter(|forest| forest.cells() as f64 <= most))
    }

    /// Returns whether the forest fits in memory. Collective.
    fn move_to(&mut self, transient: &mut Transient, forest: &Forest) -> Result<bool> {
        match transient.move_to(forest) {
            Err(error) if error.kind() == ErrorKind::Memory => {
                self.full = Some(format!(
                    "the refinement stopped at t = {}: {}",
                    text::number(transient.time()),
                    error.message()
                ));
                Ok(false)
            }
            outcome => outcome.map(|()| true),
        }
    }

    pub fn notes(self) -> impl Iterator<Item = String> {
        let (key, [excess, time]) =
            (if self.adaptation.accuracy.is_some() { "accuracy" } else { "tolerance" }, self.worst);
        // The leaves that may be refined, and those that may not, can each have the goal's worth.
        let missed = (excess > std::f64::consts::SQRT_2).then(|| {
            format!(
                "at t = {} the error was {excess:.1} times `adapt.{key}`; raise `adapt.cycles`, which bounds the levels, or `adapt.max_unknowns`",
                text::number(time)
            )
        });
        self.full.into_iter().chain(missed)
    }
}

/// Of the solution. Collective.
fn energy_norm(comm: &Communicator, estimate: &Estimate) -> f64 {
    norm(comm, estimate.errors()) / estimate.relative_error().max(f64::MIN_POSITIVE)
}

/// The solution's forest after the `marks`, unless they change nothing. Collective.
fn adapted(solution: &Solution, marks: &[Mark], coarsens: bool) -> Result<Option<Forest>> {
    let mut forest = solution.forest().clone();
    let is_refined = forest.communicator().any(marks.contains(&Mark::Refine));
    forest.adapt(|leaf| {
        Some(marks[leaf.index()]).filter(|&mark| coarsens || mark != Mark::Coarsen).unwrap_or(Mark::Keep)
    })?;
    Ok((is_refined || forest.cells() != solution.forest().cells()).then_some(forest))
}
