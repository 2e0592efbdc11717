//! One set-up that serves many solves.

use crate::arrays::{Array, rows};
use crate::calls::{Call, lock};
use crate::case::Case;
use crate::context::raised;
use crate::solution::Solution;
use crate::values;
use numpy::PyReadonlyArray1;
use octoform::{Communicator, Forest, LinearSystem, Mark, Result};
use pyo3::prelude::*;
use std::sync::{Arc, Mutex, Weak};

#[pyclass(frozen, module = "octoform._native")]
pub struct Solver {
    case: Case,
    forest: Forest,
    /// The caller's threads take turns with it. Work that is interrupted never puts it back, since it may be in pieces.
    setup: Arc<Mutex<Option<Setup>>>,
    /// The call that has taken it last.
    user: Arc<Mutex<Weak<Call>>>,
}

struct Setup {
    solver: octoform::Solver,
    /// Made when SciPy first asks for it.
    system: Option<LinearSystem>,
}

impl Setup {
    fn new(case: &octoform::Case, forest: &Forest) -> Result<Self> {
        Ok(Self { solver: octoform::Solver::new(forest, case.problem(), case.options())?, system: None })
    }

    fn system(&mut self) -> Result<&LinearSystem> {
        let system = self.system.take().map_or_else(|| self.solver.system(), Ok)?;
        Ok(self.system.insert(system))
    }
}

impl Solver {
    fn on(
        py: Python<'_>,
        case: &Case,
        forest: impl FnOnce(&octoform::Case, &Communicator) -> Result<Forest> + Send + 'static,
    ) -> PyResult<Self> {
        let (setup, forest) = case.run(py, |case, comm| {
            let forest = forest(case, comm)?;
            Ok((Setup::new(case, &forest)?, forest))
        })?;
        Ok(Self { case: case.clone(), forest, setup: Arc::new(Mutex::new(Some(setup))), user: Arc::default() })
    }

    fn run<R: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Setup, &octoform::Case) -> Result<R> + Send + 'static,
    ) -> PyResult<R> {
        if Call::outer().is_some_and(|outer| lock(&self.user).ptr_eq(&Arc::downgrade(&outer))) {
            return Err(raised(py, "InputError", "a callable cannot use the Solver that is calling it".into()));
        }
        let (kept, user, forest) = (self.setup.clone(), self.user.clone(), self.forest.clone());
        self.case.run(py, move |case, _| {
            let mut kept = lock(&kept);
            *lock(&user) = Arc::downgrade(&Call::current());
            let mut setup = kept.take().map_or_else(|| Setup::new(case, &forest), Ok)?;
            let result = work(&mut setup, case);
            *kept = Some(setup);
            result
        })
    }

    fn measured(
        &self,
        py: Python<'_>,
        solve: impl FnOnce(&mut Setup, &octoform::Case) -> Result<octoform::Solution> + Send + 'static,
    ) -> PyResult<Solution> {
        let solution = self.run(py, move |setup, case| {
            let mut solution = solve(setup, case)?;
            case.measure(&mut solution, 0.0).map(|()| solution)
        })?;
        Ok(Solution::of(&self.case, solution))
    }

    fn mapped<'py>(
        &self,
        vector: PyReadonlyArray1<'py, f64>,
        map: fn(&LinearSystem, &[f64], &mut [f64]) -> Result<()>,
    ) -> PyResult<Array<'py, f64>> {
        let (input, mut output) = (vector.as_array().to_vec(), vec![0.0; vector.len()?]);
        let output =
            self.run(vector.py(), move |setup, _| map(setup.system()?, &input, &mut output).map(|()| output))?;
        Ok(rows(vector.py(), output, &[]))
    }
}

#[pymethods]
impl Solver {
    #[new]
    fn new(py: Python<'_>, case: PyRef<'_, Case>) -> PyResult<Self> {
        Self::on(py, &case, octoform::Case::forest)
    }

    /// On the forest of a solution, with a mark for each leaf: above zero to refine, and below to coarsen.
    fn adapted(&self, solution: PyRef<'_, Solution>, marks: PyReadonlyArray1<'_, i8>) -> PyResult<Self> {
        let py = solution.py();
        if !Arc::ptr_eq(&solution.case.case, &self.case.case) {
            let message = "the solution is not from this Solver, or from another adaptation of its mesh";
            return Err(raised(py, "InputError", message.into()));
        }
        let (mut forest, marks) = (solution.solution.forest().clone(), marks.as_array().to_vec());
        let mark = |sign: i8| [Mark::Coarsen, Mark::Keep, Mark::Refine][(sign.signum() + 1) as usize];
        Self::on(py, &self.case, move |_, _| forest.adapt(|leaf| mark(marks[leaf.index()])).map(|()| forest))
    }

    fn solve(&self, load: Bound<'_, PyAny>, guess: Option<PyRef<'_, Solution>>) -> PyResult<Solution> {
        let (py, load, comm) = (load.py(), values::value(&load, false)?, self.case.context.comm.clone());
        let guess = guess.map(|guess| guess.solution.clone());
        self.measured(py, move |setup, case| {
            // The solve may change its method, and the system would keep the old one in memory.
            setup.system = None;
            setup
                .solver
                .solve_for(&guess.iter().fold(comm.agree(case.load(load))?, |load, guess| load.starting_from(guess)))
        })
    }

    fn size(&self, py: Python<'_>) -> PyResult<usize> {
        self.run(py, |setup, _| Ok(setup.system()?.own_unknowns()))
    }

    fn is_symmetric(&self, py: Python<'_>) -> PyResult<bool> {
        self.run(py, |setup, _| Ok(setup.system()?.has_symmetric_preconditioner()))
    }

    fn apply<'py>(&self, x: PyReadonlyArray1<'py, f64>) -> PyResult<Array<'py, f64>> {
        self.mapped(x, LinearSystem::apply)
    }

    fn precondition<'py>(&self, r: PyReadonlyArray1<'py, f64>) -> PyResult<Array<'py, f64>> {
        self.mapped(r, LinearSystem::precondition)
    }

    fn rhs<'py>(&self, py: Python<'py>) -> PyResult<Array<'py, f64>> {
        Ok(rows(py, self.run(py, |setup, _| setup.system()?.rhs())?, &[]))
    }

    /// The row and the column of each entry, and its value.
    fn lower_triangle<'py>(&self, py: Python<'py>) -> PyResult<(Array<'py, i64>, Array<'py, f64>)> {
        let entries = self.run(py, |setup, _| setup.system()?.lower_triangle())?;
        let places = entries.iter().flat_map(|&(row, column, _)| [row as i64, column as i64]).collect();
        Ok((rows(py, places, &[2]), rows(py, entries.iter().map(|entry| entry.2).collect(), &[])))
    }

    fn solution(&self, x: PyReadonlyArray1<'_, f64>) -> PyResult<Solution> {
        let unknowns = x.as_array().to_vec();
        self.measured(x.py(), move |setup, _| setup.system()?.solution(&unknowns))
    }
}
