//! One step of Alexander's two-stage method, which is L-stable and of second order.
//!
//! With γ = 1 - √½, the slopes k₁ and k₂ solve M kᵢ + K Uᵢ = f at t + γ h and at t + h, where U₁ = u + γ h k₁ and
//! U₂ = u + (1 - γ) h k₁ + γ h k₂ is the result. Both stages have the matrix K + σ M with σ = 1 / (γ h). Neither
//! applies K to u, so initial values may disagree with the boundary.

use super::stepping::SAME_TIME;
use crate::linalg::{KrylovWork, LinearOperator};
use crate::solver::{Load, Solution, Solver};
use crate::{Field, Problem, Result};

const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;
/// The filter of an error estimate need only be right to within a factor.
const ROUGHLY: f64 = 0.25;

/// What the last step has left for extrapolating the next.
#[derive(Clone)]
pub struct Slopes {
    length: f64,
    first: Solution,
    second: Solution,
    /// The first slope of the step before that, and the time between the two.
    earlier: Option<(Solution, f64)>,
}

pub struct Stages {
    /// The last stage that was solved, with the iterations and the attempts of both.
    pub solution: Solution,
    /// `None` if a stage did not converge.
    pub slopes: Option<Slopes>,
}

/// The problem of one stage in a step of this `length`.
pub fn stage_problem(problem: &Problem, time: f64, length: f64) -> Problem {
    Problem { rate: 1.0 / (GAMMA * length), ..problem.at_time(time) }
}

impl Solver {
    /// Steps from `u` between two times. Collective.
    pub(super) fn step(
        &mut self,
        problem: &Problem,
        (u, last): (&Solution, Option<&Slopes>),
        [from, to]: [f64; 2],
    ) -> Result<Stages> {
        // A length that differs from the last only by rounding keeps its matrix.
        let present = 1.0 / (GAMMA * self.task.problem.rate);
        let is_same = (to - from - present).abs() <= SAME_TIME * present;
        let length = if is_same { present } else { to - from };
        let (reach, varies) = (GAMMA * length, problem.matrix_fields().any(Field::uses_time));
        let stage = |solver: &mut Self, time: f64, is_new: bool, [past, guess]: [&Solution; 2]| {
            let problem = stage_problem(problem, time, length);
            if is_new {
                solver.revise(problem.clone())?;
            }
            let mut load = Load::new().starting_from(guess);
            load.step = Some((&problem, past));
            solver.solve_for(&load)
        };

        let since_first = last.map_or(0.0, |last| (1.0 - GAMMA) * last.length + reach);
        let guess = match last {
            None => u.clone(),
            Some(Slopes { second, earlier: None, .. }) => self.combination(&[(1.0, u), (reach, second)])?,
            Some(Slopes { first, earlier: Some((earlier, gap)), .. }) => {
                let ahead = since_first / gap;
                self.combination(&[(1.0, u), (reach * (1.0 + ahead), first), (-reach * ahead, earlier)])?
            }
        };
        let middle = stage(self, from + reach, varies || !is_same, [u, &guess])?;
        if !middle.is_converged() {
            return Ok(Stages { solution: middle, slopes: None });
        }
        let first = self.combination(&[(1.0 / reach, &middle), (-1.0 / reach, u)])?;

        let past = self.combination(&[(1.0, u), (length - reach, &first)])?;
        let mut terms = vec![(1.0, &past), (reach, &first)];
        if let Some(last) = last {
            let change = reach * length / last.length;
            terms.extend([(change, &last.second), (-change, &last.first)]);
        }
        let guess = self.combination(&terms)?;
        let mut solution = stage(self, to, varies, [&past, &guess])?;
        solution.summary.iterations += middle.summary.iterations;
        solution.summary.attempts.splice(0..0, middle.summary.attempts);
        let second = self.combination(&[(1.0 / reach, &solution), (-1.0 / reach, &past)])?;
        let earlier = last.map(|last| (last.first.clone(), since_first));
        let slopes = solution.is_converged().then_some(Slopes { length, first, second, earlier });
        Ok(Stages { solution, slopes })
    }

    /// About γ (1 - γ) h² u'', which is what a method of first order misses in a step. The `last` step's slope tells of
    /// a load that has jumped before the first stage. Collective.
    pub(super) fn step_error(&self, slopes: &Slopes, last: Option<&Slopes>) -> Result<Solution> {
        let Slopes { length, first, second, .. } = slopes;
        let [late, early] = [GAMMA * length, (1.0 - GAMMA) * length];
        match last {
            None => self.combination(&[(late, second), (-late, first)]),
            Some(last) => {
                self.combination(&[(0.5 * late, second), (0.5 * (early - late), first), (-0.5 * early, &last.second)])
            }
        }
    }

    /// About (K + σ M)⁻¹ σ M `error`, with its iterations. That leaves out the parts which die within a step, and which
    /// the method gets right although their slopes are wild (Hosea and Shampine). Collective.
    pub(super) fn filtered(&self, error: &Solution) -> Result<(Solution, usize)> {
        let setup = self.setup()?;
        let discretization = &*setup.discretization;
        let mut data = discretization.model.data.unloaded();
        data.past = Some(error.values.clone());
        let load = discretization.load(&data, 0)?;
        let [mut filtered, mut spare] = [(); 2].map(|()| discretization.sharing().zeros());
        let iterations =
            setup.approximate((&load, &mut filtered), Some(ROUGHLY), (&mut spare, &mut KrylovWork::default()));
        Ok((self.function(filtered)?, iterations))
    }
}
