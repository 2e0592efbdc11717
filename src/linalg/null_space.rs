//! The motions that a matrix resists hardly or not at all.

use super::{column, column_mut, product, symmetric_eigen};
use faer::Mat;

/// The share of its diagonal that is added to a matrix which a free body may make singular.
pub const FREE_BODY_STIFFENING: f64 = 1e-10;

/// Combinations of given motions whose energy is small.
pub struct NullSpace {
    /// A column of weights for each combination, the softest first. Each has unit norm in the matrix's diagonal.
    pub weights: Mat<f64>,
    /// Each combination's energy.
    pub energies: Vec<f64>,
}

impl NullSpace {
    /// The energy that rounding alone gives a motion.
    pub const ROUNDING: f64 = 1e-14;

    /// Finds the combinations of `motions` whose energy is at most `threshold`. `multiply` works on arrays of the
    /// length of `diagonal`, whose first entries are the rows of `motions`.
    pub fn find(
        motions: &Mat<f64>,
        diagonal: &[f64],
        threshold: f64,
        multiply: impl Fn(&mut [f64], &mut [f64]),
    ) -> Self {
        let (rows, count) = motions.shape();
        let masses = product(motions.transpose(), Mat::from_fn(rows, count, |i, j| diagonal[i] * motions[(i, j)]));
        let (values, vectors) = symmetric_eigen(&masses);
        // A few unknowns may not tell all motions apart.
        let distinct: Vec<usize> = (0..count).filter(|&j| values[j] > 1e-13 * values[count - 1]).collect();
        let normalized =
            Mat::from_fn(count, distinct.len(), |i, j| vectors[(i, distinct[j])] / values[distinct[j]].sqrt());
        let basis = product(motions, &normalized);
        let mut x = vec![0.0; diagonal.len()];
        let mut y = vec![0.0; diagonal.len()];
        let mut images = basis.clone();
        for j in 0..distinct.len() {
            x[..rows].copy_from_slice(column(&basis, j));
            multiply(&mut x, &mut y);
            column_mut(&mut images, j).copy_from_slice(&y[..rows]);
        }
        let (mut energies, combinations) = symmetric_eigen(&product(basis.transpose(), images));
        energies.retain(|&energy| energy <= threshold);
        Self { weights: product(normalized, combinations.subcols(0, energies.len())), energies }
    }

    pub fn empty(motions: usize) -> Self {
        Self { weights: Mat::zeros(motions, 0), energies: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.energies.len()
    }
}

/// Rows that, held at zero, stop all the given motions. The stiffest that will do are taken, so that the motions meet
/// real resistance.
pub fn pins(mut motions: Mat<f64>, diagonal: &[f64]) -> Vec<usize> {
    let (rows, count) = motions.shape();
    let mut pins = Vec::new();
    for _ in 0..count.min(rows) {
        let weight = |i: usize| diagonal[i] * motions.row(i).iter().map(|x| x * x).sum::<f64>();
        let Some(pin) = (0..rows).filter(|i| !pins.contains(i)).max_by(|&a, &b| weight(a).total_cmp(&weight(b))) else {
            break;
        };
        let stopped = motions.subrows(pin, 1).to_owned();
        let length_squared = stopped.squared_norm_l2();
        if length_squared == 0.0 {
            break;
        }
        motions -= product(product(&motions, stopped.transpose()), &stopped) / length_squared;
        pins.push(pin);
    }
    pins
}
