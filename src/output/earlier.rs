//! An earlier result as a field. A rank reads only the blocks of cells in which it evaluates it.

use super::file::plain_cause;
use super::index::{Grain, Index};
use super::stored::{self, LastState, Stored};
use crate::base::vec3::Vec3;
use crate::field::{Points, Source};
use crate::forest::Cell;
use crate::mesh::{Location, Locator};
use crate::{Communicator, Error, Field, Mesh, Result};
use octoform_kernels::MAX_DEGREE;
use octoform_kernels::basis::Lagrange;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

pub struct EarlierResult {
    path: PathBuf,
    mesh: Mesh,
    component: Option<usize>,
    grain: Grain,
    contents: OnceLock<Result<Contents>>,
}

struct Contents {
    stored: Stored,
    basis: Lagrange,
    locator: Locator,
    index: Index,
}

impl Field {
    /// The solution in an output file of the same mesh, whatever its forest, degree and ranks were. A displacement
    /// needs a `component`, counted from zero. Each rank reads only the parts that it comes to need. Collective.
    pub fn from_result(
        path: impl AsRef<Path>,
        mesh: &Mesh,
        component: Option<usize>,
        comm: &Communicator,
    ) -> Result<Self> {
        let result = EarlierResult::new(path.as_ref(), mesh, component);
        result.open(comm)?;
        Ok(Self::from_source(Arc::new(result)))
    }
}

impl EarlierResult {
    pub fn new(path: &Path, mesh: &Mesh, component: Option<usize>) -> Self {
        Self { path: path.into(), mesh: mesh.clone(), component, grain: Grain::USUAL, contents: OnceLock::new() }
    }

    /// Checks the file and makes its index, of which each rank does a share. Without this call, the first evaluation
    /// does it all alone. Collective.
    pub fn open(&self, comm: &Communicator) -> Result<()> {
        if comm.any(self.contents.get().is_none()) {
            let contents = self.read(comm);
            self.contents.get_or_init(|| contents);
        }
        self.contents().map(drop)
    }

    fn contents(&self) -> Result<&Contents> {
        self.contents.get_or_init(|| self.read(&Communicator::serial())).as_ref().map_err(Error::clone)
    }

    fn refusal(&self, cause: String) -> Error {
        Error::input(format!("cannot use the result {}: {cause}", self.path.display()))
    }

    fn read(&self, comm: &Communicator) -> Result<Contents> {
        let state = stored::check(comm, &self.path, |cause| self.refusal(cause.to_string()))?;
        let failure = |cause: hdf5::Error| self.refusal(plain_cause(&cause));
        let stored = comm.agree(self.open_fitting(state.as_ref()).map_err(failure))?;
        Ok(Contents {
            basis: Lagrange::equispaced(stored.element.degree),
            index: Index::new(comm, &stored, self.grain, failure)?,
            stored,
            locator: Locator::new(&self.mesh),
        })
    }

    /// Opens the file, if it fits the mesh and the component.
    fn open_fitting(&self, state: Option<&LastState>) -> hdf5::Result<Stored> {
        let stored = Stored::open(&self.path, &self.mesh, state)?;
        if stored.shift()? > self.mesh.rounding().max(1e-9 * self.mesh.diameter()) {
            return Err("it belongs to a mesh of the same shape in another place".into());
        }
        match (stored.element.components, self.component) {
            (1, Some(_)) => return Err("it has one value at each point, and so no `component`".into()),
            (count @ 2.., component) if component.is_none_or(|component| component >= count) => {
                return Err(
                    format!("it is a displacement, so `component` must pick one of its {count} directions").into()
                );
            }
            _ => {}
        }
        Ok(stored)
    }
}

impl Contents {
    fn value(&self, location: Location, component: usize) -> std::result::Result<f64, &str> {
        let (dimension, side) = (self.stored.element.dimension, self.basis.nodes.len());
        let found = self.index.find(&self.stored, Cell::finest_around(dimension, location), component)?;
        let (leaf, values) = found.ok_or("it has no cell there")?;
        let mut lines = [[1.0; MAX_DEGREE + 1]; 3];
        for (line, x) in lines.iter_mut().zip(leaf.inside(location.1)).take(dimension) {
            (0..side).for_each(|i| line[i] = self.basis.value(i, x));
        }
        let along_x = |row: &[f64]| row.iter().zip(lines[0]).map(|(value, weight)| value * weight).sum::<f64>();
        Ok(values.chunks(side).enumerate().map(|(j, row)| lines[1][j % side] * lines[2][j / side] * along_x(row)).sum())
    }
}

impl Source for EarlierResult {
    fn evaluate(&self, points: &Points, values: &mut Vec<f64>) {
        let (contents, mut tree) = (self.contents().ok(), None);
        let mut value = |i: usize| {
            let location = contents?.locator.locate_from(tree, points.get(i))?;
            tree = Some(location.0);
            contents?.value(location, self.component.unwrap_or(0)).ok()
        };
        values.extend((0..points.len()).map(|i| value(i).unwrap_or(f64::NAN)));
    }

    fn gap(&self, point: Vec3) -> Option<String> {
        let cause = |contents: &Contents| match contents.locator.locate_leniently(point) {
            Some(location) => contents.value(location, self.component.unwrap_or(0)).err().map(String::from),
            None => Some("the point is outside its mesh".into()),
        };
        let error = self.contents().map_or_else(Some, |contents| Some(self.refusal(cause(contents)?)));
        error.map(|error| error.message().into())
    }
}

impl std::fmt::Debug for EarlierResult {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.path.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Condition, Equation, Forest, Material, Problem, Solver, SolverOptions};

    #[test]
    fn a_corner_of_a_result_takes_few_of_its_blocks() {
        let (mesh, comm) = (Mesh::grid(&[0.0; 2], &[1.0; 2], &[3, 2]).unwrap(), Communicator::serial());
        let mut forest = Forest::new(&mesh, &comm);
        forest.refine_uniformly(6).unwrap();
        forest.refine_where(|leaf| leaf.center()[0] > 0.7).unwrap();
        let exact = Field::formula("x^2 - y^2").unwrap();
        let problem =
            Problem::new(Equation::Diffusion, 3, Material::new()).boundary("all", Condition::dirichlet(exact.clone()));
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("heat.vtkhdf");
        Solver::new(&forest, &problem, &SolverOptions::default()).unwrap().solve().unwrap().write(&path, None).unwrap();

        // The spans known and the blocks read: at first, after points in a corner, and after points everywhere.
        let censuses = |grain: Grain| {
            let result = Arc::new(EarlierResult { grain, ..EarlierResult::new(&path, &mesh, None) });
            let (field, mut random) = (Field::from_source(result.clone()), fastrand::Rng::with_seed(3));
            [(0.0, 0), (0.3, 3000), (1.0, 3000)].map(|(side, points)| {
                for point in (0..points).map(|_| [side * random.f64(), side * random.f64(), 0.0]) {
                    assert!((field.value(point) - exact.value(point)).abs() < 1e-6, "{point:?}");
                }
                result.contents().unwrap().index.census()
            })
        };
        let [_, corner, whole] = censuses(Grain::USUAL);
        assert!(corner[1] <= 2 && whole[1] >= 10, "{corner:?} {whole:?}");

        // A file of far more blocks than spans, as a large job writes.
        let [at_first, corner, whole] = censuses(Grain { block_nodes: 1 << 10, most_spans: 8 });
        assert!(at_first == [8, 0] && whole[1] > 500 && 5 * corner[0] < whole[0], "{at_first:?} {corner:?} {whole:?}");
    }
}
