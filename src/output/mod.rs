//! Files: VTKHDF files of Lagrange cells, which are also checkpoints, series of those, and linear systems.
//!
//! The first rank lays a file out. Then every rank knows where its points and cells go, and makes them in chunks of
//! bounded size.

mod chunk;
mod contents;
mod earlier;
mod file;
mod fill;
mod grid;
mod index;
mod matrix_market;
mod partitions;
mod restart;
mod seal;
mod series;
mod stored;
mod vtk_order;

use crate::runtime::atomic_file::{AtomicFile, Listing};
use crate::{Effective, Error, Estimate, Modes, Result, Solution};
use contents::Contents;
pub(crate) use earlier::EarlierResult;
use file::Layout;
use fill::Writers;
pub use grid::Grid;
pub(crate) use matrix_market::no_matrix;
pub(crate) use restart::Checkpoint;
use series::Kind;
pub use series::Series;
use std::path::Path;

/// What made a solution.
#[derive(Clone, Copy)]
pub(crate) struct Origin<'a> {
    /// The case as TOML, with its settings applied. Empty for a program's own problem.
    pub case: &'a str,
    /// From one.
    pub cycle: usize,
}

impl Solution {
    /// Writes one VTKHDF file for ParaView, with the estimate as cell data if there is one. An old file is replaced
    /// only once the new one is whole. Collective.
    pub fn write(&self, path: impl AsRef<Path>, estimate: Option<&Estimate>) -> Result<()> {
        self.write_with_origin(path.as_ref(), estimate, Origin { case: "", cycle: 1 })
    }

    pub(crate) fn write_with_origin(&self, path: &Path, estimate: Option<&Estimate>, origin: Origin<'_>) -> Result<()> {
        let comm = self.discretization.comm();
        let leaves = self.forest().leaf_cells().count();
        if comm.any(estimate.is_some_and(|estimate| estimate.indicators().len() != leaves)) {
            return Err(Error::input("the estimate belongs to another solution"));
        }
        write(path, &Contents::new(self, estimate, origin), Writers::OF_BUILD)
    }
}

impl Modes {
    /// Writes one VTKHDF series for ParaView, whose time steps are the shapes from 1 on. Collective.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        self.write_with_case(path.as_ref(), "")
    }

    pub(crate) fn write_with_case(&self, path: &Path, case: &str) -> Result<()> {
        let states: Vec<_> = self.shapes().iter().zip(self.eigenvalues().iter().copied()).collect();
        Series::write_all(path, Kind::Modes, case, &states)
    }
}

impl Effective {
    /// Writes one VTKHDF series for ParaView, whose time steps are the load cases from 1 on. Collective.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        self.write_with_case(path.as_ref(), "")
    }

    pub(crate) fn write_with_case(&self, path: &Path, case: &str) -> Result<()> {
        let states: Vec<_> = self.fluctuations().iter().enumerate().map(|(i, w)| (w, self.tensor()[i][i])).collect();
        Series::write_all(path, Kind::LoadCases, case, &states)
    }
}

/// Collective.
fn write(path: &Path, contents: &Contents<'_>, writers: Writers) -> Result<()> {
    let comm = contents.solution.discretization.comm();
    let target = AtomicFile::on_first_rank(comm, path)?;
    let temporary = Listing::on_all_ranks(comm, target.as_ref());
    let layout = match target {
        Some(_) => file::open(temporary.path(), hdf5::OpenMode::Create)
            .and_then(|file| Layout::new(file, temporary.path(), contents)),
        None => Ok(Layout::default()),
    };
    let layout = comm.agree(layout.map_err(|cause| Error::cannot_write(path, file::plain_cause(&cause))))?;
    fill::fill(temporary.path(), &layout.broadcast(comm), contents, writers, |cause| Error::cannot_write(path, cause))?;
    comm.agree(target.map_or(Ok(()), AtomicFile::commit))
}

#[cfg(test)]
mod tests;
