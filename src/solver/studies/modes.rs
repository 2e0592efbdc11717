//! The lowest modes: K u = λ M u.

use crate::base::text;
use crate::linalg::{Eigenpairs, Eigenproblem, KrylovWork, LinearOperator, fill_with_noise, vectors_for};
use crate::runtime::memory;
use crate::runtime::timeline::{Phase, Timeline};
use crate::solver::setup::{Setup, Study, Task};
use crate::solver::{Load, Method, Solution, Solver, Summary};
use crate::space::Vector;
use crate::{Error, ErrorKind, Field, Forest, Problem, Result, SolverOptions, Status};
use std::f64::consts::TAU;
use std::sync::Arc;
use std::time::Instant;

/// A preconditioner whose solve takes no more iterations than this is close enough to the inverse to measure errors by.
const FEW_ITERATIONS: usize = 20;
/// Any other iterates until the residual has fallen by this factor.
const INNER_REDUCTION: f64 = 0.1;
/// The mass matrix's indices, the trial solve's vectors, and the scratch of the preconditioner's steps.
const OTHER_VECTORS: f64 = 4.0;
/// The dense matrices of a basis that are alive together, in units of its squared size.
const DENSE_MATRICES: f64 = 10.0;

/// The lowest eigenvalues λ of K u = λ M u, with their shapes.
///
/// M is the mass matrix of the [`density`](crate::Material::density) or the [`capacity`](crate::Material::capacity).
/// Dirichlet conditions hold the shapes at zero, Robin terms count towards K, and loads have no part.
///
/// ```
/// use octoform::*;
///
/// let mut forest = Forest::new(&Mesh::unit_square(), &Communicator::serial());
/// forest.refine_uniformly(2)?;
/// let drum = Problem::new(Equation::Diffusion, 4, Material::new()).boundary("all", Condition::dirichlet(0.0));
/// let modes = Modes::new(&forest, &drum, &SolverOptions::default(), 3)?;
/// assert!((modes.eigenvalues()[2] / modes.eigenvalues()[0] - 2.5).abs() < 1e-4);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Modes {
    eigenvalues: Vec<f64>,
    shapes: Vec<Solution>,
    pub(crate) summary: Summary,
}

impl Modes {
    /// Finds so many, each as often as it occurs. Their relative error is about `rtol`. An iteration that does not
    /// converge is no error: see [`is_converged`](Self::is_converged). Collective.
    pub fn new(forest: &Forest, problem: &Problem, options: &SolverOptions, count: usize) -> Result<Self> {
        let timeline = Arc::new(Timeline::start(forest.communicator()));
        Self::observed(forest, (problem, options), count, timeline, &mut |_, _| {})
    }

    /// `observe` gets each iteration's number and error. Collective.
    pub(crate) fn observed(
        forest: &Forest,
        (problem, options): (&Problem, &SolverOptions),
        count: usize,
        timeline: Arc<Timeline>,
        observe: &mut dyn FnMut(usize, f64),
    ) -> Result<Self> {
        let start = Instant::now();
        let solver = solver_for(forest, &problem.unloaded(), options, count, timeline)?;
        let mut summary = solver.trial_solve()?;
        if summary.status != Status::Converged {
            return Ok(Self { eigenvalues: Vec::new(), shapes: Vec::new(), summary });
        }
        summary.setup_seconds = start.elapsed().as_secs_f64();
        let setup = solver.setup()?;
        let is_strong = summary.iterations - summary.attempts.iter().map(|attempt| attempt.iterations).sum::<usize>()
            <= FEW_ITERATIONS
            && summary.method != Method::Feti;
        let search = || setup.eigenpairs(count, (!is_strong).then_some(INNER_REDUCTION), observe);
        let Eigenpairs { status, values, vectors, errors } = setup.timeline.span(Phase::Iterations, 1, search)?;

        summary.notes = setup.summary.notes.clone();
        summary.notes.retain(|note| !setup.free_modes.notes().contains(note));
        (summary.status, summary.iterations) = (status, errors.len().saturating_sub(1));
        (summary.residual, summary.residuals) = (errors.last().copied().unwrap_or(0.0), errors);
        summary.energy = values.first().copied().unwrap_or(0.0);
        summary.reactions.clear();
        summary.solve_seconds = start.elapsed().as_secs_f64() - summary.setup_seconds;
        summary.peak_bytes = forest.communicator().max_integer(memory::peak() as i64) as u64;
        if status != Status::Converged {
            summary.notes.push(format!(
                "the modes did not converge: their error is about {:.1e} after {} iterations. Raise \
                 `solver.max_iterations` or `solver.rtol`, or ask for a few more, since the last may lie in a cluster",
                summary.residual, summary.iterations
            ));
        }
        let shape = |(vector, &energy): (Vector, &f64)| {
            Ok(Solution { summary: Summary { energy, ..summary.clone() }, ..solver.function(upright(&setup, vector))? })
        };
        let shapes = vectors.into_iter().zip(&values).map(shape).collect::<Result<_>>()?;
        Ok(Self { eigenvalues: values, shapes, summary })
    }

