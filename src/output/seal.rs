//! A checksum at the end of a file, which HDF5 ignores. HDF5 trusts what it reads, so damage must be found before it
//! looks.
//!
//! The checksum is the sum of the blocks' CRCs, each of which starts from its block's number. A CRC is linear: that of
//! a block is the exclusive or of its parts' CRCs, each carried on to the block's end. So any rank can sum any bytes.

use crate::{Communicator, Error, Result};
use bytemuck::{Pod, Zeroable};
use crc32fast::Hasher;
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

const MARK: [u8; 8] = *b"Octoform";
const BLOCK: u64 = 1 << 20;

/// The checksum, and then the mark.
pub type Seal = [u8; 16];

/// Some of a block's bytes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Share {
    block: u64,
    bytes: u32,
    /// Their term of the block's CRC.
    crc: u32,
}

/// The checksum of a file whose bytes are each added once, in any order and on any rank.
pub struct Checksum {
    length: u64,
    /// Of the blocks that this rank has seen whole.
    sum: u64,
    /// The blocks that it has seen in part.
    open: BTreeMap<u64, Share>,
}

/// The term that a CRC gives to that of a message which goes on for so many `bytes`.
fn carried(crc: u32, bytes: u64) -> u32 {
    let mut hasher = Hasher::new_with_initial(crc);
    hasher.combine(&Hasher::new_with_initial_len(0, bytes));
    hasher.finalize()
}

impl Checksum {
    /// For a file of that length without its seal.
    pub fn new(length: u64) -> Self {
        Self { length, sum: 0, open: BTreeMap::new() }
    }

    fn end_of(&self, block: u64) -> u64 {
        self.length.min((block + 1) * BLOCK)
    }

    /// Adds the bytes that stand from `position` on.
    pub fn add(&mut self, mut position: u64, mut bytes: &[u8]) {
        assert!(position + bytes.len() as u64 <= self.length, "only the file's own bytes are summed");
        while !bytes.is_empty() {
            let block = position / BLOCK;
            let end = self.end_of(block);
            let (part, rest) = bytes.split_at(bytes.len().min((end - position) as usize));
            (position, bytes) = (position + part.len() as u64, rest);
            self.merge(Share { block, bytes: part.len() as u32, crc: carried(crc32fast::hash(part), end - position) });
        }
    }

    /// Adds bytes that are in the file already, as if they stood from `start` on.
    pub fn add_stored(&mut self, file: &File, start: u64, range: Range<u64>) -> io::Result<()> {
        let mut buffer = Vec::new();
        for position in range.clone().step_by(BLOCK as usize) {
            buffer.resize((range.end - position).min(BLOCK) as usize, 0);
            file.read_exact_at(&mut buffer, position)?;
            self.add(start + position - range.start, &buffer);
        }
        Ok(())
    }

    fn merge(&mut self, Share { block, bytes, crc }: Share) {
        let length = self.end_of(block) - block * BLOCK;
        let seen = self.open.entry(block).or_insert(Share { block, bytes: 0, crc: 0 });
        seen.bytes += bytes;
        seen.crc ^= crc;
        if u64::from(seen.bytes) == length {
            self.sum += u64::from(carried(block as u32, length) ^ seen.crc);
            self.open.remove(&block);
        }
    }

    /// Collective.
    pub fn into_seal(self, comm: &Communicator) -> Seal {
        bytemuck::cast([self.total(comm).to_le_bytes(), MARK])
    }

    /// A block of which only some bytes were added counts with the terms of those. Collective.
    pub fn total(mut self, comm: &Communicator) -> u64 {
        // The shares of a block meet on one rank.
        let home = |share: Share| ((share.block % comm.size() as u64) as usize, share);
        let shares = comm.route(std::mem::take(&mut self.open).into_values().map(home));
        shares.into_iter().for_each(|share| self.merge(share));
        let mut sum = [self.sum + self.open.values().map(|share| u64::from(share.crc)).sum::<u64>()];
        comm.add_counts(&mut sum);
        sum[0]
    }
}

/// The checksum of this rank's share of a file's first `length` bytes.
fn sum_share(comm: &Communicator, file: &File, length: u64) -> io::Result<Checksum> {
    let start = |rank: usize| length.min(BLOCK * (length.div_ceil(BLOCK) * rank as u64 / comm.size() as u64));
    let mut checksum = Checksum::new(length);
    checksum.add_stored(file, start(comm.rank()), start(comm.rank())..start(comm.rank() + 1))?;
    Ok(checksum)
}

/// Collective.
pub fn check(comm: &Communicator, path: &Path, failure: impl Fn(io::Error) -> Error) -> Result<()> {
    let mut stored = Seal::default();
    let own = File::open(path).and_then(|file| match file.metadata()?.len().checked_sub(stored.len() as u64) {
        Some(end) if file.read_exact_at(&mut stored, end).map(|()| stored.ends_with(&MARK))? => {
            sum_share(comm, &file, end)
        }
        _ => Err(io::Error::other("it is cut short, or was not written by Octoform")),
    });
    let is_whole = comm.agree(own.map_err(&failure))?.into_seal(comm) == stored;
    comm.agree(if is_whole {
        Ok(())
    } else {
        Err(failure(io::Error::other("it is damaged: its checksum does not match")))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scattered_bytes_have_the_checksum_of_the_definition() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut bytes = vec![0; 4 * BLOCK as usize + 77];
        random.fill(&mut bytes);
        let crc = |(block, bytes): (usize, &[u8])| {
            let mut hasher = Hasher::new_with_initial(block as u32);
            hasher.update(bytes);
            u64::from(hasher.finalize())
        };
        let expected: u64 = bytes.chunks(BLOCK as usize).enumerate().map(crc).sum();

        // One stretch holds a whole block, and the others share theirs.
        let mut cuts: Vec<usize> = (0..30).map(|_| random.usize(..2 * BLOCK as usize)).collect();
        cuts.extend([0, bytes.len() - 5, bytes.len()]);
        cuts.sort();
        for ranks in [1, 2, 3, 7] {
            let seals = Communicator::in_process(ranks, |comm| {
                let mut checksum = Checksum::new(bytes.len() as u64);
                for ends in cuts.windows(2).rev().skip(comm.rank()).step_by(ranks) {
                    checksum.add(ends[0] as u64, &bytes[ends[0]..ends[1]]);
                }
                checksum.into_seal(comm)
            });
            assert!(seals.iter().all(|seal| seal[..8] == expected.to_le_bytes()), "{ranks} ranks");
        }
    }
}
