//! The general kernel: sum factorisation, cell by cell, for any geometry and coefficients.
//!
//! Values are interpolated to the Gauss points and differentiated there, which takes fewer sweeps than
//! interpolating each derivative. The x derivative, the weak form and the x test share one pass.

use super::even_odd::{Folded, KEEPS, SWAPS, apply, load, store};
use super::mapping::{Diagonal, Jacobian, Mapping, Multilinear};
use super::{Geometry, Operands};
use crate::Real;
use crate::lanes::{Kernel, Lanes};

/// `N` nodes along a cell's edge, in `D` dimensions.
pub struct Integration<'a, V, const N: usize, const D: usize>(pub Operands<'a, V>);

/// Values and their y and z derivatives at one cell's Gauss points, x fastest.
#[derive(Clone, Copy)]
struct Points<V> {
    values: *mut V,
    dy: *mut V,
    dz: *mut V,
}

impl<V: Lanes, const N: usize, const D: usize> Kernel for Integration<'_, V, N, D> {
    #[inline(always)]
    fn run(self) {
        let (cells, length) = (self.0.form.cells, Self::PLANES * N * N);
        let side = cells * (N - 1) + 1;
        let work = self.0.work[..3 * length].as_mut_ptr();
        let points = Points { values: work, dy: work.wrapping_add(length), dz: work.wrapping_add(2 * length) };
        self.0.output.fill(V::zeroed());
        for z in 0..if D == 3 { cells } else { 1 } {
            for y in 0..cells {
                for x in 0..cells {
                    let corner = ((z * side + y) * side + x) * (N - 1);
                    // SAFETY: `cell::apply` checked the lattices, which hold this cell; `points` was sized above.
                    unsafe {
                        self.evaluate(self.0.input.as_ptr().add(corner), side, points);
                        match self.0.form.geometry {
                            Geometry::Box => self.weak_form(&Diagonal::<V, D>::new(self.0.geometry), [x, y, z], points),
                            Geometry::Polynomial(_) => {
                                self.weak_form(&Multilinear::<V, D>::new(self.0.geometry), [x, y, z], points)
                            }
                        }
                        let output = self.0.output.as_mut_ptr().add(corner);
                        self.integrate(points, output, side);
                    }
                }
            }
        }
    }
}

