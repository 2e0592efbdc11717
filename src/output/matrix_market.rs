//! The linear system of the free unknowns, in Matrix Market files.

use crate::base::error::first_error;
use crate::comm::{Parcel, funnel};
use crate::linalg::LinearOperator;
use crate::operator::{Discretization, Form};
use crate::runtime::atomic_file::{AtomicFile, Listing};
use crate::runtime::workers::checkpoint;
use crate::space::Vector;
use crate::{Communicator, Error, LinearSystem, Result, Solution};
use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;
use std::fmt::Write;
use std::path::Path;

const LINES_AT_ONCE: usize = 1 << 16;

pub fn no_matrix() -> Error {
    Error::input(
        "a matrix file needs continuous elements, since the face terms of discontinuous ones are never assembled",
    )
}

/// Writes a header and then a line for each item of each rank. Collective.
fn write_lines<T>(
    comm: &Communicator,
    path: &Path,
    header: String,
    items: &[T],
    line: impl Fn(&mut String, &T) -> std::fmt::Result,
) -> Result<()> {
    let lines = items.chunks(LINES_AT_ONCE).map(|items| {
        let mut text = String::new();
        items.iter().try_for_each(|item| line(&mut text, item)).expect("a string takes any text");
        text
    });
    let target = AtomicFile::on_first_rank(comm, path)?;
    let _listing = Listing::on_all_ranks(comm, target.as_ref());
    let texts = (comm.rank() == 0).then_some(header).into_iter().chain(lines);
    funnel(comm, texts.map(|text| Ok(Parcel { position: 0, bytes: text.into_bytes() })), |parcel| {
        target.iter().try_for_each(|target| target.append(&parcel.bytes))
    })?;
    comm.agree(target.map_or(Ok(()), AtomicFile::commit))
}

impl Discretization {
    /// The row of each free entry, from one: the subdomains' own unknowns in turn. Also returns the number of rows.
    fn rows(&self) -> (Vector, u64) {
        let sharing = self.sharing();
        let mut rows = sharing.partial_zeros();
        let (mut last, total) = self.comm().offset_and_total(sharing.layouts().iter().map(|layout| layout.owned).sum());
        for row in
            rows.parts_mut().iter_mut().zip(sharing.layouts()).flat_map(|(rows, layout)| &mut rows[..layout.owned])
        {
            last += 1;
            *row = last as f64;
        }
        (sharing.sum(rows), total)
    }

    /// This rank's share of the entries, by rows, and the number of all rows. Collective.
    fn lower_triangle(&self) -> Result<(Vec<Entry>, u64)> {
        let Discretization { model, space, .. } = self;
        let comm = self.comm();
        if model.penalty.is_some() {
            return Err(no_matrix());
        }
        let (rows, size) = self.rows();
        let parts = (&space.numberings, &rows).into_par_iter().map(|(numbering, rows)| {
            let mut entries = Vec::new();
            for element in Form::new(model, numbering)?.elements() {
                checkpoint();
                let free = || {
                    element
                        .indices
                        .iter()
                        .enumerate()
                        .filter(|(_, index)| (**index as usize) < numbering.layout.free)
                        .map(|(i, &index)| (i, rows[index as usize] as u64))
                };
                for (j, column) in free() {
                    entries.extend(free().filter(|&(_, row)| row >= column).map(|(i, row)| Entry {
                        row,
                        column,
                        value: element.matrix[(i, j)],
                    }));
                }
            }
            Ok(merged(entries))
        });
        let entries = comm.agree(first_error(parts))?.into_iter().flatten();
        // An even split of the rows needs no table of the ranks.
        let rank_of = |row: u64| ((row - 1) / size.div_ceil(comm.size() as u64)) as usize;
        Ok((merged(comm.route(entries.map(|entry| (rank_of(entry.row), entry)))), size))
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    row: u64,
    column: u64,
    value: f64,
}

impl Entry {
    fn place(&self) -> [u64; 2] {
        [self.row, self.column]
    }
}

/// Sorts entries by their places, and adds up those at one place.
fn merged(mut entries: Vec<Entry>) -> Vec<Entry> {
    entries.sort_by_key(Entry::place);
    entries
        .chunk_by(|a, b| a.place() == b.place())
        .map(|same| Entry { value: same.iter().map(|entry| entry.value).sum(), ..same[0] })
        .collect()
}

impl LinearSystem {
    /// Assembles the matrix, which takes far more memory than a solve. Returns this rank's share of the entries on and
    /// below the diagonal, each as its row, its column and its value. Those count from 0, through all ranks. Only for
    /// continuous elements. Collective.
    pub fn lower_triangle(&self) -> Result<Vec<(u64, u64, f64)>> {
        let (entries, _) = self.discretization().lower_triangle()?;
        Ok(entries.into_iter().map(|Entry { row, column, value }| (row - 1, column - 1, value)).collect())
    }
}

impl Solution {
    /// Assembles the matrix of the unknowns that are neither Dirichlet nor hanging, and writes its lower triangle. Only
    /// for continuous elements. Collective.
    pub fn write_matrix(&self, path: impl AsRef<Path>) -> Result<()> {
        let (comm, (entries, size)) = (self.discretization.comm(), self.discretization.lower_triangle()?);
        let count = comm.count(entries.len());
        let header = format!("%%MatrixMarket matrix coordinate real symmetric\n{size} {size} {count}\n");
        write_lines(comm, path.as_ref(), header, &entries, |text, Entry { row, column, value }| {
            writeln!(text, "{row} {column} {value:e}")
        })
    }

    /// Writes the right-hand side that goes with [`write_matrix`](Self::write_matrix), with the Dirichlet values in it.
    /// Collective.
    pub fn write_rhs(&self, path: impl AsRef<Path>) -> Result<()> {
        let discretization = &*self.discretization;
        let sharing = self.discretization.sharing();
        let load = discretization.load(&self.data, 0)?;
        let mut dirichlet = Vector::clone(&self.values);
        let mut product = sharing.zeros();
        dirichlet.iter_mut().zip(sharing.layouts()).for_each(|(array, layout)| array[..layout.free].fill(0.0));
        discretization.apply(&mut dirichlet, &mut product);
        let arrays = load.iter().zip(&product).zip(sharing.layouts());
        let values: Vec<f64> = arrays
            .flat_map(|((load, product), layout)| load[..layout.owned].iter().zip(product).map(|(b, y)| b - y))
            .collect();
        let header = format!("%%MatrixMarket matrix array real general\n{} 1\n", sharing.free_unknowns());
        write_lines(sharing.comm(), path.as_ref(), header, &values, |text, value| writeln!(text, "{value:e}"))
    }
}
