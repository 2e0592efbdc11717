//! The one-dimensional matrices of each degree, in even-odd form.

use super::even_odd::{Folded, fold};
use crate::MAX_DEGREE;
use crate::basis::{Lagrange, Quadrature};
use std::sync::OnceLock;

pub struct Tables {
    pub rule: Quadrature,
    pub mass: Folded,
    pub stiffness: Folded,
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
        let (basis, rule) = (Lagrange::lobatto(degree), Quadrature::gauss(n));
        let (values, slopes) = (basis.values_at(&rule.points), basis.derivatives_at(&rule.points));
        let collocation = Lagrange { nodes: rule.points.clone() }.derivatives_at(&rule.points);
        let gram = |m: &crate::LineMatrix<f64>| {
            fold(n, |i, j| (0..n).map(|q| rule.weights[q] * m.get(q, i) * m.get(q, j)).sum())
        };
        let with_transpose = |m: &crate::LineMatrix<f64>| [fold(n, |i, j| m.get(i, j)), fold(n, |i, j| m.get(j, i))];
        Self {
            mass: gram(&values),
            stiffness: gram(&slopes),
            values: with_transpose(&values),
            derivatives: with_transpose(&collocation),
            rule,
        }
    }
}
