//! Where a series keeps its states, and which of them are whole.
//!
//! Each array has room for the rows of later states. A state's record lists its rows and their checksum. The number of
//! states is an attribute whose eight bytes are written last, and so a state counts wholly or not at all.

use crate::output::file::gaps;
use crate::output::seal::Checksum;
use crate::{Communicator, Error, Result};
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

/// The format of a series. Single results have the versions before it.
pub const SERIES_VERSION: u32 = 3;
/// The last bytes of a series. Before them stand the length and the CRC of the ledger, and before those the ledger.
const MARK: [u8; 8] = *b"OctoSers";
/// A ledger has a few kilobytes.
const LONGEST_LEDGER: u32 = 1 << 20;
/// A checksum takes each array to start at such a multiple, so that a state keeps it when it moves to another file.
const SPAN: u64 = 1 << 52;
/// A record's words before its rows.
const RECORD_HEAD: usize = 5;

/// What the states of a series are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Times,
    Modes,
    LoadCases,
}

/// An array's place in the file.
#[derive(Clone, Serialize, Deserialize)]
pub struct Shelf {
    pub path: String,
    pub start: u64,
    pub row_bytes: u64,
    /// The rows that there is room for.
    pub capacity: u64,
}

/// It follows HDF5's part of the file as JSON, and never changes.
#[derive(Clone, Serialize, Deserialize)]
pub struct Ledger {
    pub version: u32,
    pub kind: Kind,
    pub degree: usize,
    pub mesh: u32,
    /// The last holds the records.
    pub shelves: Vec<Shelf>,
    /// Where the number of states stands.
    pub counter: u64,
    /// Of HDF5's part.
    pub length: u64,
    /// Of all that HDF5 has written, but the counter.
    pub checksum: u64,
}

/// One state.
#[derive(Clone)]
pub struct Record {
    pub checksum: u64,
    pub time: f64,
    /// What a restart needs beside the solution.
    pub memo: [f64; 3],
    /// For each shelf but the last. States on the same cells have the same rows of those.
    pub rows: Vec<Range<u64>>,
}

impl Shelf {
    pub fn bytes(&self, rows: Range<u64>) -> Range<u64> {
        self.start + rows.start * self.row_bytes..self.start + rows.end * self.row_bytes
    }
}

impl Record {
    pub fn width(shelves: usize) -> usize {
        RECORD_HEAD + 2 * shelves
    }

    pub fn words(&self) -> Vec<u64> {
        let numbers = [self.time].into_iter().chain(self.memo).map(f64::to_bits);
        [self.checksum]
            .into_iter()
            .chain(numbers)
            .chain(self.rows.iter().flat_map(|rows| [rows.start, rows.end]))
            .collect()
    }

    fn from_words(words: &[u64]) -> Self {
        let rows = words[RECORD_HEAD..].chunks(2).map(|ends| ends[0]..ends[1]).collect();
        Self {
            checksum: words[0],
            time: f64::from_bits(words[1]),
            memo: [2, 3, 4].map(|i| f64::from_bits(words[i])),
            rows,
        }
    }

    /// The rows that it has and the record `before` it has not.
    pub fn own_rows(&self, before: Option<&Self>) -> impl Iterator<Item = (usize, Range<u64>)> {
        let all = self.rows.iter().cloned().enumerate();
        all.filter(move |(shelf, rows)| before.is_none_or(|before| before.rows[*shelf] != *rows))
    }

    /// From the sum for its own rows.
    pub fn sealed(self, of_rows: u64) -> Self {
        let own = crc32fast::hash(bytemuck::cast_slice(&self.words()[1..]));
        Self { checksum: of_rows + u64::from(own), ..self }
    }
}

/// A sum for bytes at the places that [`Ledger::place`] gives.
pub fn checksum() -> Checksum {
    Checksum::new(u64::MAX)
}

impl Ledger {
    /// Where a row stands for the checksum.
    pub fn place(&self, shelf: usize, row: u64) -> u64 {
        shelf as u64 * SPAN + row * self.shelves[shelf].row_bytes
    }

    /// Where such a place is in the file.
    pub fn position(&self, place: u64) -> u64 {
        self.shelves[(place / SPAN) as usize].start + place % SPAN
    }

    pub fn records(&self) -> &Shelf {
        &self.shelves[self.shelves.len() - 1]
    }

    /// What HDF5 has written.
    pub fn descriptions(&self) -> Vec<Range<u64>> {
        gaps(self.shelves.iter().map(|shelf| shelf.bytes(0..shelf.capacity)).collect(), self.length)
    }

    pub fn sum_descriptions(&self, file: &File) -> io::Result<u64> {
        let mut sum = checksum();
        for range in self.descriptions() {
            let around = if range.contains(&self.counter) { [self.counter, self.counter + 8] } else { [range.end; 2] };
            for part in [range.start..around[0], around[1]..range.end] {
                sum.add_stored(file, part.start, part)?;
            }
        }
        Ok(sum.total(&Communicator::serial()))
    }

