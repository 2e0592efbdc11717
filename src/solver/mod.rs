//! From a forest and a problem to a solution.

mod defaults;
mod footprint;
mod load;
mod masking;
mod null_space;
mod options;
mod plan;
mod probe;
mod solution;
mod summary;
mod supports;
mod transfer;

use crate::forest::{Grouping, first_error};
use crate::linalg::{Iteration, Krylov, KrylovMethod, KrylovWork, LinearOperator, Outcome, Preconditioner};
use crate::operator::{Data, Discretization, Form, Model};
use crate::precond::{Built, Feti, Ingredients, Precision, ThroughContinuous};
use crate::space::Vector;
use crate::timeline::{Phase, Timeline};
use crate::{Error, Forest, Problem, Result, Status, memory, text};
use defaults::Decomposition;
pub(crate) use defaults::Scale;
use footprint::{Footprint, Sizes};
pub use load::Load;
pub use masking::Rates;
use null_space::NullSpace;
pub use options::{Method, SolverOptions};
pub use plan::{Plan, PlannedLevel};
pub(crate) use probe::Sample;
use rayon::prelude::*;
pub use solution::{ErrorNorms, Solution};
use std::sync::Arc;
use std::time::Instant;
pub use summary::{Benchmark, Probe, Reaction, Summary};
pub(crate) use transfer::{CellValues, Guess};

/// A problem that is discretised and preconditioned, and so ready for any number of right-hand sides.
///
/// It works on the threads of the current `rayon` pool.
pub struct Solver {
    discretization: Arc<Discretization>,
    engine: Engine,
    null_space: NullSpace,
    options: SolverOptions,
    /// Whether the material differs by orders of magnitude within some subdomain.
    has_jumps: bool,
    timeline: Arc<Timeline>,
    /// What all solves have in common.
    summary: Summary,
}

enum Engine {
    Preconditioned(Box<dyn Preconditioner>),
    /// Iterates on a problem of its own.
    Feti(Box<Feti>),
}

impl Engine {
    /// Also returns the sizes of the coarser levels, as far as this rank knows them. Collective.
    fn new(
        ingredients: Ingredients<'_>,
        options: &SolverOptions,
        decomposition: &Decomposition,
    ) -> Result<(Self, Vec<u64>)> {
        let preconditioned = |(preconditioner, sizes): Built| (Self::Preconditioned(preconditioner), sizes);
        let sums = (options.krylov_method() == KrylovMethod::PipelinedGmres).then_some(options.restart + 1);
        match options.method {
            Method::Bddc => ingredients
                .bddc(&options.bddc, &decomposition.coarser_pieces, &decomposition.coarser_ranks)
                .map(preconditioned),
            Method::Multigrid => ingredients.multigrid(options.multigrid.coarse).map(preconditioned),
            Method::Schwarz => ingredients.schwarz(&options.schwarz, sums).map(preconditioned),
            Method::Direct => ingredients.direct().map(preconditioned),
            Method::Feti => {
                let feti = ingredients.feti(&options.feti)?;
                let sizes = feti.coarse_unknowns();
                Ok((Self::Feti(Box::new(feti)), sizes))
            }
        }
    }
}

fn discretize(
    forest: &Forest,
    problem: &Problem,
    options: &SolverOptions,
) -> Result<(Discretization, Vec<Form>, Scale, Decomposition)> {
    let comm = forest.communicator();
    let model = comm.agree(options.check().and_then(|()| Model::new(forest.mesh(), problem)))?;
    if options.method == Method::Feti && problem.is_discontinuous() {
        return Err(Error::input(
            "FETI needs continuous elements: it iterates on their interface, and so cannot precondition a discontinuous problem",
        ));
    }
    let threads = comm.max_integer(rayon::current_num_threads() as i64) as usize;
    let scale = Scale {
        element: model.element,
        is_discontinuous: problem.is_discontinuous(),
        cells: forest.cells() as f64,
        trees: forest.mesh().trees(),
        ranks: comm.size(),
        threads,
    };
    let decomposition = scale.decomposition(options)?;
    // Only a problem that is clearly too large is refused before its true sizes are known.
    let footprint = Footprint { scale, options, precision: Precision::Single };
    footprint.require(comm, footprint.ideal_bytes().unwrap_or(0.0), 0.5)?;
    let grouping = if matches!(options.method, Method::Multigrid | Method::Direct) {
        Grouping::Pieces
    } else {
        Grouping::ConnectedParts
    };
    let forest = forest.partitioned(decomposition.pieces, decomposition.fine_ranks);
    let (discretization, forms) = Discretization::new(model, forest, grouping, defaults::simd(comm)?)?;
    Ok((discretization, forms, scale, decomposition))
}

