//! Quadrature rules and Lagrange polynomials on the unit interval.

use crate::{LineMatrix, MAX_DEGREE};
use std::f64::consts::PI;
use std::sync::OnceLock;

/// A quadrature rule on [0, 1].
#[derive(Clone, Debug)]
pub struct Quadrature {
    /// The points, ascending.
    pub points: Vec<f64>,
    /// The weights, which sum to one.
    pub weights: Vec<f64>,
}

impl Quadrature {
    /// The Gauss rule that is exact up to degree `2 * count - 1`.
    pub fn gauss(count: usize) -> Self {
        let roots = (0..count).map(|i| {
            let guess = -(PI * (i as f64 + 0.75) / (count as f64 + 0.5)).cos();
            newton(guess, |x| legendre(count, x))
        });
        let weight = |x: f64| 1.0 / ((1.0 - x * x) * legendre(count, x).1.powi(2));
        let (points, weights) = roots.map(|x| (0.5 + 0.5 * x, weight(x))).unzip();
        Self { points, weights }
    }
}

/// The Legendre polynomial and its derivative, inside (-1, 1).
fn legendre(degree: usize, x: f64) -> (f64, f64) {
    let (mut below, mut value) = (1.0, x);
    for k in (2..=degree).map(|k| k as f64) {
        (below, value) = (value, ((2.0 * k - 1.0) * x * value - (k - 1.0) * below) / k);
    }
    (value, degree as f64 * (below - x * value) / (1.0 - x * x))
}

fn newton(mut x: f64, value_and_slope: impl Fn(f64) -> (f64, f64)) -> f64 {
    for _ in 0..10 {
        let (value, slope) = value_and_slope(x);
        x -= value / slope;
    }
    x
}

/// The Lagrange polynomials on a set of nodes.
#[derive(Clone, Debug)]
pub struct Lagrange {
    /// The nodes, ascending.
    pub nodes: Vec<f64>,
}

impl Lagrange {
    /// The finite element basis: Gauss-Lobatto nodes, for a degree from 1 to [`MAX_DEGREE`].
    pub fn lobatto(degree: usize) -> &'static Self {
        static BASES: [OnceLock<Lagrange>; MAX_DEGREE] = [const { OnceLock::new() }; MAX_DEGREE];
        BASES[degree - 1].get_or_init(|| {
            let n = degree as f64;
            let slope_and_curvature = |x: f64| {
                let (value, slope) = legendre(degree, x);
                (slope, (2.0 * x * slope - n * (n + 1.0) * value) / (1.0 - x * x))
            };
            let inner = (1..degree).map(|i| 0.5 + 0.5 * newton(-(PI * i as f64 / n).cos(), slope_and_curvature));
            Self { nodes: [0.0].into_iter().chain(inner).chain([1.0]).collect() }
        })
    }

    /// The basis on equally spaced nodes, as mesh files and VTK use it.
    pub fn equispaced(degree: usize) -> Self {
        Self { nodes: (0..=degree).map(|i| i as f64 / degree as f64).collect() }
    }

    /// Polynomial `i` at `x`. At a node it is exactly zero or one, which keeps transfers sparse.
    pub fn value(&self, i: usize, x: f64) -> f64 {
        match self.nodes.iter().position(|node| (node - x).abs() < 1e-14) {
            Some(node) => f64::from(node == i),
            None => self.product_without(i, i, x),
        }
    }

    /// The derivative of polynomial `i` at `x`.
    pub fn derivative(&self, i: usize, x: f64) -> f64 {
        let others = (0..self.nodes.len()).filter(|&j| j != i);
        others.map(|j| self.product_without(i, j, x) / (self.nodes[i] - self.nodes[j])).sum()
    }

    fn product_without(&self, i: usize, skipped: usize, x: f64) -> f64 {
        let factors = self.nodes.iter().enumerate().filter(|&(j, _)| j != i && j != skipped);
        factors.map(|(_, node)| (x - node) / (self.nodes[i] - node)).product()
    }

    /// The map from nodal values to values at `points`.
    pub fn values_at(&self, points: &[f64]) -> LineMatrix<f64> {
        LineMatrix::from_fn(points.len(), self.nodes.len(), |q, i| self.value(i, points[q]))
    }

    /// The map from nodal values to derivatives at `points`.
    pub fn derivatives_at(&self, points: &[f64]) -> LineMatrix<f64> {
        LineMatrix::from_fn(points.len(), self.nodes.len(), |q, i| self.derivative(i, points[q]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gauss_rules_integrate_monomials() {
        for count in 1..=12 {
            let rule = Quadrature::gauss(count);
            for power in 0..2 * count as i32 {
                let sum: f64 = rule.points.iter().zip(&rule.weights).map(|(x, w)| w * x.powi(power)).sum();
                assert!((sum - 1.0 / f64::from(power + 1)).abs() < 1e-14, "{count} points, power {power}");
            }
        }
    }

    #[test]
    fn lobatto_nodes_match_the_closed_form() {
        assert!((Lagrange::lobatto(3).nodes[1] - (0.5 - 0.5 / 5f64.sqrt())).abs() < 1e-15);
        assert!((Lagrange::lobatto(4).nodes[3] - (0.5 + 0.5 * (3.0f64 / 7.0).sqrt())).abs() < 1e-15);
    }

    #[test]
    fn bases_reproduce_their_highest_monomial() {
        for degree in 1..=MAX_DEGREE {
            let basis = Lagrange::lobatto(degree);
            let x = 0.37f64;
            let power = degree as i32;
            let value: f64 = (0..=degree).map(|i| basis.nodes[i].powi(power) * basis.value(i, x)).sum();
            let slope: f64 = (0..=degree).map(|i| basis.nodes[i].powi(power) * basis.derivative(i, x)).sum();
            assert!((value - x.powi(power)).abs() < 1e-14);
            assert!((slope - degree as f64 * x.powi(power - 1)).abs() < 1e-13);
        }
    }
}
