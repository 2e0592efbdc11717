//! Multifrontal Cholesky factorisation of a sum of element matrices (Duff and Reid).
//!
//! Each part of a nested dissection has a dense *front*: its own unknowns, and the border that they couple with. A
//! front sums its elements, or what its two halves leave, eliminates its own unknowns, and leaves a Schur complement on
//! its border. So no sparse matrix is ever assembled, and the insides of cells are condensed first. The order of all
//! operations is fixed, so threads change no bit.

mod front;
mod frontal_matrix;
mod panel;
mod substitution;

use super::{ElementMatrix, dissection};
use crate::base::pool::lock;
use crate::{Error, ErrorKind, Result};
use faer::Mat;
use front::{Front, Input, Pattern};
use frontal_matrix::FrontalMatrix;
use octoform_kernels::Simd;
use std::ops::Range;
use std::sync::Mutex;

pub struct Cholesky {
    /// The unknowns in the order of the factor.
    order: Vec<u32>,
    /// Those of them that stay zero.
    pins: Vec<u32>,
    root: Front,
    /// On the border, until it is taken.
    complement: FrontalMatrix,
    usage: Usage,
    /// It changes no bit of a solve.
    simd: Simd,
    /// A value for each row of each front.
    work: Mutex<Vec<f64>>,
}

/// The symbolic half of a factorisation, which needs only the elements' indices.
pub struct Analysis {
    order: Vec<u32>,
    /// Each unknown's place in that order, or `u32::MAX` if it is left out.
    places: Vec<u32>,
    root: Front,
}

impl Analysis {
    /// For the rows and columns below `size` that `keep` accepts. The elements come along a space-filling curve.
    pub fn new(size: usize, elements: &[ElementMatrix], keep: impl Fn(usize) -> bool) -> Self {
        Self::before(size..size, elements, keep)
    }

    /// For a factor that eliminates the unknowns before the `border`, and leaves their Schur complement on it. Some
    /// element must have each unknown there.
    pub fn with_border(border: Range<usize>, elements: &[ElementMatrix]) -> Self {
        Self::before(border, elements, |_| true)
    }

    fn before(border: Range<usize>, elements: &[ElementMatrix], keep: impl Fn(usize) -> bool) -> Self {
        let (order, dissection) = dissection::order(border.start, elements, keep);
        let mut places = vec![u32::MAX; border.end];
        let unknowns = order.iter().map(|&unknown| unknown as usize).chain(border);
        unknowns.zip(0..).for_each(|(unknown, place)| places[unknown] = place);
        let (root, _) = Front::analyze(&dissection, Pattern { elements, places: &places });
        Self { order, places, root }
    }
}

/// What a factor is for.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// Whether it has all threads to itself. That of a subdomain has one.
    pub is_parallel: bool,
    /// Whether it is stored in single precision, which halves its size and the time of a solve. It stays positive
    /// definite, and its relative error in energy is about 1e-7 times the root of the condition.
    pub is_rounded: bool,
}

impl Cholesky {
    /// Both halves of a factorisation, with the arguments of [`Analysis::new`].
    pub fn new(size: usize, elements: &[ElementMatrix], keep: impl Fn(usize) -> bool) -> Result<Self> {
        Self::of(Analysis::new(size, elements, keep), elements, |_| Some(0.0), Usage::default())
    }

    /// The numerical half. Each unknown's `spring` is added to the diagonal, and one without any is pinned to zero.
    pub(super) fn of(
        Analysis { order, places, mut root }: Analysis,
        elements: &[ElementMatrix],
        spring: impl Fn(usize) -> Option<f64>,
        usage: Usage,
    ) -> Result<Self> {
        // A pinned unknown keeps its place, as a row of the identity.
        let (mut is_pinned, springs): (Vec<bool>, Vec<f64>) =
            order.iter().map(|&unknown| spring(unknown as usize).map_or((true, 1.0), |spring| (false, spring))).unzip();
        let pins =
            order.iter().zip(&is_pinned).filter_map(|(&unknown, &is_pinned)| is_pinned.then_some(unknown)).collect();
        is_pinned.resize(places.len(), false);
        let input =
            Input { pattern: Pattern { elements, places: &places }, is_pinned: &is_pinned, springs: &springs, usage };
        if !crate::runtime::memory::is_available(root.entries as f64 * if usage.is_rounded { 4.0 } else { 8.0 }) {
            return Err(out_of_memory(order.len()));
        }
        let complement = root.factorize(input)?;
        Ok(Self { order, pins, work: Mutex::new(vec![0.0; root.slots]), root, complement, usage, simd: Simd::best() })
    }

