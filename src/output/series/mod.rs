//! A VTKHDF time series, to which states are added in place.
//!
//! HDF5 cannot grow a file in a way that survives a kill. So it lays the file out once, with room for the states to
//! come, and those go in by plain writes. Room that is not used yet takes no disk space. Only where the cells grow
//! beyond what was foreseen does the series move to a larger file.

mod columns;
mod layout;
mod ledger;
mod store;

use super::Origin;
use super::contents::Contents;
use super::file::{Heading, plain_cause};
use super::fill::{Target, Writers};
use crate::runtime::atomic_file::{AtomicFile, Listing};
use crate::space::Sharing;
use crate::{Communicator, Error, Result, Solution, Transient};
use columns::Column;
use layout::Outline;
pub use ledger::{Kind, Ledger, Record, SERIES_VERSION};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use store::Store;

/// A first file has room for no more states than this, and a later one for as many again as there are.
const FIRST_STATES: u64 = 1024;
/// Once the cells have changed, each state to come gets room for so many times the rows of the present one.
const ROOM_TO_GROW: u64 = 2;

/// One VTKHDF file with the states of a [`Transient`], which ParaView plays. Whenever the run is stopped, the file has
/// all states but the one that was being added.
pub struct Series {
    comm: Communicator,
    path: PathBuf,
    kind: Kind,
    case: String,
    /// The states that are expected still.
    to_come: u64,
    outline: Option<Outline>,
    store: Option<Store>,
    /// The nodes of the last state, which stand for its cells.
    nodes: Weak<Sharing>,
    are_cells_changing: bool,
}

impl Series {
    /// A series of about so many `states`. The first replaces any file of that name.
    pub fn new(comm: &Communicator, path: impl AsRef<Path>, states: usize) -> Self {
        Self {
            comm: comm.clone(),
            path: path.as_ref().into(),
            kind: Kind::Times,
            case: String::new(),
            to_come: states as u64,
            outline: None,
            store: None,
            nodes: Weak::new(),
            are_cells_changing: false,
        }
    }

    /// Goes on after the last whole state of the series at `path`, with about so many more `states`. Collective.
    pub fn resume(comm: &Communicator, path: impl AsRef<Path>, states: usize) -> Result<Self> {
        let path = path.as_ref();
        let failure =
            |cause: io::Error| Error::input(format!("cannot go on with the series {}: {cause}", path.display()));
        let file = comm.agree(File::open(path).map_err(failure))?;
        let ledger = Ledger::read(&file).and_then(|ledger| ledger.ok_or(io::Error::other("it is a single result")));
        let ledger = comm.agree(ledger.map_err(failure))?;
        let (count, last) = ledger.last_whole(comm, &file, failure)?;
        let target = Target::open(comm, path, Writers::OF_BUILD, |cause| Error::cannot_write(path, cause))?;
        let store = Store { ledger, target, count, last: Some(last), unnamed: None };
        Ok(Self { store: Some(store), ..Self::new(comm, path, states) })
    }

    /// `case` is as in an [`Origin`].
    pub(crate) fn of_case(self, case: &str) -> Self {
        Self { case: case.into(), ..self }
    }

    /// Refuses, before any work is spent, a problem whose states could not follow those that are there.
    pub(crate) fn check(&self, transient: &Transient) -> Result<()> {
        let degree = transient.solution().discretization.model.element.degree;
        match &self.store {
            Some(store) if store.ledger.degree != degree => Err(self.refusal("its states have another degree")),
            _ => Ok(()),
        }
    }

    fn refusal(&self, cause: &str) -> Error {
        Error::input(format!("cannot add to the series {}: {cause}; write to another file", self.path.display()))
    }

    /// Adds the present state. Collective.
    pub fn append(&mut self, transient: &Transient) -> Result<()> {
        self.add(transient.solution(), transient.time(), transient.memo())?;
        self.take_name()
    }

    /// Gives back the room that no state has used. The file is as good without this, only larger. Collective.
    pub fn finish(mut self) -> Result<()> {
        let has_room =
            |store: &&Store| store.ledger.shelves.iter().zip(store.used()).any(|(shelf, used)| shelf.capacity > used);
        if let Some(used) = self.store.as_ref().filter(has_room).map(Store::used) {
            self.move_to_new_file(&used)?;
        }
        self.take_name()
    }

    /// Writes some solutions as the states 1, 2 and so on, each with a number of its own. An old file is replaced only
    /// once the new one is whole. Collective.
    pub(crate) fn write_all(path: &Path, kind: Kind, case: &str, states: &[(&Solution, f64)]) -> Result<()> {
        let Some((first, _)) = states.first() else { return Ok(()) };
        let mut series = Self { kind, ..Self::new(first.discretization.comm(), path, states.len()).of_case(case) };
        for (&(solution, number), state) in states.iter().zip(1..) {
            series.add(solution, f64::from(state), [number, 0.0, 0.0])?;
        }
        series.finish()
    }

