//! A checked case, and the jobs that take a whole one.

use crate::arrays::json;
use crate::context::Context;
use crate::mesh::Mesh;
use crate::solution::Solution;
use crate::{ranks, values};
use octoform::{Communicator, Draft, Value};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

/// A dotted key with its value, or with none if it is to go.
type Entry<'py> = (String, Option<Bound<'py, PyAny>>);

#[pyclass(frozen, module = "octoform._native")]
#[derive(Clone)]
pub struct Case {
    pub context: Context,
    pub case: Arc<octoform::Case>,
    /// Whether it asks for an output or an export.
    #[pyo3(get)]
    names_files: bool,
}

impl Case {
    /// Runs some `work` on the case.
    pub fn run<R: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&octoform::Case, &Communicator) -> octoform::Result<R> + Send + 'static,
    ) -> PyResult<R> {
        let (case, comm) = (self.case.clone(), self.context.comm.clone());
        self.context.run(py, move || work(&case, &comm))
    }

    fn parts(&self, solutions: &[octoform::Solution]) -> Vec<Solution> {
        solutions.iter().map(|solution| Solution::of(self, solution.clone())).collect()
    }
}

#[pymethods]
impl Case {
    /// From a file or from nothing, with the `entries` laid over that.
    #[new]
    fn new(
        py: Python<'_>,
        path: Option<PathBuf>,
        entries: Vec<Entry<'_>>,
        mesh: Option<PyRef<'_, Mesh>>,
        comm: Option<i32>,
        threads: Option<usize>,
    ) -> PyResult<Self> {
        let comm = comm.map_or(Ok(Communicator::serial()), |handle| ranks::communicator(py, handle))?;
        let (context, mesh) = (Context::new(py, comm.clone(), threads)?, mesh.map(|mesh| mesh.0.clone()));
        let all = comm.clone();
        let draft = context.run(py, move || all.agree(path.map_or(Ok(Draft::new()), Draft::read)))?;
        let has_time = entries.iter().fold(draft.has("time"), |has_time, (key, object)| match object {
            Some(_) => has_time || key.split('.').next() == Some("time"),
            None => has_time && key != "time",
        });
        let entry =
            |(key, object): Entry<'_>| Ok((key, object.map(|object| values::value(&object, has_time)).transpose()?));
        let entries: Vec<(String, Option<Value>)> = entries.into_iter().map(entry).collect::<PyResult<_>>()?;
        let draft = move || {
            let draft = entries.into_iter().try_fold(draft, |draft, (key, value)| match value {
                Some(value) => draft.put(&key, value),
                None => Ok(draft.without(&key)),
            })?;
            let draft = mesh.into_iter().fold(draft, Draft::with_mesh);
            // A script gets no file that it has not asked for.
            if draft.has("output.file") { Ok(draft) } else { draft.put("output.file", Value::Text(String::new())) }
        };
        let (exports, case) = context.run(py, move || {
            let draft = comm.agree(draft())?;
            Ok((draft.has("output.matrix") || draft.has("output.rhs"), draft.check(&comm)?))
        })?;
        Ok(Self { context, names_files: exports || case.output().is_some(), case: Arc::new(case) })
    }

    fn with_files(&self, restart: Option<PathBuf>, report: Option<PathBuf>, trace: Option<PathBuf>) -> Self {
        let case = restart.iter().fold(octoform::Case::clone(&self.case), octoform::Case::with_restart);
        let case = trace.iter().fold(report.iter().fold(case, octoform::Case::with_report), octoform::Case::with_trace);
        Self { case: Arc::new(case), ..self.clone() }
    }

    fn mesh(&self) -> Mesh {
        Mesh(self.case.mesh().clone())
    }

    fn is_adaptive(&self) -> bool {
        self.case.is_adaptive()
    }

    fn notes(&self) -> Vec<String> {
        self.case.notes()
    }

    fn is_in_time(&self) -> bool {
        self.case.stepping().is_some()
    }

    fn solve(&self, py: Python<'_>) -> PyResult<Solution> {
        let (solution, summary) = self.run(py, |case, comm| case.solve(comm, |_| {}))?;
        Ok(Solution { summary: Arc::new(summary), ..Solution::of(self, solution) })
    }

    fn modes(&self, py: Python<'_>, count: usize) -> PyResult<(String, Vec<Solution>)> {
        let (modes, summary) = self.run(py, move |case, comm| case.modes(comm, count, |_| {}))?;
        Ok((json(&summary), self.parts(modes.shapes())))
    }

    fn homogenize(&self, py: Python<'_>) -> PyResult<(String, Vec<Solution>)> {
        let (cell, summary) = self.run(py, |case, comm| case.homogenize(comm, |_| {}))?;
        Ok((json(&summary), self.parts(cell.fluctuations())))
    }

    fn compare(&self, py: Python<'_>, methods: Option<Vec<String>>) -> PyResult<String> {
        let methods =
            methods.unwrap_or_else(|| octoform::Case::USUAL_METHODS.iter().map(|&name| name.into()).collect());
        self.run(py, move |case, comm| Ok(json(&case.compare(comm, &methods, |_| {})?)))
    }
}
