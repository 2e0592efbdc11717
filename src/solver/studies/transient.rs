//! Diffusion in time: m du/dt - div(K grad u) + c u = f.

use super::stages::{Slopes, Stages, stage_problem};
use super::step_size::{Moments, StepSize, is_negligible};
use super::stepping::{Stepping, Steps, next_multiple};
use crate::linalg::LinearOperator;
use crate::runtime::timeline::Timeline;
use crate::solver::setup::{Study, Task};
use crate::solver::{CellValues, Guess, Solution, Solver, footprint};
use crate::{Equation, Error, Field, Forest, Problem, Result, SolverOptions};
use std::sync::Arc;
use std::time::Instant;

/// The solutions, slopes and guesses that are alive during a stage, and the mass matrix's indices.
const VECTORS: f64 = 13.0;
/// A solve may leave this many `rtol` of its solution, and no estimate can see a smaller error.
const SOLVER_NOISE: f64 = 100.0;

/// A diffusion problem on its way through time. Its materials, sources and boundary values may depend on `t`.
///
/// ```
/// use octoform::*;
///
/// let mut forest = Forest::new(&Mesh::unit_square(), &Communicator::serial());
/// forest.refine_uniformly(2)?;
/// let problem = Problem::new(Equation::Diffusion, 2, Material::new().source(Field::formula("2 * t")?));
/// let mut heat = Transient::new(&forest, &problem, &SolverOptions::default(), &Stepping::until(3.0).step(0.5))?;
/// while !heat.is_finished() {
///     assert!(heat.step()?.is_converged());
/// }
/// assert!((heat.solution().value_at([0.5; 3]).unwrap()[0] - 9.0).abs() < 1e-6);
/// # Ok::<(), Error>(())
/// ```
pub struct Transient {
    solver: Solver,
    problem: Problem,
    options: SolverOptions,
    stepping: Stepping,
    now: State,
    /// The state from which the last step began.
    before: Option<State>,
    slopes: Option<Slopes>,
    /// The set-ups on earlier forests, and their seconds.
    spent: (usize, f64),
    rejected: usize,
}

#[derive(Clone)]
struct State {
    time: f64,
    solution: Solution,
    step_size: StepSize,
    /// Whether the solution is the interpolant of the initial values.
    is_initial: bool,
}

/// A state from a file.
pub struct Resumption<'a> {
    pub values: &'a CellValues,
    /// Its time and its [`StepSize::memo`]. A steady result has none, and stands for the initial values.
    pub moment: Option<(f64, [f64; 3])>,
}

/// For steps of this `length` from this `time` on. Collective.
fn solver_on(
    forest: &Forest,
    (problem, options): (&Problem, &SolverOptions),
    [time, length]: [f64; 2],
    timeline: Arc<Timeline>,
    earlier: Option<Guess<'_>>,
) -> Result<Solver> {
    let start = Instant::now();
    let changes_mass = problem.matrix_fields().any(Field::uses_time);
    let study = Study { vectors: VECTORS, changes_mass, ..Study::default() };
    let task = Task::new(forest, &stage_problem(problem, time, length), options, study)?;
    Solver::for_task(task, timeline, earlier.map_or(0.0, footprint::of_guess), start)
}

/// Collective.
fn moments(function: &Solution) -> Result<Moments> {
    let discretization = &*function.discretization;
    let (mass, mut scratch) = (discretization.mass()?, discretization.sharing().zeros());
    Ok(mass.moments(discretization, &function.values, &mut scratch).map(|moment| moment / mass.total))
}

/// Turns the energy in K + σ M into that in K. Collective.
fn drop_stored_energy(solution: &mut Solution, [_, mean_square]: Moments) -> Result<()> {
    let stored = solution.discretization.model.rate * mean_square * solution.discretization.mass()?.total;
    solution.summary.energy = (solution.summary.energy - stored).max(0.0);
    Ok(())
}

impl Transient {
    /// Sets up the solver, and interpolates the initial values. Collective.
    pub fn new(forest: &Forest, problem: &Problem, options: &SolverOptions, stepping: &Stepping) -> Result<Self> {
        Self::starting(forest, (problem, options, stepping), Arc::new(Timeline::start(forest.communicator())), None)
    }

    /// Collective.
    pub(crate) fn starting(
        forest: &Forest,
        (problem, options, stepping): (&Problem, &SolverOptions, &Stepping),
        timeline: Arc<Timeline>,
        stored: Option<Resumption<'_>>,
    ) -> Result<Self> {
        stepping.check()?;
        if problem.equation() != Equation::Diffusion {
            return Err(Error::input(
                "only diffusion steps in time; for the vibration of an elastic body, find its modes",
            ));
        }
        let moment = stored.as_ref().and_then(|stored| stored.moment);
        let (time, resumed) =
            (moment.map_or(0.0, |(time, _)| time), moment.map(|(_, memo)| StepSize::from_memo(stepping.end, memo)));
        let length = stepping.fixed_step().unwrap_or(resumed.unwrap_or(StepSize::new(stepping.end, [0.0; 2])).length);
        // The first state of a series has lost its values on the boundary, which the case still has.
        let guess = stored.filter(|_| moment.is_none() || time > 0.0).map(|stored| Guess::Stored(stored.values));
        let solver = solver_on(forest, (problem, options), [time, length], timeline, guess)?;
        let mut solution = match guess {
            Some(guess) => solver.carried_over(guess, &problem.at_time(time))?,
            None => solver.interpolant("initial", &stepping.initial.at_time(0.0))?,
        };
        let (own, discretization) = (moments(&solution)?, &*solution.discretization);
        let step_size = resumed.unwrap_or(StepSize::new(stepping.end, own));
        solution.summary.energy =
            discretization.apply_cells(&mut Vec::clone(&solution.values), &mut discretization.sharing().zeros());
        drop_stored_energy(&mut solution, own)?;
        Ok(Self {
            solver,
            problem: problem.clone(),
            options: options.clone(),
            stepping: stepping.clone(),
            now: State { time, solution, step_size, is_initial: guess.is_none() },
            before: None,
            slopes: None,
            spent: (0, 0.0),
            rejected: 0,
        })
    }

