//! One file of a series, and adding a state to it.

use super::columns::Column;
use super::ledger::{self, Ledger, Record};
use crate::comm::Parcel;
use crate::output::chunk::Chunks;
use crate::output::contents::Contents;
use crate::output::fill::Target;
use crate::runtime::atomic_file::{AtomicFile, Listing};
use crate::{Error, Result};
use std::fs::File;
use std::io;
use std::ops::Range;

/// A file with its states.
pub struct Store {
    pub ledger: Ledger,
    pub target: Target,
    /// The number of states, and the last one.
    pub count: u64,
    pub last: Option<Record>,
    /// While it still has a temporary name.
    pub unnamed: Option<(Option<AtomicFile>, Listing)>,
}

impl Store {
    /// The rows of each shelf that hold states.
    pub fn used(&self) -> Vec<u64> {
        let of_columns =
            (0..self.ledger.shelves.len() - 1).map(|i| self.last.as_ref().map_or(0, |last| last.rows[i].end));
        of_columns.chain([self.count]).collect()
    }

    /// Writes a state's rows and its record, and counts it once those are on the disk. Collective.
    pub fn add(
        &mut self,
        contents: &Contents<'_>,
        columns: &[Column],
        record: Record,
        failure: impl Fn(io::Error) -> Error,
    ) -> Result<()> {
        let (comm, Self { ledger, target, .. }) = (contents.solution.discretization.comm(), &*self);
        let own: Vec<(usize, Range<u64>)> = record.own_rows(self.last.as_ref()).collect();
        let start_of =
            |shelf: usize| own.iter().find(|(own, _)| *own == shelf).map(|(_, rows)| ledger.place(shelf, rows.start));
        let spread =
            contents.arrays().into_iter().enumerate().filter_map(|(shelf, array)| Some((array, start_of(shelf)?)));
        let (arrays, starts): (Vec<_>, Vec<u64>) = spread.unzip();
        let mut sum = ledger::checksum();
        let mut prepare = |parcel: &mut Parcel| {
            sum.add(parcel.position, &parcel.bytes);
            parcel.position = ledger.position(parcel.position);
        };
        target.pour(comm, Chunks::new(contents, arrays, &starts), &mut prepare, &failure)?;

        let table = |(shelf, column): (usize, &Column)| {
            Some(Parcel { position: start_of(shelf)?, bytes: column.bytes(record.time, &record.rows)? })
        };
        let mut tables: Vec<Parcel> =
            columns.iter().enumerate().filter_map(table).filter(|_| comm.rank() == 0).collect();
        tables.iter_mut().for_each(prepare);
        let record = record.clone().sealed(sum.total(comm));
        let position = ledger.records().bytes(self.count..self.count).start;
        tables.push(Parcel { position, bytes: bytemuck::cast_slice(&record.words()).to_vec() });
        let conclude = || {
            tables.iter().try_for_each(|table| target.write(table))?;
            target.file.iter().try_for_each(File::sync_data)?;
            target.write(&Parcel { position: ledger.counter, bytes: (self.count + 1).to_le_bytes().into() })
        };
        comm.agree((comm.rank() == 0).then(conclude).transpose().map_err(failure))?;
        (self.count, self.last) = (self.count + 1, Some(record));
        Ok(())
    }
}