impl<V: Lanes, const N: usize, const D: usize> Integration<'_, V, N, D> {
    const PLANES: usize = if D == 3 { N } else { 1 };

    /// Fills `points` from a cell's nodes.
    ///
    /// # Safety
    /// `nodes` is a cell's first node in a lattice with `side` nodes along each axis, and `points` has a cell's size.
    #[inline(always)]
    unsafe fn evaluate(&self, nodes: *const V, side: usize, points: Points<V>) {
        let (values, derivatives) = (&self.0.tables.values[0], &self.0.tables.derivatives[0]);
        // SAFETY: the caller's promise.
        unsafe {
            for z in 0..Self::PLANES {
                for y in 0..N {
                    let line = apply::<V, N, KEEPS>(values, load(nodes.add((z * side + y) * side), 1));
                    store(points.values.add((z * N + y) * N), 1, &line);
                }
            }
            if D == 3 {
                for first in 0..N * N {
                    let line = apply::<V, N, KEEPS>(values, load(points.values.add(first), N * N));
                    store(points.values.add(first), N * N, &line);
                }
            }
            for z in 0..Self::PLANES {
                for first in z * N * N..z * N * N + N {
                    let line = apply::<V, N, KEEPS>(values, load(points.values.add(first), N));
                    store(points.values.add(first), N, &line);
                    store(points.dy.add(first), N, &apply::<V, N, SWAPS>(derivatives, line));
                }
            }
            if D == 3 {
                for first in 0..N * N {
                    let line = apply::<V, N, SWAPS>(derivatives, load(points.values.add(first), N * N));
                    store(points.dz.add(first), N * N, &line);
                }
            }
        }
    }

    /// Replaces `points` by what the test functions and their y and z derivatives are multiplied with.
    ///
    /// # Safety
    /// `points` has a cell's size, and `cell` lies in the patch.
    #[inline(always)]
    unsafe fn weak_form(&self, mapping: &impl Mapping<V>, cell: [usize; 3], points: Points<V>) {
        let Operands { form, tables, coefficients, .. } = &self.0;
        let number = |value: f64| V::Real::from_f64(value);
        let (mut at, mut weights) = ([[V::Real::ZERO; N]; 3], [V::Real::ZERO; N]);
        for i in 0..N {
            weights[i] = number(tables.rule.weights[i]);
            for axis in 0..D {
                at[axis][i] = number(cell[axis] as f64 + tables.rule.points[i]);
            }
        }
        let (side, steps) = (form.cells * N, [usize::from(form.pointwise[0]), usize::from(form.pointwise[1])]);
        for z in 0..Self::PLANES {
            for y in 0..N {
                let line = mapping.line(V::splat(at[1][y]), V::splat(at[2][z]));
                let line_weight = V::splat(if D == 3 { weights[y] * weights[z] } else { weights[y] });
                let first = (z * N + y) * N;
                let in_patch = ((cell[2] * N + z) * side + cell[1] * N + y) * side + cell[0] * N;
                // SAFETY: the caller's promise; `cell::apply` checked that a pointwise coefficient covers the patch.
                unsafe {
                    let conductivity = coefficients[0].as_ptr().add(in_patch * steps[0]);
                    let reaction = coefficients[1].as_ptr().add(in_patch * steps[1]);
                    let (values, dy, dz) = (points.values.add(first), points.dy.add(first), points.dz.add(first));
                    let mut dx = apply::<V, N, SWAPS>(&tables.derivatives[0], load(values, 1));
                    for x in 0..N {
                        let jacobian = mapping.jacobian(&line, V::splat(at[0][x]));
                        let weight = line_weight * V::splat(weights[x]);
                        let factor = *conductivity.add(x * steps[0]) * weight / jacobian.determinant();
                        let gradient = [dx[x], *dy.add(x), if D == 3 { *dz.add(x) } else { V::zeroed() }];
                        let flux = jacobian.to_reference(jacobian.to_physical(gradient));
                        (dx[x], *dy.add(x)) = (factor * flux[0], factor * flux[1]);
                        if D == 3 {
                            *dz.add(x) = factor * flux[2];
                        }
                        if form.has_mass {
                            let mass = *reaction.add(x * steps[1]) * weight * jacobian.determinant();
                            *values.add(x) = mass * *values.add(x);
                        }
                    }
                    let mut tested = apply::<V, N, SWAPS>(&tables.derivatives[1], dx);
                    if form.has_mass {
                        tested = add(tested, load(values, 1));
                    }
                    store(values, 1, &tested);
                }
            }
        }
    }

    /// The transpose of [`evaluate`](Self::evaluate), added to a cell's nodes.
    ///
    /// # Safety
    /// As for `evaluate`.
    #[inline(always)]
    unsafe fn integrate(&self, points: Points<V>, nodes: *mut V, side: usize) {
        let (values, derivatives): (&Folded, &Folded) = (&self.0.tables.values[1], &self.0.tables.derivatives[1]);
        // SAFETY: the caller's promise.
        unsafe {
            if D == 3 {
                for first in 0..N * N {
                    let line = apply::<V, N, SWAPS>(derivatives, load(points.dz.add(first), N * N));
                    store(points.values.add(first), N * N, &add(line, load(points.values.add(first), N * N)));
                }
            }
            for z in 0..Self::PLANES {
                for first in z * N * N..z * N * N + N {
                    let line = apply::<V, N, SWAPS>(derivatives, load(points.dy.add(first), N));
                    let line = add(line, load(points.values.add(first), N));
                    store(points.values.add(first), N, &apply::<V, N, KEEPS>(values, line));
                }
            }
            if D == 3 {
                for first in 0..N * N {
                    let line = apply::<V, N, KEEPS>(values, load(points.values.add(first), N * N));
                    store(points.values.add(first), N * N, &line);
                }
            }
            for z in 0..Self::PLANES {
                for y in 0..N {
                    let line = apply::<V, N, KEEPS>(values, load(points.values.add((z * N + y) * N), 1));
                    let target = nodes.add((z * side + y) * side);
                    store(target, 1, &add(line, load(target, 1)));
                }
            }
        }
    }
}

#[inline(always)]
fn add<V: Lanes, const N: usize>(mut a: [V; N], b: [V; N]) -> [V; N] {
    for i in 0..N {
        a[i] = a[i] + b[i];
    }
    a
}
