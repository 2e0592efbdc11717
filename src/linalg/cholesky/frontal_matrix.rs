//! The lower triangle of a front, in blocks of columns.

use super::not_definite;
use super::panel::Panel;
use crate::Result;
use crate::runtime::workers::checkpoint;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, Par};
use rayon::prelude::*;
use std::ops::Range;

/// Wide enough for products to run near their peak, and narrow enough that the unused half of a diagonal block is
/// small.
const WIDTH: usize = 128;

/// Each block has its columns from the diagonal down, so its height tells where it starts.
#[derive(Default)]
pub struct FrontalMatrix {
    blocks: Vec<Mat<f64>>,
}

/// Blocks of about equal width, of which none straddles the end of the `own` columns.
fn block_columns(own: usize, size: usize) -> Vec<Range<usize>> {
    let cut = |Range { start, end }: Range<usize>| {
        let count = (end - start).div_ceil(WIDTH);
        (0..count).map(move |i| start + (end - start) * i / count..start + (end - start) * (i + 1) / count)
    };
    cut(0..own).chain(cut(own..size)).collect()
}

impl FrontalMatrix {
    pub fn zeros(own: usize, size: usize) -> Self {
        let block = |columns: Range<usize>| Mat::zeros(size - columns.start, columns.len());
        Self { blocks: block_columns(own, size).into_iter().map(block).collect() }
    }

    fn size(&self) -> usize {
        self.blocks.first().map_or(0, Mat::nrows)
    }

    /// The block that has a column, and the column's number there.
    fn locate(&self, column: usize) -> (usize, usize) {
        let height = self.size() - column;
        let block = self.blocks.partition_point(|block| block.nrows() >= height) - 1;
        (block, self.blocks[block].nrows() - height)
    }

    /// From the diagonal down.
    fn column(&self, column: usize) -> &[f64] {
        let (block, j) = self.locate(column);
        &self.blocks[block].col_as_slice(j)[j..]
    }

    fn column_mut(&mut self, column: usize) -> &mut [f64] {
        let (block, j) = self.locate(column);
        &mut self.blocks[block].col_as_slice_mut(j)[j..]
    }

    /// Both triangles.
    pub fn to_dense(&self) -> Mat<f64> {
        let mut dense = Mat::zeros(self.size(), self.size());
        for j in 0..self.size() {
            (j..).zip(self.column(j)).for_each(|(i, &entry)| (dense[(i, j)], dense[(j, i)]) = (entry, entry));
        }
        dense
    }

    /// `rows` ascend, and pair each row of the front with one of the element. A row of the front may come twice.
    pub fn add_element(&mut self, element: &Mat<f64>, rows: &[(usize, usize)]) {
        for &(column, j) in rows {
            let (sums, terms) = (self.column_mut(column), element.col_as_slice(j));
            rows.iter()
                .rev()
                .take_while(|&&(row, _)| row >= column)
                .for_each(|&(row, i)| sums[row - column] += terms[i]);
        }
    }

    pub fn add_to_diagonal(&mut self, terms: &[f64]) {
        terms.iter().enumerate().filter(|(_, term)| **term != 0.0).for_each(|(j, term)| self.column_mut(j)[0] += term);
    }

    /// The sum of two matrices, each with the rows that its own rows become. Their blocks are dropped as soon as they
    /// have been added, which keeps the peak near the size of the sum.
    pub fn sum(own: usize, size: usize, mut terms: [(Self, &[u32]); 2], is_shared: bool) -> Self {
        let mut blocks = Vec::new();
        for batch in block_columns(own, size).rchunks(rayon::current_num_threads()) {
            let block = |columns: &Range<usize>| {
                let mut block = Mat::zeros(size - columns.start, columns.len());
                terms.iter().for_each(|(term, rows)| term.add_to_block(rows, columns, &mut block));
                block
            };
            if is_shared {
                blocks.par_extend(batch.par_iter().rev().map(block));
            } else {
                blocks.extend(batch.iter().rev().map(block));
            }
            for (term, rows) in &mut terms {
                term.blocks.retain(|block| (rows[rows.len() - block.nrows()] as usize) < batch[0].start);
            }
        }
        blocks.reverse();
        Self { blocks }
    }

    fn add_to_block(&self, rows: &[u32], columns: &Range<usize>, block: &mut Mat<f64>) {
        let [first, end] =
            [columns.start, columns.end].map(|column| rows.partition_point(|&row| (row as usize) < column));
        for j in first..end {
            let sums = block.col_as_slice_mut(rows[j] as usize - columns.start);
            rows[j..].iter().zip(self.column(j)).for_each(|(&row, term)| sums[row as usize - columns.start] += term);
        }
    }

    /// Takes off the first `own` columns as those of the factor, and leaves their Schur complement.
    pub fn eliminate(&mut self, own: usize, is_rounded: bool, is_shared: bool) -> Result<Vec<Panel>> {
        let (border, mut panels) = (self.size() - own, Vec::new());
        while self.size() > border {
            let mut pivots = self.blocks.remove(0);
            factorize_block(&mut pivots)?;
            let update = |block: &mut Mat<f64>| subtract_square(&pivots, block);
            if is_shared {
                self.blocks.par_iter_mut().with_max_len(1).for_each(update);
            } else {
                self.blocks.iter_mut().for_each(update);
            }
            panels.push(Panel::new(pivots, is_rounded));
        }
        Ok(panels)
    }
}

/// Replaces [A; B] by [L; B L⁻ᵀ], where A = L Lᵀ.
fn factorize_block(block: &mut Mat<f64>) -> Result<()> {
    checkpoint();
    let width = block.ncols();
    let (mut diagonal, below) = block.as_mut().split_at_row_mut(width);
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(width, Par::Seq, Default::default()));
    cholesky_in_place(diagonal.as_mut(), Default::default(), Par::Seq, MemStack::new(&mut scratch), Default::default())
        .map_err(|_| not_definite())?;
    solve_lower_triangular_in_place(diagonal.as_ref(), below.transpose_mut(), Par::Seq);
    Ok(())
}

/// Takes a later block's part of P Pᵀ off it.
fn subtract_square(pivots: &Mat<f64>, block: &mut Mat<f64>) {
    use BlockStructure::{Rectangular, TriangularLower};
    let width = block.ncols();
    let (own, others) = pivots.subrows(pivots.nrows() - block.nrows(), block.nrows()).split_at_row(width);
    let (diagonal, below) = block.as_mut().split_at_row_mut(width);
    triangular::matmul(
        diagonal,
        TriangularLower,
        Accum::Add,
        own,
        Rectangular,
        own.transpose(),
        Rectangular,
        -1.0,
        Par::Seq,
    );
    matmul(below, Accum::Add, others, own.transpose(), -1.0, Par::Seq);
}
