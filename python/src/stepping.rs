//! Steps in time, one for each call.

use crate::calls::lock;
use crate::case::Case;
use crate::context::raised;
use crate::solution::Solution;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex};

#[pyclass(frozen, module = "octoform._native")]
pub struct Transient {
    case: Case,
    transient: Arc<Mutex<octoform::Transient>>,
}

#[pymethods]
impl Transient {
    #[new]
    fn new(py: Python<'_>, case: PyRef<'_, Case>) -> PyResult<Self> {
        let stepping = case
            .case
            .stepping()
            .cloned()
            .ok_or_else(|| raised(py, "InputError", "the case has no table `time`".into()))?;
        let start = move |case: &octoform::Case, comm: &_| {
            octoform::Transient::new(&case.forest(comm)?, case.problem(), case.options(), &stepping)
        };
        Ok(Self { transient: Arc::new(Mutex::new(case.run(py, start)?)), case: case.clone() })
    }

    /// Takes one step, and returns the time that it has reached and its solution. `None` at the end.
    fn step(&self, py: Python<'_>) -> PyResult<Option<(f64, Solution)>> {
        let transient = self.transient.clone();
        let step = self.case.run(py, move |case, _| {
            let transient = &mut *lock(&transient);
            let Some(mut solution) = (!transient.is_finished()).then(|| transient.step()).transpose()? else {
                return Ok(None);
            };
            case.measure(&mut solution, transient.time()).map(|()| Some((transient.time(), solution)))
        })?;
        Ok(step.map(|(time, solution)| {
            let mut solution = Solution::of(&self.case, solution);
            Arc::make_mut(&mut solution.summary).time = Some(time);
            (time, solution)
        }))
    }
}