/// The discontinuous problem, and its preconditioner from that of the continuous one. Collective.
fn through_continuous(
    continuous: Discretization,
    penalty: f64,
    inner: Box<dyn Preconditioner>,
    options: &SolverOptions,
) -> Result<(Arc<Discretization>, Engine)> {
    let space = continuous.space.clone();
    let (broken, forms) = continuous.broken(penalty)?;
    let broken = Arc::new(broken);
    let preconditioner = ThroughContinuous::new(broken.clone(), forms, &space, inner, defaults::smoothing(options))?;
    Ok((broken, Engine::Preconditioned(Box::new(preconditioner))))
}

/// Times the double-precision product that a solver with these options would use. Collective.
pub fn benchmark(forest: &Forest, problem: &Problem, options: &SolverOptions) -> Result<Benchmark> {
    const PRODUCTS: usize = 20;
    let (mut discretization, ..) = discretize(forest, problem, options)?;
    if let Some(penalty) = problem.penalty {
        discretization = discretization.broken(penalty)?.0;
    }
    let (sharing, comm) = (discretization.sharing(), forest.communicator());
    let (mut x, mut y) = (sharing.zeros(), sharing.zeros());
    x.iter_mut().for_each(|array| array.iter_mut().zip(1..).for_each(|(x, i)| *x = f64::from(i % 17)));
    sharing.sum(&mut x);
    let mut time = || {
        let start = Instant::now();
        discretization.apply(&mut x, &mut y);
        comm.max(start.elapsed().as_secs_f64())
    };
    Ok(Benchmark::new(&discretization, (0..PRODUCTS).map(|_| time()).fold(f64::INFINITY, f64::min)))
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
        let (start, comm) = (Instant::now(), forest.communicator());
        let (discretization, forms, scale, decomposition) =
            timeline.span(Phase::Discretization, 1, || discretize(forest, problem, options))?;
        let footprint = Footprint { scale, options, precision: defaults::precision(options, comm, &forms) };
        let predicted_bytes = footprint.bytes(&Sizes::of(&discretization, &forms), comm.rank() == 0)
            + earlier.map_or(0.0, footprint::of_guess);
        footprint.require(comm, predicted_bytes, 1.0)?;
        let free_bodies = supports::free_bodies(&discretization.model, comm, &forms)?;
        let ingredients = Ingredients {
            discretization: &discretization,
            forms: &forms,
            smoothing: defaults::smoothing(options),
            precision: footprint.precision,
            may_float: !free_bodies.is_empty(),
            timeline: &timeline,
        };
        let (engine, coarse_unknowns) = Engine::new(ingredients, options, &decomposition)?;
        let has_jumps = comm.any(forms.par_iter().any(|form| form.contrast() > 1e3));
        drop(forms);
        let (discretization, engine) = match (problem.penalty, engine) {
            (Some(penalty), Engine::Preconditioned(inner)) => {
                timeline.span(Phase::FaceSetup, 1, || through_continuous(discretization, penalty, inner, options))?
            }
            (_, engine) => (Arc::new(discretization), engine),
        };
        let null_space = NullSpace::new(&discretization, &free_bodies)?;
        // The last rank takes part in every level.
        let mut summary = Summary::of_setup(&discretization, options, comm.broadcast(comm.size() - 1, coarse_unknowns));
        summary.predicted_bytes = comm.max(predicted_bytes) as u64;
        summary.notes.extend(null_space.notes());
        summary.setup_seconds = start.elapsed().as_secs_f64();
        Ok(Self { discretization, engine, null_space, options: options.clone(), has_jumps, timeline, summary })
    }

    /// The number of nodes times the number of components. Dirichlet nodes count, and hanging nodes do not.
    pub fn unknowns(&self) -> u64 {
        self.summary.unknowns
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
        let (discretization, comm, start) = (&*self.discretization, self.discretization.comm(), Instant::now());
        let (data, mut summary) = (comm.agree(load.data(discretization))?, self.summary.clone());
        let mut b = discretization.load(&data, 0)?;
        self.null_space.balance(discretization, &data, &mut b, &mut summary.notes)?;
        let (mut u, mut r) = (self.dirichlet_values(&data)?, discretization.sharing().zeros());

        // Residuals are measured in a unit that makes them about one, so that `f32` holds them whatever the problem's units.
        self.residual(&b, &mut u, &mut r, 1.0);
        let largest = |(r, layout): (&Vec<f64>, &crate::space::Layout)| {
            r[..layout.free].iter().fold(0.0, |largest: f64, x| largest.max(x.abs()))
        };
        let largest =
            comm.max((&r, discretization.sharing().layouts()).into_par_iter().map(largest).reduce(|| 0.0, f64::max));
        let unit = if largest > 0.0 { largest.log2().floor().exp2() } else { 1.0 };
        r.par_iter_mut().for_each(|r| r.iter_mut().for_each(|x| *x /= unit));
        let norm = discretization.dot(&r, &r).sqrt();
        if let Some(guess) = load.guess.filter(|_| norm > 0.0) {
            transfer::carry_over(guess, discretization, &mut u)?;
            self.residual(&b, &mut u, &mut r, unit);
        }
        // A load of constants is made again in no time, which saves a vector while the memory peaks.
        let b = Some(b).filter(|_| !(data.is_constant() && self.null_space.is_empty()));
        summary.setup_seconds += start.elapsed().as_secs_f64();

        let (start, mut work, relative) =
            (Instant::now(), KrylovWork::default(), |value: f64| if norm > 0.0 { value / norm } else { 0.0 });
        // Below this, the iteration's own residual says nothing more about the true one.
        let tolerance = self.options.rtol.max(1e-17) * norm;
        let SolverOptions { max_iterations, restart, .. } = self.options;
        let iteration =
            Iteration { method: summary.krylov, simd: discretization.simd, tolerance, max_iterations, restart };
        summary.residuals.reserve(max_iterations.min(10_000) + 1);
        let (target, observe) = ((&mut u, unit), &mut |number: usize, value: f64| {
            summary.residuals.push(relative(value));
            observe(number, relative(value));
        });
        let outcome = self.timeline.span(Phase::Iterations, 1, || match &self.engine {
            Engine::Preconditioned(preconditioner) => {
                Krylov::new(discretization, &**preconditioner, iteration).solve(target, &mut r, &mut work, observe)
            }
            Engine::Feti(feti) => feti.solve((discretization, iteration), target, &mut r, &mut work, observe),
        });
        summary.solve_seconds = start.elapsed().as_secs_f64();
        summary.condition = work.lanczos.condition();
        drop(work);

        self.null_space.remove_from_solution(discretization, &mut u);
        summary.energy = self.residual(&b.map_or_else(|| discretization.load(&data, 0), Ok)?, &mut u, &mut r, unit);
        summary.residual = relative(discretization.dot(&r, &r).sqrt());
        summary.reactions = summary::reactions(discretization, &data, &u, &r, unit)?;
        self.conclude(outcome, &mut summary);
        Ok(Solution { discretization: self.discretization.clone(), values: Arc::new(u), data, summary })
    }

    /// A vector that is zero at the free entries.
    fn dirichlet_values(&self, data: &Data) -> Result<Vector> {
        let Discretization { model, space, .. } = &*self.discretization;
        self.discretization.comm().agree(first_error(space.numberings.par_iter().map(|numbering| {
            let mut array = vec![0.0; numbering.layout.length];
            array[numbering.layout.free..numbering.layout.held]
                .copy_from_slice(&model.dirichlet_values(data, numbering)?);
            Ok(array)
        })))
    }

    /// Sets `r` to `(b - A u) / unit`, gives the hanging nodes of `u` their values, and returns its energy.
    fn residual(&self, b: &Vector, u: &mut Vector, r: &mut Vector, unit: f64) -> f64 {
        let energy = self.discretization.apply_with_cell_energy(u, r);
        (r, b).into_par_iter().for_each(|(r, b)| r.iter_mut().zip(b).for_each(|(r, b)| *r = (b - *r) / unit));
        energy
    }

    /// Judges the iteration by the true residual, and takes the last measurements.
    fn conclude(&self, outcome: Outcome, summary: &mut Summary) {
        let (comm, rtol) = (self.discretization.comm(), self.options.rtol);
        (summary.status, summary.iterations) = (outcome.status, outcome.iterations);
        if outcome.status == Status::Converged && !(summary.residual.is_finite() && summary.energy.is_finite()) {
            summary.status = Status::Breakdown;
        } else if outcome.status == Status::Converged && summary.residual > (100.0 * rtol).max(1e-3) {
            summary.status = Status::Stagnated;
        } else if outcome.status == Status::Converged && summary.residual > 1.1 * rtol {
            let (residual, rtol) = (text::number(summary.residual), text::number(rtol));
            summary.notes.push(format!("rounding keeps the true residual at {residual}, above `rtol` = {rtol}"));
        }
        if summary.status != Status::Converged {
            summary.notes.push(summary::advice(&self.options, &self.discretization.model, self.has_jumps, summary));
        }
        summary.coarse_wait_seconds = comm.max(self.timeline.take_wait());
        summary.peak_bytes = comm.max_integer(memory::peak() as i64) as u64;
    }
}

#[cfg(test)]
mod tests;