    /// [`solve`](Self::solve) in place for many right-hand sides, in one pass over the factor.
    pub fn solve_columns(&self, columns: &mut Mat<f64>) {
        let mut packed = Mat::from_fn(self.order.len(), columns.ncols(), |i, j| columns[(self.order[i] as usize, j)]);
        self.root.forward_columns(&mut packed);
        self.root.backward_columns(Mat::zeros(self.root.size, packed.ncols()), &mut packed);
        columns.fill(0.0);
        for j in 0..packed.ncols() {
            packed.col_as_slice(j).iter().zip(&self.order).for_each(|(&x, &index)| columns[(index as usize, j)] = x);
            self.pins.iter().for_each(|&pin| columns[(pin as usize, j)] = 0.0);
        }
    }

    /// Sets `z` to the solution, and to zero at the unknowns that were left out or pinned.
    pub fn solve(&self, r: &[f64], z: &mut [f64]) {
        let work = &mut *lock(&self.work);
        self.root.forward((self.simd, self.usage), (&self.order, r), work);
        self.finish(work, z);
    }

    /// The Schur complement on the border.
    pub fn take_complement(&mut self) -> Mat<f64> {
        std::mem::take(&mut self.complement).to_dense()
    }

    /// The first half of a solve. Sets `border` to what the eliminated unknowns add to the right-hand side there.
    pub fn eliminate(&self, r: &[f64], border: &mut [f64]) {
        let work = &mut *lock(&self.work);
        self.root.forward((self.simd, self.usage), (&self.order, r), work);
        border.copy_from_slice(&work[self.root.slots - border.len()..]);
    }

    /// The second half, given the solution on the `border`.
    pub fn substitute(&self, border: &[f64], z: &mut [f64]) {
        let work = &mut *lock(&self.work);
        work[self.root.slots - border.len()..].copy_from_slice(border);
        self.finish(work, z);
    }

    fn finish(&self, work: &mut [f64], z: &mut [f64]) {
        self.root.backward((self.simd, self.usage), work);
        z.fill(0.0);
        self.root.scatter(work, &self.order, z);
        self.pins.iter().for_each(|&pin| z[pin as usize] = 0.0);
    }
}

pub(super) fn not_definite() -> Error {
    Error::new(
        ErrorKind::Singular,
        "a matrix is singular to working precision: some part of the model is held too weakly, or its coefficients or \
         cell sizes differ too much",
    )
}

pub(super) fn out_of_memory(unknowns: usize) -> Error {
    let remedy = "use multigrid solves, or more subdomains";
    Error::new(
        ErrorKind::Memory,
        format!("there is not enough memory to factorise a matrix of {unknowns} unknowns; {remedy}"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::product;
    use std::sync::Arc;

    /// Definite elements on overlapping runs of unknowns, with repeated indices and some beyond the `size`.
    fn elements(size: u32, width: usize, random: &mut fastrand::Rng) -> Vec<ElementMatrix> {
        let element = |first: u32| {
            let others = (1..width).map(|_| first + random.u32(..3 * width as u32));
            let indices = std::iter::once(first).chain(others).collect();
            let root = Mat::from_fn(width, width, |i, j| f64::from(i == j) + (random.f64() - 0.5) / width as f64);
            ElementMatrix { indices, matrix: Arc::new(product(root.transpose(), &root)) }
        };
        (0..size).map(element).collect()
    }

    #[test]
    fn solves_the_sum_of_its_elements_with_the_same_bits_on_any_threads() {
        let mut random = fastrand::Rng::with_seed(2);
        for (size, width) in [(0, 1), (1, 1), (40, 1), (300, 4), (1500, 90)] {
            let (elements, keep) = (elements(size as u32, width, &mut random), |i: usize| i % 17 != 5);
            let exact = Mat::from_fn(size, 3, |i, _| if keep(i) { random.f64() } else { 0.0 });
            let mut loads = Mat::from_fn(size, 3, |i, j| 0.5 * exact[(i, j)]);
            for ElementMatrix { indices, matrix } in &elements {
                let inside =
                    || indices.iter().map(|&index| index as usize).enumerate().filter(|&(_, index)| index < size);
                for ((i, row), (j, column)) in inside().flat_map(|row| inside().map(move |column| (row, column))) {
                    (0..3).for_each(|k| loads[(row, k)] += matrix[(i, j)] * exact[(column, k)]);
                }
            }
            for (is_rounded, tolerance) in [(false, 1e-11), (true, 1e-4)] {
                let [alone, shared] = [false, true].map(|is_parallel| {
                    let factor = Cholesky::of(
                        Analysis::new(size, &elements, |i| i % 2 == 0 || keep(i)),
                        &elements,
                        |i| keep(i).then_some(0.5),
                        Usage { is_parallel, is_rounded },
                    )
                    .unwrap();
                    let mut solutions = loads.clone();
                    factor.solve_columns(&mut solutions);
                    factor.solve(loads.col_as_slice(0), solutions.col_as_slice_mut(0));
                    solutions
                });
                assert!(alone == shared && (&alone - &exact).norm_max() < tolerance, "{size}, {is_rounded}");
            }
        }
    }
}
