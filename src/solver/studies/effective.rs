//! The effective tensor of a cell.
//!
//! For each unit gradient Eᵢ, the fluctuation wᵢ solves A wᵢ = bᵢ, where bᵢ is the load of the flux C Eᵢ. The tensor is
//! the mean of (Eᵢ + ∇wᵢ)·C (Eⱼ + ∇wⱼ). That is Voigt's mean plus (wᵢ·A wⱼ - bᵢ·wⱼ - bⱼ·wᵢ) / V. In this form its error
//! is that of the solves squared.

use super::unit_cell::UnitCell;
use crate::linalg::{LinearOperator, definite_inverse};
use crate::physics::{Kinematics, THERMAL_KEYS, Tensor};
use crate::runtime::timeline::Timeline;
use crate::solver::setup::{Study, Task};
use crate::solver::{Load, Solution, Solver, Summary};
use crate::space::Vector;
use crate::{Condition, Error, Forest, Problem, Result, SolverOptions, Status};
use faer::Mat;
use std::sync::Arc;
use std::time::Instant;

/// The effective conductivity or stiffness of a cell of material.
///
/// The fluctuations are periodic where the mesh is, and zero on its other outer faces. A stiffness is in the order xx,
/// yy, zz, xy, yz, xz with engineering shear strains, and in 2D xx, yy, xy. The problem's boundary entries, sources and
/// reaction have no part.
///
/// ```
/// use octoform::*;
///
/// let mesh = Mesh::periodic_grid(&[0.0; 2], &[1.0; 2], &[2, 2], &[0, 1])?;
/// let material = Material::new().coefficient(Field::formula("if(x < 0.5, 1, 3)")?);
/// let layers = Problem::new(Equation::Diffusion, 1, material);
/// let cell = Effective::new(&Forest::new(&mesh, &Communicator::serial()), &layers, &SolverOptions::default())?;
/// assert!((cell.tensor()[0][0] - 1.5).abs() < 1e-9 && (cell.tensor()[1][1] - 2.0).abs() < 1e-9);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Effective {
    tensor: Vec<Vec<f64>>,
    voigt: Vec<Vec<f64>>,
    reuss: Vec<Vec<f64>>,
    volume: f64,
    fluctuations: Vec<Solution>,
    pub(crate) summary: Summary,
}

fn rows(matrix: &Mat<f64>) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().map(|x| x + 0.0).collect()).collect()
}

/// The problem's materials on the `cell`, with nothing else.
fn cell_problem(problem: &Problem, cell: &UnitCell, components: usize) -> Problem {
    let dropped = [&THERMAL_KEYS[..], &["reaction"]].concat();
    let held = Condition::displacement(vec![Some(0.0); components]);
    Problem {
        boundaries: cell.held.iter().map(|faces| (faces.clone(), held.clone())).collect(),
        ..problem.mapped(|material| material.without(&dropped), Condition::clone)
    }
}

impl Effective {
    /// Solves all load cases with one set-up. An iteration that does not converge is no error: see
    /// [`is_converged`](Self::is_converged). Collective.
    pub fn new(forest: &Forest, problem: &Problem, options: &SolverOptions) -> Result<Self> {
        Self::observed(forest, (problem, options), Arc::new(Timeline::start(forest.communicator())), &mut |_, _| {})
    }

