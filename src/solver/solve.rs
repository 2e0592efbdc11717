//! One attempt at a solve, from its load to its verdict.

use super::engine::Engine;
use super::setup::Setup;
use super::strategy::Watch;
use super::{Guess, Solution, SolverOptions, Summary, summary, transfer};
use crate::error::first_error;
use crate::linalg::{Iteration, Krylov, KrylovWork, LinearOperator, Observer, Outcome, Target};
use crate::operator::{Data, Discretization};
use crate::space::Vector;
use crate::timeline::Phase;
use crate::{Result, Status, memory, text};
use rayon::prelude::*;
use std::time::Instant;

/// Below this relative residual, the iteration's own says nothing more about the true one.
const LEAST_TOLERANCE: f64 = 1e-17;

/// What an attempt starts from.
pub struct Start<'a> {
    pub data: Data,
    pub guess: Option<Guess<'a>>,
    /// Where an earlier attempt has stopped, which takes the place of the guess.
    pub earlier: Option<Solution>,
    /// With the iterations and times of earlier attempts.
    pub summary: Summary,
}

impl Setup {
    /// Returns the solution's values, with its data and its facts. Collective.
    pub fn solve(
        &self,
        Start { data, guess, earlier, mut summary }: Start<'_>,
        watch: &mut Watch<'_>,
        observe: &mut dyn FnMut(usize, f64),
    ) -> Result<(Vector, Data, Summary)> {
        let start = Instant::now();
        let discretization = &*self.discretization;
        let mut b = discretization.load(&data, 0)?;
        self.free_modes.balance(discretization, &data, &mut b, &mut summary.notes)?;

        let mut u = self.dirichlet_values(&data)?;
        let mut r = discretization.sharing().zeros();
        self.residual(&b, &mut u, &mut r, 1.0);
        let unit = self.normalize(&mut r);
        let norm = discretization.dot(&r, &r).sqrt();
        if let Some(guess) = earlier.as_ref().map(Guess::Solved).or(guess).filter(|_| norm > 0.0) {
            self.start_from(guess, &b, (&mut u, unit), &mut r)?;
        }
        drop(earlier);
        // A load of constants is made again in no time, which saves a vector while the memory peaks.
        let b = Some(b).filter(|_| !(data.is_constant() && self.free_modes.is_empty()));
        summary.setup_seconds += start.elapsed().as_secs_f64();

        let outcome = self.iterate((&mut u, unit), &mut r, norm, &mut summary, watch, observe);

        self.free_modes.remove_from_solution(discretization, &mut u);
        let b = b.map_or_else(|| discretization.load(&data, 0), Ok)?;
        summary.energy = self.residual(&b, &mut u, &mut r, unit);
        summary.residual = relative(discretization.dot(&r, &r).sqrt(), norm);
        summary.reactions = summary::reactions(discretization, &data, &u, &r, unit)?;
        self.conclude(outcome, &mut summary);
        Ok((u, data, summary))
    }

    /// A vector that is zero at the free entries.
    fn dirichlet_values(&self, data: &Data) -> Result<Vector> {
        let Discretization { model, space, .. } = &*self.discretization;
        self.discretization.comm().agree(first_error(space.numberings.par_iter().map(|numbering| {
            let layout = numbering.layout;
            let mut array = vec![0.0; layout.length];
            array[layout.free..layout.held].copy_from_slice(&model.dirichlet_values(data, numbering)?);
            Ok(array)
        })))
    }

    /// Sets `r` to `(b - A u) / unit`, gives the hanging nodes of `u` their values, and returns its energy.
    fn residual(&self, b: &Vector, u: &mut Vector, r: &mut Vector, unit: f64) -> f64 {
        let energy = self.discretization.apply_with_cell_energy(u, r);
        (r, b).into_par_iter().for_each(|(r, b)| r.iter_mut().zip(b).for_each(|(r, b)| *r = (b - *r) / unit));
        energy
    }

