//! A checksum at the end of a file, which HDF5 ignores. HDF5 trusts what it reads, so damage must be found before it
//! looks.

use crate::{Communicator, Error, Result};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

const MARK: [u8; 8] = *b"Octoform";
const BLOCK: u64 = 1 << 20;

/// This rank's share of the sum of the blocks' CRCs, each of which starts from the block's number.
fn partial_sum(comm: &Communicator, file: &File, length: u64) -> io::Result<u64> {
    let blocks = length.div_ceil(BLOCK);
    let mut buffer = vec![0; BLOCK as usize];
    let mut sum = 0;
    let first = |rank: usize| blocks * rank as u64 / comm.size() as u64;
    for block in first(comm.rank())..first(comm.rank() + 1) {
        let bytes = &mut buffer[..(length - block * BLOCK).min(BLOCK) as usize];
        let mut crc = crc32fast::Hasher::new_with_initial(block as u32);
        file.read_exact_at(bytes, block * BLOCK)?;
        crc.update(bytes);
        sum += u64::from(crc.finalize());
    }
    Ok(sum)
}

/// The seal that fits a file's content, but for its last `skipped` bytes. Collective.
fn seal_of(comm: &Communicator, path: &Path, skipped: u64, failure: &impl Fn(io::Error) -> Error) -> Result<Vec<u8>> {
    let own =
        File::open(path).and_then(|file| partial_sum(comm, &file, file.metadata()?.len().saturating_sub(skipped)));
    let mut sum = [comm.agree(own.map_err(failure))?];
    comm.add_counts(&mut sum);
    Ok([sum[0].to_le_bytes(), MARK].concat())
}

/// For a closed file that all these ranks can read. Collective.
pub fn append(comm: &Communicator, path: &Path, failure: impl Fn(io::Error) -> Error) -> Result<()> {
    let seal = seal_of(comm, path, 0, &failure)?;
    comm.agree(if comm.rank() == 0 {
        File::options().append(true).open(path).and_then(|mut file| file.write_all(&seal)).map_err(failure)
    } else {
        Ok(())
    })
}

/// Collective.
pub fn check(comm: &Communicator, path: &Path, failure: impl Fn(io::Error) -> Error) -> Result<()> {
    let mut stored = [0; 16];
    let read = File::open(path).and_then(|file| match file.metadata()?.len().checked_sub(stored.len() as u64) {
        Some(end) if file.read_exact_at(&mut stored, end).map(|()| stored.ends_with(&MARK))? => Ok(()),
        _ => Err(io::Error::other("it is cut short, or was not written by Octoform")),
    });
    comm.agree(read.map_err(&failure))?;
    let is_whole = seal_of(comm, path, stored.len() as u64, &failure)? == stored;
    comm.agree(if is_whole {
        Ok(())
    } else {
        Err(failure(io::Error::other("it is damaged: its checksum does not match")))
    })
}
