//! The weak form of any tensor that is not isotropic, at the Gauss points of one cell.
//!
//! The product with the tensor outweighs the loops, so one kernel serves all degrees, which keeps builds short.

use super::mapping::{Curved, Diagonal, Jacobian, Mapping, Multilinear};
use super::points::Points;
use super::{Direction, Geometry, Operands};
use crate::coefficients::{augmented, general, matrix};
use crate::lanes::{Kernel, Lanes};
use crate::{Real, Symmetry};
use bytemuck::Zeroable;

/// Replaces the derivatives in `points` by what a test function's are multiplied with. Without a `direction` it does
/// the same to the values. Traces keep the values, and so need only the derivatives' rows of the tensor, or its
/// columns.
///
/// # Safety
/// `points` has a cell's size for each component, with x derivatives, and `cell` lies in the patch.
#[inline(always)]
pub unsafe fn apply<V: Lanes, const D: usize>(
    operands: &Operands<'_, V>,
    cell: [usize; 3],
    points: Points<V>,
    direction: Option<Direction>,
) {
    if operands.element.components == 1 {
        Anisotropic::<V, D, 1> { operands, cell, points, direction }.with_mapping();
    } else {
        Anisotropic::<V, D, D> { operands, cell, points, direction }.with_mapping();
    }
}

/// Holds the promises of [`apply`].
struct Anisotropic<'a, V, const D: usize, const C: usize> {
    operands: &'a Operands<'a, V>,
    cell: [usize; 3],
    points: Points<V>,
    direction: Option<Direction>,
}

impl<V: Lanes, const D: usize, const C: usize> Anisotropic<'_, V, D, C> {
    #[inline(always)]
    fn with_mapping(self) {
        let registers = self.operands.geometry;
        match self.operands.variant.geometry {
            Geometry::Box => V::enter((self, Diagonal::<V, D>::new(registers))),
            Geometry::Affine => unreachable!("an affine patch has uniform coefficients, and is separable"),
            Geometry::Polynomial(1) => V::enter((self, Multilinear::<V, D>(registers))),
            Geometry::Polynomial(order) => V::enter((self, Curved::<V, D> { order, registers })),
        }
    }

    /// # Safety
    /// `point` is one of the cell's.
    #[inline(always)]
    unsafe fn at_point(&self, point: Points<V>, in_patch: usize, weight: V, jacobian: &impl Jacobian<V>) {
        let Operands { variant, coefficients: [leading, last], .. } = self.operands;
        let first = if variant.pointwise[0] { in_patch * variant.symmetry.leading(D) } else { 0 };
        let (entries, determinant) = (&leading[first..], jacobian.determinant());
        let factor = jacobian.over_determinant(weight);
        // SAFETY: the caller's promise.
        unsafe {
            let mut gradient = [[V::zeroed(); 3]; C];
            for c in 0..C {
                let own = point.of(c);
                let dz = if D == 3 { factor * *own.dz } else { V::zeroed() };
                gradient[c] = jacobian.to_physical([factor * *own.dx, factor * *own.dy, dz]);
            }
            let value = if self.direction == Some(Direction::FromFaces) { V::zeroed() } else { weight * *point.values };
            let (flux, of_value) = if C == 1 {
                let mass =
                    if variant.has_values { last[in_patch * usize::from(variant.pointwise[1])] } else { V::zeroed() };
                ([matrix::<V, D, 3>(entries, gradient[0]); C], mass * value)
            } else if D == 2 && variant.symmetry == Symmetry::Augmented {
                augmented(entries, gradient, value)
            } else {
                (general(entries, gradient), V::zeroed())
            };
            for c in 0..C {
                let (own, tested) = (point.of(c), jacobian.to_reference(flux[c]));
                (*own.dx, *own.dy) = (tested[0], tested[1]);
                if D == 3 {
                    *own.dz = tested[2];
                }
                if self.direction.is_none() {
                    *own.values = V::zeroed();
                }
            }
            if variant.has_values && self.direction != Some(Direction::ToFaces) {
                *point.values = determinant.times_plus(of_value, *point.values);
            }
        }
    }
}

impl<V: Lanes, M: Mapping<V>, const D: usize, const C: usize> Kernel for (Anisotropic<'_, V, D, C>, M) {
    #[inline(always)]
    fn run(self) {
        let (form, mapping) = self;
        let (rule, cell) = (&form.operands.tables.rule, form.cell);
        let n = form.operands.element.degree + 1;
        let side = form.operands.variant.cells * n;
        let mut plane = M::Plane::zeroed();
        for z in 0..if D == 3 { n } else { 1 } {
            mapping.plane(splat(cell[2] as f64 + rule.points[z]), &mut plane);
            for y in 0..n {
                let line = mapping.line(&plane, splat(cell[1] as f64 + rule.points[y]));
                let line_weight = if D == 3 { rule.weights[y] * rule.weights[z] } else { rule.weights[y] };
                let in_patch = ((cell[2] * n + z) * side + cell[1] * n + y) * side + cell[0] * n;
                for x in 0..n {
                    let jacobian = mapping.jacobian(&line, splat(cell[0] as f64 + rule.points[x]));
                    let point = form.points.shifted((z * n + y) * n + x);
                    // SAFETY: the promises of `apply`.
                    unsafe { form.at_point(point, in_patch + x, splat(line_weight * rule.weights[x]), &jacobian) };
                }
            }
        }
    }
}

#[inline(always)]
fn splat<V: Lanes>(value: f64) -> V {
    V::splat(V::Real::from_f64(value))
}
