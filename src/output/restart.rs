//! Reading an output file back, on any number of ranks.

use super::file::{FORMAT_VERSION, plain_cause};
use super::{seal, vtk_order};
use crate::forest::Cell;
use crate::solver::CellValues;
use crate::{Communicator, Error, Forest, Mesh, Result};
use hdf5::File;
use ndarray::s;
use octoform_kernels::{Element, MAX_DEGREE};
use std::path::Path;

/// The node references that are read at once.
const NODES_AT_ONCE: usize = 1 << 18;

pub struct Checkpoint {
    pub forest: Forest,
    /// This rank's share, which is not that of the forest.
    pub values: CellValues,
    /// The adaptive cycle that wrote it, from one.
    pub cycle: usize,
}

impl Checkpoint {
    /// `components` is that of the problem that goes on from it. Collective.
    pub fn read(comm: &Communicator, path: &Path, mesh: &Mesh, components: usize) -> Result<Self> {
        let refusal = |cause: String| Error::input(format!("cannot restart from {}: {cause}", path.display()));
        seal::check(comm, path, |cause| refusal(cause.to_string()))?;
        let (values, cycle) =
            comm.agree(read_share(comm, path, mesh, components).map_err(|cause| refusal(plain_cause(&cause))))?;
        let forest = Forest::with_leaves(mesh, comm, &values.cells)?;
        Ok(Self {
            forest: forest.ok_or_else(|| refusal("its cells are no balanced forest on this mesh".into()))?,
            values,
            cycle,
        })
    }
}

fn read_share(comm: &Communicator, path: &Path, mesh: &Mesh, components: usize) -> hdf5::Result<(CellValues, usize)> {
    let file = File::open(path)?;
    let number = |name: &str| file.group("Octoform")?.attr(name)?.read_scalar::<u32>();
    let version = number("Version")?;
    let degree = number("Degree")? as usize;
    let cells = file.dataset("Octoform/Cells")?;
    let connectivity = file.dataset("VTKHDF/Connectivity")?;
    let solution = file.dataset("VTKHDF/PointData/solution")?;
    let width = solution.shape().get(1).copied().unwrap_or(1);
    if version > FORMAT_VERSION || !(1..=MAX_DEGREE).contains(&degree) {
        return Err(format!("it has format version {version} and degree {degree}, which need a newer Octoform").into());
    } else if number("Mesh")? != mesh.fingerprint() {
        return Err("it belongs to another mesh".into());
    } else if (width == 1) != (components == 1) {
        return Err("it belongs to another equation".into());
    }
    let element = Element { dimension: mesh.dimension(), degree, components };
    let lattice = element.lattice(1);
    let first = |rank: usize| cells.size() / 4 * rank / comm.size();
    let places: Vec<usize> = vtk_order::nodes(element.dimension, degree)
        .iter()
        .map(|[x, y, z]| (z * lattice.side + y) * lattice.side + x)
        .collect();
    let mut share = CellValues { element, cells: Vec::new(), values: Vec::new() };
    let end = first(comm.rank() + 1);
    while first(comm.rank()) + share.cells.len() < end {
        let start = first(comm.rank()) + share.cells.len();
        let rows = start..end.min(start + NODES_AT_ONCE / places.len());
        let names = cells.read_slice_2d::<u32, _>(s![rows.clone(), ..])?.into_raw_vec_and_offset().0;
        for cell in bytemuck::try_cast_slice::<u32, Cell>(&names).map_err(|_| "its cells are malformed")? {
            let tree = mesh.tree_named(cell.tree()).ok_or("its cells name a tree that this mesh does not have")?;
            share.cells.push(cell.in_tree(tree));
        }
        let points =
            connectivity.read_slice_1d::<usize, _>(rows.start * places.len()..rows.end * places.len())?.to_vec();
        let range =
            points.iter().fold(points[0]..points[0], |range, &point| range.start.min(point)..range.end.max(point + 1));
        let values = match width {
            1 => solution.read_slice_1d::<f64, _>(range.clone())?.to_vec(),
            _ => solution.read_slice_2d::<f64, _>(s![range.clone(), ..components])?.into_raw_vec_and_offset().0,
        };
        for points in points.chunks(places.len()) {
            let first = share.values.len();
            share.values.resize(first + lattice.values(), 0.0);
            for (place, point) in places.iter().zip(points) {
                share.values[first + place * components..][..components]
                    .copy_from_slice(&values[(point - range.start) * components..][..components]);
            }
        }
    }
    Ok((share, number("Cycle")? as usize))
}
