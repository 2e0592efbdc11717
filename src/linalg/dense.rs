//! Small dense matrices, on top of faer.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::DenseSolveCore;
use faer::mat::AsMatRef;
use faer::{Accum, Mat, Par, Side};

/// Anything that faer can view as a matrix of doubles.
pub trait Matrix: AsMatRef<T = f64, Rows = usize, Cols = usize> {}
impl<M: AsMatRef<T = f64, Rows = usize, Cols = usize>> Matrix for M {}

pub fn column(matrix: &Mat<f64>, index: usize) -> &[f64] {
    matrix.col_as_slice(index)
}

pub fn column_mut(matrix: &mut Mat<f64>, index: usize) -> &mut [f64] {
    matrix.col_as_slice_mut(index)
}

/// The product on the calling thread, since subdomains are what runs in parallel.
pub fn product(a: impl Matrix, b: impl Matrix) -> Mat<f64> {
    let (a, b) = (a.as_mat_ref(), b.as_mat_ref());
    let mut result = Mat::zeros(a.nrows(), b.ncols());
    matmul(&mut result, Accum::Replace, a, b, 1.0, Par::Seq);
    result
}

/// The inverse, if it is finite.
pub fn inverse(matrix: &Mat<f64>) -> Option<Mat<f64>> {
    Some(if matrix.nrows() == 0 { Mat::new() } else { matrix.full_piv_lu().inverse() }).filter(Mat::is_all_finite)
}

/// The eigenvalues in ascending order, and the eigenvectors. Both are NaN if the matrix is not finite.
pub fn symmetric_eigen(matrix: &Mat<f64>) -> (Vec<f64>, Mat<f64>) {
    let n = matrix.nrows();
    match (n > 1).then(|| matrix.self_adjoint_eigen(Side::Lower)) {
        None => ((0..n).map(|i| matrix[(i, i)]).collect(), Mat::identity(n, n)),
        Some(Ok(eigen)) => (eigen.S().column_vector().iter().copied().collect(), eigen.U().to_owned()),
        Some(Err(_)) => (vec![f64::NAN; n], Mat::full(n, n, f64::NAN)),
    }
}

/// The inverse of a symmetric matrix on the eigenvectors whose eigenvalues are above `cutoff` times the largest.
pub fn pseudo_inverse(matrix: &Mat<f64>, cutoff: f64) -> Mat<f64> {
    let (values, vectors) = symmetric_eigen(matrix);
    let inverted = |j: usize| if values[j] > cutoff * values[values.len() - 1].abs() { 1.0 / values[j] } else { 0.0 };
    product(Mat::from_fn(values.len(), values.len(), |i, j| vectors[(i, j)] * inverted(j)), vectors.transpose())
}

/// The root of a symmetric matrix, whose negative eigenvalues count as rounding.
pub fn square_root(matrix: &Mat<f64>) -> Mat<f64> {
    let (values, vectors) = symmetric_eigen(matrix);
    product(
        Mat::from_fn(values.len(), values.len(), |i, j| vectors[(i, j)] * values[j].max(0.0).sqrt()),
        vectors.transpose(),
    )
}

/// Orthonormalises columns in their order, dropping each of which no more than `tolerance` is left.
/// The arithmetic is plain, so that the same columns give the same bits everywhere.
pub fn orthonormal_basis(columns: impl IntoIterator<Item = Vec<f64>>, tolerance: f64) -> Vec<Vec<f64>> {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut basis: Vec<Vec<f64>> = Vec::new();
    for mut column in columns {
        // The second pass removes what rounding left of the first.
        for known in basis.iter().chain(&basis) {
            let overlap = dot(known, &column);
            column.iter_mut().zip(known).for_each(|(x, known)| *x -= overlap * known);
        }
        let norm = dot(&column, &column).sqrt();
        if norm > tolerance {
            basis.push(column.into_iter().map(|x| x / norm).collect());
        }
    }
    basis
}

/// The inverse of a positive definite matrix, or its pseudo-inverse if rounding has made it singular.
pub fn definite_inverse(matrix: &Mat<f64>) -> Mat<f64> {
    matrix.llt(Side::Lower).map_or_else(|_| pseudo_inverse(matrix, 1e-15), |factor| factor.inverse())
}

/// The eigenvalues of A v = λ B v in ascending order, and the eigenvectors, where B is positive definite.
pub fn generalized_eigen(a: &Mat<f64>, b: &Mat<f64>) -> (Vec<f64>, Mat<f64>) {
    let (squares, vectors) = symmetric_eigen(b);
    let kept: Vec<usize> = (0..squares.len()).filter(|&j| squares[j] > 1e-15 * squares[squares.len() - 1]).collect();
    let whitening = Mat::from_fn(squares.len(), kept.len(), |i, j| vectors[(i, kept[j])] / squares[kept[j]].sqrt());
    let (values, vectors) = symmetric_eigen(&product(whitening.transpose(), product(a, &whitening)));
    (values, product(whitening, vectors))
}
