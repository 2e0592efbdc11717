//! Polynomial smoothers in the inverse diagonal.

use super::hierarchy::Level;
use crate::comm::Tally;
use crate::linalg::{Tridiagonal, dot, noise};
use octoform_kernels::{Real, Simd};
use rayon::prelude::*;
use serde::Serialize;

/// The polynomial that a V-cycle smooths with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Smoother {
    /// A Chebyshev polynomial in the Jacobi iteration.
    Chebyshev,
    /// Damped Jacobi steps.
    Jacobi,
}

#[derive(Clone, Copy)]
pub struct Smoothing {
    pub smoother: Smoother,
    /// Before and again after the coarse correction.
    pub steps: Option<usize>,
}

/// What a cycle is for, which decides how much smoothing pays.
#[derive(Clone, Copy)]
pub enum Purpose {
    Whole,
    /// BDDC's Neumann solves, whose errors its constraints and its coarse level mostly hide.
    Neumann,
    /// Extending boundary values. The first guess has far more energy than the extension, so its error must fall
    /// further.
    Dirichlet,
    /// The same in the two halves of one cycle. No coarse correction follows what the boundary values add on a level.
    Extension,
}

/// One level's smoother. A step is `x + momentum (x - previous x) + weight D⁻¹ (b - A x)`.
#[derive(Clone)]
pub struct Relaxation<T> {
    /// For each subdomain's free entries; zero where nothing is smoothed.
    pub(super) inverse_diagonals: Vec<Vec<T>>,
    /// Above the largest eigenvalue of D⁻¹ A.
    upper: f64,
    /// Whether only a Dirichlet cycle needs it.
    is_spare: bool,
    /// Momentum and weight. Empty on a level that does not smooth.
    pub(super) steps: Vec<[T; 2]>,
}

/// Lanczos takes at least twice this many steps, and more as its estimate grows. Large eigenvalues are outliers,
/// which take longer to show, and bring long polynomials, which punish an estimate that is too low.
const LANCZOS_STEPS: f64 = 4.0;
/// Lanczos approaches the largest eigenvalue from below.
pub const SAFETY: f64 = 1.1;

impl<T: Real> Relaxation<T> {
    pub(super) fn none(subdomains: usize) -> Self {
        Self { inverse_diagonals: vec![Vec::new(); subdomains], upper: 0.0, is_spare: false, steps: Vec::new() }
    }

    /// Collective.
    pub(super) fn new(
        simd: Simd,
        level: &Level<T>,
        inverse_diagonals: Vec<Vec<T>>,
        smoothing: Smoothing,
        is_spare: bool,
    ) -> Self {
        let upper = SAFETY * largest_eigenvalue(simd, level, &inverse_diagonals);
        Self { inverse_diagonals, upper, is_spare, steps: smoothing.polynomial(upper, Purpose::Whole) }
    }

    /// The same level's smoother for another purpose.
    pub fn suited_to(&self, purpose: Purpose, smoothing: Smoothing) -> Self {
        if self.steps.is_empty() || self.is_spare && !matches!(purpose, Purpose::Dirichlet | Purpose::Extension) {
            return Self::none(self.inverse_diagonals.len());
        }
        Self { steps: smoothing.polynomial(self.upper, purpose), ..self.clone() }
    }
}

impl Smoothing {
    /// High degrees, stretched cells and stiff bulk moduli all raise the largest eigenvalue, `upper`, and widen the
    /// band that coarse levels leave to the smoother. The fits are to the least time for a solve.
    pub fn polynomial<T: Real>(self, upper: f64, purpose: Purpose) -> Vec<[T; 2]> {
        let usual = (0.85 * upper.powf(1.4)).round().clamp(2.0, 12.0);
        let count = self.steps.unwrap_or(match purpose {
            Purpose::Whole => usual,
            Purpose::Neumann if upper < 1.75 => 1.0,
            Purpose::Neumann => (0.5 * usual + 0.9).round(),
            Purpose::Dirichlet => (1.4 * usual).round(),
            Purpose::Extension => usual + 1.0,
        } as usize);
        let band = (0.85 * upper.powf(1.5)).clamp(1.5, 12.0) * count as f64;
        let steps = match self.smoother {
            Smoother::Jacobi => vec![[0.0, 1.6 / upper]; count + usize::from(self.steps.is_none())],
            Smoother::Chebyshev => chebyshev(upper / band.max(3.0), upper, count),
        };
        steps.into_iter().map(|step| step.map(T::from_f64)).collect()
    }
}

