//! Reading an output file back, on any number of ranks.

use super::file::plain_cause;
use super::series::Kind;
use super::stored::{self, LastState, Stored};
use crate::runtime::timeline::Timeline;
use crate::solver::{CellValues, Resumption};
use crate::{Communicator, Error, Forest, Mesh, Problem, Result, SolverOptions, Stepping, Transient};
use std::path::Path;
use std::sync::Arc;

/// The node references that are read at once.
const NODES_AT_ONCE: usize = 1 << 15;

pub struct Checkpoint {
    pub forest: Forest,
    /// This rank's share, which is not that of the forest.
    pub values: CellValues,
    /// The adaptive cycle that wrote it, from one.
    pub cycle: usize,
    /// The time and the memo of a state of a series.
    pub moment: Option<(f64, [f64; 3])>,
}

impl Checkpoint {
    /// `components` is that of the problem that goes on from it. Collective.
    pub fn read(comm: &Communicator, path: &Path, mesh: &Mesh, components: usize) -> Result<Self> {
        let refusal = |cause: String| Error::input(format!("cannot restart from {}: {cause}", path.display()));
        let state = stored::check(comm, path, |cause| refusal(cause.to_string()))?;
        if state.as_ref().is_some_and(|state| state.ledger.kind != Kind::Times) {
            return Err(refusal("it holds modes or load cases, and no solution to go on from".into()));
        }
        let (values, cycle) = comm.agree(
            read_share(comm, (path, state.as_ref()), mesh, components).map_err(|cause| refusal(plain_cause(&cause))),
        )?;
        let forest = Forest::with_leaves(mesh, comm, &values.cells)?;
        Ok(Self {
            forest: forest.ok_or_else(|| refusal("its cells are no balanced forest on this mesh".into()))?,
            values,
            cycle,
            moment: state.map(|state| (state.record.time, state.record.memo)),
        })
    }

    pub fn resumption(&self) -> Resumption<'_> {
        Resumption { values: &self.values, moment: self.moment }
    }
}

impl Transient {
    /// Goes on from the last whole state of a [`Series`](crate::Series) of the same mesh, with its forest and at its
    /// time. A steady result stands for the initial values. Collective.
    pub fn restart(
        comm: &Communicator,
        path: impl AsRef<Path>,
        mesh: &Mesh,
        problem: &Problem,
        options: &SolverOptions,
        stepping: &Stepping,
    ) -> Result<Self> {
        let checkpoint = Checkpoint::read(comm, path.as_ref(), mesh, 1)?;
        let timeline = Arc::new(Timeline::start(comm));
        Self::starting(&checkpoint.forest, (problem, options, stepping), timeline, Some(checkpoint.resumption()))
    }
}

fn read_share(
    comm: &Communicator,
    (path, state): (&Path, Option<&LastState>),
    mesh: &Mesh,
    components: usize,
) -> hdf5::Result<(CellValues, usize)> {
    let stored = Stored::open(path, mesh, state)?;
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