    pub fn write(&self, file: &File) -> io::Result<()> {
        let text = serde_json::to_vec(self)?;
        let [length, crc] = [text.len() as u32, crc32fast::hash(&text)].map(u32::to_le_bytes);
        file.write_all_at(&[&text[..], &length, &crc, &MARK].concat(), self.length)
    }

    /// `None` for a file that is no series. HDF5 may trust the description of one that has passed.
    pub fn read(file: &File) -> io::Result<Option<Self>> {
        let mut tail = [[0u8; 4]; 4];
        let Some(end) = file.metadata()?.len().checked_sub(size_of_val(&tail) as u64) else { return Ok(None) };
        file.read_exact_at(tail.as_flattened_mut(), end)?;
        if tail[2..].as_flattened() != MARK {
            return Ok(None);
        }
        let [length, crc] = [tail[0], tail[1]].map(u32::from_le_bytes);
        let start = end.checked_sub(length.into()).filter(|_| length <= LONGEST_LEDGER).ok_or_else(damaged)?;
        let mut text = vec![0; length as usize];
        file.read_exact_at(&mut text, start)?;
        let known = serde_json::from_slice::<serde_json::Value>(&text).ok().filter(|_| crc32fast::hash(&text) == crc);
        let known = known.ok_or_else(damaged)?;
        if known["version"] != SERIES_VERSION {
            return Err(io::Error::other(format!(
                "it has format version {}, which needs a newer Octoform",
                known["version"]
            )));
        }
        let ledger: Self = serde_json::from_value(known)?;
        let is_whole = ledger.length == start && ledger.sum_descriptions(file)? == ledger.checksum;
        if is_whole { Ok(Some(ledger)) } else { Err(damaged()) }
    }

    fn count(&self, file: &File) -> io::Result<u64> {
        let mut bytes = [0; 8];
        file.read_exact_at(&mut bytes, self.counter)?;
        Some(u64::from_le_bytes(bytes)).filter(|&count| count <= self.records().capacity).ok_or_else(damaged)
    }

    fn record(&self, file: &File, state: u64) -> io::Result<Record> {
        let mut words = vec![0u64; Record::width(self.shelves.len() - 1)];
        file.read_exact_at(bytemuck::cast_slice_mut(&mut words), self.records().bytes(state..state).start)?;
        Ok(Record::from_words(&words))
    }

    /// This rank's share of the sum for a state's own rows, and its record. `None` if that names rows beyond the
    /// shelves.
    fn sum_state(&self, comm: &Communicator, file: &File, state: u64) -> io::Result<Option<(Checksum, Record)>> {
        let (record, before) =
            (self.record(file, state)?, state.checked_sub(1).map(|before| self.record(file, before)));
        if record.rows.iter().zip(&self.shelves).any(|(rows, shelf)| rows.start > rows.end || rows.end > shelf.capacity)
        {
            return Ok(None);
        }
        let mut sum = checksum();
        for (shelf, rows) in record.own_rows(before.transpose()?.as_ref()) {
            let cut = |rank: usize| rows.start + (rows.end - rows.start) * rank as u64 / comm.size() as u64;
            let share = cut(comm.rank())..cut(comm.rank() + 1);
            sum.add_stored(file, self.place(shelf, share.start), self.shelves[shelf].bytes(share))?;
        }
        Ok(Some((sum, record)))
    }

    /// The number of states up to the last whole one, and that one's record. Collective.
    pub fn last_whole(
        &self,
        comm: &Communicator,
        file: &File,
        failure: impl Fn(io::Error) -> Error,
    ) -> Result<(u64, Record)> {
        let whole = |state: u64| {
            let summed = comm.agree(self.sum_state(comm, file, state).map_err(&failure))?;
            let is_intact = |(sum, record): (Checksum, Record)| {
                (record.clone().sealed(sum.total(comm)).checksum == record.checksum).then_some(record)
            };
            Ok::<_, Error>(summed.and_then(is_intact))
        };
        // A run that still writes may add a state between two ranks' looks.
        let count = comm.broadcast(0, vec![comm.agree(self.count(file).map_err(&failure))?])[0];
        for state in (0..count).rev() {
            let Some(record) = whole(state)? else { continue };
            // The cells were written with the first state that has them.
            let has_them =
                |earlier: &u64| self.record(file, *earlier).is_ok_and(|earlier| earlier.rows[0] == record.rows[0]);
            let first = (0..state).rev().take_while(has_them).last();
            if first.map(whole).transpose()?.is_none_or(|record| record.is_some()) {
                return Ok((state + 1, record));
            }
        }
        Err(failure(damaged()))
    }
}

fn damaged() -> io::Error {
    io::Error::other("it is damaged: its checksum does not match")
}