    /// Divides a residual by the unit that makes it about one, so that `f32` holds it whatever the problem's units.
    fn normalize(&self, r: &mut Vector) -> f64 {
        let arrays = (&*r, self.discretization.sharing().layouts()).into_par_iter();
        let each = arrays.map(|(r, layout)| r[..layout.free].iter().fold(0.0, |largest: f64, x| largest.max(x.abs())));
        let largest = self.discretization.comm().max(each.reduce(|| 0.0, f64::max));
        let unit = if largest > 0.0 { largest.log2().floor().exp2() } else { 1.0 };
        r.par_iter_mut().for_each(|r| r.iter_mut().for_each(|x| *x /= unit));
        unit
    }

    /// Moves from zero to a first guess, unless that is further from the solution in energy. The rounding of a guess
    /// that is far too large would stay in the result.
    fn start_from(&self, guess: Guess<'_>, b: &Vector, (u, unit): Target<'_>, r: &mut Vector) -> Result<()> {
        let discretization = &*self.discretization;
        transfer::carry_over(guess, discretization, u)?;
        let before = discretization.dot(u, r);
        self.residual(b, u, r, unit);
        let lowers_energy = before + discretization.dot(u, r) > 0.0;
        if !lowers_energy {
            for (array, layout) in u.iter_mut().zip(discretization.sharing().layouts()) {
                array[..layout.free].fill(0.0);
            }
            self.residual(b, u, r, unit);
        }
        Ok(())
    }

    /// `norm` is that of the residual without a first guess.
    fn iterate(
        &self,
        target: Target<'_>,
        r: &mut Vector,
        norm: f64,
        summary: &mut Summary,
        watch: &mut Watch<'_>,
        observe: &mut dyn FnMut(usize, f64),
    ) -> Outcome {
        let start = Instant::now();
        let discretization = &*self.discretization;
        let SolverOptions { rtol, max_iterations, restart, .. } = self.options;
        let done = summary.iterations;
        let max_iterations = max_iterations - done;
        let tolerance = rtol.max(LEAST_TOLERANCE) * norm;
        let iteration =
            Iteration { method: summary.krylov, simd: discretization.simd, tolerance, max_iterations, restart };
        summary.residuals.reserve(max_iterations.min(10_000) + 1);
        let record: Observer<'_> = &mut |number, value, lanczos| {
            // FETI reports an iteration again when it starts afresh, and so does a new attempt.
            summary.residuals.truncate(done + number);
            summary.residuals.push(relative(value, norm));
            observe(done + number, relative(value, norm));
            watch.judge(number, relative(value, norm), lanczos)
        };
        let mut work = KrylovWork::default();
        let outcome = self.timeline.span(Phase::Iterations, 1, || match &self.engine {
            Engine::Preconditioned(preconditioner) => {
                Krylov::new(discretization, &**preconditioner, iteration).solve_observed(target, r, &mut work, record)
            }
            Engine::Feti(feti) => feti.solve((discretization, iteration), target, r, &mut work, record),
        });
        summary.solve_seconds += start.elapsed().as_secs_f64();
        summary.condition = work.lanczos.condition();
        outcome
    }

    /// Judges the iteration by the true residual, and takes the last measurements.
    fn conclude(&self, outcome: Outcome, summary: &mut Summary) {
        let rtol = self.options.rtol;
        summary.iterations += outcome.iterations;
        summary.status = match outcome.status {
            Status::Converged if !(summary.residual.is_finite() && summary.energy.is_finite()) => Status::Breakdown,
            Status::Converged if summary.residual > (100.0 * rtol).max(1e-3) => Status::Stagnated,
            status => status,
        };
        if summary.status == Status::Converged && summary.residual > 1.1 * rtol {
            let [residual, rtol] = [summary.residual, rtol].map(text::number);
            summary.notes.push(format!("rounding keeps the true residual at {residual}, above `rtol` = {rtol}"));
        }
        let comm = self.discretization.comm();
        summary.coarse_wait_seconds += comm.max(self.timeline.take_wait());
        summary.peak_bytes = comm.max_integer(memory::peak() as i64) as u64;
    }
}

fn relative(value: f64, norm: f64) -> f64 {
    if norm > 0.0 { value / norm } else { 0.0 }
}
