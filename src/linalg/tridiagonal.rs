//! The matrix of a Lanczos process.

/// A symmetric tridiagonal matrix, as each diagonal entry with the square of the entry before it.
#[derive(Default)]
pub struct Tridiagonal(Vec<(f64, f64)>);

impl Tridiagonal {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn push(&mut self, diagonal: f64, coupling_squared: f64) {
        self.0.push((diagonal, coupling_squared));
    }

    /// The number of eigenvalues below `shift`, by Sturm's sequence.
    fn count_below(&self, shift: f64) -> usize {
        let pivots = self.0.iter().scan(1.0, |pivot: &mut f64, &(diagonal, coupling)| {
            *pivot = diagonal - shift - coupling / if *pivot == 0.0 { f64::MIN_POSITIVE } else { *pivot };
            Some(*pivot)
        });
        pivots.filter(|&pivot| pivot < 0.0).count()
    }

    /// The eigenvalue of a positive definite matrix that has `index` others below it.
    pub fn eigenvalue(&self, index: usize) -> f64 {
        let bound =
            2.0 * self.0.iter().map(|(diagonal, coupling)| diagonal.abs() + 2.0 * coupling.sqrt()).fold(0.0, f64::max);
        // Bisecting the bits gives full relative accuracy at any magnitude.
        let (mut low, mut high) = (0, bound.to_bits());
        while high - low > 1 {
            let middle = low + (high - low) / 2;
            *if self.count_below(f64::from_bits(middle)) > index { &mut high } else { &mut low } = middle;
        }
        f64::from_bits(high)
    }

    /// The ratio of the largest to the least eigenvalue; `None` if the matrix is empty.
    pub fn condition(&self) -> Option<f64> {
        Some(self.eigenvalue(self.0.len().checked_sub(1)?) / self.eigenvalue(0))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn finds_the_eigenvalues_of_the_second_difference() {
        let mut matrix = super::Tridiagonal::default();
        (0..20).for_each(|i| matrix.push(2.0, f64::from(i > 0)));
        let [least, largest] = [0, 19].map(|index| matrix.eigenvalue(index));
        let offset = 2.0 * (std::f64::consts::PI / 21.0).cos();
        assert!((least - (2.0 - offset)).abs() < 1e-14 && (largest - (2.0 + offset)).abs() < 1e-14);
    }
}
