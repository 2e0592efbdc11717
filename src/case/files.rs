//! The files that a case reads and writes.

use super::Case;
use crate::report::Report;
use crate::runtime::atomic_file::{AtomicFile, behind_links};
use crate::{Communicator, Error, Result};
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, Default)]
pub struct Files {
    /// The case file, its mesh file and its fields.
    pub inputs: Vec<PathBuf>,
    pub restart: Option<PathBuf>,
    pub output: Option<PathBuf>,
    pub matrix: Option<PathBuf>,
    pub rhs: Option<PathBuf>,
    pub trace: Option<PathBuf>,
    pub report: Option<PathBuf>,
}

/// The same for any two ways to name one file, which need not exist yet.
fn identity(path: &Path) -> PathBuf {
    let path = behind_links(path);
    let in_folder = || Some(std::path::absolute(&path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_folder).unwrap_or(path)
}

impl Case {
    /// Has [`solve`](Self::solve) go on from an output file of the same mesh, which any number of ranks may have
    /// written. Its forest takes the place of the case's refinements, and its cycles count towards the case's.
    pub fn with_restart(mut self, path: impl AsRef<Path>) -> Self {
        self.files.restart = Some(path.as_ref().into());
        self
    }

    /// Has [`solve`](Self::solve) write a timeline of all ranks, in the trace event format that Perfetto opens.
    pub fn with_trace(mut self, path: impl AsRef<Path>) -> Self {
        self.files.trace = Some(path.as_ref().into());
        self
    }

    /// Has [`solve`](Self::solve), [`compare`](Self::compare), [`modes`](Self::modes) and
    /// [`homogenize`](Self::homogenize) write an HTML page with pictures and charts.
    pub fn with_report(mut self, path: impl AsRef<Path>) -> Self {
        self.files.report = Some(path.as_ref().into());
        self
    }

    /// The file that [`solve`](Self::solve) writes, if any.
    pub fn output(&self) -> Option<&Path> {
        self.files.output.as_deref()
    }

    /// Whether the output is the file that the run goes on from. Collective.
    pub(super) fn restarts_in_place(&self, comm: &Communicator) -> bool {
        let Files { restart, output, .. } = &self.files;
        comm.any(restart.is_some() && restart.as_deref().map(identity) == output.as_deref().map(identity))
    }

    /// Lets the ranks share the checking of earlier results. Collective.
    pub(super) fn open_results(&self, comm: &Communicator) -> Result<()> {
        self.results.iter().try_for_each(|result| result.open(comm))
    }

    /// Finds a file that cannot be written, or that would replace another, before any work is spent. Collective.
    pub(super) fn check_files(&self, comm: &Communicator) -> Result<()> {
        let Files { inputs, restart, output, matrix, rhs, trace, report } = &self.files;
        let mut taken: Vec<PathBuf> = inputs.iter().map(|path| identity(path)).collect();
        for (index, path) in [output, matrix, rhs, trace, report]
            .into_iter()
            .enumerate()
            .filter_map(|(index, path)| Some((index, path.as_ref()?)))
        {
            // Only the output is a checkpoint again.
            let is_taken = taken.contains(&identity(path))
                || index > 0 && restart.as_deref().map(identity) == Some(identity(path));
            if comm.any(is_taken) {
                return Err(Error::input(format!(
                    "writing {} would replace another file of this run; choose another name",
                    path.display()
                )));
            }
            taken.push(identity(path));
            AtomicFile::on_first_rank(comm, path)?;
        }
        Ok(())
    }

    /// Collective.
    pub(super) fn write_report(&self, comm: &Communicator, report: &Report, path: &Path) -> Result<()> {
        report.write(comm, path, &self.title(), &self.document.to_toml())
    }

    pub(super) fn title(&self) -> String {
        let name = self.files.inputs.first().and_then(|case| case.file_name());
        name.map_or("Octoform".into(), |name| name.to_string_lossy().into())
    }
}
