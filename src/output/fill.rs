//! Filling a file that is laid out, by plain writes at known positions.
//!
//! The ranks agree on the outcome only after all writes have ended, so one that fails leaves no other waiting.

use super::chunk::Chunks;
use super::contents::Contents;
use super::file::Layout;
use super::seal::Checksum;
use crate::comm::{Parcel, funnel};
use crate::{Communicator, Error, Result};
use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

/// The ranks that write to the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writers {
    /// The others send it their data, and need not see the file.
    First,
    All,
}

impl Writers {
    pub const OF_BUILD: Self = if cfg!(feature = "mpio") { Self::All } else { Self::First };
}

/// A file that is open on the ranks that write to it.
pub struct Target {
    pub file: Option<File>,
    is_shared: bool,
}

impl Target {
    /// Collective.
    pub fn open(
        comm: &Communicator,
        path: &Path,
        writers: Writers,
        failure: impl Fn(io::Error) -> Error,
    ) -> Result<Self> {
        let is_shared = writers == Writers::All && comm.size() > 1;
        // An NFS client widens a write that it may delay to whole pages, which would undo another machine's part of
        // them.
        let open = || {
            File::options().read(true).write(true).custom_flags(if is_shared { libc::O_DSYNC } else { 0 }).open(path)
        };
        let file = comm.agree((comm.rank() == 0 || is_shared).then(open).transpose().map_err(failure))?;
        Ok(Self { file, is_shared })
    }

    pub fn write(&self, Parcel { position, bytes }: &Parcel) -> io::Result<()> {
        self.file.iter().try_for_each(|file| file.write_all_at(bytes, *position))
    }

    /// Writes all ranks' `chunks`. Each parcel first passes through `prepare`, on the rank that made it. Collective.
    pub fn pour(
        &self,
        comm: &Communicator,
        chunks: Chunks<'_>,
        mut prepare: impl FnMut(&mut Parcel),
        failure: impl Fn(io::Error) -> Error,
    ) -> Result<()> {
        let write = |parcel: Parcel| self.write(&parcel).map_err(&failure);
        let mut parcels = chunks.flat_map(|chunk| match chunk {
            Ok(mut parcels) => {
                parcels.iter_mut().for_each(&mut prepare);
                parcels.into_iter().map(Ok).collect()
            }
            Err(error) => vec![Err(error)],
        });
        if self.is_shared {
            comm.agree(parcels.try_for_each(|parcel| write(parcel?)))
        } else {
            funnel(comm, parcels, write)
        }
    }
}

/// Writes the arrays and the seal. Each rank sums the bytes that it makes. Collective.
pub fn fill(
    path: &Path,
    layout: &Layout,
    contents: &Contents<'_>,
    writers: Writers,
    failure: impl Fn(io::Error) -> Error,
) -> Result<()> {
    let comm = contents.solution.discretization.comm();
    let (target, is_first) = (Target::open(comm, path, writers, &failure)?, comm.rank() == 0);
    let (chunks, mut checksum) =
        (Chunks::new(contents, contents.arrays(), &layout.starts), Checksum::new(layout.length));
    target.pour(comm, chunks, |parcel| checksum.add(parcel.position, &parcel.bytes), &failure)?;

    let add_descriptions = || {
        let file = File::open(path)?;
        layout.descriptions(contents).into_iter().try_for_each(|range| checksum.add_stored(&file, range.start, range))
    };
    comm.agree(is_first.then(add_descriptions).transpose().map_err(&failure))?;
    let seal = Parcel { position: layout.length, bytes: checksum.into_seal(comm).into() };
    comm.agree(if is_first { target.write(&seal).map_err(&failure) } else { Ok(()) })
}
