//! Reading an output file back, on any number of ranks.

use super::file::plain_cause;
use super::seal;
use super::stored::{self, Stored};
use crate::solver::CellValues;
use crate::{Communicator, Error, Forest, Mesh, Result};
use std::path::Path;

/// The node references that are read at once.
const NODES_AT_ONCE: usize = 1 << 15;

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
    let stored = Stored::open(path, mesh)?;
    if stored.element.components != components {
        return Err("it belongs to another equation".into());
    }
    let mut share = CellValues { element: stored.element, cells: Vec::new(), values: Vec::new() };
    for rows in stored::share(stored::ranges(0..stored.rows(), stored.rows_with(NODES_AT_ONCE)), comm) {
        share.cells.extend(stored.cells(rows.clone())?);
        share.values.extend(stored.values(rows)?);
    }
    Ok((share, stored.cycle))
}
