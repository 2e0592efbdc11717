//! VTKHDF files of Lagrange cells.
//!
//! Every rank knows where its points and cells go in the file, and makes them in chunks of bounded size.

mod chunk;
mod file;
#[cfg(feature = "mpio")]
mod parallel;
mod vtk_order;

use crate::atomic_file::AtomicFile;
use crate::comm::{Messages, Segment};
use crate::{Communicator, Error, Estimate, Result, Solution};
use chunk::{Chunk, Chunks, Contents};
use file::VtkFile;
use std::path::Path;

impl Solution {
    /// Writes one VTKHDF file for ParaView, with the estimate as cell data if there is one. An old file is replaced only
    /// once the new one is whole. Collective.
    pub fn write(&self, path: impl AsRef<Path>, estimate: Option<&Estimate>) -> Result<()> {
        let (path, comm) = (path.as_ref(), self.discretization.comm());
        let leaves = self.forest().leaf_cells().count();
        if comm.any(estimate.is_some_and(|estimate| estimate.indicators().len() != leaves)) {
            return Err(Error::input("the estimate belongs to another solution"));
        }
        let contents = Contents::new(self, estimate);
        #[cfg(feature = "mpio")]
        if let Some(ranks) = comm.mpi_handle() {
            return parallel::write(comm, ranks, path, &contents);
        }
        let failure = |cause: hdf5::Error| Error::cannot_write(path, file::plain_cause(&cause));
        let open = || {
            let target = AtomicFile::create(path)?;
            Ok((
                hdf5::File::create(target.temporary_path())
                    .and_then(|file| VtkFile::new(file, &contents, false))
                    .map_err(failure)?,
                target,
            ))
        };
        let opened = comm.agree((comm.rank() == 0).then(open).transpose())?;

        // After a failure the chunks still come, so that no rank is left waiting.
        let mut outcome = Ok(());
        funnel(comm, Chunks::new(&contents), |chunk| {
            if let (Ok(()), Some((file, _))) = (&outcome, &opened) {
                outcome = chunk.and_then(|chunk| file.write(&chunk).map_err(failure));
            }
        })?;
        comm.agree(outcome.and_then(|()| {
            opened.map_or(Ok(()), |(file, target)| file.close().map_err(failure).and_then(|()| target.commit()))
        }))
    }
}

/// Finds a path that cannot be written before any work is spent. Collective.
pub(crate) fn check_writable(comm: &Communicator, path: &Path) -> Result<()> {
    comm.agree(if comm.rank() == 0 { AtomicFile::create(path).map(drop) } else { Ok(()) })
}

/// Hands every rank's chunks to `write` on rank 0, one at a time. Collective.
fn funnel(
    comm: &Communicator,
    chunks: impl Iterator<Item = Result<Chunk>>,
    mut write: impl FnMut(Result<Chunk>),
) -> Result<()> {
    if comm.rank() == 0 {
        chunks.for_each(&mut write);
        for rank in 1..comm.size() {
            std::iter::from_fn(|| receive(comm, rank)).for_each(|words| write(Ok(Chunk::decode(&words))));
        }
        return comm.agree(Ok(()));
    }
    let outcome = chunks.into_iter().try_for_each(|chunk| chunk.map(|chunk| send(comm, &chunk.encode())));
    send(comm, &[]);
    comm.agree(outcome)
}

/// Sends a length and then that many words to rank 0.
fn send(comm: &Communicator, words: &[f64]) {
    for outgoing in [&[words.len() as f64], words].into_iter().filter(|part| !part.is_empty()) {
        comm.exchange(
            Messages {
                sends: &[Segment { rank: 0, range: 0..outgoing.len() }],
                outgoing,
                receives: &[],
                incoming: &mut [],
            },
            || {},
        );
    }
}

/// What a rank [`send`]s; `None` if that is empty.
fn receive(comm: &Communicator, rank: usize) -> Option<Vec<f64>> {
    let words = |length: usize| {
        let mut incoming = vec![0.0; length];
        comm.exchange(
            Messages {
                sends: &[],
                outgoing: &[],
                receives: &[Segment { rank, range: 0..length }],
                incoming: &mut incoming,
            },
            || {},
        );
        incoming
    };
    Some(words(1)[0] as usize).filter(|&length| length > 0).map(words)
}
