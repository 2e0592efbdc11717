//! Sparse matrices in compressed rows, and their products.

use super::ElementMatrix;
use crate::base::incidence::grouped;
use faer::Mat;
use octoform_kernels::Real;
use std::ops::Range;

/// A row's columns stand in the order in which they were first added to. So the columns of a node stay together, and no
/// sum depends on anything but the order of the terms.
pub struct SparseRows {
    starts: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

/// Sums a matrix up, one row after the other.
pub struct RowSums {
    rows: SparseRows,
    /// For each column, the end of its latest entry.
    ends: Vec<u32>,
}

impl RowSums {
    pub fn new(columns: usize) -> Self {
        Self { rows: SparseRows { starts: vec![0], columns: Vec::new(), values: Vec::new() }, ends: vec![0; columns] }
    }

    /// Adds pairs of a column and a value to the open row.
    #[inline]
    pub fn add(&mut self, terms: impl Iterator<Item = (u32, f64)>) {
        let SparseRows { starts, columns, values } = &mut self.rows;
        let start = starts[starts.len() - 1];
        for (column, value) in terms {
            let end = &mut self.ends[column as usize];
            if *end > start {
                values[*end as usize - 1] += value;
            } else {
                columns.push(column);
                values.push(value);
                *end = columns.len() as u32;
            }
        }
    }

    pub fn end_row(&mut self) {
        self.rows.starts.push(self.rows.columns.len() as u32);
    }

    pub fn finish(mut self) -> SparseRows {
        self.rows.columns.shrink_to_fit();
        self.rows.values.shrink_to_fit();
        self.rows
    }
}

impl SparseRows {
    /// The sum of the symmetric `elements`, on the unknowns below `size`.
    pub fn of_elements(size: usize, elements: &[ElementMatrix]) -> Self {
        let each = elements.iter().zip(0u32..);
        let uses =
            each.flat_map(|(element, number)| element.indices.iter().zip(0..).map(move |(&row, i)| (row, [number, i])));
        let (starts, uses) = grouped(size, uses.filter(|&(row, _)| (row as usize) < size));
        let mut sums = RowSums::new(size);
        for ends in starts.windows(2) {
            for &[number, i] in &uses[ends[0] as usize..ends[1] as usize] {
                let ElementMatrix { indices, matrix } = &elements[number as usize];
                let terms = indices.iter().copied().zip(matrix.col_as_slice(i as usize).iter().copied());
                sums.add(terms.filter(|&(column, _)| (column as usize) < size));
            }
            sums.end_row();
        }
        sums.finish()
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// Pairs of a column and a value.
    #[inline]
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (u32, f64)> + Clone {
        let range = self.starts[row] as usize..self.starts[row + 1] as usize;
        self.columns[range.clone()].iter().copied().zip(self.values[range].iter().copied())
    }

    /// This matrix times another, which has so many `columns`.
    fn times(&self, other: &Self, columns: usize) -> Self {
        let mut sums = RowSums::new(columns);
        for row in 0..self.rows() {
            for (middle, factor) in self.row(row) {
                sums.add(other.row(middle as usize).map(|(column, value)| (column, factor * value)));
            }
            sums.end_row();
        }
        sums.finish()
    }

    /// Pᵀ A P for this matrix A and a `prolongation` P of so many `columns`.
    pub fn galerkin(&self, prolongation: &Self, columns: usize) -> Self {
        let transposed = |row: usize| prolongation.row(row).map(move |(column, value)| (column, (row as u32, value)));
        let entries = (0..prolongation.rows()).flat_map(transposed);
        let (starts, entries) = grouped(columns, entries);
        let (rows, values) = entries.into_iter().unzip();
        Self { starts, columns: rows, values }.times(&self.times(prolongation, columns), columns)
    }

    /// Moves each column to its new place.
    pub fn renumber_columns(&mut self, places: &[u32]) {
        self.columns.iter_mut().for_each(|column| *column = places[*column as usize]);
    }

    /// The same with the rows too.
    pub fn permuted(&self, places: &[u32]) -> Self {
        let mut old_rows = vec![0; self.rows()];
        places.iter().enumerate().for_each(|(row, &place)| old_rows[place as usize] = row);
        let mut sums = RowSums::new(self.rows());
        for row in old_rows {
            sums.add(self.row(row).map(|(column, value)| (places[column as usize], value)));
            sums.end_row();
        }
        sums.finish()
    }

    /// Of a square matrix.
    pub fn diagonal(&self) -> impl Iterator<Item = f64> {
        (0..self.rows()).map(|row| self.row(row).find(|entry| entry.0 as usize == row).map_or(0.0, |entry| entry.1))
    }

    /// Of a square matrix.
    pub fn to_dense(&self) -> Mat<f64> {
        let mut dense = Mat::zeros(self.rows(), self.rows());
        for row in 0..self.rows() {
            self.row(row).for_each(|(column, value)| dense[(row, column as usize)] = value);
        }
        dense
    }

    /// Sets some `rows` of `y` to those of `scale` times the product with `x`.
    pub fn multiply<T: Real>(&self, rows: Range<usize>, scale: f64, x: &[T], y: &mut [T]) {
        for row in rows {
            let sum: f64 = self.row(row).map(|(column, value)| value * x[column as usize].to_f64()).sum();
            y[row] = T::from_f64(scale * sum);
        }
    }

    /// Adds the transpose times `x` to `y`.
    pub fn add_transposed(&self, x: &[f64], y: &mut [f64]) {
        for (row, x) in x[..self.rows()].iter().enumerate() {
            self.row(row).for_each(|(column, value)| y[column as usize] += value * x);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::product;
    use std::sync::Arc;

    #[test]
    fn sums_and_products_agree_with_dense_ones() {
        let (mut random, size, columns) = (fastrand::Rng::with_seed(4), 11, 5);
        let mut dense = Mat::<f64>::zeros(size, size);
        let element = |_| {
            let indices = random.choose_multiple(0..size as u32 + 2, 4);
            let half = Mat::from_fn(4, 4, |_, _| random.f64());
            let matrix = &half + half.transpose();
            let free = || (0..4).filter(|&i| (indices[i] as usize) < size);
            free()
                .for_each(|i| free().for_each(|j| dense[(indices[i] as usize, indices[j] as usize)] += matrix[(i, j)]));
            ElementMatrix { indices, matrix: Arc::new(matrix) }
        };
        let matrix = SparseRows::of_elements(size, &(0..9).map(element).collect::<Vec<_>>());
        assert!((matrix.to_dense() - &dense).norm_max() < 1e-14);

        let weights = Mat::from_fn(size, columns, |_, _| if random.bool() { random.f64() } else { 0.0 });
        let mut sums = RowSums::new(columns);
        for row in weights.row_iter() {
            sums.add((0..).zip(row.iter().copied()).filter(|entry| entry.1 != 0.0));
            sums.end_row();
        }
        let coarse = matrix.galerkin(&sums.finish(), columns).permuted(&[4, 3, 2, 1, 0]);
        let expected = product(weights.transpose(), product(&dense, &weights));
        assert!((coarse.to_dense() - expected.reverse_rows_and_cols()).norm_max() < 1e-13);
    }
}
