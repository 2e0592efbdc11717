//! The coarse functions that reach one subdomain: its own and its neighbours'.

use crate::linalg::{column, column_mut};
use crate::space::Key;
use faer::Mat;

#[derive(Default)]
pub struct CoarseFunctions {
    /// The name of each function.
    pub keys: Vec<Key>,
    /// Functions that are not zero at the same entries: those, and a column for each function.
    groups: Vec<(Vec<u32>, Mat<f64>)>,
}

impl CoarseFunctions {
    /// Adds the functions of the given owner. Rows of zeros are dropped, and so are functions that have no others.
    pub fn add(
        &mut self,
        owner: [u32; 2],
        entries: impl IntoIterator<Item = Option<u32>>,
        values: faer::MatRef<'_, f64>,
    ) {
        let is_used = |&(row, _): &(usize, u32)| values.row(row).iter().any(|&value| value != 0.0);
        let rows: Vec<(usize, u32)> =
            entries.into_iter().enumerate().filter_map(|(row, entry)| Some((row, entry?))).filter(is_used).collect();
        if !rows.is_empty() {
            self.add_dense(
                owner,
                rows.iter().map(|row| row.1).collect(),
                Mat::from_fn(rows.len(), values.ncols(), |i, j| values[(rows[i].0, j)]),
            );
        }
    }

    pub fn add_dense(&mut self, [piece, owner]: [u32; 2], entries: Vec<u32>, values: Mat<f64>) {
        self.keys.extend((0..values.ncols() as u32).map(|number| [piece, owner, number, 0]));
        self.groups.push((entries, values));
    }

    fn each(&self) -> impl Iterator<Item = (&[u32], &[f64])> {
        self.groups
            .iter()
            .flat_map(|(entries, values)| (0..values.ncols()).map(move |j| (&entries[..], column(values, j))))
    }

    /// A column for each function, on so many entries.
    pub fn to_dense(&self, entries: usize) -> Mat<f64> {
        let mut dense = Mat::zeros(entries, self.keys.len());
        for (j, (entries, values)) in self.each().enumerate() {
            entries.iter().zip(values).for_each(|(&entry, &value)| dense[(entry as usize, j)] = value);
        }
        dense
    }

    /// Sets `coarse` to Zᵀ `array`, for these functions Z. The array counts as zero beyond its end.
    pub fn restrict(&self, array: &[f64], coarse: &mut [f64]) {
        for ((entries, values), product) in self.each().zip(coarse) {
            *product = entries
                .iter()
                .zip(values)
                .map(|(&entry, value)| array.get(entry as usize).map_or(0.0, |x| x * value))
                .sum();
        }
    }

    /// Each function's squared norm in a diagonal matrix, which counts as zero beyond its end.
    pub fn squared_norms(&self, diagonal: &[f64]) -> impl Iterator<Item = f64> {
        let term = |(&entry, value): (&u32, &f64)| diagonal.get(entry as usize).map_or(0.0, |x| x * value * value);
        self.each().map(move |(entries, values)| entries.iter().zip(values).map(term).sum())
    }

    /// Adds `factor` Z `coarse` to `array`.
    pub fn add_combination(&self, coarse: &[f64], factor: f64, array: &mut [f64]) {
        for ((entries, values), &weight) in self.each().zip(coarse).filter(|(_, weight)| **weight != 0.0) {
            entries.iter().zip(values).for_each(|(&entry, value)| array[entry as usize] += factor * weight * value);
        }
    }

    /// Zᵀ A Z for these functions Z, where `multiply` applies A to arrays of the given length.
    pub fn galerkin(&self, length: usize, multiply: impl Fn(&mut [f64], &mut [f64])) -> Mat<f64> {
        let mut matrix = Mat::zeros(self.keys.len(), self.keys.len());
        let mut x = vec![0.0; length];
        let mut y = vec![0.0; length];
        for (j, (entries, values)) in self.each().enumerate() {
            x.fill(0.0);
            entries.iter().zip(values).for_each(|(&entry, &value)| x[entry as usize] = value);
            multiply(&mut x, &mut y);
            self.restrict(&y, column_mut(&mut matrix, j));
        }
        matrix
    }
}
