//! Many spread vectors side by side, so that their products and combinations are dense matrix products.

use super::{column, column_mut};
use crate::base::pool::Pool;
use crate::comm::Sums;
use crate::space::{Sharing, Vector};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rayon::prelude::*;
use std::ops::Range;

/// So many rows of a few dozen columns stay in the second-level cache.
const ROWS_AT_ONCE: usize = 512;

/// A matrix for each subdomain, with a row for each entry that it owns.
pub struct Columns<'a> {
    sharing: &'a Sharing,
    blocks: Vec<Mat<f64>>,
    scratch: Pool<Vec<f64>>,
}

impl<'a> Columns<'a> {
    pub fn zeros(sharing: &'a Sharing, count: usize) -> Self {
        let blocks = sharing.layouts().par_iter().map(|layout| Mat::zeros(layout.owned, count)).collect();
        Self { sharing, blocks, scratch: Pool::default() }
    }

    pub fn set(&mut self, j: usize, vector: &Vector) {
        (&mut self.blocks, vector).into_par_iter().for_each(|(block, array)| {
            let column = column_mut(block, j);
            column.copy_from_slice(&array[..column.len()]);
        });
    }

    /// Sets the free entries of `vector`, and zeroes the others. Collective.
    pub fn get(&self, j: usize, vector: &mut Vector) {
        let owned = |i: usize, array: &mut Vec<f64>| {
            let (owned, rest) = array.split_at_mut(self.blocks[i].nrows());
            owned.copy_from_slice(column(&self.blocks[i], j));
            rest.fill(0.0);
        };
        self.sharing.sum_between(vector, owned, |array, shared| &mut array[shared], |_, _| {});
    }

    /// Frees all but the first so many columns.
    pub fn truncate(&mut self, count: usize) {
        self.blocks.iter_mut().for_each(|block| *block = block.subcols(0, count).to_owned());
    }

    /// The inner products of its first columns with the first of the `others`, as many as `products` has rows and
    /// columns. Collective.
    pub fn inner_products(&self, others: &Self, mut products: MatMut<'_, f64>, sums: &mut Sums) {
        let (rows, columns) = products.shape();
        sums.fill(self.blocks.len(), rows * columns, |i, terms| {
            let (own, theirs) = (self.blocks[i].subcols(0, rows), others.blocks[i].subcols(0, columns));
            let terms = MatMut::from_column_major_slice_mut(terms, rows, columns);
            matmul(terms, Accum::Replace, own.transpose(), theirs, 1.0, Par::Seq);
        });
        products.copy_from(MatRef::from_column_major_slice(
            sums.reduce_while(self.sharing.comm(), || {}),
            rows,
            columns,
        ));
    }

    /// Replaces the `targets` by combinations of the first columns, with a column of `weights` for each.
    pub fn combine(&mut self, targets: Range<usize>, weights: &Mat<f64>) {
        let scratch = &self.scratch;
        self.blocks.par_iter_mut().for_each(|block| {
            scratch.with(|scratch| {
                scratch.resize(ROWS_AT_ONCE * targets.len(), 0.0);
                for first in (0..block.nrows()).step_by(ROWS_AT_ONCE) {
                    let rows = ROWS_AT_ONCE.min(block.nrows() - first);
                    let mut result =
                        MatMut::from_column_major_slice_mut(&mut scratch[..rows * targets.len()], rows, targets.len());
                    matmul(
                        &mut result,
                        Accum::Replace,
                        block.submatrix(first, 0, rows, weights.nrows()),
                        weights,
                        1.0,
                        Par::Seq,
                    );
                    block.submatrix_mut(first, targets.start, rows, targets.len()).copy_from(result);
                }
            })
        });
    }
}
