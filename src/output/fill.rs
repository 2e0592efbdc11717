//! Filling a file that is laid out, by plain writes at known positions.
//!
//! The ranks agree on the outcome only after all writes have ended, so one that fails leaves no other waiting.

use super::chunk::Chunks;
use super::contents::Contents;
use super::file::Layout;
use super::seal::Checksum;
use crate::comm::{Parcel, funnel};
use crate::{Error, Result};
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

/// Writes the arrays and the seal. Each rank sums the bytes that it makes. Collective.
pub fn fill(
    path: &Path,
    layout: &Layout,
    contents: &Contents<'_>,
    writers: Writers,
    failure: impl Fn(io::Error) -> Error,
) -> Result<()> {
    let comm = contents.solution.discretization.comm();
    let is_first = comm.rank() == 0;
    let is_shared = writers == Writers::All && comm.size() > 1;
    // An NFS client widens a write that it may delay to whole pages, which would undo another machine's part of them.
    let open = || File::options().write(true).custom_flags(if is_shared { libc::O_DSYNC } else { 0 }).open(path);
    let file = comm.agree((is_first || is_shared).then(open).transpose().map_err(&failure))?;
    let write = |Parcel { position, bytes }| {
        file.iter().try_for_each(|file| file.write_all_at(&bytes, position)).map_err(&failure)
    };

    let mut checksum = Checksum::new(layout.length);
    let mut parcels = Chunks::new(contents, layout).flat_map(|chunk| match chunk {
        Ok(parcels) => {
            parcels.iter().for_each(|parcel| checksum.add(parcel.position, &parcel.bytes));
            parcels.into_iter().map(Ok).collect()
        }
        Err(error) => vec![Err(error)],
    });
    if is_shared {
        comm.agree(parcels.try_for_each(|parcel| write(parcel?)))?;
    } else {
        funnel(comm, &mut parcels, write)?;
    }
    drop(parcels);

    let add_descriptions = || {
        let file = File::open(path)?;
        layout.descriptions(contents).into_iter().try_for_each(|range| checksum.add_stored(&file, range))
    };
    comm.agree(is_first.then(add_descriptions).transpose().map_err(&failure))?;
    let seal = Parcel { position: layout.length, bytes: checksum.into_seal(comm).into() };
    comm.agree(if is_first { write(seal) } else { Ok(()) })
}
