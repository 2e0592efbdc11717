//! Laying out a series with room for its states, and moving the states of an earlier file into it.

use super::columns::Column;
use super::ledger::{Kind, Ledger, Record, SERIES_VERSION, Shelf};
use crate::output::file::{self, Heading};
use hdf5::{H5Type, OpenMode, Result};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::Path;

/// The counter's first value, by which it is found, since HDF5 does not tell where an attribute lies. No text has these
/// bytes.
const UNCOUNTED: i64 = i64::from_le_bytes([0xfe, 0xc0, 0xff, 0xc1, 0xf8, 0xfd, 0xfa, 0x7f]);

/// All that a file is laid out from.
#[derive(Clone)]
pub struct Outline {
    pub heading: Heading,
    pub kind: Kind,
    pub degree: usize,
    pub mesh: u32,
    pub columns: Vec<Column>,
}

impl Outline {
    /// Lays out the empty file at `path`, with room for so many rows of each column and then so many records.
    pub fn lay_out(&self, path: &Path, capacities: &[u64]) -> Result<Ledger> {
        let Self { kind, degree, mesh, .. } = *self;
        let (hdf5, mut heading) = (file::open(path, OpenMode::Create)?, self.heading.clone());
        heading.versions = (SERIES_VERSION, [2, 0]);
        heading.write(&hdf5)?;
        hdf5.create_group("VTKHDF/Steps")?.new_attr::<i64>().create("NSteps")?.write_scalar(&UNCOUNTED)?;
        let records = ("Octoform/States", &u64::type_descriptor(), Record::width(self.columns.len()));
        let arrays = self.columns.iter().map(|column| (&column.path[..], &column.kind, column.width)).chain([records]);
        let mut shelves = Vec::new();
        for ((path, kind, width), &capacity) in arrays.zip(capacities) {
            let start = file::reserve(&hdf5, path, kind, [capacity as usize, width])?;
            shelves.push(Shelf { path: path.into(), start, row_bytes: (width * kind.size()) as u64, capacity });
        }
        heading.link_solution(&hdf5, "VTKHDF/PointData")?;
        heading.link_solution(&hdf5, "VTKHDF/Steps/PointDataOffsets")?;
        let length = file::close(hdf5, path)?;
        let ledger = Ledger { version: SERIES_VERSION, kind, degree, mesh, shelves, counter: 0, length, checksum: 0 };
        complete(ledger, path).map_err(|cause| cause.to_string().into())
    }
}

/// Finds the counter and sets it to zero, and writes the ledger.
fn complete(mut ledger: Ledger, path: &Path) -> io::Result<Ledger> {
    let file = File::options().read(true).write(true).open(path)?;
    let mut found = None;
    for range in ledger.descriptions() {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        file.read_exact_at(&mut bytes, range.start)?;
        let place = bytes.windows(8).position(|word| word == UNCOUNTED.to_le_bytes());
        found = found.or(place.map(|place| range.start + place as u64));
    }
    ledger.counter = found.ok_or_else(|| io::Error::other("HDF5 has stored the number of states in an unknown way"))?;
    file.write_all_at(&[0; 8], ledger.counter)?;
    ledger.checksum = ledger.sum_descriptions(&file)?;
    ledger.write(&file)?;
    Ok(ledger)
}

/// Copies the `used` rows of each shelf, of which the last number counts the states.
pub fn copy_states((old, mut from): (&Ledger, &File), (new, mut to): (&Ledger, &File), used: &[u64]) -> io::Result<()> {
    for ((old, new), &rows) in old.shelves.iter().zip(&new.shelves).zip(used) {
        from.seek(SeekFrom::Start(old.start))?;
        to.seek(SeekFrom::Start(new.start))?;
        io::copy(&mut from.take(rows * old.row_bytes), &mut to)?;
    }
    to.write_all_at(&used[used.len() - 1].to_le_bytes(), new.counter)
}