    fn add(&mut self, solution: &Solution, time: f64, memo: [f64; 3]) -> Result<()> {
        let case = self.case.clone();
        let contents = Contents::new(solution, None, Origin { case: &case, cycle: 1 });
        let columns = columns::columns(&contents);
        if self.outline.is_none() {
            let (degree, mesh) = (contents.element.degree, solution.forest().mesh().fingerprint());
            self.outline = Some(Outline {
                heading: Heading::of(&contents),
                kind: self.kind,
                degree,
                mesh,
                columns: columns.clone(),
            });
        }
        self.check_fit(contents.element.degree, &columns, time)?;

        let nodes = Arc::downgrade(&solution.discretization.space.sharing);
        let (count, last) = self.store.as_ref().map_or((0, None), |store| (store.count, store.last.clone()));
        let rows_of = |(i, column): (usize, &Column)| match last.as_ref().map(|last| last.rows[i].clone()) {
            Some(rows) if column.is_of_cells && nodes.ptr_eq(&self.nodes) => rows,
            Some(rows) => rows.end..rows.end + column.rows,
            None => 0..column.rows,
        };
        let record = Record { checksum: 0, time, memo, rows: columns.iter().enumerate().map(rows_of).collect() };
        self.are_cells_changing |=
            last.as_ref().is_some_and(|last| last.rows[0].end - last.rows[0].start != columns[0].rows);
        let capacities = self.capacities(&columns, &record.rows, count);
        let ends = record.rows.iter().map(|rows| rows.end).chain([count + 1]);
        let fits = |store: &Store| store.ledger.shelves.iter().zip(ends).all(|(shelf, end)| end <= shelf.capacity);
        if !self.store.as_ref().is_some_and(fits) {
            self.move_to_new_file(&capacities)?;
        }
        let failure = |cause: io::Error| Error::cannot_write(&self.path, cause);
        self.store.as_mut().expect("there is room now").add(&contents, &columns, record, failure)?;
        (self.nodes, self.to_come) = (nodes, self.to_come.saturating_sub(1));
        Ok(())
    }

    /// Refuses a state that cannot follow those that are there.
    fn check_fit(&self, degree: usize, columns: &[Column], time: f64) -> Result<()> {
        let (Some(Store { ledger, last, .. }), Some(outline)) = (&self.store, &self.outline) else { return Ok(()) };
        let has_columns = ledger.shelves.len() == columns.len() + 1
            && ledger
                .shelves
                .iter()
                .zip(columns)
                .all(|(shelf, column)| shelf.path == column.path && shelf.row_bytes == column.row_bytes());
        let cause = if !has_columns || (ledger.kind, ledger.degree, ledger.mesh) != (self.kind, degree, outline.mesh) {
            "its states have another mesh, degree or equation"
        } else if last.as_ref().is_some_and(|last| last.time >= time) {
            "it has a state of that time or a later one"
        } else {
            return Ok(());
        };
        Err(self.refusal(cause))
    }

    /// Room for a state with these `rows` after so many others, and for those to come.
    fn capacities(&self, columns: &[Column], rows: &[Range<u64>], count: u64) -> Vec<u64> {
        let states = if self.to_come == 0 { count } else { (self.to_come - 1).min(count.max(FIRST_STATES)) };
        let room = |(column, rows): (&Column, &Range<u64>)| match (self.are_cells_changing, column.is_of_cells) {
            (true, _) => rows.end + ROOM_TO_GROW * states * column.rows,
            (false, true) => rows.end,
            (false, false) => rows.end + states * column.rows,
        };
        columns.iter().zip(rows).map(room).chain([count + 1 + states]).collect()
    }

    /// Lays out a file with these `capacities` under a temporary name, and copies the states there. Collective.
    fn move_to_new_file(&mut self, capacities: &[u64]) -> Result<()> {
        let (comm, Some(outline)) = (&self.comm, &self.outline) else { return Ok(()) };
        let failure = |cause: io::Error| Error::cannot_write(&self.path, cause);
        let file = AtomicFile::on_first_rank(comm, &self.path)?;
        let listing = Listing::on_all_ranks(comm, file.as_ref());
        let ledger = file.as_ref().map(|_| outline.lay_out(listing.path(), capacities)).transpose();
        let ledger = comm.agree(ledger.map_err(|cause| Error::cannot_write(&self.path, plain_cause(&cause))))?;
        let ledger: Ledger = comm.broadcast_record(ledger.as_ref());
        let target = Target::open(comm, listing.path(), Writers::OF_BUILD, failure)?;
        let files = self
            .store
            .as_ref()
            .filter(|_| comm.rank() == 0)
            .and_then(|old| Some((old, old.target.file.as_ref()?, target.file.as_ref()?)));
        let copy = |(old, from, to): (&Store, &File, &File)| {
            layout::copy_states((&old.ledger, from), (&ledger, to), &old.used())
        };
        comm.agree(files.map_or(Ok(()), copy).map_err(failure))?;
        let (count, last) = self.store.take().map_or((0, None), |old| (old.count, old.last));
        self.store = Some(Store { ledger, target, count, last, unnamed: Some((file, listing)) });
        Ok(())
    }

    /// Collective.
    fn take_name(&mut self) -> Result<()> {
        let Some((file, _listing)) = self.store.as_mut().and_then(|store| store.unnamed.take()) else { return Ok(()) };
        self.comm.agree(file.map_or(Ok(()), AtomicFile::commit))
    }
}
