//! Reading rows of cells from an output file.

use super::file;
use super::partitions::{Counts, Partitions};
use super::seal;
use super::series::{Ledger, Record, SERIES_VERSION};
use super::vtk_order;
use crate::forest::Cell;
use crate::{Communicator, Error, Mesh};
use hdf5::{Dataset, OpenMode, Result};
use ndarray::s;
use octoform_kernels::{Element, MAX_DEGREE};
use std::io;
use std::ops::Range;
use std::path::Path;

/// An open file that belongs to the mesh.
pub struct Stored {
    mesh: Mesh,
    pub element: Element,
    /// The adaptive cycle that wrote it, from one.
    pub cycle: usize,
    partitions: Partitions,
    cells: Dataset,
    connectivity: Dataset,
    points: Dataset,
    solution: Dataset,
    /// For each of a cell's points in the file, its place in the cell's lattice.
    places: Vec<usize>,
    /// Where the state starts in those four arrays.
    first: FirstRows,
}

struct FirstRows {
    cell: usize,
    reference: usize,
    point: usize,
    value: usize,
}

/// The last whole state of a series.
pub struct LastState {
    pub ledger: Ledger,
    pub record: Record,
}

/// Looks for damage, before HDF5 does. For a series it returns the state to read. Collective.
pub fn check(
    comm: &Communicator,
    path: &Path,
    failure: impl Fn(io::Error) -> Error,
) -> crate::Result<Option<LastState>> {
    let opened = std::fs::File::open(path).and_then(|file| Ok((Ledger::read(&file)?, file)));
    match comm.agree(opened.map_err(&failure))? {
        (Some(ledger), file) => Ok(Some(LastState { record: ledger.last_whole(comm, &file, failure)?.1, ledger })),
        (None, _) => seal::check(comm, path, failure).map(|()| None),
    }
}

/// Cuts rows into ranges of `step`, and a shorter last one.
pub fn ranges(rows: Range<usize>, step: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
    let end = rows.end;
    rows.step_by(step).map(move |first| first..end.min(first + step))
}

/// This rank's even share of some items.
pub fn share<T>(items: impl ExactSizeIterator<Item = T>, comm: &Communicator) -> impl Iterator<Item = T> {
    let [first, end] = [comm.rank(), comm.rank() + 1].map(|rank| items.len() * rank / comm.size());
    items.take(end).skip(first)
}

fn after(first: usize, rows: Range<usize>) -> Range<usize> {
    first + rows.start..first + rows.end
}

impl Stored {
    /// `state` is what the [`check`] of the file has given.
    pub fn open(path: &Path, mesh: &Mesh, state: Option<&LastState>) -> Result<Self> {
        let file = file::open(path, OpenMode::Read)?;
        let number = |name: &str| file.group("Octoform")?.attr(name)?.read_scalar::<u32>();
        let (version, degree) = (number("Version")?, number("Degree")? as usize);
        if version > SERIES_VERSION || !(1..=MAX_DEGREE).contains(&degree) {
            return Err(
                format!("it has format version {version} and degree {degree}, which need a newer Octoform").into()
            );
        } else if number("Mesh")? != mesh.fingerprint() {
            return Err("it belongs to another mesh".into());
        }
        let (solution, dimension) = (file.dataset("VTKHDF/PointData/solution")?, mesh.dimension());
        let element = Element { dimension, degree, components: if solution.ndim() == 1 { 1 } else { dimension } };
        let place = |[x, y, z]: [usize; 3]| (z * (degree + 1) + y) * (degree + 1) + x;
        let rows = |name: &str| -> Result<Range<usize>> {
            let Some(LastState { ledger, record }) = state else {
                return Ok(0..file.dataset(name)?.shape().first().copied().unwrap_or(0));
            };
            let (_, rows) = ledger
                .shelves
                .iter()
                .zip(&record.rows)
                .find(|(shelf, _)| shelf.path == name)
                .ok_or("it lacks an array")?;
            Ok(rows.start as usize..rows.end as usize)
        };
        let counts = |name: &str| file.dataset(name)?.read_slice_1d::<u64, _>(rows(name)?);
        let sizes = counts("VTKHDF/NumberOfPoints")?.into_iter().zip(counts("VTKHDF/NumberOfCells")?);
        let partitions = Partitions::with_sizes(sizes.map(|(points, cells)| Counts { points, cells }));
        let (cells, points) = (file.dataset("Octoform/Cells")?, file.dataset("VTKHDF/Points")?);
        let (cell_rows, point_rows) = (rows("Octoform/Cells")?, rows("VTKHDF/Points")?);
        if partitions.total() != (Counts { points: point_rows.len() as u64, cells: cell_rows.len() as u64 }) {
            return Err("its partitions do not add up to its points and cells".into());
        }
        Ok(Self {
            mesh: mesh.clone(),
            element,
            cycle: number("Cycle")? as usize,
            partitions,
            cells,
            connectivity: file.dataset("VTKHDF/Connectivity")?,
            points,
            solution,
            places: vtk_order::nodes(dimension, degree).into_iter().map(place).collect(),
            first: FirstRows {
                cell: cell_rows.start,
                reference: rows("VTKHDF/Connectivity")?.start,
                point: point_rows.start,
                value: rows("VTKHDF/PointData/solution")?.start,
            },
        })
    }

