//! The one-dimensional matrices of each degree, in even-odd form.

use super::even_odd::{Folded, fold};
use crate::basis::{Lagrange, Quadrature};
use crate::{LineMatrix, MAX_DEGREE};
use std::sync::OnceLock;

pub struct Tables {
    pub rule: Quadrature,
    pub inverse_weights: Vec<f64>,
    /// Extrapolates values at the Gauss points to zero.
    pub to_low_end: Vec<f64>,
    /// Differentiates values at the nodes at zero.
    pub slope_at_low_end: Vec<f64>,
    pub mass: Folded,
    pub stiffness: Folded,
    /// The integrals of a test function times the derivative of a trial function, and the transpose.
    pub mixed: [Folded; 2],
    /// From nodes to Gauss points, and the transpose.
    pub values: [Folded; 2],
    /// Differentiates values at the Gauss points, and the transpose.
    pub derivatives: [Folded; 2],
}

impl Tables {
    pub fn of(degree: usize) -> &'static Self {
        static TABLES: [OnceLock<Tables>; MAX_DEGREE] = [const { OnceLock::new() }; MAX_DEGREE];
        TABLES[degree - 1].get_or_init(|| Self::new(degree))
    }

    fn new(degree: usize) -> Self {
        let n = degree + 1;
        let basis = Lagrange::lobatto(degree);
        let rule = Quadrature::gauss(n);
        let values = basis.values_at(&rule.points);
        let slopes = basis.derivatives_at(&rule.points);
        let at_points = Lagrange { nodes: rule.points.clone() };
        let collocation = at_points.derivatives_at(&rule.points);
        let gram = |test: &LineMatrix<f64>, trial: &LineMatrix<f64>| {
            fold(n, |i, j| (0..n).map(|q| rule.weights[q] * test.get(q, i) * trial.get(q, j)).sum())
        };
        let with_transpose = |m: &LineMatrix<f64>| [fold(n, |i, j| m.get(i, j)), fold(n, |i, j| m.get(j, i))];
        Self {
            inverse_weights: rule.weights.iter().map(|weight| 1.0 / weight).collect(),
            to_low_end: (0..n).map(|i| at_points.value(i, 0.0)).collect(),
            slope_at_low_end: (0..n).map(|i| basis.derivative(i, 0.0)).collect(),
            mass: gram(&values, &values),
            stiffness: gram(&slopes, &slopes),
            mixed: [gram(&values, &slopes), gram(&slopes, &values)],
            values: with_transpose(&values),
            derivatives: with_transpose(&collocation),
            rule,
        }
    }
}