/// The steps whose product is smallest on the interval from `lower` to `upper`.
fn chebyshev(lower: f64, upper: f64, steps: usize) -> Vec<[f64; 2]> {
    let center = 0.5 * (upper + lower);
    let radius = 0.5 * (upper - lower);
    let mut ratio = radius / center;
    let later = (1..steps).map(|_| {
        let previous = std::mem::replace(&mut ratio, 0.0);
        ratio = 1.0 / (2.0 * center / radius - previous);
        [ratio * previous, 2.0 * ratio / radius]
    });
    [[0.0, 1.0 / center]].into_iter().chain(later).collect()
}

/// A subdomain's vectors in the Lanczos process: two residuals, the later one times D⁻¹, and that times A.
struct Lanczos<T> {
    previous: Vec<T>,
    current: Vec<T>,
    scaled: Vec<T>,
    product: Vec<T>,
}

/// An estimate from below of the largest eigenvalue of D⁻¹ A.
fn largest_eigenvalue<T: Real>(simd: Simd, level: &Level<T>, inverse_diagonals: &[Vec<T>]) -> f64 {
    let sharing = &level.sharing;
    let layouts = level.sharing.layouts();
    let zeros = |i: usize| vec![T::ZERO; layouts[i].length];
    let vectors = |i: usize| Lanczos { previous: zeros(i), current: zeros(i), scaled: zeros(i), product: zeros(i) };
    let mut blocks: Vec<Lanczos<T>> = (0..layouts.len()).map(vectors).collect();
    let start = |i: usize, block: &mut Lanczos<T>| {
        for (index, (x, inverse)) in block.product.iter_mut().zip(&inverse_diagonals[i]).enumerate() {
            *x = T::from_f64(noise(sharing.index(i), index) / inverse.to_f64().max(1e-6).sqrt());
        }
    };
    sharing.sum_between(&mut blocks, start, |block, shared| &mut block.product[shared], |_, _| {});

    let mut matrix = Tridiagonal::default();
    let mut last_rho = f64::INFINITY;
    let mut weights = [T::ZERO; 2];
    let (mut estimate, mut steps) = (1.0f64, 0.0);
    while steps < LANCZOS_STEPS * (1.5 * estimate - 0.7).clamp(2.0, 10.0) {
        let [rho] =
            sharing.total((&mut blocks, inverse_diagonals, layouts).into_par_iter().map(|(block, inverse, layout)| {
                let Lanczos { previous, current, scaled, product } = block;
                simd.vectorize(|| {
                    for ((((next, &current), scaled), &product), &inverse) in
                        previous.iter_mut().zip(&*current).zip(&mut *scaled).zip(&*product).zip(inverse)
                    {
                        *next = product - weights[0] * current - weights[1] * *next;
                        *scaled = inverse * *next;
                    }
                });
                std::mem::swap(previous, current);
                [dot(simd, &current[..layout.owned], scaled)]
            }));
        // A level with few free nodes is exhausted early.
        if rho <= 0.0 || last_rho.is_finite() && rho < 1e-8 * last_rho {
            break;
        }
        let energy = Tally::default();
        let multiply = |i: usize, block: &mut Lanczos<T>| {
            if let Some(operator) = &level.blocks[i].operator {
                operator.apply(&mut block.scaled, &mut block.product);
            }
            energy.add([dot(simd, &block.scaled[..layouts[i].free], &block.product)]);
        };
        sharing.sum_between(&mut blocks, multiply, |block, shared| &mut block.product[shared], |_, _| {});
        let alpha = energy.total(sharing.comm())[0] / rho;
        let beta = rho / last_rho;
        matrix.push(alpha, beta);
        (last_rho, weights) = (rho, [alpha, beta].map(T::from_f64));
        (estimate, steps) = (matrix.eigenvalue(steps as usize), steps + 1.0);
    }
    estimate
}
