//! Orthonormal combinations of columns, from their inner products alone.

use super::{product, symmetric_eigen};
use faer::Mat;

/// A direction of which less than this share of its squared norm is new would spoil the orthogonality.
pub const DEPENDENT: f64 = 1e-8;

/// The weights of [S W] that give W - S C, for the `overlaps` C.
pub fn less_overlaps(overlaps: &Mat<f64>) -> Mat<f64> {
    let (known, new) = overlaps.shape();
    Mat::from_fn(known + new, new, |i, j| if i < known { -overlaps[(i, j)] } else { f64::from(i == known + j) })
}

/// The weights of [S W] that give an orthonormal basis of what W adds to the `known` orthonormal columns S. `masses` is
/// [S W]ᵀ M W.
pub fn new_directions(masses: &Mat<f64>, known: usize) -> Mat<f64> {
    let (overlaps, own) = masses.split_at_row(known);
    let scales: Vec<f64> = (0..own.ncols()).map(|j| 1.0 / own[(j, j)].max(f64::MIN_POSITIVE).sqrt()).collect();
    let rest = own - product(overlaps.transpose(), overlaps);
    let (squares, vectors) =
        symmetric_eigen(&Mat::from_fn(scales.len(), scales.len(), |i, j| scales[i] * rest[(i, j)] * scales[j]));
    let kept: Vec<usize> = (0..squares.len()).filter(|&j| squares[j] > DEPENDENT).collect();
    let weights =
        Mat::from_fn(scales.len(), kept.len(), |i, j| scales[i] * vectors[(i, kept[j])] / squares[kept[j]].sqrt());
    product(less_overlaps(&overlaps.to_owned()), weights)
}

/// Gram and Schmidt's weights for independent columns with these inner products, which keep their order and so their
/// meaning.
pub fn orthonormalizer(masses: &Mat<f64>) -> Mat<f64> {
    let mut weights = Mat::<f64>::identity(masses.nrows(), masses.nrows());
    for j in 0..masses.nrows() {
        let earlier = weights.subcols(0, j);
        let column = weights.subcols(j, 1) - product(earlier, product(earlier.transpose(), masses.subcols(j, 1)));
        let norm = product(column.transpose(), product(masses, &column))[(0, 0)].sqrt();
        weights.subcols_mut(j, 1).copy_from(column / norm);
    }
    weights
}