    /// In ascending order. Those of a free body's rigid motions are zero but for rounding.
    pub fn eigenvalues(&self) -> &[f64] {
        &self.eigenvalues
    }

    /// √λ / 2π: for elasticity, the cycles in each unit of time.
    pub fn frequencies(&self) -> Vec<f64> {
        self.eigenvalues.iter().map(|value| value.sqrt() / TAU).collect()
    }

    /// One for each eigenvalue, with ∫ m u·u = 1 and orthogonal in that product.
    pub fn shapes(&self) -> &[Solution] {
        &self.shapes
    }

    /// The facts of the search. Its residuals are the largest estimated error of any eigenvalue.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Whether all have reached the tolerance. If not, the summary's notes say what to try.
    pub fn is_converged(&self) -> bool {
        self.summary.status == Status::Converged
    }
}

/// Refuses more modes than exist or fit. Collective.
fn solver_for(
    forest: &Forest,
    problem: &Problem,
    options: &SolverOptions,
    count: usize,
    timeline: Arc<Timeline>,
) -> Result<Solver> {
    let start = Instant::now();
    if count == 0 {
        return Err(Error::input("the count of modes is 0, and must be at least 1"));
    }
    let too_many = |most: String| {
        Error::input(format!(
            "{count} modes are asked for, but the problem has {most}: one for each free unknown. Refine it, or ask for fewer"
        ))
    };
    let components = problem.equation().components(forest.mesh().dimension());
    let values = forest.cells() as f64
        * ((problem.degree() + 1) as f64).powi(forest.mesh().dimension() as i32)
        * components as f64;
    if count as f64 > values {
        return Err(too_many(format!("no more than {values}")));
    }
    let study = |count: usize| Study {
        vectors: vectors_for(count) as f64 + OTHER_VECTORS,
        bytes: 8.0 * DENSE_MATRICES * (vectors_for(count) as f64).powi(2),
        allows_motion: true,
        ..Study::default()
    };
    let (task, model) = Task::new(forest, problem, options, study(count))?;
    if !model.materials.have_inertia() {
        return Err(Error::input(
            "the modes of an elastic body need its `density`, under `[problem]` or in every region",
        )
        .at(problem.material.fields().find_map(Field::place)));
    }
    let fitting = (0..=count).rev().find(|&count| task.has_room_for(study(count)));
    if let Some(fitting) = fitting.filter(|&fitting| 0 < fitting && fitting < count) {
        let message = format!(
            "{count} modes need {} of memory on a rank, over the limit of {}. What would fit: {fitting} modes, or more ranks",
            text::bytes(task.least_bytes(study(count))),
            task.memory_limit
        );
        return Err(Error::new(ErrorKind::Memory, message));
    }
    let solver = Solver::for_task((task, model), timeline, 0.0, start)?;
    match solver.setup()?.discretization.sharing().free_unknowns() {
        free if free < count as u64 => Err(too_many(format!("only {free}"))),
        _ => Ok(solver),
    }
}

impl Solver {
    /// Solves for a random load, and so climbs to a method that copes with the matrix. Collective.
    fn trial_solve(&self) -> Result<Summary> {
        let setup = self.setup()?;
        let mut source = setup.discretization.sharing().zeros();
        fill_with_noise(setup.discretization.sharing(), 0, &mut source);
        setup.free_modes.remove_from_solution(&setup.discretization, &mut source);
        drop(setup);
        Ok(self.solve_for(&Load::new().plus(1.0, &self.function(source)?))?.summary)
    }
}

impl Setup {
    /// `reduction` is as for [`approximate`](Self::approximate). Collective.
    fn eigenpairs(
        &self,
        count: usize,
        reduction: Option<f64>,
        observe: &mut dyn FnMut(usize, f64),
    ) -> Result<Eigenpairs> {
        let discretization = &*self.discretization;
        let (mass, mut spare, mut work) =
            (discretization.mass()?, discretization.sharing().zeros(), KrylovWork::default());
        let problem = Eigenproblem {
            simd: discretization.simd,
            stiffness: discretization,
            mass: &|x, y| mass.apply(discretization, x, y),
            precondition: &mut |r, z| {
                self.free_modes.remove_from_load(discretization, r);
                self.approximate((r, z), reduction, (&mut spare, &mut work));
                self.free_modes.remove_from_solution(discretization, z);
            },
            null_vectors: self.free_modes.functions(),
            count,
            tolerance: self.options.rtol,
            max_iterations: self.options.max_iterations,
        };
        Ok(problem.solve(observe))
    }
}

/// A shape has no sign of its own, so it gets the one that makes its largest entry positive. Collective.
fn upright(setup: &Setup, mut shape: Vector) -> Vector {
    let discretization = &*setup.discretization;
    let highest = discretization.comm().max(shape.iter().flatten().fold(0.0, |highest: f64, &x| highest.max(x)));
    if highest < discretization.largest(&shape) {
        shape.iter_mut().flatten().for_each(|x| *x = -*x);
    }
    shape
}
