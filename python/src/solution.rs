//! A solution as arrays.

use crate::arrays::{Array, json, points, rows};
use crate::case::Case;
use numpy::PyReadonlyArray2;
use octoform::{CaseSummary, Equation, Probe};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::path::PathBuf;
use std::sync::Arc;

/// The points, each leaf's lattice, and the arrays at the points and at the leaves.
type Grid<'py> = (Array<'py, f64>, Array<'py, i64>, [Bound<'py, PyDict>; 2]);

#[pyclass(frozen, module = "octoform._native")]
pub struct Solution {
    pub case: Case,
    pub solution: octoform::Solution,
    pub summary: Arc<CaseSummary>,
}

impl Solution {
    pub fn of(case: &Case, solution: octoform::Solution) -> Self {
        Self { case: case.clone(), summary: Arc::new(solution.summary().clone().into()), solution }
    }

    fn run<R: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&octoform::Solution) -> octoform::Result<R> + Send + 'static,
    ) -> PyResult<R> {
        let solution = self.solution.clone();
        self.case.context.run(py, move || work(&solution))
    }

    /// The shape of the solution at a point, and the entries of its flux or stress.
    fn shapes(&self) -> (Vec<usize>, usize) {
        if self.is_displacement() { (vec![self.dimension()], 6) } else { (Vec::new(), self.dimension()) }
    }
}

/// A row of this shape for each point, which is NaN for one that has no values.
fn filled<'py>(py: Python<'py>, each: impl Iterator<Item = Option<Vec<f64>>>, row: &[usize]) -> Array<'py, f64> {
    rows(py, each.flat_map(|values| values.unwrap_or_else(|| vec![f64::NAN; row.iter().product()])).collect(), row)
}

#[pymethods]
impl Solution {
    fn summary(&self) -> String {
        json(&*self.summary)
    }

    fn dimension(&self) -> usize {
        self.solution.forest().mesh().dimension()
    }

    fn is_displacement(&self) -> bool {
        self.case.case.problem().equation() == Equation::Elasticity
    }

    /// Whether all ranks give this number. Collective.
    fn is_shared(&self, py: Python<'_>, number: u32) -> PyResult<bool> {
        let (comm, number) = (self.case.context.comm.clone(), f64::from(number));
        self.case.context.run(py, move || Ok(comm.max(number) == -comm.max(-number)))
    }

    fn is_spread(&self) -> bool {
        self.case.context.comm.size() > 1
    }

    fn values<'py>(&self, at: PyReadonlyArray2<'py, f64>) -> PyResult<Array<'py, f64>> {
        let (py, at) = (at.py(), points(&at));
        let values = self.run(py, move |solution| Ok(solution.values_at(&at)))?;
        Ok(filled(py, values.into_iter(), &self.shapes().0))
    }

    /// The gradients, the fluxes or stresses, and the magnitudes of those.
    fn derivatives<'py>(&self, at: PyReadonlyArray2<'py, f64>) -> PyResult<[Array<'py, f64>; 3]> {
        let (py, at, (value, entries)) = (at.py(), points(&at), self.shapes());
        let probes = self.run(py, move |solution| solution.probes(&at))?;
        let each = |part: fn(&Probe) -> Option<Vec<f64>>, row: &[usize]| filled(py, probes.iter().map(part), row);
        Ok([
            each(|probe| Some(probe.gradient.as_ref()?.concat()), &[&value[..], &[self.dimension()]].concat()),
            each(|probe| Some(probe.flux.as_ref()?.entries.clone()), &[entries]),
            each(|probe| Some(vec![probe.flux.as_ref()?.magnitude]), &[]),
        ])
    }

    fn grid<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        let grid = self.run(py, octoform::Solution::grid)?;
        let [at_points, at_leaves] = [(); 2].map(|()| PyDict::new(py));
        for (name, width, values) in grid.point_data {
            at_points.set_item(name, rows(py, values, &[width][..usize::from(width > 1)]))?;
        }
        at_leaves.set_item("level", rows(py, grid.levels, &[]))?;
        at_leaves.set_item("subdomain", rows(py, grid.subdomains, &[]))?;
        let lattice = vec![self.case.case.problem().degree() + 1; self.dimension()];
        Ok((rows(py, grid.points.into_flattened(), &[3]), rows(py, grid.lattices, &lattice), [at_points, at_leaves]))
    }

    /// The centres of this rank's leaves.
    fn centers<'py>(&self, py: Python<'py>) -> PyResult<Array<'py, f64>> {
        let dimension = self.dimension();
        let centers = move |solution: &octoform::Solution| {
            Ok(solution.forest().leaves().flat_map(|leaf| leaf.center().into_iter().take(dimension)).collect())
        };
        Ok(rows(py, self.run(py, centers)?, &[dimension]))
    }

    /// The relative error, and the error on each of those leaves.
    fn estimate<'py>(&self, py: Python<'py>) -> PyResult<(f64, Array<'py, f64>)> {
        let estimate = self.run(py, octoform::Solution::estimate)?;
        Ok((estimate.relative_error(), rows(py, estimate.errors().to_vec(), &[])))
    }

    fn write(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.run(py, move |solution| solution.write(path, None))
    }

    fn report(&self, py: Python<'_>) -> PyResult<String> {
        let (case, summary) = (self.case.case.clone(), self.summary.clone());
        self.run(py, move |solution| case.report(solution, &summary))
    }
}