    /// The number of cells.
    pub fn rows(&self) -> usize {
        self.partitions.total().cells as usize
    }

    /// The cells that have at most so many nodes together.
    pub fn rows_with(&self, nodes: usize) -> usize {
        nodes / self.places.len()
    }

    pub fn cells(&self, rows: Range<usize>) -> Result<Vec<Cell>> {
        let words =
            self.cells.read_slice_2d::<u32, _>(s![after(self.first.cell, rows), ..])?.into_raw_vec_and_offset().0;
        let named = bytemuck::try_cast_slice::<u32, Cell>(&words).map_err(|_| "its cells are malformed")?;
        let in_mesh = |cell: &Cell| match self.mesh.tree_named(cell.tree()) {
            Some(_) if !cell.is_valid(self.element.dimension) => Err("its cells are malformed".into()),
            Some(tree) => Ok(cell.in_tree(tree)),
            None => Err("its cells name a tree that this mesh does not have".into()),
        };
        named.iter().map(in_mesh).collect()
    }

    /// For each of the cells' nodes, its row among the points of all partitions.
    fn point_rows(&self, rows: Range<usize>) -> Result<Vec<usize>> {
        let nodes = self.places.len();
        let mut points = self
            .connectivity
            .read_slice_1d::<usize, _>(after(self.first.reference, rows.start * nodes..rows.end * nodes))?
            .to_vec();
        for (row, points) in rows.zip(points.chunks_mut(nodes)) {
            let first = self.partitions.start_around(row as u64).points as usize;
            points.iter_mut().for_each(|point| *point = point.saturating_add(first));
        }
        if points.iter().any(|&point| point as u64 >= self.partitions.total().points) {
            return Err("its cells name a point that it does not have".into());
        }
        Ok(points)
    }

    /// How far the file's mesh lies from this one. The fingerprint allows a translation.
    pub fn shift(&self) -> Result<f64> {
        let first = self.point_rows(0..1)?[0];
        let stored = self.points.read_slice_1d::<f64, _>(s![self.first.point + first, ..])?;
        let corner = self.cells(0..1)?[0].map(&self.mesh).at([0.0; 3]).0;
        Ok(stored.iter().zip(corner).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max))
    }

    /// A lattice of equally spaced points for each cell, with the components fastest.
    pub fn values(&self, rows: Range<usize>) -> Result<Vec<f64>> {
        let (nodes, components) = (self.places.len(), self.element.components);
        let points = self.point_rows(rows)?;
        let range =
            points.iter().fold(points[0]..points[0], |range, &point| range.start.min(point)..range.end.max(point + 1));
        let stored = match self.solution.ndim() {
            1 => self.solution.read_slice_1d::<f64, _>(after(self.first.value, range.clone()))?.to_vec(),
            _ => {
                self.solution
                    .read_slice_2d::<f64, _>(s![after(self.first.value, range.clone()), ..components])?
                    .into_raw_vec_and_offset()
                    .0
            }
        };
        let mut values = vec![0.0; points.len() * components];
        for (lattice, points) in values.chunks_mut(nodes * components).zip(points.chunks(nodes)) {
            for (place, point) in self.places.iter().zip(points) {
                lattice[place * components..][..components]
                    .copy_from_slice(&stored[(point - range.start) * components..][..components]);
            }
        }
        Ok(values)
    }
}
