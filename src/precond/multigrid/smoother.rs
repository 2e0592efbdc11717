//! Polynomial smoothers in the inverse of the diagonal, or of the blocks of stretched cells.

use super::blocks::Blocks;
use super::level::Level;
use super::spectrum::Lanczos;
use crate::operator::{Form, StrongCouplings};
use octoform_kernels::{Real, Simd};
use rayon::prelude::*;
use serde::Serialize;
use std::sync::Arc;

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

/// The sets of nodes that a smoother solves for together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SmootherBlocks {
    /// Each unknown by itself.
    Points,
    /// The lines of nodes along the shortest side of stretched cells.
    Lines,
    /// Those, and the planes of nodes across cells that are short along two sides.
    Planes,
}

#[derive(Clone, Copy)]
pub struct Smoothing {
    pub smoother: Smoother,
    pub blocks: SmootherBlocks,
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
    /// The same in the two halves of one cycle. It takes a step more, since no coarser level corrects the error that
    /// each level's boundary values bring in.
    Extension,
}

/// One level's smoother. A step is `x + momentum (x - previous x) + weight D⁻¹ (b - A x)`.
#[derive(Clone)]
pub struct Relaxation<T: Real> {
    /// For each subdomain's free entries; zero where nothing is smoothed.
    pub(super) inverse_diagonals: Vec<Vec<T>>,
    /// Where there are any, these take the diagonal's place.
    pub(super) blocks: Option<Arc<Blocks<T>>>,
    /// What they were made from, while a subdomain's cycles may still need them on fewer entries.
    pub(super) strong_couplings: Option<Arc<Vec<StrongCouplings>>>,
    /// Above the largest eigenvalue of D⁻¹ A.
    upper: f64,
    /// Whether only a Dirichlet cycle needs it.
    is_spare: bool,
    /// Momentum and weight. Empty on a level that does not smooth.
    pub(super) steps: Vec<[T; 2]>,
}

/// The factor on an estimate of the largest eigenvalue, which Lanczos approaches from below.
pub const SAFETY: f64 = 1.1;

/// The same on a bound that is reached. A polynomial damps least at the very end of its interval.
const HEADROOM: f64 = 1.05;

impl<T: Real> Relaxation<T> {
    pub(super) fn none(subdomains: usize) -> Self {
        Self {
            inverse_diagonals: vec![Vec::new(); subdomains],
            blocks: None,
            strong_couplings: None,
            upper: 0.0,
            is_spare: false,
            steps: Vec::new(),
        }
    }

    /// The level's matrix is `scale` times that of the `forms`. Collective.
    pub(super) fn new(
        simd: Simd,
        level: &Level<T>,
        (forms, scale): (&[Form], f64),
        inverse_diagonals: Vec<Vec<T>>,
        smoothing: Smoothing,
        is_spare: bool,
    ) -> Self {
        let mut relaxation = Self { inverse_diagonals, is_spare, ..Self::none(0) };
        let is_stretched = smoothing.blocks != SmootherBlocks::Points
            && level.sharing.comm().any(forms.par_iter().any(Form::has_strong_axes));
        // Planes that grow too large give way to lines, and those to points.
        for axes in (1..=smoothing.blocks as usize).rev().filter(|_| is_stretched) {
            if relaxation.blocks.is_none() {
                relaxation.strong_couplings =
                    Some(Arc::new(forms.par_iter().map(|form| form.strong_couplings(axes, simd)).collect()));
                relaxation.factorize_blocks(simd, level, scale);
            }
        }
        let Self { inverse_diagonals, blocks, .. } = &relaxation;
        let lanczos = Lanczos { simd, level, inverse_diagonals, blocks: blocks.as_deref() };
        let upper = lanczos
            .bound_from_cells(forms)
            .map_or_else(|| SAFETY * lanczos.largest_eigenvalue(), |bound| HEADROOM * bound);
        Self { upper, steps: smoothing.polynomial(upper, Purpose::Whole), ..relaxation }
    }

    /// The usual Chebyshev steps, for a level that has no mesh. Collective.
    pub(super) fn algebraic(simd: Simd, level: &Level<T>, inverse_diagonals: Vec<Vec<T>>) -> Self {
        let upper =
            SAFETY * Lanczos { simd, level, inverse_diagonals: &inverse_diagonals, blocks: None }.largest_eigenvalue();
        let smoothing = Smoothing { smoother: Smoother::Chebyshev, blocks: SmootherBlocks::Points, steps: None };
        Self { inverse_diagonals, upper, steps: smoothing.polynomial(upper, Purpose::Whole), ..Self::none(0) }
    }

    /// A little more than the largest eigenvalue of D⁻¹ A, for the diagonal D. Collective.
    pub(super) fn pointwise_bound(&self, simd: Simd, level: &Level<T>) -> f64 {
        let pointwise = Lanczos { simd, level, inverse_diagonals: &self.inverse_diagonals, blocks: None };
        if self.blocks.is_none() { self.upper } else { SAFETY * pointwise.largest_eigenvalue() }
    }

    /// Makes the blocks on the entries that are smoothed. Collective.
    pub(super) fn factorize_blocks(&mut self, simd: Simd, level: &Level<T>, scale: f64) {
        let Some(parts) = &self.strong_couplings else { return };
        let is_smoothed = |inverses: &Vec<T>| inverses.iter().map(|&inverse| inverse != T::ZERO).collect();
        let is_smoothed: Vec<Vec<bool>> = self.inverse_diagonals.par_iter().map(is_smoothed).collect();
        self.blocks = Blocks::new(simd, &level.sharing, parts, &is_smoothed, scale).map(Arc::new);
        self.strong_couplings.take_if(|_| self.blocks.is_none());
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
    /// Each step's momentum and weight. High degrees, stretched cells and stiff bulk moduli all raise the largest
    /// eigenvalue, `upper`, and widen the band that coarse levels leave to the smoother. The constants are fitted to
    /// the least time for a solve.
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

/// The Chebyshev iteration, whose error polynomial is smallest on the interval from `lower` to `upper`. With θ its
/// centre and δ its radius, ρ₀ = δ/θ and ρₖ = 1 / (2θ/δ - ρₖ₋₁). Step k has the momentum ρₖ ρₖ₋₁ and the weight 2ρₖ/δ.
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