    /// The time of the present solution.
    pub fn time(&self) -> f64 {
        self.now.time
    }

    /// The present solution, with the facts of the step that made it.
    pub fn solution(&self) -> &Solution {
        &self.now.solution
    }

    /// Whether the end is reached.
    pub fn is_finished(&self) -> bool {
        self.now.time >= self.stepping.end
    }

    /// The steps that were too long for the tolerance, and were taken again.
    pub fn rejected_steps(&self) -> usize {
        self.rejected
    }

    /// How often a preconditioner has been set up, and the seconds that this took.
    pub fn setups(&self) -> (usize, f64) {
        let upkeep = self.solver.upkeep();
        (self.spent.0 + upkeep.setups, self.spent.1 + upkeep.seconds)
    }

    pub(crate) fn memo(&self) -> [f64; 3] {
        self.now.step_size.memo()
    }

    /// Takes one step, and returns its solution. If that has not converged, the time stays where it was. Collective.
    pub fn step(&mut self) -> Result<Solution> {
        self.step_towards(self.stepping.end)
    }

    /// The same with a step that ends at `stop` at the latest. Collective.
    pub fn step_towards(&mut self, stop: f64) -> Result<Solution> {
        let (from, mut step_size, mut iterations) = (self.now.time, self.now.step_size, 0);
        if stop.is_nan() || stop <= from {
            return Err(Error::input(format!("no step leads from t = {from} to t = {stop}")));
        }
        loop {
            let to = match self.stepping.steps {
                Steps::Fixed(length) => next_multiple(from, length, stop),
                Steps::ForTolerance(_) => step_size.next_time(from, stop),
            };
            let Stages { mut solution, slopes } = self.stages_until(to)?;
            iterations += solution.summary.iterations;
            let Some(slopes) = slopes else { return Ok(solution) };
            let own = moments(&solution)?;
            if let Steps::ForTolerance(tolerance) = self.stepping.steps {
                let allowed = step_size.allowed(tolerance.max(SOLVER_NOISE * self.options.rtol), from, own);
                let excess = self.excess(&slopes, allowed, &mut iterations)?;
                if !step_size.judge([from, to], excess, own, self.stepping.end)? {
                    self.rejected += 1;
                    continue;
                }
            }
            drop_stored_energy(&mut solution, own)?;
            solution.summary.iterations = iterations;
            let now = State { time: to, solution: solution.clone(), step_size, is_initial: false };
            (self.before, self.slopes) = (Some(std::mem::replace(&mut self.now, now)), Some(slopes));
            return Ok(solution);
        }
    }

    /// Collective.
    fn stages_until(&mut self, time: f64) -> Result<Stages> {
        let start = (&self.now.solution, self.slopes.as_ref());
        let stages = self.solver.step(&self.problem, start, [self.now.time, time]);
        stages.map_err(|error| error.during(self.now.time))
    }

    /// The solution after one step of this `length`, which is not kept. Collective.
    pub(crate) fn preview(&mut self, length: f64) -> Result<Solution> {
        Ok(self.stages_until(self.now.time + length)?.solution)
    }

    /// A step's estimated error over the `allowed` one. Collective.
    fn excess(&self, slopes: &Slopes, allowed: f64, iterations: &mut usize) -> Result<f64> {
        let excess_of = |error: &Solution| Ok(moments(error)?[1].max(0.0).sqrt() / allowed.max(f64::MIN_POSITIVE));
        let error = self.solver.step_error(slopes, self.slopes.as_ref())?;
        let excess: f64 = excess_of(&error)?;
        if is_negligible(excess) {
            return Ok(excess);
        }
        let (filtered, more) = self.solver.filtered(&error)?;
        *iterations += more;
        Ok(excess.min(excess_of(&filtered)?))
    }

    /// Goes back to where the last step began, so as to take it again on a better forest. Returns whether it could:
    /// only one step is remembered, and none after a [move](Self::move_to).
    pub fn step_back(&mut self) -> bool {
        let Some(before) = self.before.take() else { return false };
        (self.now, self.slopes) = (before, None);
        true
    }

    /// Goes on with a forest that differs from the present solution's by one adaptation. After an error it goes on with
    /// the old one. Collective.
    pub fn move_to(&mut self, forest: &Forest) -> Result<()> {
        let State { time, step_size, is_initial, .. } = self.now;
        (self.before, self.slopes) = (None, None);
        self.solver.release();
        let (length, old) = (self.stepping.fixed_step().unwrap_or(step_size.length), Guess::Solved(&self.now.solution));
        let timeline = self.solver.timeline.clone();
        let solver = solver_on(forest, (&self.problem, &self.options), [time, length], timeline, Some(old))?;
        self.now.solution = match is_initial {
            true => solver.interpolant("initial", &self.stepping.initial.at_time(0.0))?,
            false => solver.carried_over(old, &self.problem.at_time(time))?,
        };
        (self.spent, self.solver) = (self.setups(), solver);
        Ok(())
    }
}
