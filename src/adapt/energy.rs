//! Weights that turn residuals into estimates of the error's energy.
//!
//! They come from one dimension, where the error in a unit cell of stiffness g is a multiple of the next bubble, whose
//! slope is the Legendre polynomial Lₚ (Babuška and Yu). Its energy is r² / (4 (2p - 1) (2p + 1) g) for the residual's
//! coefficient r of the normalised Lₚ₋₁, and J² / (4 (2p + 1) g) for the jump J of its flux. Each axis has its own g,
//! so the weights follow the material, stretched cells and anisotropy, in any units.

use crate::base::vec3::Vec3;
use crate::operator::Rule;
use bytemuck::{Pod, Zeroable};
use octoform_kernels::LineMatrix;
use std::ops::{AddAssign, Mul};

/// A term of a leaf's two squared indicators.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Squares {
    /// With powers of the diameter as its weights.
    pub residual: f64,
    /// With the weights of this file.
    pub energy: f64,
}

impl AddAssign for Squares {
    fn add_assign(&mut self, other: Self) {
        self.residual += other.residual;
        self.energy += other.energy;
    }
}

impl Mul<[f64; 2]> for Squares {
    type Output = Self;

    fn mul(self, [residual, energy]: [f64; 2]) -> Self {
        Self { residual: residual * self.residual, energy: energy * self.energy }
    }
}

/// The diagonal of a cell's tensor, pulled back to the unit cell and integrated.
#[derive(Clone, Copy, Default)]
pub struct Stiffness {
    /// For each reference axis and component.
    pub along: [Vec3; 3],
    /// Of the first component's value.
    pub mass: f64,
}

impl Stiffness {
    /// The energy for each squared Legendre coefficient of one component's residual. The solution is orthogonal to
    /// the bubbles that its own degree has, so modes below p - 1 along all axes only mirror the higher ones.
    pub fn of_mode(&self, degree: usize, mode: &[usize], component: usize) -> f64 {
        if mode.iter().all(|&i| i + 1 < degree) {
            return 0.0;
        }
        let eigenvalue = |i: usize| if i == 0 && degree > 1 { 0.0 } else { (4 * (2 * i + 1) * (2 * i + 3)) as f64 };
        let along: f64 = mode.iter().zip(self.along).map(|(&i, along)| eigenvalue(i) * along[component]).sum();
        1.0 / (along + if component == 0 { self.mass } else { 0.0 })
    }
}

/// The energy for each squared jump on a unit face, given the sum of its sides' stiffnesses across it.
pub fn of_jump(degree: usize, stiffness: f64) -> f64 {
    1.0 / ((4 * degree + 2) as f64 * stiffness)
}

/// From a cell's weighted Gauss points to the coefficients of the Legendre polynomials, normalised on [0, 1].
pub fn legendre_transform(rule: &Rule) -> LineMatrix<f64> {
    LineMatrix::from_fn(rule.points.len(), rule.points.len(), |degree, q| {
        let x = 2.0 * rule.points[q] - 1.0;
        // Bonnet's recursion.
        let next = |[before, last]: [f64; 2], n: f64| [last, ((2.0 * n + 1.0) * x * last - n * before) / (n + 1.0)];
        ((2 * degree + 1) as f64).sqrt() * (0..degree).map(|n| n as f64).fold([0.0, 1.0], next)[1]
    })
}