    /// `observe` gets each iteration's number and relative residual. Collective.
    pub(crate) fn observed(
        forest: &Forest,
        (problem, options): (&Problem, &SolverOptions),
        timeline: Arc<Timeline>,
        observe: &mut dyn FnMut(usize, f64),
    ) -> Result<Self> {
        let (start, mesh) = (Instant::now(), forest.mesh());
        let cell = UnitCell::of(mesh)?;
        let components = problem.equation().components(mesh.dimension());
        let cases = if components == 1 { mesh.dimension() } else { 3 * mesh.dimension() - 3 };
        let problem = Problem { mean_gradient: Some(Default::default()), ..cell_problem(problem, &cell, components) };
        // The earlier cases' fluctuations, the material's two precisions, and two for each translation of a periodic
        // solid.
        let vectors = cases - 1 + 2 + if cell.held.is_empty() && components > 1 { 2 * components } else { 0 };
        let study = Study { vectors: vectors as f64, ..Study::default() };
        let (task, model) = Task::new(forest, &problem, options, study)?;
        let physics = model.physics;
        if physics.kinematics == Kinematics::Axisymmetric {
            return Err(Error::input("a body of revolution is no cell of a material").at(problem.place.clone()));
        }
        let mut solver = Solver::for_task((task, model), timeline, 0.0, start)?;
        let [direct, inverse] = solver.setup()?.discretization.mixtures()?;

        let load_case = |gradient: Tensor| Problem { mean_gradient: Some(gradient), ..problem.clone() };
        let load_cases: Vec<Problem> = physics.unit_gradients().into_iter().map(load_case).collect();
        let mut fluctuations = Vec::new();
        for load_case in &load_cases {
            solver.restate(load_case.clone())?;
            fluctuations.push(solver.solve_observed(&Load::new(), &mut *observe)?);
        }
        let halves = solver.halves(&load_cases, &fluctuations)?;
        let tensor = &halves + halves.transpose() + &direct;
        let free_notes = solver.setup()?.free_modes.notes();
        let mut summary = all_cases(&fluctuations, start);
        summary.notes.retain(|note| !free_notes.contains(note));
        summary.notes.extend(cell.notes);
        summary.energy = tensor[(0, 0)];
        // A hole carries nothing, and Reuss's bound puts it in series with the rest.
        let reuss = f64::from(!cell.has_holes) * cell.volume * definite_inverse(&inverse);
        let [tensor, voigt] = [tensor, direct].map(|integral| rows(&(integral / cell.volume)));
        Ok(Self { tensor, voigt, reuss: rows(&reuss), volume: cell.volume, fluctuations, summary })
    }

    /// By its rows.
    pub fn tensor(&self) -> &[Vec<f64>] {
        &self.tensor
    }

    /// The upper bound: the mean of the material's tensor.
    pub fn voigt(&self) -> &[Vec<f64>] {
        &self.voigt
    }

    /// The lower bound: the inverse of the mean of its inverse. It is zero if the mesh has holes.
    pub fn reuss(&self) -> &[Vec<f64>] {
        &self.reuss
    }

    /// The cell's, with any holes.
    pub fn volume(&self) -> f64 {
        self.volume
    }

    /// For each load case, what the solution adds to the linear function. Its flux or stress is the whole one.
    pub fn fluctuations(&self) -> &[Solution] {
        &self.fluctuations
    }

    /// The facts of all load cases together, with the residuals of the worst.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Whether all load cases have reached the tolerance. If not, the summary's notes say what to try.
    pub fn is_converged(&self) -> bool {
        self.summary.status == Status::Converged
    }
}

fn all_cases(cases: &[Solution], start: Instant) -> Summary {
    let each = || cases.iter().map(Solution::summary);
    let (last, badness) =
        (&cases[cases.len() - 1].summary, |case: &Summary| (case.status != Status::Converged, case.residual.to_bits()));
    let worst = each().max_by_key(|case| badness(case)).unwrap_or(last);
    let solve_seconds = each().map(|case| case.solve_seconds).sum();
    Summary {
        status: worst.status,
        residual: worst.residual,
        residuals: worst.residuals.clone(),
        notes: worst.notes.clone(),
        attempts: each().flat_map(|case| case.attempts.clone()).collect(),
        iterations: each().map(|case| case.iterations).sum(),
        reactions: Vec::new(),
        boundaries: Vec::new(),
        setup_seconds: start.elapsed().as_secs_f64() - solve_seconds,
        solve_seconds,
        ..last.clone()
    }
}

impl Solver {
    /// (½ A wᵢ - bᵢ)·wⱼ. The loads are made again, since keeping them would raise the peak of the solves. Collective.
    fn halves(&mut self, load_cases: &[Problem], fluctuations: &[Solution]) -> Result<Mat<f64>> {
        let values: Vec<Arc<Vector>> = fluctuations.iter().map(|w| self.values_of(w)).collect::<Result<_>>()?;
        let mut halves = Mat::zeros(values.len(), values.len());
        for (i, load_case) in load_cases.iter().enumerate() {
            self.restate(load_case.clone())?;
            let discretization = &*self.setup()?.discretization.clone();
            let mut image = discretization.sharing().zeros();
            discretization.apply(&mut Vec::clone(&values[i]), &mut image);
            let load = discretization.load(&discretization.model.data, 0)?;
            for (j, w) in values.iter().enumerate() {
                halves[(i, j)] = 0.5 * discretization.dot(&image, w) - discretization.dot(&load, w);
            }
        }
        Ok(halves)
    }
}
