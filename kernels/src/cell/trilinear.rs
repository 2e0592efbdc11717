//! The weak form of a scalar under a trilinear map, at half the cost of a general Jacobian.
//!
//! Along a line in x, the tangent X is constant, and the others are Y = p X + S and Z = q X + T with S and T normal to
//! X. For a reference gradient g and h = (g₁ - p g₀, g₂ - q g₀), the energy for a unit of reference volume is
//!
//! ```text
//!   d g₀² + (T·T h₁² - 2 S·T h₁ h₂ + S·S h₂²) / d,    d = det J / X·X.
//! ```
//!
//! p and q are linear in x, and the rest is quadratic. All cells of a row share those coefficients.

use super::Operands;
use super::even_odd::{SWAPS, add, apply, load, store};
use super::mapping::{Mapping, Multilinear, Tangents, along, cross, dot};
use super::points::Points;
use crate::Real;
use crate::lanes::{Kernel, Lanes};

/// The registers of a [`Line`].
pub const LINE_LENGTH: usize = 17;

/// Polynomials in x, from the constant term up.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Line<V> {
    p: [V; 2],
    q: [V; 2],
    ss: [V; 3],
    st: [V; 3],
    tt: [V; 3],
    d: [V; 3],
    xx: V,
}

impl<V: Lanes> Line<V> {
    #[inline(always)]
    fn new(Tangents { x, y, z }: Tangents<V>) -> Self {
        let (xx, zero) = (dot::<V, 3>(x, x), V::zeroed());
        let scale = V::splat(V::Real::from_f64(1.0)) / xx;
        let unit = [scale * x[0], scale * x[1], scale * x[2]];
        let p = [dot::<V, 3>(unit, y[0]), dot::<V, 3>(unit, y[1])];
        let q = [dot::<V, 3>(unit, z[0]), dot::<V, 3>(unit, z[1])];
        let s = [along(y[0], zero - p[0], x), along(y[1], zero - p[1], x)];
        let t = [along(z[0], zero - q[0], x), along(z[1], zero - q[1], x)];
        let d = product([cross(unit, y[0]), cross(unit, y[1])], z);
        Self { p, q, ss: product(s, s), st: product(s, t), tt: product(t, t), d, xx }
    }
}

/// The inner product of two vectors that are linear in x.
#[inline(always)]
fn product<V: Lanes>(a: [[V; 3]; 2], b: [[V; 3]; 2]) -> [V; 3] {
    [dot::<V, 3>(a[0], b[0]), dot::<V, 3>(a[0], b[1]) + dot::<V, 3>(a[1], b[0]), dot::<V, 3>(a[1], b[1])]
}

#[inline(always)]
fn quadratic<V: Lanes>(terms: &[V; 3], x: V) -> V {
    x.times_plus(x.times_plus(terms[2], terms[1]), terms[0])
}

/// Replaces a cell's `points` by what the test functions and their derivatives are multiplied with.
pub struct Trilinear<'a, V, const N: usize> {
    operands: &'a Operands<'a, V>,
    cell: [usize; 3],
    points: Points<V>,
    lines: *mut Line<V>,
}

impl<'a, V: Lanes, const N: usize> Trilinear<'a, V, N> {
    /// # Safety
    /// `points` has a cell's size, `lines` has room for N² lines, and `cell` lies in the patch. The cells of a row come
    /// in their order, and nothing else touches `lines` between them.
    #[inline(always)]
    pub unsafe fn new(operands: &'a Operands<'a, V>, cell: [usize; 3], points: Points<V>, lines: *mut V) -> Self {
        const { assert!(size_of::<Line<V>>() == LINE_LENGTH * size_of::<V>()) };
        Self { operands, cell, points, lines: lines.cast() }
    }
}

impl<V: Lanes, const N: usize> Kernel for Trilinear<'_, V, N> {
    #[inline(always)]
    fn run(self) {
        let Self { operands: Operands { variant, tables, geometry, coefficients, .. }, cell, points, lines } = self;
        let (nodes, weights) = (&tables.rule.points[..N], &tables.rule.weights[..N]);
        let splat = |value: f64| V::Real::from_f64(value);
        for z in 0..if cell[0] == 0 { N } else { 0 } {
            for y in 0..N {
                let [at_y, at_z] = [splat(cell[1] as f64 + nodes[y]), splat(cell[2] as f64 + nodes[z])];
                let tangents = Multilinear::<V, 3>(geometry).line(&V::splat(at_z), V::splat(at_y));
                // SAFETY: the promises of `new`.
                unsafe { lines.add(z * N + y).write(Line::new(tangents)) };
            }
        }
        let (mut at, mut along_x) = ([V::Real::ZERO; N], [V::Real::ZERO; N]);
        for i in 0..N {
            (at[i], along_x[i]) = (splat(cell[0] as f64 + nodes[i]), splat(weights[i]));
        }
        let side = variant.cells * N;
        let (steps, has_mass) =
            ([usize::from(variant.pointwise[0]), usize::from(variant.pointwise[1])], variant.has_values);
        for z in 0..N {
            for y in 0..N {
                let (row, line_weight) = (points.shifted((z * N + y) * N), V::splat(along_x[y] * along_x[z]));
                let in_patch = ((cell[2] * N + z) * side + cell[1] * N + y) * side + cell[0] * N;
                // SAFETY: the promises of `new`; `Operands::new` checked that a pointwise coefficient covers the patch.
                unsafe {
                    let line = &*lines.add(z * N + y);
                    let conductivity = coefficients[0].as_ptr().add(in_patch * steps[0]);
                    let mut dx = apply::<V, N, SWAPS>(&tables.derivatives[0], load(row.values, 1));
                    for i in 0..N {
                        let (x, weight) = (V::splat(at[i]), line_weight * V::splat(along_x[i]));
                        let (p, q) = (x.times_plus(line.p[1], line.p[0]), x.times_plus(line.q[1], line.q[0]));
                        let (k, d) = (weight * *conductivity.add(i * steps[0]), quadratic(&line.d, x));
                        // These are -h, so that each step is one fused operation.
                        let h = [p.times_minus(dx[i], *row.dy.add(i)), q.times_minus(dx[i], *row.dz.add(i))];
                        let (factor, st) = (k / d, quadratic(&line.st, x));
                        let along_y = factor * st.times_minus(h[1], quadratic(&line.tt, x) * h[0]);
                        let along_z = factor * st.times_minus(h[0], quadratic(&line.ss, x) * h[1]);
                        (*row.dy.add(i), *row.dz.add(i)) = (along_y, along_z);
                        dx[i] = (k * d).times_minus(dx[i], p.times_plus(along_y, q * along_z));
                    }
                    let mut tested = apply::<V, N, SWAPS>(&tables.derivatives[1], dx);
                    if has_mass {
                        let (reaction, mut terms) =
                            (coefficients[1].as_ptr().add(in_patch * steps[1]), load::<V, N>(row.values, 1));
                        for i in 0..N {
                            let volume =
                                line_weight * V::splat(along_x[i]) * line.xx * quadratic(&line.d, V::splat(at[i]));
                            terms[i] = terms[i] * volume * *reaction.add(i * steps[1]);
                        }
                        tested = add(tested, terms);
                    }
                    store(row.values, 1, &tested);
                }
            }
        }
    }
}
